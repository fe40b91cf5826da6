//! Verifying any of a run's chunks, each from the boundary that it says it starts at.

use zkdl_verifier::crypto::batch::Batch;
use zkdl_verifier::statement::chunks::{Boundary, ChunkVerifier};
use zkdl_verifier::statement::header::Header;
use zkdl_verifier::statement::setup::Setup;

use crate::Result;
use crate::prover::generator_cache::DiskCache;
use crate::run::files::task::PublicChunk;

/// A chunk has passed only once [`failures`](Self::failures) leaves it out.
#[must_use]
pub(crate) struct ChunkChecker<'a> {
    verifier: ChunkVerifier<'a>,
    cache: DiskCache,
    batch: Batch,
    failed: Vec<usize>,
}

impl<'a> ChunkChecker<'a> {
    pub fn new(setup: &'a Setup, header: &Header) -> Result<Self> {
        let cache = DiskCache::new();
        let verifier = ChunkVerifier::new(setup, header, &cache)?;
        Ok(Self { verifier, cache, batch: Batch::default(), failed: Vec::new() })
    }

    /// Returns whether `chunk` passed the checks that are not deferred.
    pub fn add(&mut self, chunk: &PublicChunk<'_>) -> bool {
        if self.batch.is_full(Batch::CAPACITY) {
            self.settle();
        }
        let start = Boundary::decode(chunk.start.to_vec()).ok();
        match start.and_then(|start| self.verifier.verify(chunk.index, &start, chunk.bytes).ok()) {
            Some((_, pending)) => {
                self.batch.push(chunk.index, pending);
                true
            }
            None => {
                self.failed.push(chunk.index);
                false
            }
        }
    }

    fn settle(&mut self) {
        let failures = std::mem::take(&mut self.batch).failures(&self.cache, usize::MAX);
        self.failed.extend(failures.into_iter().map(|(index, _)| index));
    }

    /// Makes the deferred checks, and returns the chunks that failed any check.
    pub fn failures(mut self) -> Vec<usize> {
        self.settle();
        self.failed
    }
}
