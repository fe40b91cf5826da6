//! The private files of an unfinished run: what it is, and the chunks that it has finished.

use zkdl_verifier::crypto::encoding::{POINT_BYTES, PointBytes};
use zkdl_verifier::statement::header::Header;
use zkdl_verifier::statement::setup::Setup;
use zkdl_verifier::wire::{Bytes, Reader, Writer};

use super::checkpoint::RunKey;
use super::data_opening::DataOpening;
use super::folder::{self, Folder};
use super::kinds;
use crate::prover::random::Secret;
use crate::run::training::steps::Log;
use crate::{Rejection, Result};

/// A run's statement and secrets. They are fixed before its first step.
pub(crate) struct Job {
    pub header: Header,
    pub key: RunKey,
    pub data_opening: DataOpening,
    /// The digest of the first checkpoint, which tells whether initial weights are the same.
    pub initial: [u8; 32],
    /// The contents of `preprocessing.json`, or nothing.
    pub preprocessing: Bytes,
}

impl Job {
    pub fn to_bytes(&self) -> Bytes {
        let mut writer = Writer::new(kinds::JOB);
        writer
            .block(&self.header.bytes)
            .raw(self.key.secret.as_bytes())
            .block(&self.data_opening.to_bytes(&self.header.data));
        writer.raw(&self.initial).block(&self.preprocessing).seal()
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<(Setup, Self), Rejection> {
        let mut reader = Reader::unseal(kinds::JOB, bytes)?;
        let header = reader.block()?;
        let (setup, _) = Header::read_setup(header)?;
        let header = Header::read(&setup, header.to_vec())?;
        let key = RunKey::new(Secret::from_bytes(reader.array()?), &setup, header.data.digest());
        let data_opening = DataOpening::from_bytes(reader.block()?, &header.data)?;
        let job = Self {
            header,
            key,
            data_opening,
            initial: reader.array()?,
            preprocessing: reader.block()?.to_vec().into(),
        };
        reader.finish().and(Ok((setup, job)))
    }

    /// The run that `folder` holds, if any.
    pub fn load(folder: &Folder) -> Result<Option<(Setup, Self)>> {
        let unusable = |reason| {
            folder.refuse(&format!(
                "holds an unfinished run whose {} is unusable ({reason})",
                folder::JOB
            ))
        };
        folder
            .read(folder::JOB)?
            .map(|bytes| Self::from_bytes(&bytes).map_err(unusable))
            .transpose()
    }
}

/// A chunk that has been proved.
pub(crate) struct FinishedChunk {
    pub index: usize,
    pub start: Vec<PointBytes>,
    /// What the proof file holds of it: the rows that it ends at, then its proof.
    pub public: Vec<u8>,
    pub log: Log,
}

impl FinishedChunk {
    pub fn end(&self, setup: &Setup) -> &[PointBytes] {
        self.public[..setup.end_rows(self.index) * POINT_BYTES].as_chunks().0
    }

    pub fn to_bytes(&self, job: &Job) -> Bytes {
        let mut writer = Writer::new(kinds::CHUNK);
        writer
            .raw(&job.header.digest())
            .number(self.index)
            .raw(self.start.as_flattened())
            .raw(&self.public);
        for loss in &self.log.losses {
            writer.raw(&loss.to_le_bytes());
        }
        for &count in &self.log.underflows {
            writer.number(count);
        }
        writer.seal()
    }

    pub fn from_bytes(setup: &Setup, job: &Job, bytes: &[u8]) -> Result<Self, Rejection> {
        let mut reader = Reader::unseal(kinds::CHUNK, bytes)?;
        let (statement, index) = (reader.array()?, reader.number()?);
        if statement != job.header.digest() || index >= setup.chunks() {
            return Err(Rejection::Mismatch("the chunk belongs to another run".into()));
        }
        let start = reader.points(setup.boundary_rows())?;
        let public = reader
            .raw(setup.end_rows(index) * POINT_BYTES + setup.plan(index).proof_bytes())?
            .to_vec();
        let losses = setup
            .steps_of(index)
            .map(|_| reader.array().map(f64::from_le_bytes))
            .collect::<Result<_, _>>()?;
        let count = |_| reader.number().map(|count| count.min(setup.steps_per_chunk));
        let underflows = setup.circuit.graph.watches.iter().map(count).collect::<Result<_, _>>()?;
        reader.finish().and(Ok(Self { index, start, public, log: Log { losses, underflows } }))
    }

    /// Chunk `index` in `folder`, unless it is missing or damaged.
    pub fn load(setup: &Setup, job: &Job, folder: &Folder, index: usize) -> Result<Option<Self>> {
        let chunk = folder
            .read(&Folder::chunk(index))?
            .and_then(|bytes| Self::from_bytes(setup, job, &bytes).ok());
        Ok(chunk.filter(|chunk| chunk.index == index))
    }
}
