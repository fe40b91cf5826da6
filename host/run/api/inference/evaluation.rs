//! Proving a released model's score.

use std::path::{Path, PathBuf};

use zkdl_verifier::program::evaluation::Measure;
use zkdl_verifier::statement::data_commitment::meaning;
use zkdl_verifier::statement::header::{Header, Kind};
use zkdl_verifier::statement::inference::{self, Answer, Question};
use zkdl_verifier::statement::inference_claim::InferenceStatement;
use zkdl_verifier::statement::score::{Decimal, Score};
use zkdl_verifier::statement::setup::Setup;

use super::Inference;
use crate::backend::Backend;
use crate::device::{in_pool, on_backend};
use crate::run::api::proof::proof_kind;
use crate::run::api::released::ReleasedModel;
use crate::run::files::atomic::{self, Access};
use crate::run::files::data_opening::{DataOpening, fingerprint};
use crate::run::files::folder::{self, Folder};
use crate::run::files::job::Job;
use crate::run::planning::cautions;
use crate::run::planning::chunk_size::inference_for;
use crate::run::training::steps::shape_of;
use crate::run::work::assembly;
use crate::run::work::chunk_prover::ChunkProver;
use crate::run::work::chunk_sequence::ChunkSequence;
use crate::run::work::new_job::Beginning;
use crate::timings::{Phase, Timings};
use crate::{DataSource, Dataset, Error, Result};

/// A finished evaluation.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Evaluated {
    /// The proof file, which anyone may have.
    pub proof: PathBuf,
    /// What it proves.
    pub statement: InferenceStatement,
    /// Anything that the owner should know, in words. They may quote the data.
    pub warnings: Vec<String>,
    /// As [`Proved::seconds`](crate::Proved::seconds).
    pub seconds: Vec<(&'static str, f64)>,
}

/// Proves the score of the model in the folder `run` on `data`, which stays private, and writes the
/// proof in the folder `out`. The data is read as the run read its own.
pub fn evaluate(
    run: impl AsRef<Path>,
    data: &DataSource,
    out: impl AsRef<Path>,
) -> Result<Evaluated> {
    let model = ReleasedModel::open(run)?;
    Inference::new(&model).evaluate(&Dataset::load_with(model.preprocessing(), data)?, out)
}

impl Inference<'_> {
    /// Proves the model's score on all of `data`, which must have been read with its
    /// [preprocessing](ReleasedModel::preprocessing). It writes the proof in the folder `out`, and for
    /// private data the opening of its commitment.
    ///
    /// If `out` holds this same evaluation unfinished, it carries on from the last finished chunk.
    pub fn evaluate(&self, data: &Dataset, out: impl AsRef<Path>) -> Result<Evaluated> {
        let timings = &mut Timings::start();
        let (question, opening) = self.pose(data)?;
        let folder = self.folder(out.as_ref())?;
        let (subject, job) = in_pool(|| {
            on_backend!(self.device, backend => {
                let subject = self.score(question, data, backend)?;
                timings.lap(Phase::Train);
                let job = self.prove(&subject, data, opening, &folder, backend, timings)?;
                Ok::<_, Error>((subject, job))
            })
        })?;
        let proof = assembly::join(&subject, &job, &folder, |_| true)?.proof;
        let private = [
            (folder::DATA_OPENING, job.data_opening.to_bytes(&job.header.data)),
            (folder::PREPROCESSING, job.preprocessing.clone()),
        ];
        let private = private.iter().filter(|(_, bytes)| !self.is_public && !bytes.is_empty());
        let private = private.map(|(name, bytes)| folder.stage(name, bytes));
        // The proof goes last: its presence says that the evaluation is finished.
        atomic::install(private.chain([Ok(proof)]).collect::<Result<Vec<_>>>()?)?;
        folder.clear_run()?;
        timings.lap(Phase::Results);
        let statement = InferenceStatement::new(&subject, &job.header);
        let warnings =
            [data.warnings(), Vec::from_iter(cautions::over_budget(&subject)), folder.warnings()];
        Ok(Evaluated {
            proof: folder.path(folder::PROOF),
            statement,
            warnings: warnings.concat(),
            seconds: timings.seconds(),
        })
    }

    /// Checks that the model can take `data`. Returns the statement but for its score, and the data's opening.
    fn pose(&self, data: &Dataset) -> Result<(Question, DataOpening)> {
        let ReleasedModel { model, function, .. } = self.model;
        data.check(&model.spec)?;
        let objective = model.spec.objective(&function.network, data.targets_per_example())?;
        let question = self.question(objective, data.examples(), self.is_public)?;
        let shared_blind = self.model.meaning_blind()?;
        let means_the_same =
            shared_blind.as_ref().map(|it| meaning(it.as_bytes(), &data.meaning()))
                == function.meaning;
        if !means_the_same || shape_of(data) != question.evaluation(Kind::Evaluation).data {
            return Err(Error::Data(
                "the data does not have the type, names and scales that the model's digest binds; read it with the run's preprocessing".into(),
            ));
        }
        let own = DataOpening::new((self.entropy)()?, data);
        Ok((question, DataOpening { shared_blind, is_public: self.is_public, ..own }))
    }

    /// Opens `out`, unless it belongs to a run of training or to a commitment. Those are never replaced.
    fn folder(&self, out: &Path) -> Result<Folder> {
        let folder = Folder::open(out, Access::Exclusive)?;
        let theirs = [
            folder::MODEL,
            folder::PREDICTOR,
            folder::MODEL_OPENING,
            folder::DATA_COMMITMENT,
            folder::TRAINING,
        ];
        let is_training = matches!(Job::load::<Setup>(&folder), Ok(Some(_)))
            || proof_kind(out).is_ok_and(|kind| kind == Kind::Training.name());
        if is_training || theirs.iter().any(|name| folder.has(name)) {
            return Err(Error::Run(format!(
                "{} holds a run of training or a commitment; give the evaluation a folder of its own with --out",
                out.display()
            )));
        }
        if folder.has_result() && !self.overwrite {
            return Err(folder.refuse("already holds a finished result"));
        }
        Ok(folder)
    }

    /// Runs the model on all of `data`. Every chunk's transcript absorbs the score, so it comes first.
    fn score<B: Backend>(
        &self,
        question: Question,
        data: &Dataset,
        backend: &B,
    ) -> Result<inference::Inference> {
        let (targets, fraction) =
            (question.targets(), question.evaluation(Kind::Evaluation).error_fraction());
        let score_of = |totals: &[i128]| match Measure::of(&question.objective) {
            Measure::SquaredError => {
                Score::MeanSquaredError(Decimal::of_mean(totals[0], targets, fraction))
            }
            _ => Score::Count {
                correct: totals[0] as u64,
                labels: totals.get(1).map_or(targets, |&it| it as u64),
            },
        };
        let unscored = inference_for(question.clone(), Answer::Score(score_of(&[0])))?;
        let mut states = self.initial_states(&unscored);
        self.stepping(&unscored, data, backend).run(0..unscored.circuit.steps, &mut states)?;
        let totals: Vec<_> =
            unscored.circuit.totals.iter().map(|total| states[total.state].get(0)).collect();
        inference_for(question.clone(), Answer::Score(score_of(&totals)))
    }

    fn prove<B: Backend>(
        &self,
        subject: &inference::Inference,
        data: &Dataset,
        opening: DataOpening,
        folder: &Folder,
        backend: &B,
        timings: &mut Timings,
    ) -> Result<Job> {
        let unfinished = self.unfinished_job(subject, data, folder)?;
        let prover = ChunkProver::new(self.stepping(subject, data, backend), timings)?;
        let initial = self.initial_states(subject);
        let mut sequence = match unfinished {
            Some(job) => ChunkSequence::resume(prover, folder, job, initial),
            None => {
                folder.clear_results().and_then(|()| folder.clear_run())?;
                let beginning = Beginning {
                    data: prover.commit_data(opening, subject.data_head())?,
                    inheritance: self.inheritance(),
                    preprocessing: data.private_notes().unwrap_or_default().into_bytes().into(),
                };
                ChunkSequence::begin(
                    prover,
                    folder,
                    subject,
                    initial,
                    beginning,
                    self.entropy,
                    timings,
                )?
            }
        };
        sequence.prove(0..subject.chunks(), true, self.entropy, timings).and(Ok(sequence.job))
    }

    /// The job to carry on with, or `None` if a new one may begin in `folder`.
    fn unfinished_job(
        &self,
        subject: &inference::Inference,
        data: &Dataset,
        folder: &Folder,
    ) -> Result<Option<Job>> {
        let preamble = Header::preamble(subject, subject.data_head()).finish();
        let is_the_same = |job: &Job| {
            job.header.bytes.starts_with(&preamble)
                && job.header.rows.fixed == self.model.rows
                && job.data_opening.fingerprint == fingerprint(data)
        };
        match Job::load::<inference::Inference>(folder) {
            _ if folder.has_result() => Ok(None),
            Ok(None) => Ok(None),
            Ok(Some((_, job))) if is_the_same(&job) => Ok(Some(job)),
            Ok(Some(_)) | Err(Error::Run(_)) if self.overwrite => Ok(None),
            Ok(Some(_)) => {
                Err(folder.refuse("holds an unfinished evaluation of another model or data set"))
            }
            Err(error) => Err(error),
        }
    }
}
