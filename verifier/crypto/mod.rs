//! The proof system's building blocks, which know nothing of graphs or networks.
//!
//! Scalars are arkworks', and curve arithmetic is blst's.

pub mod batch;
pub mod encoding;
pub mod generators;
pub mod grid;
pub mod hash;
pub mod hiding;
pub mod inner_product;
pub mod multilinear;
pub mod pairing;
mod pins;
pub mod sumcheck;
pub mod transcript;

pub use ark_bls12_381::{Fr, G1Affine};
