//! Finds the model in a finished run's folder.

use std::fs;
use std::path::Path;

use zkdl_verifier::model::Model;
use zkdl_verifier::wire::Bytes;

use crate::run::api::proof::Proof;
use crate::run::files::folder;
use crate::run::files::model_opening::ModelOpening;
use crate::run::results::kept_model::KeptModel;
use crate::run::results::trained::export;
use crate::{Error, Rejection, Result, Weights};

/// It only reads, so the folder may be read-only or in use.
pub(super) fn model_in(run: &Path) -> Result<KeptModel> {
    let has = |name| run.join(name).exists();
    let refuse = |problem: &str| Err(Error::Run(format!("{} {problem}", run.display())));
    let kept = if !run.metadata().map_err(Error::io(run))?.is_dir() {
        return refuse("is not a folder; name the --out folder of `zkdl train` or `zkdl prove`");
    } else if has(folder::PREDICTOR) {
        let bytes = read(run, folder::PREDICTOR)?;
        KeptModel::from_bytes(&bytes).map_err(unusable(run, folder::PREDICTOR))?
    } else if has(folder::PROOF) && has(folder::MODEL_OPENING) {
        from_opening(run)?
    } else if has(folder::PROOF) {
        return refuse("holds a proof, but not the owner's private/ folder, which has the model");
    } else if has(folder::JOB) || has(folder::TRAINING) {
        return refuse("holds an unfinished run; finish it first");
    } else if has(folder::MODEL) {
        return refuse(&format!(
            "has no {}, which `zkdl train` did not write in its first release; train again, with \
             --format 1 for the same weights",
            folder::PREDICTOR
        ));
    } else {
        return refuse("holds no run; name the --out folder of `zkdl train` or `zkdl prove`");
    };
    // The first release replaces a run without removing the files that it does not know.
    let exported = run.join(folder::MODEL);
    if exported.exists()
        && Weights::load(&exported)?
            != export(&kept.model, kept.model.final_format().fraction, &kept.parameters)?
    {
        return refuse(&format!(
            "holds a {} that is not the model in its private/ folder; restore the file, or train \
             again",
            folder::MODEL
        ));
    }
    Ok(kept)
}

/// For a run that the first release proved.
fn from_opening(run: &Path) -> Result<KeptModel> {
    let proof = Proof::open(run).map_err(|error| match error {
        Error::Invalid { reason, .. } => unusable(run, folder::PROOF)(reason),
        other => other,
    })?;
    let setup = &proof.0.file.setup;
    let opening = ModelOpening::from_bytes(setup, &read(run, folder::MODEL_OPENING)?)
        .map_err(unusable(run, folder::MODEL_OPENING))?;
    let has_preprocessing = run.join(folder::PREPROCESSING).exists();
    Ok(KeptModel {
        model: Model::new(setup.version, &setup.model.spec, setup.model.data)?,
        parameters: opening.parameters,
        preprocessing: has_preprocessing.then(|| read(run, folder::PREPROCESSING)).transpose()?,
    })
}

pub(super) fn read(run: &Path, name: &str) -> Result<Bytes> {
    let path = run.join(name);
    fs::read(&path).map(Bytes::new).map_err(Error::io(&path))
}

pub(super) fn unusable(run: &Path, name: &str) -> impl FnOnce(Rejection) -> Error {
    let path = run.join(name);
    move |reason| {
        Error::Run(format!("{} is unusable: {reason}; restore it, or train again", path.display()))
    }
}
