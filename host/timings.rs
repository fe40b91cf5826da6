//! Where a prover's time goes.

use std::time::{Duration, Instant};

/// The parts of proving, in the order in which they are reported. The first three and the last two
/// happen once in a run.
#[derive(Clone, Copy)]
pub(crate) enum Phase {
    Generators,
    CommitData,
    InitialWeights,
    Train,
    CommitWeights,
    CommitBits,
    Pairings,
    Products,
    Booleanity,
    CombineRows,
    Opening,
    Files,
    Release,
    Results,
}

const NAMES: [&str; 14] = [
    "generators",
    "commit_data",
    "initial_weights",
    "train",
    "commit_weights",
    "commit_bits",
    "pairings",
    "products",
    "booleanity",
    "combine_rows",
    "opening",
    "files",
    "release",
    "results",
];

/// A stopwatch that books the time since its last lap to a phase.
#[derive(Clone, Debug)]
pub(crate) struct Timings {
    last_lap: Instant,
    totals: [Duration; NAMES.len()],
}

impl Timings {
    pub fn start() -> Self {
        Self { last_lap: Instant::now(), totals: Default::default() }
    }

    pub fn lap(&mut self, phase: Phase) {
        let now = Instant::now();
        self.totals[phase as usize] += now - std::mem::replace(&mut self.last_lap, now);
    }

    pub fn seconds(&self) -> Vec<(&'static str, f64)> {
        NAMES.into_iter().zip(self.totals.map(|total| total.as_secs_f64())).collect()
    }
}
