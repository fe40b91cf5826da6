//! Verifying a proof of evaluation or of prediction, and tying files to it.

use std::fs::File;
use std::io::{Read, Seek};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use zkdl_verifier::graph::Part;
use zkdl_verifier::program::evaluation::Measure;
use zkdl_verifier::protocol::DataShape;
use zkdl_verifier::statement::data_commitment::meaning;
use zkdl_verifier::statement::header::{Kind, Subject};
use zkdl_verifier::statement::inference::{Answer, Disclosure, Inference};
use zkdl_verifier::statement::inference_claim::InferenceStatement;

use super::inputs::Inputs;
use crate::backend::cpu::Cpu;
use crate::prover::Examples;
use crate::run::api::predict::legend::Legend;
use crate::run::api::predict::{Prediction, Rows};
use crate::run::api::proof::Opened;
use crate::run::files::data_opening::{DataOpening, check};
use crate::run::training::progress::Progress;
use crate::run::training::steps::shape_of;
use crate::{Dataset, Error, Preprocessing, Rejection, Result};

/// Platforms differ in the last bits of an exponential, and so of a probability.
const PROBABILITY_TOLERANCE: f64 = 1e-6;

/// The share by which a mean of four digits can be off.
const SCORE_ROUNDING: f64 = 5e-4;

/// As [`Proof`](crate::Proof), for a proof of evaluation or of prediction. Its statement says which.
///
/// None of the `check_` methods verifies the proof.
#[derive(Debug)]
pub struct InferenceProof(pub(crate) Opened<Inference>);

impl InferenceProof {
    /// Opens a file, or the proof in a folder.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Opened::at(path.as_ref()).map(Self)
    }

    /// As [`open`](Self::open), for a file that `reader` supplies. Errors call it `name`.
    pub fn from_reader(
        reader: impl Read + Seek + Send + Sync + 'static,
        name: impl Into<PathBuf>,
    ) -> Result<Self> {
        Opened::read(Box::new(reader), name.into()).map(Self)
    }

    /// Takes the contents of a file.
    pub fn from_bytes(bytes: impl Into<Vec<u8>>) -> Result<Self> {
        Opened::of_bytes(bytes.into()).map(Self)
    }

    /// As [`Proof::budget`](crate::Proof::budget).
    #[must_use]
    pub fn budget(self, times: f64) -> Self {
        Self(self.0.budget(times))
    }

    /// What the file claims. None of it is proved until [`verify`](Self::verify) succeeds.
    pub fn claim(&self) -> InferenceStatement {
        self.0.file.claim()
    }

    /// Verifies every chunk, and returns what is proved. That is about the examples that its
    /// `dataset_digest` names, so check those too.
    pub fn verify(&mut self) -> Result<InferenceStatement> {
        self.verify_with_progress(&|_| ControlFlow::Continue(()))
    }

    /// As [`Proof::verify_with_progress`](crate::Proof::verify_with_progress).
    pub fn verify_with_progress(
        &mut self,
        progress: &(dyn Fn(&Progress) -> ControlFlow<()> + Sync),
    ) -> Result<InferenceStatement> {
        self.0.verify(progress)
    }

    /// How a proof about public data says that it is read. It has been checked against the names and
    /// scales that the model's digest binds, if that binds any.
    pub fn preprocessing(&self) -> Result<Preprocessing> {
        let (question, shape) = (&self.0.file.setup.question, self.0.file.setup.circuit.data);
        let Some(Disclosure { blind, preprocessing: json }) = &question.disclosure else {
            return Err(Error::Argument(
                "this evaluation's data is private, so pin its digest with --dataset, or tie a disclosed file to it with `zkdl open`".into(),
            ));
        };
        let json = Some(&json[..]).filter(|json| !json.is_empty());
        let is_bound = |it: &Preprocessing| {
            question.function.meaning.is_none_or(|own| own == meaning(blind, &it.meaning()))
        };
        let preprocessing =
            Preprocessing::from_json(json, shape.features, Some(shape.bytes)).ok().filter(is_bound);
        preprocessing.map(Preprocessing::with_bound_target).ok_or_else(|| {
            mismatch("the proof's names and scales are not those that its model's digest binds")
        })
    }

    /// Checks that a public evaluation is about `data`, which must have been read with its [preprocessing](Self::preprocessing).
    pub fn check_examples(&self, data: &Dataset) -> Result<()> {
        self.expect(Kind::Evaluation)?;
        if data.meaning() != self.preprocessing()?.meaning() {
            return Err(mismatch("the data was not read with the proof's names and scales"));
        }
        self.check_labels(data).and_then(|()| self.check_public(data, shape_of(data)))
    }

    /// For a regression on `data`, a bound on its mean squared error in the targets' own units. It
    /// allows for the rounding of the score and of the targets, and takes the largest of several deviations.
    ///
    /// The prover chose the scales, so the stated error says nothing without them.
    pub fn error_in_own_units(&self, data: &Dataset) -> Option<f64> {
        let root = (self.claim().mean_squared_error? * (1.0 + SCORE_ROUNDING)).sqrt();
        let deviation = data.preprocessing().target_deviations().map(f64::abs).reduce(f64::max);
        let target_rounding =
            if data.has_tokens() { 0.0 } else { 0.5f64.powi(DataShape::FRACTION as i32 + 1) };
        Some((deviation.unwrap_or(1.0) * (root + target_rounding)).powi(2))
    }

    /// Refuses names and scales that would make the labels of `data` whatever suits the prover.
    fn check_labels(&self, data: &Dataset) -> Result<()> {
        let (preprocessing, measure) =
            (data.preprocessing(), Measure::of(&self.0.file.setup.question.objective));
        let mut deviations = preprocessing.target_deviations();
        let one = 1 << shape_of(data).fraction(Part::Targets);
        let is_fair = match measure {
            Measure::Class => deviations.next().is_none(),
            // Otherwise two classes could both stand above a half.
            Measure::Threshold => {
                deviations.next().is_none()
                    && preprocessing.classes().is_none_or(|classes| classes.len() <= 2)
                    && data.targets().iter().all(|target| (0..=one).contains(target))
            }
            Measure::SquaredError => {
                deviations.all(|deviation| deviation != 0.0)
                    && self.error_in_own_units(data).is_some_and(f64::is_finite)
            }
        };
        is_fair.then_some(()).ok_or_else(|| {
            mismatch("the model's names and scales merge or flatten these labels, so its score says nothing about them")
        })
    }

    /// Checks that a private evaluation is about `data`, given the contents of its `dataset.opening`.
    pub fn check_dataset(&self, opening: &[u8], data: &Dataset) -> Result<()> {
        self.expect(Kind::Evaluation)?;
        self.check_labels(data).and_then(|()| check(&self.0.file.header.data, opening, data))
    }

    /// Checks that a prediction is about `rows`, and that the CSV file `predictions` holds its outputs,
    /// as far as each is given.
    pub fn check_predictions(
        &self,
        rows: Option<Rows<'_>>,
        predictions: Option<&Path>,
    ) -> Result<()> {
        self.expect(Kind::Prediction)?;
        let (subject, preprocessing) = (&self.0.file.setup, self.preprocessing()?);
        let inputs = rows.map(|rows| Inputs::read(rows, &preprocessing)).transpose()?;
        inputs.iter().try_for_each(|inputs| self.check_public(inputs, inputs.shape))?;
        let Some(path) = predictions else { return Ok(()) };

        let found = records(File::open(path).map_err(Error::io(path))?);
        let found = found.map_err(|cause| match cause.into_kind() {
            csv::ErrorKind::Io(cause) => Error::io(path)(cause),
            _ => mismatch("the file of predictions is not CSV in UTF-8"),
        })?;
        let is_filled = |record: &csv::StringRecord| record.iter().any(|cell| !cell.is_empty());
        let is_complete = inputs
            .map_or_else(|| found.iter().skip(1).map(is_filled).collect(), |it| it.is_complete);
        let complete = is_complete.iter().filter(|&&it| it).count();
        if found.len() != 1 + is_complete.len() || complete != subject.question.examples {
            return Err(mismatch(
                "the file of predictions does not have a header and one row for each of the proof's",
            ));
        }
        let legend = Legend::new(
            subject.question.objective,
            &subject.question.function.network.output,
            preprocessing,
        );
        let columns = legend.columns();
        let mut text = columns.header();
        for_each_prediction(subject, &legend, &is_complete, &mut |prediction| {
            text.extend(["\n", &columns.line(prediction)]);
            Ok(())
        })?;
        let expected =
            records(text.as_bytes()).map_err(|_| mismatch("the proof's names are not text"))?;
        let agree = |line: usize, (column, (ours, theirs)): (usize, (&str, &str))| {
            let tolerance = if column < columns.predicted { 0.0 } else { PROBABILITY_TOLERANCE };
            let is_a_name = line == 0 || (column < columns.predicted && !legend.classes.is_empty());
            let numbers =
                ours.parse::<f64>().ok().zip(theirs.parse::<f64>().ok()).filter(|_| !is_a_name);
            ours == theirs
                || numbers.is_some_and(|(ours, theirs)| (ours - theirs).abs() <= tolerance)
        };
        let differs = |&line: &usize| {
            expected.get(line).is_none_or(|ours| {
                let mut cells = ours.iter().zip(&found[line]).enumerate();
                ours.len() != found[line].len() || !cells.all(|cell| agree(line, cell))
            })
        };
        (0..found.len()).find(differs).map_or(Ok(()), |line| {
            Err(mismatch(&format!(
                "row {} of the file of predictions, counting its header, is not the proof's",
                line + 1
            )))
        })
    }

    fn expect(&self, kind: Kind) -> Result<()> {
        let own = self.0.file.setup.kind();
        (own == kind).then_some(()).ok_or_else(|| {
            mismatch(&format!("this is a proof of {}, not of {}", own.name(), kind.name()))
        })
    }

    /// Public data has no blinds, so anyone can make its commitment again.
    fn check_public(&self, data: &dyn Examples, shape: DataShape) -> Result<()> {
        let committed = &self.0.file.header.data;
        if shape != committed.head.shape
            || DataOpening::public().commit_alone(&Cpu::new(), data, committed.head)? != *committed
        {
            return Err(mismatch("the proof is about other examples than these"));
        }
        Ok(())
    }
}

fn records(text: impl Read) -> csv::Result<Vec<csv::StringRecord>> {
    csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .from_reader(text)
        .into_records()
        .collect()
}

fn mismatch(problem: &str) -> Error {
    Rejection::Mismatch(problem.into()).into()
}

/// Streams what the outputs of `subject` say of each row. It is about those that are complete.
pub(super) fn for_each_prediction(
    subject: &Inference,
    legend: &Legend,
    is_complete: &[bool],
    visit: &mut dyn FnMut(Prediction<'_>) -> Result<()>,
) -> Result<()> {
    let (Answer::Outputs(outputs), function) = (&subject.answer, &subject.question.function) else {
        return Ok(());
    };
    let unit = 0.5f64.powi(function.activation.fraction as i32);
    let (mut rows, mut interpreter) =
        (outputs.chunks(function.network.output.iter().product()), legend.interpreter());
    is_complete.iter().try_for_each(|&is_complete| {
        visit(match is_complete.then(|| rows.next()).flatten() {
            None => Prediction::Incomplete,
            Some(row) => {
                interpreter.predict(&Vec::from_iter(row.iter().map(|&output| output as f64 * unit)))
            }
        })
    })
}
