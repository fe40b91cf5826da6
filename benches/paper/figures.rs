//! What is measured of one case.

use std::collections::BTreeMap;
use std::fs;

use crate::case::Case;

/// The prover's phases that happen once in a run, however long it is.
pub const ONE_OFF: [&str; 5] =
    ["generators", "commit_data", "initial_weights", "release", "results"];
/// Those that every chunk has.
pub const PER_CHUNK: [&str; 9] = [
    "train",
    "commit_weights",
    "commit_bits",
    "pairings",
    "products",
    "booleanity",
    "combine_rows",
    "opening",
    "files",
];

/// Seconds, bytes and an accuracy, by name.
pub type Figures = BTreeMap<String, f64>;

pub struct Measurement {
    pub case: Case,
    pub figures: Figures,
}

impl Measurement {
    pub fn per_step(&self, names: &[&str]) -> f64 {
        names.iter().map(|&name| self.figures[name]).sum::<f64>() / self.case.steps as f64
    }
}

/// The largest resident set so far, on Linux.
pub fn peak_memory() -> Option<f64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    Some(status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse::<f64>().ok()? * 1024.0)
}
