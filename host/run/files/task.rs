//! What travels between a run's driver and its workers.

use zkdl_verifier::crypto::encoding::{POINT_BYTES, PointBytes};
use zkdl_verifier::crypto::hash::digest;
use zkdl_verifier::statement::header::Header;
use zkdl_verifier::statement::setup::Setup;
use zkdl_verifier::wire::{Reader, Writer};

use super::checkpoint::Checkpoint;
use super::job::{FinishedChunk, Job};
use super::kinds;
use crate::Rejection;
use crate::run::training::steps::States;

/// A chunk to prove. It holds the weights and the run's secrets.
pub(crate) struct ProvingTask {
    pub setup: Setup,
    pub job: Job,
    pub index: usize,
    pub states: States,
}

impl ProvingTask {
    pub fn write(job: &Job, index: usize, checkpoint: &Checkpoint) -> Vec<u8> {
        let mut writer = Writer::new(kinds::TASK);
        std::mem::take(
            &mut writer.block(&job.to_bytes()).number(index).block(&checkpoint.0).finish(),
        )
    }

    pub fn read(bytes: &[u8]) -> Result<Self, Rejection> {
        let mut reader = Reader::new(kinds::TASK, bytes)?;
        let ((setup, job), index) = (Job::from_bytes(reader.block()?)?, reader.number()?);
        let states = Checkpoint(reader.block()?.to_vec().into()).states(&setup, &job.key, index)?;
        if index >= setup.chunks() {
            return Err(Rejection::Length);
        }
        reader.finish().and(Ok(Self { setup, job, index, states }))
    }
}

/// All that verifying reads of a chunk, besides the statement. The proof file shows all of it.
pub(crate) struct PublicChunk<'a> {
    pub index: usize,
    pub start: &'a [PointBytes],
    /// The rows that it ends at, then its proof.
    pub bytes: &'a [u8],
}

impl<'a> PublicChunk<'a> {
    pub fn of(chunk: &'a FinishedChunk) -> Self {
        Self { index: chunk.index, start: &chunk.start, bytes: &chunk.public }
    }

    /// What a verdict is about, so that it vouches for no other bytes, place or statement.
    pub fn digest(&self, header: &Header) -> [u8; 32] {
        let (index, start) = ((self.index as u64).to_le_bytes(), self.start.as_flattened());
        digest("zkdl verified chunk", &[&header.digest(), &index, start, self.bytes])
    }
}

/// Chunks to verify.
pub(crate) struct VerifyingTask<'a> {
    pub setup: Setup,
    pub header: Header,
    pub chunks: Vec<PublicChunk<'a>>,
}

impl<'a> VerifyingTask<'a> {
    pub fn write(header: &Header, chunks: &[FinishedChunk]) -> Vec<u8> {
        let mut writer = Writer::new(kinds::VERIFYING_TASK);
        writer.block(&header.bytes);
        for chunk in chunks {
            writer.number(chunk.index).raw(chunk.start.as_flattened()).block(&chunk.public);
        }
        writer.seal().to_vec()
    }

    pub fn read(bytes: &'a [u8]) -> Result<Self, Rejection> {
        let mut reader = Reader::unseal(kinds::VERIFYING_TASK, bytes)?;
        let header = reader.block()?;
        let (setup, _) = Header::read_setup(header)?;
        let (header, mut chunks) = (Header::read(&setup, header.to_vec())?, Vec::new());
        while reader.remaining() > 0 {
            let index = reader.number()?;
            if index >= setup.chunks() {
                return Err(Rejection::Length);
            }
            let start = reader.raw(setup.boundary_rows() * POINT_BYTES)?.as_chunks().0;
            chunks.push(PublicChunk { index, start, bytes: reader.block()? });
        }
        Ok(Self { setup, header, chunks })
    }
}

/// Whether the chunk with this [digest](PublicChunk::digest) passed every check.
pub(crate) struct Verdict {
    pub index: usize,
    pub digest: [u8; 32],
    pub holds: bool,
}

impl Verdict {
    pub fn write_all(verdicts: impl Iterator<Item = Self>) -> Vec<u8> {
        let mut writer = Writer::new(kinds::VERDICTS);
        for Self { index, digest, holds } in verdicts {
            writer.number(index).raw(&digest).raw(&[holds.into()]);
        }
        writer.seal().to_vec()
    }

    pub fn read_all(bytes: &[u8]) -> Result<Vec<Self>, Rejection> {
        let (mut reader, mut verdicts) = (Reader::unseal(kinds::VERDICTS, bytes)?, Vec::new());
        while reader.remaining() > 0 {
            let (index, digest) = (reader.number()?, reader.array()?);
            verdicts.push(Self { index, digest, holds: reader.flag()? });
        }
        Ok(verdicts)
    }
}
