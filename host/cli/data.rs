//! The flags that say how to read data. The comments on them are the text of `--help`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use zkdl::{DataSource, Dataset, Error, Missing, Result, Spec};

use crate::output::warn_now;

#[derive(Args)]
pub struct DataArgs {
    /// Examples: CSV, TSV, Parquet, Excel, LIBSVM, .npy, .npz, safetensors, IDX, CIFAR or a folder
    /// of pictures; repeat to join files
    #[arg(long, value_name = "FILE", group = "rows", help_heading = "Data")]
    pub data: Vec<PathBuf>,
    /// Labels in a file of their own: one for all --data, or one for each
    #[arg(long, value_name = "FILE", requires = "rows", help_heading = "Data")]
    labels: Vec<PathBuf>,
    /// The column of labels: its name, its number counted from 1, or `last`
    #[arg(long, value_name = "COLUMN", requires = "rows", help_heading = "Data")]
    target: Option<String>,
    /// A column to leave out; repeatable
    #[arg(long, value_name = "COLUMN", requires = "rows", help_heading = "Data")]
    ignore: Vec<String>,
    /// Give each feature mean 0 and deviation 1; the statistics stay private
    #[arg(long, requires = "rows", help_heading = "Data")]
    standardize: bool,
    /// Columns that become one feature for each value, or `auto` for all text; a target's values
    /// become class names
    #[arg(long, value_name = "COLUMN", num_args = 1.., requires = "rows", help_heading = "Data")]
    categorical: Vec<String>,
    /// What to do with missing values [default: refuse them]
    #[arg(long, value_name = "RULE", value_enum, requires = "rows", help_heading = "Data")]
    missing: Option<MissingChoice>,
    /// Divide every feature by N, in place of a byte's 255
    #[arg(long, value_name = "N", value_parser = divisor, requires = "rows", help_heading = "Data")]
    scale: Option<f64>,
    /// The images are stored as height × width × channels
    #[arg(long, requires = "rows", help_heading = "Data")]
    channels_last: bool,
    /// Targets are quantities: --standardize scales whole ones too, and one-hot rows stay rows
    #[arg(long, requires = "rows", help_heading = "Data")]
    regression: bool,
    /// Features and targets are indices of tokens: bytes are not divided by 255, and indices may
    /// exceed 32767
    #[arg(long, requires = "rows", help_heading = "Data")]
    tokens: bool,
}

impl DataArgs {
    pub fn load(&self) -> Result<Dataset> {
        Dataset::load(&self.source(&[])?)
    }

    /// For data that a run's own preprocessing reads. It warns of the flags that this overrules.
    pub fn held_out(&self, files: &[PathBuf]) -> Result<DataSource> {
        let flags = [
            ("--standardize", self.standardize),
            ("--categorical", !self.categorical.is_empty()),
            ("--missing", self.missing.is_some()),
            ("--scale", self.scale.is_some()),
            ("--channels-last", self.channels_last),
            ("--regression", self.regression),
            ("--tokens", self.tokens),
        ];
        let unused = flags.iter().filter(|(_, is_given)| *is_given).map(|(flag, _)| {
            format!("{flag} is not used, as the data is read the way that the run read its own")
        });
        warn_now(unused.collect());
        self.source(files)
    }

    /// Every file that it reads.
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.data.iter().chain(&self.labels)
    }

    /// `files` go before those of `--data`.
    pub fn source(&self, files: &[PathBuf]) -> Result<DataSource> {
        let source = source(&[files, &self.data].concat(), &self.labels)
            .ok_or_else(|| Error::Argument("give the examples with --data".into()))?;
        let source = self.target.iter().fold(source, DataSource::target);
        let source = self.ignore.iter().fold(source, DataSource::ignore);
        let source = self.categorical.iter().fold(source, DataSource::categorical);
        let source = self.scale.into_iter().fold(source, DataSource::scale);
        let source = match self.missing {
            None => source,
            Some(MissingChoice::Drop) => source.missing(Missing::Drop),
            Some(MissingChoice::Fill) => source.missing(Missing::Fill),
        };
        let source = source.channels_last(self.channels_last).regression(self.regression);
        Ok(source.standardize(self.standardize).tokens(self.tokens))
    }
}

/// Checks `data` against `spec` and gives its findings, which may explain a misfit too.
pub fn review(data: &Dataset, spec: &Spec) -> Result<()> {
    let findings = data.review(spec).inspect_err(|_| warn_now(data.warnings()))?;
    warn_now(findings);
    Ok(())
}

/// The data set in these files, if there are any.
pub fn source(data: &[PathBuf], labels: &[PathBuf]) -> Option<DataSource> {
    let (first, rest) = data.split_first()?;
    let source = rest.iter().fold(DataSource::new(first), DataSource::more);
    Some(labels.iter().fold(source, DataSource::labels))
}

#[derive(Clone, Copy, ValueEnum)]
enum MissingChoice {
    /// Leave out each example that has one
    Drop,
    /// Use the training set's median, or a category of its own
    Fill,
}

fn divisor(text: &str) -> Result<f64, &'static str> {
    let divisor = text.trim().parse().ok().filter(|&n: &f64| n.is_normal() && n > 0.0);
    divisor.ok_or("write a number above 0, such as 255 for pixels")
}
