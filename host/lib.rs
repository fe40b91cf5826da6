//! Zero-knowledge proofs that a neural network was trained exactly as declared.

mod backend;
mod data;
mod error;

pub use data::{Array, DataSource, Dataset, Weights};
pub use error::{Error, Result};
