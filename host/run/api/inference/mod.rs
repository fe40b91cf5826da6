//! Proofs of what a released model computes: its score on some examples, or its outputs.

mod evaluation;
mod inputs;
mod prediction;
mod proof;

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

use zkdl_verifier::program::losses::Objective;
use zkdl_verifier::statement::chain::Chain;
use zkdl_verifier::statement::header::FirstRows;
use zkdl_verifier::statement::inference::{Disclosure, Question};

pub use self::evaluation::{Evaluated, evaluate};
pub use self::proof::InferenceProof;
use super::released::ReleasedModel;
use crate::backend::Backend;
use crate::prover::Examples;
use crate::prover::random::Secret;
use crate::run::training::progress::{Callback, Listener, Progress};
use crate::run::training::steps::{States, Training};
use crate::run::work::new_job::{Entropy, Inheritance};
use crate::{Device, Error, Result};

/// A released model, ready to have its [score](Self::evaluate) or its [predictions](Self::predict) proved.
///
/// It computes on the threads of the current rayon pool.
#[derive(Clone)]
#[must_use]
pub struct Inference<'a> {
    model: &'a ReleasedModel,
    device: Device,
    is_public: bool,
    may_disclose: bool,
    overwrite: bool,
    progress: Option<Callback<'a>>,
    pub(crate) entropy: Entropy<'a>,
}

impl<'a> Inference<'a> {
    /// On the CPU, and with an evaluation's data kept private.
    pub fn new(model: &'a ReleasedModel) -> Self {
        let (device, entropy) = (Device::cpu(), &Secret::fresh);
        Self {
            model,
            device,
            is_public: false,
            may_disclose: false,
            overwrite: false,
            progress: None,
            entropy,
        }
    }

    /// Computes on `device`. Every device gives the same results.
    pub fn device(self, device: &Device) -> Self {
        Self { device: device.clone(), ..self }
    }

    /// Says that an evaluation's data is public, so that a verifier supplies it. A prediction's always is.
    pub fn public(self, is_public: bool) -> Self {
        Self { is_public, ..self }
    }

    /// Lets a proof about public data show the names and scales that the run took from its training
    /// set. A verifier needs them to read the data, so without this, such a proof is refused.
    pub fn disclose_preprocessing(self, may_disclose: bool) -> Self {
        Self { may_disclose, ..self }
    }

    /// Allows replacing a finished evaluation, or an unfinished one of something else, and lets a
    /// prediction's proof replace one of another kind.
    pub fn overwrite(self, overwrite: bool) -> Self {
        Self { overwrite, ..self }
    }

    /// As [`Run::on_progress`](crate::Run::on_progress). The steps pass once to find the answer, and
    /// then again to prove it.
    pub fn on_progress(self, progress: &'a (dyn Fn(&Progress) -> ControlFlow<()> + Sync)) -> Self {
        Self { progress: Some(progress), ..self }
    }

    fn question(&self, objective: Objective, examples: usize, is_public: bool) -> Result<Question> {
        let disclosure = is_public.then(|| self.disclosure()).transpose()?;
        Ok(Question { function: self.model.function.clone(), objective, examples, disclosure })
    }

    fn disclosure(&self) -> Result<Disclosure> {
        let preprocessing = self.model.preprocessing();
        let private = preprocessing.private_parts();
        if !private.is_empty() && !self.may_disclose {
            return Err(Error::Argument(format!(
                "a verifier must read public data as the run did, so the proof would disclose the training set's {}; \
                 pass --disclose-preprocessing if they may be public",
                private.join(", and its ")
            )));
        }
        Ok(Disclosure {
            blind: self.model.meaning_blind()?.map_or([0; 32], |blind| *blind.as_bytes()),
            preprocessing: preprocessing.to_json().unwrap_or_default().into(),
        })
    }

    fn stepping<'b, B: Backend>(
        &'b self,
        chain: &'b Chain,
        data: &'b dyn Examples,
        backend: &'b B,
    ) -> Training<'b, B> {
        Training {
            chain,
            model: None,
            data,
            backend,
            listener: Listener::new(self.progress, chain.circuit.steps),
        }
    }

    /// The model's tensors, then any totals.
    fn initial_states(&self, chain: &Chain) -> States {
        let totals = chain.circuit.totals.iter().map(|_| Arc::new(vec![0i64].into()));
        self.model.opening.parameters.iter().cloned().chain(totals).collect()
    }

    fn inheritance(&self) -> Inheritance {
        Inheritance {
            rows: FirstRows { fixed: self.model.rows.clone(), ..FirstRows::default() },
            blinds: self.model.opening.blinds.iter().cloned().enumerate().collect(),
        }
    }
}

impl fmt::Debug for Inference<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inference").field("model", self.model).finish_non_exhaustive()
    }
}
