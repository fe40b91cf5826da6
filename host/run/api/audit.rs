//! All of `zkdl verify`, for the command line and for Python: proofs of any kind, with what the
//! auditor holds against them. The verdict and its words are the verifier's.

use std::fs::File;
use std::io::Read;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};
pub use zkdl_verifier::statement::header::Kind;
use zkdl_verifier::statement::history::{Claim, Reading};
use zkdl_verifier::statement::pins::{PinState, Tie};
pub use zkdl_verifier::statement::pins::{PinnedSpec, Pins};
use zkdl_verifier::statement::proof_file::Source;
pub use zkdl_verifier::statement::verdict::Audit;
use zkdl_verifier::statement::verdict::{Examined, Standing};

use super::base::Base;
use super::inference::InferenceProof;
use super::predict::Rows;
use super::proof::Proof;
use crate::run::files::folder;
use crate::run::training::progress::Progress;
use crate::{DataSource, Dataset, Error, InMemory, Preprocessing, Rejection, Result};

/// A proof that has not been read yet.
pub struct ProofSource {
    /// What messages call it.
    pub name: PathBuf,
    /// Its bytes.
    pub source: Box<dyn Source>,
}

impl ProofSource {
    /// Opens a file, or the proof in a folder.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let name = folder::proof_at(path.as_ref())?;
        Ok(Self { source: Box::new(File::open(&name).map_err(Error::io(&name))?), name })
    }
}

/// The public examples of an evaluation, or the rows of a prediction.
#[derive(Clone)]
pub enum Given<'a> {
    /// Files, of whose options only the target and the ignored columns count.
    Files(&'a DataSource),
    /// An array or a frame, and any labels that are not among its columns.
    Memory(InMemory<'a>, Option<InMemory<'a>>),
}

/// What an auditor has, besides the proofs.
pub struct Auditor<'a> {
    /// Its `bases`, `data` and `predictions` are filled in from the fields below.
    pub pins: Pins,
    /// Those that the trainings start from.
    pub bases: &'a [Base],
    /// Those of every evaluation, or if there is none, of every prediction.
    pub examples: Option<Given<'a>>,
    /// A CSV file with the outputs of every prediction.
    pub predictions: Option<&'a Path>,
    /// As [`Proof::budget`], for each proof.
    pub budget: f64,
    /// As for [`Proof::verify_with_progress`]. The steps start again with each proof.
    pub progress: &'a (dyn Fn(&Progress) -> ControlFlow<()> + Sync),
    /// Called with each doubt about the examples.
    pub warn: &'a (dyn Fn(&str) + Sync),
}

impl Default for Auditor<'_> {
    fn default() -> Self {
        Self {
            pins: Pins::default(),
            bases: &[],
            examples: None,
            predictions: None,
            budget: 1.0,
            progress: &|_| ControlFlow::Continue(()),
            warn: &|_| (),
        }
    }
}

impl Auditor<'_> {
    /// Verifies each of `proofs`, and judges them together. An error means that there is no verdict.
    pub fn audit(self, mut proofs: Vec<ProofSource>) -> Result<Audit> {
        let kinds: Vec<_> = proofs.iter_mut().map(kind_of).collect::<Result<_>>()?;
        let evaluates = kinds.contains(&Kind::Evaluation);
        let examine = |(proof, kind): (ProofSource, Kind)| {
            let mut examined =
                Examined::new(proof.name.display().to_string(), None, Standing::Valid);
            let outcome = match kind {
                Kind::Training => self.training(proof, &mut examined),
                _ => self.inference(proof, kind, evaluates, &mut examined),
            };
            if let Err(reason) = verdict_of(outcome)? {
                examined.standing = Standing::Invalid(reason);
            }
            Ok(examined)
        };
        let examined = proofs.into_iter().zip(kinds).map(examine).collect::<Result<_>>()?;
        let data = self.examples.map(|examples| match examples {
            Given::Files(source) => {
                Vec::from_iter(source.paths().iter().map(|path| path.display().to_string()))
                    .join(", ")
            }
            Given::Memory(..) => "the given examples".into(),
        });
        let pins = Pins {
            bases: self.bases.iter().map(Base::digest).collect(),
            data,
            predictions: self.predictions.map(|path| path.display().to_string()),
            ..self.pins
        };
        Ok(Audit::new(examined, &pins))
    }

    fn training(&self, file: ProofSource, examined: &mut Examined) -> Result<()> {
        let mut proof = Proof::from_reader(file.source, file.name)?.budget(self.budget);
        let claim = examined.claim.insert(Claim::Training(Box::new(proof.claim().into())));
        if let Some(digest) = claim.base_digest() {
            let Some(base) = self.bases.iter().find(|base| base.digest() == digest) else {
                examined.standing = Standing::LacksBase;
                return Ok(());
            };
            proof = proof.base(base)?;
        }
        proof.verify_with_progress(self.progress).map(drop)
    }

    /// `evaluates` says that some proof is of evaluation, so that the examples are meant for that.
    fn inference(
        &self,
        file: ProofSource,
        kind: Kind,
        evaluates: bool,
        examined: &mut Examined,
    ) -> Result<()> {
        let mut proof = InferenceProof::from_reader(file.source, file.name)?.budget(self.budget);
        examined.claim = Some(Claim::Inference(Box::new(proof.claim())));
        proof.verify_with_progress(self.progress)?;
        if kind == Kind::Evaluation {
            let checked = self.examples.clone().map(|given| self.check_examples(&proof, given));
            examined.examples =
                tie(checked.map(|it| it.map(|read| examined.reading = Some(read))))?;
            return Ok(());
        }
        let rows = self.examples.clone().map(|given| match given {
            Given::Files(source) => Rows::Files(source),
            Given::Memory(rows, _) => Rows::Memory(rows),
        });
        let checked = rows.clone().map(|rows| proof.check_predictions(Some(rows), None));
        examined.examples = tie(checked.filter(|outcome| outcome.is_ok() || !evaluates))?;
        let rows = rows.filter(|_| examined.examples == Some(Ok(())));
        examined.outputs =
            tie(self.predictions.map(|path| proof.check_predictions(rows, Some(path))))?;
        Ok(())
    }

    fn check_examples(&self, proof: &InferenceProof, given: Given<'_>) -> Result<Reading> {
        // The prover chose to keep its data private, so this is not the proof that was expected.
        let preprocessing = proof.preprocessing().map_err(|error| match error {
            Error::Argument(problem) => Rejection::Mismatch(problem).into(),
            other => other,
        })?;
        let data = match given {
            Given::Files(source) => Dataset::load_with(&preprocessing, source),
            Given::Memory(data, labels) => Dataset::from_memory_with(&preprocessing, data, labels),
        }?;
        proof.check_examples(&data)?;
        if let Some(ignored) = unnamed_and_ignored(&preprocessing) {
            (self.warn)(&format!(
                "of columns without names, the prover chose to ignore {ignored}; to choose yourself, pass --ignore"
            ));
        }
        Ok(Reading {
            target_column: data.target_column(),
            dropped_examples: data.dropped_examples(),
            mean_squared_error_in_own_units: proof.error_in_own_units(&data),
        })
    }
}

/// A model's digest binds its columns by their names, so it does not bind these.
fn unnamed_and_ignored(preprocessing: &Preprocessing) -> Option<Value> {
    let mut file: Value = serde_json::from_str(&preprocessing.to_json()?).ok()?;
    (file["columns"].is_null() && file["ignore"] != json!([])).then(|| file["ignore"].take())
}

/// A file of no known kind is left to the reader of training to reject.
fn kind_of(proof: &mut ProofSource) -> Result<Kind> {
    let mut prefix = Vec::new();
    let read = (&mut proof.source).take(Kind::BYTES as u64).read_to_end(&mut prefix);
    read.map_err(Error::io(&proof.name))?;
    Ok(Kind::of(&prefix).unwrap_or(Kind::Training))
}

/// Tells a check that failed from one that could not be made.
fn verdict_of(outcome: Result<()>) -> Result<Result<(), String>> {
    match outcome {
        Err(rejection @ Error::Invalid { .. }) => Ok(Err(rejection.to_string())),
        other => other.map(Ok),
    }
}

fn tie(outcome: Option<Result<()>>) -> Result<Tie> {
    outcome.map(verdict_of).transpose()
}

/// Why `audit` is not accepted: [`Error::Invalid`], or [`Error::Argument`] for something public that is missing.
pub fn failure(audit: &Audit) -> Option<Error> {
    let rejection = || Rejection::Mismatch(audit.reasons().join("; ")).into();
    (!audit.accepted()).then(|| audit.missing().map_or_else(rejection, Error::Argument))
}

/// The object of `zkdl verify --json`. It has a statement only if that is accepted.
pub fn json(audit: &Audit) -> Value {
    let states = audit.pins.iter().map(|pin| (pin.flag.to_owned(), json!(pin.state.name())));
    let verdict = json!({ "valid": audit.accepted(), "pins": states.collect::<Map<_, _>>() });
    if !audit.accepted() {
        return verdict;
    }
    let history = audit.history();
    let statement = match &audit.proofs[..] {
        [proof] => statement_of(proof),
        proofs => {
            let each =
                proofs.iter().map(|it| merged([statement_of(it), json!({ "file": it.name })]));
            let places = audit.pins.iter().filter_map(|pin| match &pin.state {
                PinState::Matches(places) => Some((pin.flag.to_owned(), json!(places))),
                _ => None,
            });
            json!({
                "kind": audit.kind.map_or("history", Kind::name),
                "model_digest": history.model_digest(),
                "private_initial_weights": history.has_private_initial_weights(),
                "story": history.story(),
                "proofs": each.collect::<Vec<_>>(),
                "pinned_proofs": places.collect::<Map<_, _>>(),
            })
        }
    };
    merged([
        statement,
        verdict,
        json!({ "proved": history.proved(), "not_proved": audit.not_proved() }),
    ])
}

fn statement_of(proof: &Examined) -> Value {
    merged([json!(proof.claim), json!(proof.reading)])
}

fn merged(objects: impl IntoIterator<Item = Value>) -> Value {
    let fields = objects.into_iter().filter_map(|object| object.as_object().cloned());
    Value::Object(fields.flatten().collect())
}
