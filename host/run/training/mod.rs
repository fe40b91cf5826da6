//! Training, step by step.

pub(crate) mod initial;
pub(crate) mod measure;
pub(crate) mod progress;
pub(crate) mod steps;
