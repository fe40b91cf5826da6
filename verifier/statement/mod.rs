//! A whole proof: its bytes and digests, what it says, and the verdict in words.
//!
//! Start at [`proof_file`].

pub mod budget;
pub mod chunks;
pub mod claim;
pub mod data_commitment;
mod division;
pub mod header;
pub mod overview;
pub mod proof_file;
pub mod setup;
pub mod verdict;
pub mod words;
