//! How to read data, wherever it comes from.

use serde::{Deserialize, Serialize};

/// How to read training data. Each field stands for a command-line flag.
///
/// A column is given by its name in any letter case, by its number counted from 1, or as `last`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DataOptions {
    /// `--target`: the column or array of labels.
    pub target: Option<String>,
    /// `--ignore`: columns to leave out.
    pub ignore: Vec<String>,
    /// `--categorical`: columns that become one feature for each of their values, or `auto` for
    /// every column of text. Naming the target, or `labels`, makes its values class names.
    pub categorical: Vec<String>,
    /// `--missing`: what to do with missing values, which are otherwise refused.
    pub missing: Option<Missing>,
    /// `--scale`: divide every feature by this, in place of a byte's 255.
    pub scale: Option<f64>,
    /// `--channels-last`: images are stored as height × width × channels.
    pub channels_last: bool,
    /// `--regression`: targets are quantities. Whole numbers are then standardised as others are,
    /// and one-hot rows stay rows.
    pub regression: bool,
    /// `--standardize`: give each feature, and a regression target, mean 0 and deviation 1.
    pub standardize: bool,
    /// `--tokens`: features and targets are indices, kept as whole numbers of up to 32 bits. Bytes
    /// are then not divided by 255.
    pub tokens: bool,
}

/// What to do with missing values. An example without a label is left out either way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Missing {
    /// Leave out each example that has one.
    Drop,
    /// Use the training set's median, or a category of its own.
    Fill,
}
