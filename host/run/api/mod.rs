//! The owner's and the auditor's entry points.

pub(crate) mod dataset_commitment;
pub(crate) mod disclosure;
pub(crate) mod format;
pub(crate) mod predict;
mod profile;
pub(crate) mod proof;
mod resuming;
pub(crate) mod run;
