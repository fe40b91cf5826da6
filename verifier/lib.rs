//! All that an auditor of a zkdl proof has to trust.
//!
//! It has no back end, no trainer and no file system, and it builds for WebAssembly. Its items are
//! public so that the prover can share them, and they change between releases: programs should use
//! the crate `zkdl`.

#![forbid(unsafe_code)]
// No tensor is empty.
#![allow(clippy::len_without_is_empty)]

pub mod crypto;
mod error;
pub mod graph;
pub mod model;
pub mod program;
pub mod protocol;
pub mod spec;
pub mod statement;
pub mod v1;
pub mod wire;

pub use error::{Error, Rejection, Result};
