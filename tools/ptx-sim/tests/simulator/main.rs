//! The simulator's own tests. They share nothing with zkdl's kernels.

mod driver;
mod global_races;
mod harness;
mod memory;
mod modules;
mod nvcc;
mod settings;
mod synchronisation;
