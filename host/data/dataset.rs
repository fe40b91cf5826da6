//! A data set as the integers that are committed and trained on.

use std::fmt;

use serde::Serialize;
use zeroize::{Zeroize, Zeroizing};

use super::array::Array;
use super::encoding::{Encoding, ONE, is_class_index};
use super::matrix::Origin;
use super::message::{quote, refuse};
use super::source::{ColumnFlags, DataSource, Examples};
use crate::Result;

/// Examples with one target each, in fixed point. They are wiped from memory when dropped.
#[derive(Clone)]
pub struct Dataset {
    values: Features,
    targets: Zeroizing<Vec<i32>>,
    encoding: Encoding,
    flags: ColumnFlags,
    /// Each file of labels, and how many it gave.
    origins: Vec<(Origin, usize)>,
    /// The first target that cannot be a class index, as it was before scaling and rounding.
    first_non_class: Option<(usize, Zeroizing<f64>)>,
}

/// All examples' features, row-major.
#[derive(Clone, PartialEq)]
pub(crate) enum Features {
    /// Each byte b stands for b / 255.
    Bytes(Vec<u8>),
    /// Each value times 2^16.
    Fixed(Vec<i32>),
}

impl Drop for Features {
    fn drop(&mut self) {
        match self {
            Self::Bytes(values) => values.as_mut_slice().zeroize(),
            Self::Fixed(values) => values.as_mut_slice().zeroize(),
        }
    }
}

impl Dataset {
    /// Reads training data. Each file's format is recognised by its content.
    pub fn load(source: &DataSource) -> Result<Self> {
        let examples = source.open(None)?;
        let encoding = Encoding::fit(&examples, source.standardize)?;
        Self::encode(examples, encoding, source.flags.clone())
    }

    /// Reads held-out data, with this data set's standardisation, class numbers and column order.
    ///
    /// Where `source` names no target or no columns to ignore, this data set's apply. From a file
    /// that holds both `x_train` and `x_test`, it takes `x_test`.
    pub fn load_like(&self, source: &DataSource) -> Result<Self> {
        let examples = source.open(Some((&self.flags, self.encoding.columns.as_deref())))?;
        Self::encode(examples, self.encoding.clone(), self.flags.clone())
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
        let examples = Examples::from_arrays(features, labels)?;
        let encoding = Encoding::fit(&examples, standardize)?;
        Self::encode(examples, encoding, ColumnFlags::default())
    }

    /// Makes held-out data from arrays in memory, with this data set's standardisation.
    pub fn like(&self, features: Array<'_>, labels: Array<'_>) -> Result<Self> {
        let examples = Examples::from_arrays(features, labels)?;
        Self::encode(examples, self.encoding.clone(), self.flags.clone())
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
        self.targets.len()
    }

    /// The number of values in each example, at least 1.
    pub fn features(&self) -> usize {
        self.encoding.features
    }

    pub(crate) fn values(&self) -> &Features {
        &self.values
    }

    /// One per example, times 2^16, whether it is a class index or a regression target.
    pub(crate) fn targets(&self) -> &[i32] {
        &self.targets
    }

    /// Checks that every target is a class of a model with `outputs` outputs.
    pub(crate) fn check_classes(&self, outputs: usize) -> Result<()> {
        if let Some((example, value)) = &self.first_non_class {
            let problem = format!(
                "the label {:?} is not a class, but the model has {outputs} outputs; number the \
                 classes 0 to {}, or for regression give the last layer `out = 1`",
                **value,
                outputs.saturating_sub(1)
            );
            return Err(refuse(self.place(*example), problem));
        }
        let classes = || self.targets.iter().map(|&target| (target / ONE) as usize);
        if self.encoding.target_scale.is_some() {
            let problem = "the training targets are not classes; give the last layer `out = 1`";
            return Err(refuse(&self.origins[0].0.name, problem));
        }
        let Some((example, class)) = classes().enumerate().find(|&(_, class)| class >= outputs)
        else {
            return Ok(());
        };
        let (label, needed) = match &self.encoding.classes {
            Some(names) => (format!("{} is class {class}", quote(&names[class])), names.len()),
            None => (format!("is {class}"), classes().max().unwrap_or(class) + 1),
        };
        let problem = format!(
            "the label {label}, but the model has {outputs} outputs and classes count from 0; \
             give the last layer `out = {needed}`, or `out = 1` for regression"
        );
        Err(refuse(self.place(example), problem))
    }

    /// JSON with what the model's owner needs to apply it to new data, if there is anything.
    pub(crate) fn private_notes(&self) -> Option<String> {
        #[derive(Serialize)]
        struct Notes<'a> {
            version: u32,
            #[serde(flatten)]
            encoding: &'a Encoding,
        }
        let Encoding { columns, classes, feature_scales, .. } = &self.encoding;
        (columns.is_some() || classes.is_some() || feature_scales.is_some()).then(|| {
            let notes = Notes { version: 1, encoding: &self.encoding };
            serde_json::to_string_pretty(&notes).expect("names and numbers serialise") + "\n"
        })
    }

    fn encode(examples: Examples<'_>, encoding: Encoding, flags: ColumnFlags) -> Result<Self> {
        let Examples { features, mut labels } = examples;
        labels.iter_mut().try_for_each(|part| encoding.number_classes(part))?;
        let targets = encoding.encode_targets(&labels)?;
        let values = encoding.encode_features(&features)?;
        let first_non_class = (labels.iter().flat_map(|part| part.values.iter()).enumerate())
            .find(|&(_, &value)| !is_class_index(value))
            .map(|(example, &value)| (example, Zeroizing::new(value)));
        let origins = labels.into_iter().map(|part| (part.origin, part.values.len())).collect();
        Ok(Self { values, targets, encoding, flags, origins, first_non_class })
    }

    fn place(&self, mut example: usize) -> String {
        let mut part = 0;
        while example >= self.origins[part].1 {
            example -= self.origins[part].1;
            part += 1;
        }
        self.origins[part].0.place(example)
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
