//! Reads raw rows as a run read its training data, and turns outputs back into the data's terms.

mod following;
mod json;

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use zeroize::Zeroizing;

use super::columns::{Categorical, Request, Role};
use super::encoding::{Encoder, Encoding, Features, Seen};
use super::examples::Examples;
use super::labels::Width;
use super::matrix::{Matrix, Origin};
use super::memory::InMemory;
use super::message::{argument, count, quote};
use super::options::{DataOptions, Missing};
use super::source::{DataSource, Part, Parts};
use crate::Result;

/// About how many values are held at a time for prediction.
const WINDOW_VALUES: usize = 1 << 22;

/// Everything that was learned from a training set, or said about it: a run's `preprocessing.json`.
///
/// ```
/// # use zkdl::{Array, Dataset};
/// let column = |values| Array::from_f64(values, &[2]);
/// let training = Dataset::from_arrays(column(&[1.0, 3.0]), column(&[0.5, 4.5]), true)?;
/// let (preprocessing, mut inputs) = (training.preprocessing(), Vec::new());
/// preprocessing.batches_in_memory(column(&[2.0, 5.0]).into(), 64, &mut |batch| {
///     Ok(inputs.extend(batch.to_f64()))
/// })?;
/// assert_eq!((inputs, preprocessing.quantity(1.0)), (vec![0.0, 3.0], 4.5));
/// # Ok::<(), zkdl::Error>(())
/// ```
#[derive(Clone)]
pub struct Preprocessing {
    pub(super) encoding: Encoding,
    /// `--target` and `--ignore`, which later files inherit.
    target: Option<String>,
    ignore: Vec<String>,
    missing: Option<Missing>,
    /// Whether the labels had a file of their own, so that `target` is no column of the features.
    labels_are_apart: bool,
    /// False if nothing says whether the training data was bytes.
    knows_type: bool,
}

/// Consecutive rows of the input, as the model takes them.
pub struct Batch {
    pub(crate) values: Features,
    is_complete: Vec<bool>,
    origin: Arc<Origin>,
    /// The first row's index in its file.
    first: usize,
}

impl Batch {
    /// For each row, false if it has a gap and the run dropped such rows. Such a row keeps its
    /// place, and the model's output for it means nothing.
    pub fn is_complete(&self) -> &[bool] {
        &self.is_complete
    }

    /// The features, row-major.
    pub fn to_f64(&self) -> Vec<f64> {
        (0..self.values.len()).map(|index| self.values.get(index)).collect()
    }

    /// Names a row for a message.
    pub(crate) fn place(&self, row: usize) -> String {
        self.origin.place(self.first + row)
    }
}

impl Preprocessing {
    pub(super) fn fit(examples: &Examples<'_>, options: &DataOptions) -> Result<Self> {
        Ok(Self {
            encoding: Encoding::fit(examples, options)?,
            target: options.target.clone(),
            ignore: options.ignore.clone(),
            missing: options.missing,
            labels_are_apart: examples.labels_are_apart,
            knows_type: true,
        })
    }

    /// The names of the classes, in the order of the model's outputs, if they have any.
    pub fn classes(&self) -> Option<&[String]> {
        self.encoding.target.classes.as_deref()
    }

    /// What the data calls the class of an output: its name, or else its number.
    pub fn class_name(&self, output: usize) -> String {
        let name = self.classes().and_then(|names| names.get(output));
        name.cloned().unwrap_or_else(|| output.to_string())
    }

    /// The names, categories and scales that give a data set's integers their meaning, as bytes.
    pub(crate) fn meaning(&self) -> Zeroizing<Vec<u8>> {
        self.encoding.meaning()
    }

    /// Itself, but taking a single target from the column that its [meaning](Self::meaning) names.
    /// That does not bind `--target`, so a prover could point it at a column that is easier to predict.
    pub(crate) fn with_bound_target(mut self) -> Self {
        if let (Some(target), [name]) = (&mut self.target, &self.encoding.target.names[..]) {
            target.clone_from(name);
        }
        self
    }

    /// What each target is divided by, if they are standardised. With 0, it becomes 0 whatever it is.
    pub(crate) fn target_deviations(&self) -> impl Iterator<Item = f64> {
        self.encoding.target.scales.iter().map(|scale| scale.deviation)
    }

    /// What it has learned from the training set, in words.
    pub(crate) fn private_parts(&self) -> Vec<&'static str> {
        let Encoding { columns, categories, fills, scales, target, .. } = &self.encoding;
        let parts = [
            (columns.is_some() || !target.names.is_empty(), "column names"),
            (target.classes.is_some(), "class names"),
            (!categories.is_empty(), "categories"),
            (fills.is_some(), "medians"),
            (scales.is_some() || !target.scales.is_empty(), "means and deviations"),
        ];
        parts.into_iter().filter_map(|(has, part)| has.then_some(part)).collect()
    }

    /// The heading of the target at `index` among an example's, or else its number from 1.
    pub(crate) fn target_name(&self, index: usize) -> String {
        let name = self.encoding.target.names.get(index);
        name.cloned().unwrap_or_else(|| (index + 1).to_string())
    }

    /// A regression's output in the target's own units. Of several targets, it takes the first.
    pub fn quantity(&self, output: f64) -> f64 {
        self.quantity_at(0, output)
    }

    /// The same as [`quantity`](Self::quantity), for the target at `index` among an example's.
    pub fn quantity_at(&self, index: usize, output: f64) -> f64 {
        self.encoding.target.scales.get(index).map_or(output, |scale| scale.undo(output))
    }

    /// Streams the rows of `source` in order, at most `rows` at a time, and returns warnings.
    ///
    /// The target and the ignored columns may be there or not, and named columns may come in any
    /// order among others. The source's own labels and options are not used.
    pub fn batches(
        &self,
        source: &DataSource,
        rows: usize,
        visit: &mut dyn FnMut(Batch) -> Result<()>,
    ) -> Result<Vec<String>> {
        self.stream(&source.parts().data, rows, visit)
    }

    /// The same as [`batches`](Self::batches), for an array or a frame.
    pub fn batches_in_memory(
        &self,
        data: InMemory<'_>,
        rows: usize,
        visit: &mut dyn FnMut(Batch) -> Result<()>,
    ) -> Result<Vec<String>> {
        self.stream(&[Part::Memory("features", data)], rows, visit)
    }

    fn stream(
        &self,
        parts: &[Part<'_>],
        rows: usize,
        visit: &mut dyn FnMut(Batch) -> Result<()>,
    ) -> Result<Vec<String>> {
        let (width, rows) = (self.encoding.width, rows.clamp(1, WINDOW_VALUES));
        let target = self.target.as_ref().filter(|_| !self.labels_are_apart);
        let unwanted: Vec<_> = self.ignore.iter().chain(target).cloned().collect();
        let categorical: Vec<_> = self.encoding.categories.keys().copied().collect();
        let request = Request {
            role: Role::Features,
            target: target.map(String::as_str),
            ignore: &unwanted,
            wanted_width: Some(width),
            ..self.request(&categorical)
        };
        let (mut warnings, mut incomplete) = (Vec::new(), 0);
        for part in parts {
            let Some(mut matrix) = part.read(request)?.0 else { continue };
            matrix.allows_gaps = request.allows_gaps;
            matrix.fit_axes(width);
            let encoding = self.encoding_for(&matrix);
            encoding.check_columns(&matrix)?;
            let (encoder, mut seen) = (Encoder::new(&encoding, &matrix)?, Seen::new(&encoding));
            let window = (WINDOW_VALUES / width / rows).max(1) * rows;
            let origin = Arc::new(matrix.origin.clone());
            matrix.scan_in_order(window, &mut |first, window| {
                for (first, raw) in (first..).step_by(rows).zip(window.chunks(rows * width)) {
                    let mut values = Features::zeros(&encoding, raw.len() / width)?;
                    encoder.write(first * width, raw, &mut values, -(first as isize), &mut seen)?;
                    let is_complete = |row: &[f64]| {
                        self.missing != Some(Missing::Drop) || row.iter().all(|v| v.is_finite())
                    };
                    let is_complete: Vec<_> = raw.chunks(width).map(is_complete).collect();
                    incomplete += is_complete.iter().filter(|&&complete| !complete).count();
                    visit(Batch { values, is_complete, origin: origin.clone(), first })?;
                }
                Ok(())
            })?;
            warnings.extend(self.unseen(&matrix.origin.name, matrix.positions.as_deref(), &seen));
        }
        warnings.extend((incomplete > 0).then(|| {
            format!(
                "no prediction for {} with missing values, which the run dropped; fill them in, or \
                 train with --missing fill",
                count(incomplete, "row")
            )
        }));
        Ok(warnings)
    }

    /// Opens held-out examples. Where `own` names no target or no columns to ignore, these apply.
    pub(super) fn open<'a>(
        &self,
        parts: &Parts<'a>,
        own: &DataOptions,
        test_part: bool,
    ) -> Result<Examples<'a>> {
        let categorical: Vec<_> = self.encoding.categories.keys().copied().collect();
        let inherited = self.request(&categorical);
        let request = Request {
            target: own.target.as_deref().or(inherited.target),
            ignore: if own.ignore.is_empty() { inherited.ignore } else { &own.ignore },
            test_part,
            ..inherited
        };
        let target = &self.encoding.target;
        let mut examples = parts.open(request, Width::Exactly(target.width), self.missing)?;
        if !target.names.is_empty() {
            examples.labels.iter_mut().try_for_each(|part| part.follow_columns(&target.names))?;
        }
        Ok(examples)
    }

    /// The same for arrays that hold exactly the features, whatever the training files held.
    pub(super) fn without_column_flags(&self) -> Self {
        Self { target: None, ignore: Vec::new(), ..self.clone() }
    }

    fn request<'a>(&'a self, categorical: &'a [usize]) -> Request<'a> {
        let target = self.encoding.target.is_categorical;
        Request {
            role: Role::Both,
            target: self.target.as_deref(),
            ignore: &self.ignore,
            held_out: true,
            test_part: true,
            order: self.encoding.columns.as_deref(),
            categorical: Categorical::Like { features: categorical, target },
            allows_gaps: self.missing.is_some(),
            wanted_width: None,
        }
    }

    pub(super) fn encoding_for(&self, part: &Matrix<'_>) -> Cow<'_, Encoding> {
        let mut encoding = Cow::Borrowed(&self.encoding);
        if !self.knows_type {
            encoding.to_mut().is_bytes = part.is_bytes;
        }
        encoding
    }

    /// A warning for each column of `file` with categories that training never saw.
    pub(super) fn unseen(
        &self,
        file: &str,
        positions: Option<&[usize]>,
        seen: &Seen,
    ) -> Vec<String> {
        let warning = |(&column, (cells, first)): (&usize, &(usize, Option<String>))| {
            format!(
                "{file}: column {} has a category that training never saw in {}, such as {}. All \
                 of the column's features are 0 there; correct the spelling, or train on such \
                 examples too",
                argument(self.encoding.columns.as_deref(), positions, column),
                count(*cells, "example"),
                first.as_deref().map_or("a missing value".into(), quote),
            )
        };
        seen.unseen.iter().map(warning).collect()
    }
}

impl fmt::Debug for Preprocessing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let features = self.encoding.features();
        f.debug_struct("Preprocessing").field("features", &features).finish_non_exhaustive()
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").field("rows", &self.is_complete.len()).finish_non_exhaustive()
    }
}
