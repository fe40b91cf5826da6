//! Telling the caller how far a run has come, and letting it stop the run.

use std::ops::ControlFlow;

use crate::{Error, Result};

/// What a run is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// One-off work: generators, and the commitments that the statement holds.
    Preparing,
    /// A step has just been trained.
    Training,
    /// The chunk that has just been trained is about to be proved.
    Proving,
    /// A chunk is about to be verified, or after the last one, what all of them share.
    Verifying,
}

/// How far a run has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// What is going on.
    pub stage: Stage,
    /// The steps that have passed this stage.
    pub step: usize,
    /// The steps of the whole run.
    pub steps: usize,
    /// The loss of the latest batch, while training. It derives from the data, so it is private.
    pub loss: Option<f64>,
}

pub(crate) type Callback<'a> = &'a (dyn Fn(&Progress) -> ControlFlow<()> + Sync);

#[derive(Clone, Copy)]
pub(crate) struct Listener<'a> {
    callback: Option<Callback<'a>>,
    steps: usize,
}

impl<'a> Listener<'a> {
    pub fn new(callback: Option<Callback<'a>>, steps: usize) -> Self {
        Self { callback, steps }
    }

    pub fn tell(self, stage: Stage, step: usize, loss: Option<f64>) -> Result<()> {
        let progress = Progress { stage, step, steps: self.steps, loss };
        if self.callback.is_some_and(|callback| callback(&progress).is_break()) {
            Err(Error::Interrupted)
        } else {
            Ok(())
        }
    }
}
