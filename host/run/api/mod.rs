//! The owner's and the auditor's entry points.

pub mod audit;
pub(crate) mod base;
pub(crate) mod dataset_commitment;
pub(crate) mod disclosure;
mod finished;
pub(crate) mod format;
pub(crate) mod inference;
mod origins;
pub(crate) mod predict;
mod profile;
pub(crate) mod proof;
pub(crate) mod released;
mod resuming;
pub(crate) mod run;
