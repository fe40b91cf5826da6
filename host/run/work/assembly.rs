//! Joining a run's finished chunks into its proof, and writing the results.

use std::path::PathBuf;

use zkdl_verifier::statement::claim;
use zkdl_verifier::statement::setup::Setup;

use crate::run::files::atomic;
use crate::run::files::checkpoint::Checkpoint;
use crate::run::files::folder::{self, Folder};
use crate::run::files::job::{FinishedChunk, Job};
use crate::run::files::model_opening::ModelOpening;
use crate::run::results::kept_score;
use crate::run::results::statement::Statement;
use crate::run::results::trained::{Score, Trained};
use crate::run::training::steps::{Log, States, final_model};
use crate::timings::{Phase, Timings};
use crate::{Error, Result};

/// A finished run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Proved {
    /// The proof file, which anyone may have.
    pub proof: PathBuf,
    /// What it proves.
    pub statement: Statement,
    /// The model, which is private.
    pub trained: Trained,
    /// The score that [`Shards::evaluate`](crate::Shards::evaluate) kept, if any. It is private too.
    pub score: Option<Score>,
    /// The seconds that this call spent in each phase. The phases' names may change between releases.
    pub seconds: Vec<(&'static str, f64)>,
}

/// The opening of the model of a run that ends in `states`.
pub(crate) fn opening(setup: &Setup, job: &Job, states: &States) -> Result<ModelOpening> {
    let blinds = Checkpoint::new(&job.key, setup.chunks(), states).model_blinds(setup, &job.key);
    Ok(ModelOpening { parameters: final_model(setup, states)?, blinds })
}

/// Writes the results of a run whose chunks are all finished, and which ends in `states`.
///
/// The chunks are read again, so `is_intended` must know each of them.
pub(crate) fn finish(
    setup: &Setup,
    job: &Job,
    folder: &Folder,
    states: States,
    is_intended: impl Fn(&FinishedChunk) -> bool,
    timings: &mut Timings,
) -> Result<Proved> {
    let mut proof = folder.stage(folder::PROOF, &job.header.bytes)?.public()?;
    let (mut boundary, mut log) = (job.header.start.clone(), Log::default());
    for index in 0..setup.chunks() {
        let Some(chunk) = FinishedChunk::load(setup, job, folder, index)?
            .filter(|chunk| chunk.start == boundary && is_intended(chunk))
        else {
            folder.remove(&Folder::chunk(index))?;
            return Err(Error::Run(format!(
                "chunk {} is damaged, or does not follow the one before; prove it again with the same command",
                index + 1
            )));
        };
        proof.append(&chunk.public)?;
        boundary = chunk.end(setup).to_vec();
        log.append(chunk.log);
    }

    let openings = [
        folder.stage(folder::DATA_OPENING, &job.data_opening.to_bytes(&job.header.data))?,
        folder.stage(folder::MODEL_OPENING, &opening(setup, job, &states)?.to_bytes(setup))?,
    ];
    let mut trained = Trained::new(setup, states, log)?;
    trained.warnings.extend(folder.warnings());
    let score = kept_score::read(folder, job).unwrap_or_else(|error| {
        let fix = "`zkdl train` scores the same weights";
        trained.warnings.push(format!("the score on the test data is lost: {error}; {fix}"));
        None
    });
    let results = trained.stage(&setup.model, &job.preprocessing, folder)?;
    // The proof goes last: its presence says that the run is finished.
    atomic::install(openings.into_iter().chain(results).chain([proof]))?;
    folder.clear_run()?;
    timings.lap(Phase::Results);
    let statement = Statement::new(claim::Statement::new(setup, &job.header, &boundary), setup);
    Ok(Proved {
        proof: folder.path(folder::PROOF),
        statement,
        trained,
        score,
        seconds: timings.seconds(),
    })
}
