//! Carrying a run out in a folder, from whatever is already there.

pub(crate) mod assembly;
pub(crate) mod chunk_checker;
pub(crate) mod chunk_prover;
pub(crate) mod chunk_sequence;
pub(crate) mod new_job;
pub(crate) mod resumable_training;
