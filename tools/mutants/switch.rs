//! Added to the scratch copy of the verifier, where it tells each place which of its mutants to run.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static ACTIVE: LazyLock<Option<usize>> =
    LazyLock::new(|| std::env::var("ZKDL_MUTANT").ok().map(|number| number.parse().unwrap()));

static REACHED: [AtomicBool; 1 << 16] = [const { AtomicBool::new(false) }; 1 << 16];

/// The active mutant, if it is among `mutants`. A run without one reports those that it reaches.
pub fn among(mutants: &[usize]) -> Option<usize> {
    if ACTIVE.is_none() && !REACHED[mutants[0]].load(Relaxed) {
        REACHED[mutants[0]].store(true, Relaxed);
        mutants.iter().for_each(|number| eprintln!("\nreached {number}"));
    }
    ACTIVE.filter(|active| mutants.contains(active))
}
