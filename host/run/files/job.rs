//! The private files of an unfinished run: what it is, and the chunks that it has finished.

use zkdl_verifier::crypto::encoding::{POINT_BYTES, PointBytes};
use zkdl_verifier::statement::chain::Chain;
use zkdl_verifier::statement::header::Header;
use zkdl_verifier::wire::{Bytes, Reader, Writer};

use super::checkpoint::{Identified, RunKey};
use super::data_opening::DataOpening;
use super::folder::{self, Folder};
use super::kinds::{self, read_scalars, write_scalars};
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
        // Version 2 adds only the borrowed blinds.
        let mut writer = Writer::new(kinds::JOB.at(1 + u32::from(!self.key.borrowed.is_empty())));
        writer
            .block(&self.header.bytes)
            .raw(self.key.secret.as_bytes())
            .block(&self.data_opening.to_bytes(&self.header.data));
        writer.raw(&self.initial).block(&self.preprocessing);
        self.key.borrowed.values().for_each(|blinds| write_scalars(&mut writer, blinds));
        writer.seal()
    }

    pub fn from_bytes<S: Identified>(bytes: &[u8]) -> Result<(S, Self), Rejection> {
        let mut reader = Reader::unseal(kinds::JOB, bytes)?;
        let (subject, header) = Header::from_bytes::<S>(reader.block()?)?;
        let secret = Secret::from_bytes(reader.array()?);
        let data_opening = DataOpening::from_bytes(reader.block()?, &header.data)?;
        let (initial, preprocessing) = (reader.array()?, reader.block()?.to_vec().into());
        let borrowed = subject.borrowed().into_iter();
        let borrowed =
            borrowed.map(|(index, layout)| Ok((index, read_scalars(&mut reader, layout.rows())?)));
        let borrowed = borrowed.collect::<Result<_, Rejection>>()?;
        let key = RunKey::new(secret, &subject, header.data.digest(), borrowed);
        reader
            .finish()
            .and(Ok((subject, Self { header, key, data_opening, initial, preprocessing })))
    }

    /// The run that `folder` holds, if any.
    pub fn load<S: Identified>(folder: &Folder) -> Result<Option<(S, Self)>> {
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
    pub fn end(&self, chain: &Chain) -> &[PointBytes] {
        self.public[..chain.end_rows(self.index) * POINT_BYTES].as_chunks().0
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

    pub fn from_bytes(chain: &Chain, job: &Job, bytes: &[u8]) -> Result<Self, Rejection> {
        let mut reader = Reader::unseal(kinds::CHUNK, bytes)?;
        let (statement, index) = (reader.array()?, reader.number()?);
        if statement != job.header.digest() || index >= chain.chunks() {
            return Err(Rejection::Mismatch("the chunk belongs to another run".into()));
        }
        let start = reader.points(chain.boundary_rows())?;
        let public = reader
            .raw(chain.end_rows(index) * POINT_BYTES + chain.plan(index).proof_bytes())?
            .to_vec();
        let losses = chain
            .steps_of(index)
            .map(|_| reader.array().map(f64::from_le_bytes))
            .collect::<Result<_, _>>()?;
        let count = |_| reader.number().map(|count| count.min(chain.steps_per_chunk));
        let underflows = chain.circuit.graph.watches.iter().map(count).collect::<Result<_, _>>()?;
        reader.finish().and(Ok(Self { index, start, public, log: Log { losses, underflows } }))
    }

    /// Chunk `index` in `folder`, unless it is missing or damaged.
    pub fn load(chain: &Chain, job: &Job, folder: &Folder, index: usize) -> Result<Option<Self>> {
        let chunk = folder
            .read(&Folder::chunk(index))?
            .and_then(|bytes| Self::from_bytes(chain, job, &bytes).ok());
        Ok(chunk.filter(|chunk| chunk.index == index))
    }
}
