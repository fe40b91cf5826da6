//! Which files make up a data set, and how their features and labels pair up.

use std::path::PathBuf;

use super::array::Array;
use super::columns::{Request, Role};
use super::formats;
use super::labels::Labels;
use super::matrix::Matrix;
use super::message::refuse;
use crate::Result;

/// The files of a data set and how to read them. Each method stands for a command-line flag.
///
/// ```no_run
/// # use zkdl::{DataSource, Dataset};
/// let wine = Dataset::load(&DataSource::new("wine.csv").target("quality").standardize(true))?;
/// let images = Dataset::load(&DataSource::new("images.idx.gz").labels("labels.idx.gz"))?;
/// # Ok::<(), zkdl::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use]
pub struct DataSource {
    data: Vec<PathBuf>,
    labels: Vec<PathBuf>,
    pub(super) flags: ColumnFlags,
    pub(super) standardize: bool,
}

/// `--target` and `--ignore`, which held-out files inherit.
#[derive(Clone, Debug, Default)]
pub(super) struct ColumnFlags {
    target: Option<String>,
    ignore: Vec<String>,
}

impl DataSource {
    /// `--data`: a file of examples, in any supported format.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        let flags = ColumnFlags::default();
        Self { data: vec![path.into()], labels: Vec::new(), flags, standardize: false }
    }

    /// A further `--data`, whose examples follow the earlier ones.
    pub fn more(mut self, path: impl Into<PathBuf>) -> Self {
        self.data.push(path.into());
        self
    }

    /// `--labels`: a file of labels. Give one for all data files, or one for each.
    pub fn labels(mut self, path: impl Into<PathBuf>) -> Self {
        self.labels.push(path.into());
        self
    }

    /// `--target`: the column or array of labels. A column is given by its name in any letter
    /// case, by its number counted from 1, or as `last`.
    pub fn target(mut self, column: impl Into<String>) -> Self {
        self.flags.target = Some(column.into());
        self
    }

    /// `--ignore`: a column to leave out. Call it once for each.
    pub fn ignore(mut self, column: impl Into<String>) -> Self {
        self.flags.ignore.push(column.into());
        self
    }

    /// `--standardize`: give each feature, and a regression target, mean 0 and deviation 1.
    pub fn standardize(mut self, standardize: bool) -> Self {
        self.standardize = standardize;
        self
    }

    /// Opens every file. For held-out data, `training` has the training set's flags and columns.
    pub(super) fn open(
        &self,
        training: Option<(&ColumnFlags, Option<&[String]>)>,
    ) -> Result<Examples<'static>> {
        let inherited = training.map_or(&self.flags, |(flags, _)| flags);
        let own = &self.flags;
        let request = Request {
            role: if self.labels.is_empty() { Role::Both } else { Role::Features },
            target: own.target.as_deref().or(inherited.target.as_deref()),
            ignore: if own.ignore.is_empty() { &inherited.ignore } else { &own.ignore },
            held_out: training.is_some(),
            order: training.and_then(|(_, columns)| columns),
        };
        let mut features: Vec<Matrix<'_>> = Vec::new();
        let mut labels = Vec::new();
        for path in &self.data {
            let order = request.order.or(features.first().and_then(|f| f.columns.as_deref()));
            let contents = formats::read(path, Request { order, ..request })?;
            features.extend(contents.features);
            labels.extend(contents.labels);
        }
        for path in &self.labels {
            labels.extend(formats::read(path, Request { role: Role::Labels, ..request })?.labels);
        }
        Examples::new(features, labels)
    }
}

/// Features and as many labels, each in one or more parts.
pub(super) struct Examples<'a> {
    pub features: Vec<Matrix<'a>>,
    pub labels: Vec<Labels>,
}

impl<'a> Examples<'a> {
    pub fn from_arrays(features: Array<'a>, labels: Array<'_>) -> Result<Self> {
        let labels = Labels::from_matrix(labels.into_matrix("labels")?)?;
        Self::new(vec![features.into_matrix("features")?], vec![labels])
    }

    fn new(mut features: Vec<Matrix<'a>>, labels: Vec<Labels>) -> Result<Self> {
        if features.len() == labels.len() {
            for (matrix, labels) in features.iter_mut().zip(&labels) {
                matrix.drop_leading_axis(labels.values.len());
                check_counts(std::slice::from_ref(matrix), std::slice::from_ref(labels))?;
            }
        } else {
            check_counts(&features, &labels)?;
        }
        Ok(Self { features, labels })
    }
}

fn check_counts(features: &[Matrix<'_>], labels: &[Labels]) -> Result<()> {
    let examples: usize = features.iter().map(Matrix::examples).sum();
    let count: usize = labels.iter().map(|labels| labels.values.len()).sum();
    if examples == count {
        return Ok(());
    }
    let fix = if count == features[0].features() {
        "if the features are transposed, save them with one example per row"
    } else if count == examples + 1 {
        "if the labels' first line is a heading, change it to \"label\""
    } else {
        "give one label per example, in the same order"
    };
    let data: Vec<_> = features.iter().map(|matrix| matrix.origin.name.as_str()).collect();
    let files: Vec<_> = labels.iter().map(|labels| labels.origin.name.as_str()).collect();
    let files = files.join(" and ");
    Err(refuse(
        data.join(" and "),
        format!("{examples} examples, but {count} labels in {files}; {fix}"),
    ))
}
