//! The trainer, its trace, and the proving side of each protocol, under the verifier's file names.

mod checks;
pub(crate) mod chunk;
mod commitment;
mod contraction;
pub(crate) mod generator_cache;
pub(crate) mod generators;
mod grid;
pub(crate) mod hiding;
pub(crate) mod inner_product;
mod lifetimes;
pub(crate) mod random;
pub(crate) mod release;
mod rows;
mod short_columns;
#[cfg(test)]
pub(crate) mod simulator;
mod sumcheck;
mod tables;
mod trace;
mod trainer;
pub(crate) mod transcript;

pub(crate) use commitment::Committed;
pub(crate) use lifetimes::peak_bytes_of_step;
pub(crate) use rows::{Extras, Witness};
pub(crate) use trace::{Trace, trace_bytes_per_step};
pub(crate) use trainer::{Examples, Trainer};
