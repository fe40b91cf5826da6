//! The files of a run, and how they are written safely.

pub(crate) mod atomic;
pub(crate) mod checkpoint;
pub(crate) mod data_opening;
pub(crate) mod folder;
pub(crate) mod guarantees;
pub(crate) mod job;
pub(crate) mod kinds;
pub(crate) mod model_opening;
pub(crate) mod task;
