//! A data set as the integers that are committed and trained on.

use std::fmt;

use zeroize::Zeroizing;

use super::array::Array;
use super::columns::{Categorical, Request, Role};
use super::encoding::Features;
use super::examples::Examples;
use super::labels::Width;
use super::memory::InMemory;
use super::options::DataOptions;
use super::preprocessing::Preprocessing;
use super::review::{self, Record, View};
use super::source::{DataSource, Parts};
use crate::{Result, Spec};

/// Examples and their targets, as integers. They are wiped from memory when dropped.
#[derive(Clone)]
pub struct Dataset {
    values: Features,
    targets: Zeroizing<Vec<i32>>,
    preprocessing: Preprocessing,
    record: Record,
}

impl Dataset {
    /// Reads training data. Each file's format is recognised by its content.
    pub fn load(source: &DataSource) -> Result<Self> {
        Self::fit(&source.parts(), &source.options)
    }

    /// Reads held-out data, with this data set's options, statistics, classes and column order.
    ///
    /// Where `source` names no target or no columns to ignore, this data set's apply. From a file
    /// that holds both `x_train` and `x_test`, it takes `x_test`.
    pub fn load_like(&self, source: &DataSource) -> Result<Self> {
        Self::load_with(&self.preprocessing, source).map(|data| data.compared_with(self))
    }

    /// The same as [`load_like`](Self::load_like), once the training set is gone.
    pub fn load_with(preprocessing: &Preprocessing, source: &DataSource) -> Result<Self> {
        Self::follow(preprocessing, &source.parts(), &source.options)
    }

    /// Reads the training data of a run of `spec` that [continues](crate::Run::continuing) from an
    /// `earlier` one, with that run's names, classes and scales, so that the model sees the same units.
    ///
    /// If it has other columns or classes, does not fit `spec` that way, or has options that ask for
    /// more, it is read as by [`load`](Self::load), and the reason comes with it.
    pub fn load_continuing(
        earlier: &Preprocessing,
        source: &DataSource,
        spec: &Spec,
    ) -> Result<(Self, Option<String>)> {
        Self::continuing(earlier, &source.parts(), &source.options, spec)
    }

    /// The same as [`load_continuing`](Self::load_continuing), for an array or a frame.
    pub fn from_memory_continuing(
        earlier: &Preprocessing,
        data: InMemory<'_>,
        labels: Option<InMemory<'_>>,
        options: &DataOptions,
        spec: &Spec,
    ) -> Result<(Self, Option<String>)> {
        Self::continuing(earlier, &Parts::in_memory(data, labels), options, spec)
    }

    /// Makes training data from arrays in memory, exactly as [`load`](Self::load) does from files.
    ///
    /// ```
    /// # use zkdl::{Array, Dataset};
    /// let features = Array::from_f32(&[0.0, 0.5, 1.0, 1.5, 2.0, 2.5], &[3, 2]);
    /// let data = Dataset::from_arrays(features, Array::from_i64(&[0, 1, 0], &[3]), false)?;
    /// assert_eq!((data.examples(), data.features()), (3, 2));
    /// # Ok::<(), zkdl::Error>(())
    /// ```
    pub fn from_arrays(features: Array<'_>, labels: Array<'_>, standardize: bool) -> Result<Self> {
        let options = DataOptions { standardize, ..DataOptions::default() };
        Self::from_memory(features.into(), Some(labels.into()), &options)
    }

    /// Makes held-out data from arrays in memory, with this data set's standardisation.
    pub fn like(&self, features: Array<'_>, labels: Array<'_>) -> Result<Self> {
        let preprocessing = self.preprocessing.without_column_flags();
        let data = Self::from_memory_with(&preprocessing, features.into(), Some(labels.into()));
        data.map(|data| data.compared_with(self))
    }

    /// Makes training data from an array or a [`Frame`](crate::Frame), with any options. Without
    /// `labels`, the options name the column that holds them.
    pub fn from_memory(
        data: InMemory<'_>,
        labels: Option<InMemory<'_>>,
        options: &DataOptions,
    ) -> Result<Self> {
        Self::fit(&Parts::in_memory(data, labels), options)
    }

    /// The same as [`load_like`](Self::load_like), for an array or a frame.
    pub fn like_memory(&self, data: InMemory<'_>, labels: Option<InMemory<'_>>) -> Result<Self> {
        let data = Self::from_memory_with(&self.preprocessing, data, labels);
        data.map(|data| data.compared_with(self))
    }

    /// The same as [`load_with`](Self::load_with), for an array or a frame.
    pub fn from_memory_with(
        preprocessing: &Preprocessing,
        data: InMemory<'_>,
        labels: Option<InMemory<'_>>,
    ) -> Result<Self> {
        Self::follow(preprocessing, &Parts::in_memory(data, labels), &DataOptions::default())
    }

    /// Built-in handwritten digits: 1,437 examples for training and 360 held out, each of 8 × 8
    /// pixels between 0 and 1.
    ///
    /// They are the test part of "Optical Recognition of Handwritten Digits", by E. Alpaydin and
    /// C. Kaynak (1998), from the UCI Machine Learning Repository.
    pub fn digits() -> (Self, Self) {
        super::digits()
    }

    /// The number of examples, at least 1.
    pub fn examples(&self) -> usize {
        self.targets.len() / self.targets_per_example()
    }

    /// The number of values in each example, at least 1.
    pub fn features(&self) -> usize {
        self.values.len() / self.examples()
    }

    /// The number of targets of each example, at least 1. A one-hot row counts as one.
    pub fn targets_per_example(&self) -> usize {
        self.preprocessing.encoding.target.width
    }

    /// Whether it was read as [tokens](DataOptions::tokens).
    pub fn has_tokens(&self) -> bool {
        self.preprocessing.encoding.is_tokens
    }

    /// The number of examples that were left out for their missing values.
    pub fn dropped_examples(&self) -> usize {
        self.record.dropped.examples
    }

    /// How raw data became this data set.
    pub fn preprocessing(&self) -> &Preprocessing {
        &self.preprocessing
    }

    /// What is doubtful about the data, whatever the model. Each finding names the column or file,
    /// the evidence and the fix. They quote the data, so they are private.
    ///
    /// Held-out data is compared with its training set.
    pub fn warnings(&self) -> Vec<String> {
        review::warnings(&self.view())
    }

    /// Fails if the data does not fit `spec`, and otherwise gives all findings: those of
    /// [`warnings`](Self::warnings), and those that depend on the model.
    pub fn review(&self, spec: &Spec) -> Result<Vec<String>> {
        review::against_spec(&self.view(), &spec.0)
    }

    /// The heading of the labels' column or else its number, if they are one column of a table.
    pub(crate) fn target_column(&self) -> Option<String> {
        self.record.target_column()
    }

    pub(crate) fn values(&self) -> &Features {
        &self.values
    }

    /// Row-major, whether they are class indices or quantities. They are times 2^16, unless they are tokens.
    pub(crate) fn targets(&self) -> &[i32] {
        &self.targets
    }

    /// Refuses data that the model of `spec` or its loss cannot take.
    pub(crate) fn check(&self, spec: &zkdl_verifier::spec::Spec) -> Result<()> {
        review::check(&self.view(), spec)
    }

    /// What to say first when training overflows, if the data's range is the likely cause.
    pub(crate) fn overflow_advice(&self, spec: &Spec) -> Option<String> {
        review::overflow_advice(&self.view(), &spec.0)
    }

    /// The names, categories and scales that give the integers their meaning, as bytes.
    pub(crate) fn meaning(&self) -> Zeroizing<Vec<u8>> {
        self.preprocessing.meaning()
    }

    /// JSON with what the model's owner needs to apply it to new data, if there is anything.
    pub(crate) fn private_notes(&self) -> Option<String> {
        self.preprocessing.to_json()
    }

    fn fit(parts: &Parts<'_>, options: &DataOptions) -> Result<Self> {
        let request = Request {
            role: Role::Both,
            target: options.target.as_deref(),
            ignore: &options.ignore,
            held_out: false,
            test_part: false,
            order: None,
            categorical: Categorical::Named(&options.categorical),
            allows_gaps: options.missing.is_some(),
            wanted_width: None,
        };
        let width = if options.regression { Width::AsStored } else { Width::Natural };
        let examples = parts.open(request, width, options.missing)?;
        let preprocessing = Preprocessing::fit(&examples, options)?;
        Self::encode(examples, preprocessing, Some(options))
    }

    fn follow(preprocessing: &Preprocessing, parts: &Parts<'_>, own: &DataOptions) -> Result<Self> {
        let examples = preprocessing.open(parts, own, true)?;
        let mut settled = preprocessing.clone();
        settled.encoding = preprocessing.encoding_for(&examples.features[0]).into_owned();
        Self::encode(examples, settled, None)
    }

    fn continuing(
        earlier: &Preprocessing,
        parts: &Parts<'_>,
        own: &DataOptions,
        spec: &Spec,
    ) -> Result<(Self, Option<String>)> {
        let followed = earlier.open_following(parts, own).and_then(|(examples, preprocessing)| {
            let data = Self::encode(examples, preprocessing, Some(own))?;
            data.check(&spec.0).and(Ok(data))
        });
        match followed {
            Ok(data) => Ok((data, None)),
            Err(reason) => Ok((Self::fit(parts, own)?, Some(reason.to_string()))),
        }
    }

    /// Held-out data has no `options` of its own.
    fn encode(
        mut examples: Examples<'_>,
        preprocessing: Preprocessing,
        options: Option<&DataOptions>,
    ) -> Result<Self> {
        let encoding = &preprocessing.encoding;
        examples.labels.iter_mut().try_for_each(|part| encoding.target.number_classes(part))?;
        let targets = encoding.target.encode(&examples.labels, encoding.is_tokens)?;
        let (values, seen) = encoding.encode_features(&examples.features)?;
        let record = Record::new(examples, seen, options);
        Ok(Self { values, targets, preprocessing, record })
    }

    fn compared_with(mut self, training: &Self) -> Self {
        self.record.against_training = review::against_training(&self.view(), &training.view());
        self
    }

    fn view(&self) -> View<'_> {
        View::new(&self.values, &self.targets, &self.preprocessing, &self.record)
    }
}

impl fmt::Debug for Dataset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dataset")
            .field("examples", &self.examples())
            .field("features", &self.features())
            .finish_non_exhaustive()
    }
}
