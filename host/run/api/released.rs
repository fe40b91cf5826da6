//! A proved run's model, as its owner has it.

use std::fmt;
use std::path::{Path, PathBuf};

use zkdl_verifier::crypto::encoding::PointBytes;
use zkdl_verifier::model::{Model, Version};
use zkdl_verifier::statement::data_commitment::{DataCommitment, meaning};
use zkdl_verifier::statement::released::Function;

use super::finished::{model_in, read, unusable};
use super::proof::Proof;
use crate::prover::random::Secret;
use crate::run::files::data_opening::DataOpening;
use crate::run::files::folder;
use crate::run::files::model_opening::ModelOpening;
use crate::{Error, Preprocessing, Rejection, Result};

/// The model that a proof of training ends in, with what opens it. All of it is private.
///
/// A run can [continue](crate::Run::continuing) from it, and an [`Inference`](crate::Inference) proves what it computes.
pub struct ReleasedModel {
    pub(super) run: PathBuf,
    pub(super) model: Model,
    pub(super) function: Function,
    pub(super) rows: Vec<PointBytes>,
    pub(super) opening: ModelOpening,
    preprocessing: Preprocessing,
    training_data: DataCommitment,
}

impl ReleasedModel {
    /// Opens the folder that [`Run::prove`](crate::Run::prove) wrote. It does not verify the proof there.
    pub fn open(run: impl AsRef<Path>) -> Result<Self> {
        let run = run.as_ref();
        let kept = model_in(run)?;
        let refuse = |problem: &str| Err(Error::Run(format!("{} {problem}", run.display())));
        if !run.join(folder::PROOF).exists() {
            return refuse(
                "holds a model without a proof, so no digest names it; make one with `zkdl prove`",
            );
        }
        let file = Proof::open(run)
            .map_err(|error| match error {
                Error::Invalid { reason, .. } => unusable(run, folder::PROOF)(reason),
                other => other,
            })?
            .0
            .file;
        if file.setup.version == Version::One {
            return refuse(
                "holds a proof of format 1, which releases no model; prove the run again without --format 1",
            );
        }
        let rows = file.setup.model_rows(&file.header.rows.fixed, &file.end);
        let opening = ModelOpening::from_bytes(&file.setup, &read(run, folder::MODEL_OPENING)?)
            .map_err(unusable(run, folder::MODEL_OPENING))?;
        if opening.parameters != kept.parameters || !opening.opens(&file.setup, &rows)? {
            let reason = Rejection::Mismatch("it does not open the proof's model".into());
            return Err(unusable(run, folder::MODEL_OPENING)(reason));
        }
        Ok(Self {
            run: run.into(),
            preprocessing: kept.preprocessing()?,
            function: Function::of(&file.setup.model, file.header.data.head.meaning),
            model: file.setup.model,
            rows,
            opening,
            training_data: file.header.data,
        })
    }

    /// As [`Statement::model_digest`](crate::Statement::model_digest).
    pub fn digest(&self) -> String {
        hex::encode(self.function.digest(&self.rows))
    }

    /// How the run read its data. [`Dataset::load_with`](crate::Dataset::load_with) reads other data likewise.
    pub fn preprocessing(&self) -> &Preprocessing {
        &self.preprocessing
    }

    /// What opens the model's commitment to names and scales, if it has one.
    pub(super) fn meaning_blind(&self) -> Result<Option<Secret>> {
        let Some(committed) = self.function.meaning else { return Ok(None) };
        let opening =
            DataOpening::from_bytes(&read(&self.run, folder::DATA_OPENING)?, &self.training_data)
                .map_err(unusable(&self.run, folder::DATA_OPENING))?;
        let encoding = self.preprocessing.meaning();
        let blind = opening.meaning_blind(&encoding);
        if meaning(blind.as_bytes(), &encoding) != committed {
            return Err(Error::Run(format!(
                "{} does not hold the names and scales that its model's digest binds, as it was trained on bare \
                 arrays under the commitment to a table; prove the run again from that table",
                self.run.display()
            )));
        }
        Ok(Some(blind))
    }
}

impl fmt::Debug for ReleasedModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReleasedModel").field("run", &self.run).finish_non_exhaustive()
    }
}
