//! Joining a run's finished chunks into its proof, and writing the results.

use std::path::PathBuf;

use zkdl_verifier::crypto::encoding::PointBytes;
use zkdl_verifier::statement::chain::Chain;
use zkdl_verifier::statement::claim;
use zkdl_verifier::statement::setup::Setup;

use crate::run::files::atomic::{self, Staged};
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
    let checkpoint = Checkpoint::new(&job.key, setup.chunks(), states);
    let mut blinds = match setup.circuit.release {
        Some(_) => checkpoint.released_blinds(setup, &job.key),
        None => checkpoint.blinds(setup, &job.key),
    };
    blinds.extend(job.key.fixed_blinds(setup, states));
    let blinds = blinds.into_values().take(setup.model.parameters.len()).collect();
    Ok(ModelOpening { parameters: final_model(setup, states)?, blinds })
}

/// A proof file that has yet to be moved into place.
pub(crate) struct Joined {
    pub proof: Staged,
    /// The rows that its last chunk ends at.
    pub end: Vec<PointBytes>,
    pub log: Log,
}

/// Joins the chunks of `job`, which are all finished. They are read again, so `is_intended` must know each.
pub(crate) fn join(
    chain: &Chain,
    job: &Job,
    folder: &Folder,
    is_intended: impl Fn(&FinishedChunk) -> bool,
) -> Result<Joined> {
    let mut proof = folder.stage(folder::PROOF, &job.header.bytes)?.public()?;
    let (mut end, mut log) = (job.header.rows.start.clone(), Log::default());
    for index in 0..chain.chunks() {
        let Some(chunk) = FinishedChunk::load(chain, job, folder, index)?
            .filter(|chunk| chunk.start == end && is_intended(chunk))
        else {
            folder.remove(&Folder::chunk(index))?;
            return Err(Error::Run(format!(
                "chunk {} is damaged, or does not follow the one before; prove it again with the same command",
                index + 1
            )));
        };
        proof.append(&chunk.public)?;
        end = chunk.end(chain).to_vec();
        log.append(chunk.log);
    }
    Ok(Joined { proof, end, log })
}

/// [Joins](join) the chunks of a run that ends in `states`, and writes its results.
pub(crate) fn finish(
    setup: &Setup,
    job: &Job,
    folder: &Folder,
    states: States,
    is_intended: impl Fn(&FinishedChunk) -> bool,
    timings: &mut Timings,
) -> Result<Proved> {
    let Joined { proof, end, log } = join(setup, job, folder, is_intended)?;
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
    let statement = Statement::new(claim::Statement::new(setup, &job.header, &end), setup);
    Ok(Proved {
        proof: folder.path(folder::PROOF),
        statement,
        trained,
        score,
        seconds: timings.seconds(),
    })
}
