//! Predictions from a finished run: raw rows in, the data's own names and units out.

pub(super) mod legend;
mod prediction;
pub(super) mod table;

use std::fmt;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use zkdl_verifier::graph::Part;

use self::legend::Legend;
pub use self::prediction::Prediction;
use self::table::Table;
use super::finished;
use crate::backend::Integers;
use crate::data::Features;
use crate::prover::Examples;
use crate::run::results::forward::Forward;
use crate::{Batch, DataSource, Error, InMemory, Preprocessing, Result};

/// About how many inputs or outputs the threads share at a time.
const VALUES: usize = 1 << 20;

/// Writes the predictions of the run in the folder `run` for the rows of `data`, as CSV at `out`.
///
/// ```no_run
/// let predicted = zkdl::predict("run", &zkdl::DataSource::new("new.csv"), "predictions.csv")?;
/// # Ok::<(), zkdl::Error>(())
/// ```
pub fn predict(
    run: impl AsRef<Path>,
    data: &DataSource,
    out: impl AsRef<Path>,
) -> Result<Predicted> {
    Predictor::open(run)?.write(Rows::Files(data), out, &mut |_| Ok(()))
}

/// Raw rows, with or without their labels. They are read as the run read its training data.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Rows<'a> {
    /// The source's own labels and options are not used.
    Files(&'a DataSource),
    /// An array or a frame.
    Memory(InMemory<'a>),
}

impl Rows<'_> {
    /// Streams them, `len` at a time, and returns warnings.
    pub(super) fn read(
        self,
        preprocessing: &Preprocessing,
        len: usize,
        visit: &mut dyn FnMut(Batch) -> Result<()>,
    ) -> Result<Vec<String>> {
        match self {
            Self::Files(source) => preprocessing.batches(source, len, visit),
            Self::Memory(data) => preprocessing.batches_in_memory(data, len, visit),
        }
    }

    pub(super) fn paths(&self) -> Vec<PathBuf> {
        match self {
            Self::Files(source) => source.paths(),
            Self::Memory(_) => Vec::new(),
        }
    }
}

/// What became of some [`Rows`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Predicted {
    /// The number of rows.
    pub examples: usize,
    /// The number of those that were [`Prediction::Incomplete`].
    pub incomplete_examples: usize,
    /// What is doubtful about the rows, in words.
    pub warnings: Vec<String>,
}

/// A finished run's model, with its way of reading data.
///
/// It computes as [`Trained::evaluate`](crate::Trained::evaluate) does, on the threads of the
/// current rayon pool.
pub struct Predictor {
    run: PathBuf,
    forward: Forward,
    legend: Legend,
    /// The rows of the embedding that looks the features up, if one does.
    vocabulary: Option<usize>,
}

impl Predictor {
    /// Opens the folder that [`Run::train_into`](crate::Run::train_into) or
    /// [`Run::prove`](crate::Run::prove) wrote.
    pub fn open(run: impl AsRef<Path>) -> Result<Self> {
        let run = run.as_ref();
        let kept = finished::model_in(run)?;
        let network = kept.model.network();
        let legend = Legend::new(kept.model.objective, &network.output, kept.preprocessing()?);
        let (forward, vocabulary) =
            (Forward::new(kept.model, kept.parameters)?, network.vocabulary);
        Ok(Self { run: run.into(), forward, legend, vocabulary })
    }

    /// What the data calls each class: its name, or else its number. A regression has none.
    pub fn classes(&self) -> &[String] {
        &self.legend.classes
    }

    /// The axes of one row's targets, as the model's output has them. A single target has none.
    pub fn shape(&self) -> &[usize] {
        &self.legend.shape
    }

    /// Whether the classes have names, rather than only their numbers from 0.
    pub fn has_class_names(&self) -> bool {
        self.legend.preprocessing.classes().is_some()
    }

    /// Streams one prediction for each of `rows`, in order. An error from `visit` ends that.
    pub fn for_each(
        &self,
        rows: Rows<'_>,
        visit: &mut dyn FnMut(Prediction<'_>) -> Result<()>,
    ) -> Result<Predicted> {
        let model = &self.forward.model;
        let (width, batch_size) = (model.outputs, model.spec.batch_size);
        let most = rayon::current_num_threads() * 16;
        let batches = (VALUES / model.data.features.max(width) / batch_size).clamp(1, most);
        let (mut examples, mut incomplete_examples) = (0, 0);
        let mut interpreter = self.legend.interpreter();
        let mut each = |batch: Batch| {
            let outputs = self.outputs(&batch)?;
            let mut outputs = outputs.chunks(width);
            batch.is_complete().iter().try_for_each(|&is_complete| {
                examples += 1;
                incomplete_examples += usize::from(!is_complete);
                visit(match is_complete.then(|| outputs.next()).flatten() {
                    None => Prediction::Incomplete,
                    Some(outputs) => interpreter.predict(outputs),
                })
            })
        };
        let warnings = rows.read(&self.legend.preprocessing, batches * batch_size, &mut each)?;
        Ok(Predicted { examples, incomplete_examples, warnings })
    }

    /// As [`for_each`](Self::for_each), and writes the predictions as CSV at `out`, all or none.
    ///
    /// It replaces any file there, but never the data or a file of the run.
    pub fn write(
        &self,
        rows: Rows<'_>,
        out: impl AsRef<Path>,
        visit: &mut dyn FnMut(Prediction<'_>) -> Result<()>,
    ) -> Result<Predicted> {
        let mut table = Table::new(out.as_ref(), &self.run, &rows.paths(), self.legend.columns())?;
        let predicted = self.for_each(rows, &mut |it| table.push(it).and_then(|()| visit(it)))?;
        table.finish().and(Ok(predicted))
    }

    /// Those of the complete rows, one row after another.
    fn outputs(&self, batch: &Batch) -> Result<Vec<f64>> {
        let (model, is_complete) = (&self.forward.model, batch.is_complete());
        let unit = 0.5f64.powi(model.formats.activation.fraction as i32);
        let rows: Vec<_> = (0..is_complete.len()).filter(|&row| is_complete[row]).collect();
        let groups = rows.par_chunks(model.spec.batch_size);
        let results: Vec<_> = groups.map(|rows| (rows, self.forward.run(0, batch, rows))).collect();
        let mut outputs = Vec::new();
        for (rows, result) in results {
            let exact = result.map_err(|_| self.blame(batch, rows))?;
            outputs.extend((0..rows.len() * model.outputs).map(|at| exact.get(at) as f64 * unit));
        }
        Ok(outputs)
    }

    /// The error of the first among `rows` that fails, given that one does.
    fn blame(&self, batch: &Batch, mut rows: &[usize]) -> Error {
        while rows.len() > 1 {
            let (front, back) = rows.split_at(rows.len() / 2);
            rows = if self.forward.run(0, batch, front).is_err() { front } else { back };
        }
        let features = self.forward.model.data.features;
        let own = rows[0] * features..(rows[0] + 1) * features;
        if let Some(vocabulary) = self.vocabulary
            && let Some(at) = batch.values.first_outside(vocabulary, own)
        {
            return Error::Data(format!(
                "{}: feature {} is no index of the model's embedding, which has {vocabulary} rows; \
                 number the tokens as in training",
                batch.place(rows[0]),
                at % features + 1
            ));
        }
        let place = match self.forward.run(0, batch, rows) {
            Err(Error::OutOfRange { place, .. }) => place,
            Err(other) => return other,
            Ok(_) => "the model".into(),
        };
        Error::Data(format!(
            "{}: this row takes a value in {place} out of its number format; check that it is in \
             the training data's units, or train with more precision.activation_bits",
            batch.place(rows[0])
        ))
    }
}

impl Examples for Batch {
    /// The forward pass reads no targets.
    fn read(&self, _: Part, indices: &[usize]) -> Integers {
        let len = self.values.len() / self.is_complete().len();
        let positions = indices.iter().flat_map(|row| row * len..(row + 1) * len);
        Vec::<i64>::into(match &self.values {
            Features::Bytes(values) => positions.map(|at| values[at].into()).collect(),
            Features::Fixed(values) | Features::Tokens(values) => {
                positions.map(|at| values[at].into()).collect()
            }
        })
    }
}

impl fmt::Debug for Predictor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Predictor").field("run", &self.run).finish_non_exhaustive()
    }
}
