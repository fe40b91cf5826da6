//! A whole run: its statement, its chunks, and the files that hold them.
//!
//! A verifier reads [`setup`], [`header`] and [`proof`]. The rest is the owner's side.

mod assembly;
mod cgroup;
mod checkpoint;
mod commitment_file;
mod curve;
mod data_commitment;
mod driver;
mod files;
mod folder;
mod guarantees;
mod header;
mod job;
mod kept_score;
mod memory;
mod model_opening;
mod overview;
mod progress;
mod proof;
mod resumable;
mod session;
mod setup;
mod shards;
#[cfg(test)]
mod tests;
mod trained;
mod training;
mod wire;
mod worker;

pub use assembly::Proved;
pub use commitment_file::DatasetCommitment;
pub use data_commitment::commit;
pub use driver::Run;
pub use overview::{LayerOverview, NumberFormat, Overview};
pub use progress::{Progress, Stage};
pub use proof::{Proof, Statement, verify};
pub use shards::{Shards, prove_task};
pub use trained::{Score, Trained};
