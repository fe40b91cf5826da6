//! The proof system's building blocks, which know nothing of graphs or networks.
//!
//! The prover computes in arkworks types on a back end. The verifier's curve arithmetic is blst's.

pub(crate) mod encoding;
pub(crate) mod generators;
pub(crate) mod hiding;
pub(crate) mod inner_product;
pub(crate) mod multilinear;
pub(crate) mod random;
pub(crate) mod sumcheck;
pub(crate) mod transcript;
