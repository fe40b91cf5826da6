//! What travels between a run's driver and its workers.

use zkdl_verifier::crypto::encoding::{POINT_BYTES, PointBytes};
use zkdl_verifier::crypto::hash::digest;
use zkdl_verifier::statement::base::Base;
use zkdl_verifier::statement::header::Header;
use zkdl_verifier::statement::setup::Setup;
use zkdl_verifier::wire::{Bytes, Reader, Writer};

use super::checkpoint::Checkpoint;
use super::folder::{self, Folder};
use super::job::{FinishedChunk, Job};
use super::kinds;
use crate::run::training::steps::States;
use crate::{Rejection, Result};

/// A chunk to prove. It holds the weights and the run's secrets.
pub(crate) struct ProvingTask {
    pub setup: Setup,
    pub job: Job,
    pub index: usize,
    pub states: States,
}

impl ProvingTask {
    /// The first chunk's ends in any base that the `folder` keeps.
    pub fn write(
        folder: &Folder,
        job: &Job,
        index: usize,
        checkpoint: &Checkpoint,
    ) -> Result<Vec<u8>> {
        let mut writer = Writer::new(kinds::TASK);
        writer.block(&job.to_bytes()).number(index).block(&checkpoint.0);
        if let Some(base) = base_for(folder, index == 0)? {
            writer.block(&base);
        }
        Ok(std::mem::take(&mut writer.finish()))
    }

    pub fn read(bytes: &[u8]) -> Result<Self, Rejection> {
        let mut reader = Reader::new(kinds::TASK, bytes)?;
        let ((mut setup, job), index) =
            (Job::from_bytes::<Setup>(reader.block()?)?, reader.number()?);
        let states = Checkpoint(reader.block()?.to_vec().into()).states(&setup, &job.key, index)?;
        if index >= setup.chunks() {
            return Err(Rejection::Length);
        }
        if index == 0 && setup.awaits_base() {
            supply(&mut setup, reader.block()?.into())?;
        }
        reader.finish().and(Ok(Self { setup, job, index, states }))
    }
}

fn base_for(folder: &Folder, has_first_chunk: bool) -> Result<Option<Bytes>> {
    if has_first_chunk { folder.read(folder::BASE) } else { Ok(None) }
}

/// Gives `setup` the run's copy of its base.
pub(crate) fn supply(setup: &mut Setup, base: Vec<u8>) -> Result<(), Rejection> {
    let supplied = Base::new(base).and_then(|base| setup.supply(&base));
    supplied.map_err(|_| Rejection::Mismatch("its copy of the base is missing or damaged".into()))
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
    pub fn write(folder: &Folder, header: &Header, chunks: &[FinishedChunk]) -> Result<Vec<u8>> {
        let base = base_for(folder, chunks.iter().any(|chunk| chunk.index == 0))?;
        let mut writer = Writer::new(kinds::VERIFYING_TASK);
        writer.block(&header.bytes).block(&base.unwrap_or_default());
        for chunk in chunks {
            writer.number(chunk.index).raw(chunk.start.as_flattened()).block(&chunk.public);
        }
        Ok(writer.seal().to_vec())
    }

    pub fn read(bytes: &'a [u8]) -> Result<Self, Rejection> {
        let mut reader = Reader::unseal(kinds::VERIFYING_TASK, bytes)?;
        let (mut setup, header) = Header::from_bytes::<Setup>(reader.block()?)?;
        let (base, mut chunks) = (reader.block()?, Vec::new());
        while reader.remaining() > 0 {
            let index = reader.number()?;
            if index >= setup.chunks() {
                return Err(Rejection::Length);
            }
            if index == 0 && setup.awaits_base() {
                supply(&mut setup, base.into())?;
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
