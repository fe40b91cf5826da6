//! Timing a long run from a few of its chunks, for the benchmarks.

use std::collections::BTreeMap;
use std::path::Path;

use zkdl_verifier::statement::setup::Setup;

use super::run::{Run, Start};
use crate::Result;
use crate::device::{in_pool, on_backend};
use crate::run::files::atomic::Access;
use crate::run::files::folder::Folder;
use crate::run::work::chunk_prover::ChunkProver;
use crate::run::work::chunk_sequence::ChunkSequence;
use crate::timings::{Phase, Timings};

impl Run<'_> {
    /// Leaves the generators that proving needs in the cache. It is no part of the stable interface.
    #[doc(hidden)]
    pub fn cache_generators(&self) -> Result<()> {
        let Start { setup, .. } = self.set_up(true)?;
        on_backend!(self.device, backend => {
            ChunkProver::new(self.training(&setup, backend), &mut Timings::start()).map(drop)
        })
    }

    /// The seconds of each phase before the first chunk, and then for a step of the whole run.
    ///
    /// It proves one chunk of each kind in the empty folder `scratch`, and weighs it by how many the
    /// run has. It is no part of the stable interface.
    #[doc(hidden)]
    pub fn profile(&self, scratch: &Path) -> Result<[Vec<(&'static str, f64)>; 2]> {
        let mut once = Timings::start();
        let Start { setup, initial, .. } = self.set_up(true)?;
        let folder = Folder::open(scratch, Access::Exclusive)?;
        once.lap(Phase::InitialWeights);
        let kinds = kinds_of_chunks(&setup);
        let steps: usize = kinds.iter().map(|&(at, count)| count * setup.steps_of(at).len()).sum();
        in_pool(|| {
            on_backend!(self.device, backend => {
                let prover = ChunkProver::new(self.training(&setup, backend), &mut once)?;
                let beginning = self.beginning(&setup, &prover, None)?;
                let mut sequence = ChunkSequence::begin(prover, &folder, &setup, initial, beginning, self.entropy, &mut once)?;
                let mut step = Timings::start().seconds();
                for &(index, count) in &kinds {
                    // In a whole run, the chunk before leaves this ready.
                    sequence.commit_at(index, &mut Timings::start())?;
                    let mut timings = Timings::start();
                    sequence.prove(index..index + 1, true, self.entropy, &mut timings)?;
                    for ((_, mean), (_, seconds)) in step.iter_mut().zip(timings.seconds()) {
                        *mean += seconds * count as f64 / steps as f64;
                    }
                }
                Ok([once.seconds(), step])
            })
        })
    }
}

/// The first chunk of each length and number of bits, and how many such there are.
///
/// The run's first and last chunks may be like no other, so only those in between count, if any.
fn kinds_of_chunks(setup: &Setup) -> Vec<(usize, usize)> {
    let kind = |index| (setup.steps_of(index).len(), setup.plan(index).bit_rows);
    let mut kinds = BTreeMap::new();
    for index in if setup.chunks() > 2 { 1..setup.chunks() - 1 } else { 0..1 } {
        let first = if kind(index) == kind(0) { 0 } else { index };
        kinds.entry(kind(index)).or_insert((first, 0)).1 += 1;
    }
    let mut kinds: Vec<_> = kinds.into_values().collect();
    kinds.sort_unstable();
    kinds
}
