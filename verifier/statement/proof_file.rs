//! Reading and verifying a proof file.

use std::io::{Cursor, Read, Seek, SeekFrom};
use std::ops::ControlFlow;

use super::chunks::{Boundary, ChunkVerifier};
use super::claim::Statement;
use super::header::Header;
use super::setup::Setup;
use crate::crypto::encoding::{POINT_BYTES, PointBytes};
use crate::{Error, Rejection, Result};

pub trait Source: Read + Seek + Send + Sync {}
impl<T: Read + Seek + Send + Sync> Source for T {}

/// A proof file whose statement has been read, and whose length is what that statement demands.
pub struct ProofFile {
    source: Box<dyn Source>,
    pub setup: Setup,
    pub header: Header,
    /// The last boundary.
    pub end: Vec<PointBytes>,
}

impl ProofFile {
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        Self::read(Box::new(Cursor::new(bytes)))
    }

    pub fn read(mut source: Box<dyn Source>) -> Result<Self> {
        let len = source.seek(SeekFrom::End(0))?;
        let preamble = read_at(&mut *source, 0, len.min(Header::LONGEST_PREAMBLE as u64) as usize)?;
        let (setup, header_len) = Header::read_setup(&preamble)?;
        // Nothing so far has cost more than the spec's limits allow. From here on, the file's size pays.
        if len != header_len as u64 + setup.bytes_of_chunks(setup.chunks()) {
            return Err(Rejection::Length.into());
        }
        let mut header = read_at(&mut *source, 0, header_len)?;
        // The transcripts must absorb the very bytes that the setup came from, even if the file changes.
        let common = header_len.min(preamble.len());
        header[..common].copy_from_slice(&preamble[..common]);
        let header = Header::read(&setup, header)?;
        let last_chunk = header_len as u64 + setup.bytes_of_chunks(setup.chunks() - 1);
        let end = read_at(&mut *source, last_chunk, setup.boundary_rows() * POINT_BYTES)?
            .as_chunks()
            .0
            .to_vec();
        Ok(Self { source, setup, header, end })
    }

    /// What the file claims. None of it is proved until [`verify`](Self::verify) succeeds.
    pub fn claim(&self) -> Statement {
        Statement::new(&self.setup, &self.header, &self.end)
    }

    /// Verifies every chunk, and returns what is proved.
    ///
    /// Before each chunk it tells `progress` the steps that are done, and stops if that breaks.
    pub fn verify(&mut self, progress: &dyn Fn(usize) -> ControlFlow<()>) -> Result<Statement> {
        let setup = &self.setup;
        let mut start = Boundary::decode(self.header.start.clone())?;
        let verifier = ChunkVerifier::new(setup, &self.header)?;
        for index in 0..setup.chunks() {
            if progress(setup.step_at(index)).is_break() {
                return Err(Error::Interrupted);
            }
            let (from, to) = (setup.bytes_of_chunks(index), setup.bytes_of_chunks(index + 1));
            let bytes = read_at(
                &mut *self.source,
                self.header.bytes.len() as u64 + from,
                (to - from) as usize,
            )?;
            start =
                verifier.verify(index, &start, &bytes).map_err(|error| error.in_chunk(index))?;
        }
        // Openings are checked against `self.end`, which was read earlier: the file may have changed.
        if start.bytes != self.end {
            return Err(
                Rejection::Mismatch("the file changed while it was being verified".into()).into()
            );
        }
        Ok(self.claim())
    }
}

fn read_at(source: &mut dyn Source, offset: u64, len: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    source.seek(SeekFrom::Start(offset)).and_then(|_| source.read_exact(&mut bytes))?;
    Ok(bytes)
}
