//! The proof of one chunk: that the graph, run for its steps, leads from one committed state to the next.
//!
//! Every relation of the graph becomes part of one linear claim ([`claims`]). Sumchecks then reduce
//! that claim stage by stage ([`schedule`]): through the products, down to committed tensors, and
//! over those tensors' rows and columns ([`openings`]) to one inner product. The reduction is
//! written once. The prover and the [`verifier`] supply its messages, by computing or by reading them.

mod chunk;
mod circuit;
pub mod claims;
pub mod cost;
mod layout;
pub mod openings;
pub mod plan;
pub mod schedule;
pub mod term;
pub mod verifier;

pub use chunk::{Chunk, Public};
pub use circuit::{Circuit, Initial, PublicTensor, Release, Scheme, Size, Total};
pub use layout::{DataShape, LANES, Layout, planes_for};
pub use plan::{Plan, table_entries};
