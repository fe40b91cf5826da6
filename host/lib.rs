//! Zero-knowledge proofs that a neural network was trained exactly as declared.

mod backend;
mod error;

pub use error::{Error, Result};
