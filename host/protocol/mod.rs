//! The proof of one chunk: that the graph, run for its steps, leads from one committed state to the next.
//!
//! Every relation of the graph becomes part of one linear claim ([`claims`]). Sumchecks then reduce
//! that claim stage by stage ([`schedule`]): through the products, down to committed tensors, and
//! over those tensors' rows and columns ([`openings`]) to one inner product. The reduction is
//! written once. [`prover`] and [`verifier`] supply its messages, by computing or by reading them.

mod chunk;
mod claims;
mod commitment;
mod layout;
mod openings;
mod plan;
pub(crate) mod prover;
mod schedule;
#[cfg(test)]
pub(crate) mod simulator;
mod tables;
mod trace;
pub(crate) mod verifier;

pub(crate) use chunk::{Chunk, Circuit, InitialWeights, Public};
pub(crate) use commitment::Committed;
pub(crate) use layout::{DataShape, Layout, planes_for};
pub(crate) use plan::{Plan, table_entries};
pub(crate) use trace::{Trace, trace_bytes_per_step};
