//! A whole proof: its bytes and digests, what it says, and the verdict in words.
//!
//! Start at [`proof_file`]. A proof is about a run of training ([`setup`]), or about what a
//! [`released`] model computes ([`inference`]). Either is a [`chain`] of chunks.

pub mod base;
pub mod budget;
mod caveats;
pub mod chain;
pub mod chunks;
pub mod claim;
pub mod data_commitment;
mod division;
pub mod header;
pub mod history;
pub mod inference;
pub mod inference_claim;
pub mod overview;
pub mod pins;
mod preamble;
pub mod proof_file;
pub mod released;
pub mod score;
pub mod setup;
pub mod verdict;
pub mod words;
