//! Reading and verifying a proof file.

use std::io::{Cursor, Read, Seek, SeekFrom};
use std::ops::ControlFlow;

use super::budget::{self, Budget, Demand};
use super::chunks::{Boundary, ChunkVerifier};
use super::claim::Statement;
use super::header::{Header, Kind, Outline, Subject};
use super::inference::Inference;
use super::inference_claim::InferenceStatement;
use super::setup::Setup;
use crate::crypto::batch::Batch;
use crate::crypto::encoding::{POINT_BYTES, PointBytes};
use crate::crypto::generators::Cache;
use crate::{Error, Rejection, Result};

const HEADER_COPIES: u64 = 6;

pub trait Source: Read + Seek + Send + Sync {}
impl<T: Read + Seek + Send + Sync> Source for T {}

/// A subject, and what a proof of it says.
pub trait Provable: Subject {
    type Statement;

    /// `end` has the rows that the last chunk ends at.
    fn statement(&self, header: &Header, end: &[PointBytes]) -> Self::Statement;

    /// Refuses to begin while something public is missing.
    fn check_ready(&self) -> Result<()> {
        Ok(())
    }
}

impl Provable for Setup {
    type Statement = Statement;

    fn statement(&self, header: &Header, end: &[PointBytes]) -> Statement {
        Statement::new(self, header, end)
    }

    fn check_ready(&self) -> Result<()> {
        let missing = self.base.filter(|_| self.awaits_base());
        missing.map_or(Ok(()), |digest| Err(Error::NoBase(hex::encode(digest))))
    }
}

impl Provable for Inference {
    type Statement = InferenceStatement;

    fn statement(&self, header: &Header, _: &[PointBytes]) -> InferenceStatement {
        InferenceStatement::new(self, header)
    }
}

/// A proof file whose statement has been read, and whose length is what that statement demands.
pub struct ProofFile<S = Setup> {
    source: Box<dyn Source>,
    pub setup: S,
    pub header: Header,
    /// The rows that the last chunk ends at.
    pub end: Vec<PointBytes>,
    /// It changes the cost of verifying, and not whether a proof is accepted.
    pub batch_capacity: usize,
}

impl<S: Provable> ProofFile<S> {
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        Self::read(Box::new(Cursor::new(bytes)))
    }

    pub fn read(mut source: Box<dyn Source>) -> Result<Self> {
        let len = source.seek(SeekFrom::End(0))?;
        let preamble = read_at(&mut *source, 0, len.min((Kind::BYTES + S::LONGEST) as u64))?;
        let (setup, outline) = Outline::read::<S>(&preamble)?;
        let header_len = outline.len;
        // Nothing so far has cost more than the spec's limits allow. From here on, the file's size pays.
        if len != header_len + setup.bytes_of_chunks(setup.chunks()) {
            return Err(Rejection::Length.into());
        }
        // The header is also held as rows, and copied once more for the data set's digest.
        budget::reserve(HEADER_COPIES * header_len)?;
        let mut header = read_at(&mut *source, 0, header_len)?;
        // The transcripts must absorb the very bytes that the setup came from, even if the file changes.
        let common = header.len().min(preamble.len());
        header[..common].copy_from_slice(&preamble[..common]);
        let header = Header::read(&setup, &outline, header)?;
        let last = setup.chunks() - 1;
        let end_len = (setup.end_rows(last) * POINT_BYTES) as u64;
        let end = read_at(&mut *source, header_len + setup.bytes_of_chunks(last), end_len)?;
        Ok(Self {
            source,
            setup,
            header,
            end: end.as_chunks().0.to_vec(),
            batch_capacity: Batch::CAPACITY,
        })
    }

    /// What the file claims. None of it is proved until [`verify`](Self::verify) succeeds.
    pub fn claim(&self) -> S::Statement {
        self.setup.statement(&self.header, &self.end)
    }

    /// Verifies every chunk, and returns what is proved.
    ///
    /// Before each chunk, and before the checks that they share, it tells `progress` the steps that
    /// are done, and stops if that breaks.
    pub fn verify(
        &mut self,
        budget: Budget,
        cache: &dyn Cache,
        progress: &dyn Fn(usize) -> ControlFlow<()>,
    ) -> Result<S::Statement> {
        let setup = &self.setup;
        setup.check_ready()?;
        Demand::of(setup).check(budget)?;
        let mut start = Boundary::decode(self.header.rows.start.clone())?;
        let (verifier, mut batch) =
            (ChunkVerifier::new(setup, &self.header, cache)?, Batch::default());
        let tell = |boundary: usize| match progress(setup.step_at(boundary)) {
            ControlFlow::Continue(()) => Ok(()),
            ControlFlow::Break(()) => Err(Error::Interrupted),
        };
        let settle = |batch: Batch| match batch.failures(cache, 1).pop() {
            Some((chunk, reason)) => Err(Error::Invalid { reason, chunk: Some(chunk) }),
            None => Ok(()),
        };
        for index in 0..setup.chunks() {
            if batch.is_full(self.batch_capacity) {
                settle(std::mem::take(&mut batch))?;
            }
            tell(index)?;
            let (from, to) = (setup.bytes_of_chunks(index), setup.bytes_of_chunks(index + 1));
            let bytes =
                read_at(&mut *self.source, self.header.bytes.len() as u64 + from, to - from)?;
            let (end, pending) =
                verifier.verify(index, &start, &bytes).map_err(|error| error.in_chunk(index))?;
            start = end;
            batch.push(index, pending);
        }
        tell(setup.chunks())?;
        settle(batch)?;
        // Openings are checked against `self.end`, which was read earlier: the file may have changed.
        if start.bytes != self.end {
            return Err(
                Rejection::Mismatch("the file changed while it was being verified".into()).into()
            );
        }
        Ok(self.claim())
    }
}

fn read_at(source: &mut dyn Source, offset: u64, len: u64) -> Result<Vec<u8>> {
    let mut bytes = budget::reserve(len)?;
    bytes.resize(len as usize, 0);
    source.seek(SeekFrom::Start(offset))?;
    source.read_exact(&mut bytes)?;
    Ok(bytes)
}
