//! Which files or arrays make up a data set, and what is asked of each.

use std::path::{Path, PathBuf};

use super::columns::{AUTO, Categorical, Columns, Request, Role, Selection};
use super::columns::{fold, is_name_of_index, is_name_of_key, is_word_for_labels};
use super::examples::Examples;
use super::formats;
use super::labels::{Labels, OneHot, Width};
use super::matrix::Matrix;
use super::memory::InMemory;
use super::message::{quote, refuse};
use super::options::{DataOptions, Missing};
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
    pub(super) options: DataOptions,
}

impl DataSource {
    /// `--data`: a file of examples, in any supported format.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { data: vec![path.into()], labels: Vec::new(), options: DataOptions::default() }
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
        self.options.target = Some(column.into());
        self
    }

    /// `--ignore`: a column to leave out. Call it once for each.
    pub fn ignore(mut self, column: impl Into<String>) -> Self {
        self.options.ignore.push(column.into());
        self
    }

    /// `--categorical`: a column that becomes one feature for each of its values, or `auto` for
    /// every column of text. The target's values become class names. Call it once for each.
    pub fn categorical(mut self, column: impl Into<String>) -> Self {
        self.options.categorical.push(column.into());
        self
    }

    /// `--missing`: what to do with missing values.
    pub fn missing(mut self, missing: Missing) -> Self {
        self.options.missing = Some(missing);
        self
    }

    /// `--scale`: divide every feature by `divisor`, in place of a byte's 255.
    pub fn scale(mut self, divisor: f64) -> Self {
        self.options.scale = Some(divisor);
        self
    }

    /// `--channels-last`: images are stored as height × width × channels.
    pub fn channels_last(mut self, channels_last: bool) -> Self {
        self.options.channels_last = channels_last;
        self
    }

    /// `--regression`: targets are quantities, even whole numbers and one-hot rows.
    pub fn regression(mut self, regression: bool) -> Self {
        self.options.regression = regression;
        self
    }

    /// `--standardize`: give each feature, and a regression target, mean 0 and deviation 1.
    pub fn standardize(mut self, standardize: bool) -> Self {
        self.options.standardize = standardize;
        self
    }

    /// `--tokens`: features and targets are indices, kept as whole numbers.
    pub fn tokens(mut self, tokens: bool) -> Self {
        self.options.tokens = tokens;
        self
    }

    /// Replaces all options at once.
    pub fn options(self, options: DataOptions) -> Self {
        Self { options, ..self }
    }

    pub(crate) fn paths(&self) -> Vec<PathBuf> {
        [&self.data[..], &self.labels].concat()
    }

    pub(super) fn parts(&self) -> Parts<'_> {
        fn files(paths: &[PathBuf]) -> Vec<Part<'_>> {
            paths.iter().map(|path| Part::File(path)).collect()
        }
        Parts { data: files(&self.data), labels: files(&self.labels) }
    }
}

pub(super) enum Part<'a> {
    File(&'a Path),
    /// With what messages call it.
    Memory(&'static str, InMemory<'a>),
}

impl<'a> Part<'a> {
    pub fn read(&self, request: Request<'_>) -> Result<(Option<Matrix<'a>>, Option<Labels>)> {
        match self {
            Self::File(path) => formats::read(path, request).map(|c| (c.features, c.labels)),
            Self::Memory(name, values) => values.read(name, request),
        }
    }

    /// A table with several columns and no `--target` gives them all, unless one is text or
    /// identifies the rows.
    fn read_labels(&self, request: Request<'_>) -> Result<Option<Labels>> {
        let all_columns = || {
            let (role, categorical) = (Role::Features, Categorical::Named(&[]));
            let plain = Request { role, ignore: &[], order: None, categorical, ..request };
            let matrix = self.read(Request { allows_gaps: true, ..plain }).ok()?.0?;
            let is_key = |name: &String| is_name_of_key(name) || is_name_of_index(name);
            let are_targets = match &matrix.columns {
                Some(names) => !names.iter().any(is_key),
                // Two columns without names may be one with decimal commas.
                None => matrix.positions.is_some() && matrix.features() > 2,
            };
            let labels = (matrix.features() > 1).then(|| Labels::from_matrix(matrix).ok())??;
            (are_targets || matches!(labels.one_hot, OneHot::Yes(_))).then_some(labels)
        };
        match self.read(Request { role: Role::Labels, ..request }) {
            Err(error) if request.target.is_none() => all_columns().map(Some).ok_or(error),
            read => Ok(read?.1),
        }
    }
}

/// The parts of a data set, not yet opened.
pub(super) struct Parts<'a> {
    pub data: Vec<Part<'a>>,
    pub labels: Vec<Part<'a>>,
}

impl<'a> Parts<'a> {
    pub fn in_memory(data: InMemory<'a>, labels: Option<InMemory<'a>>) -> Self {
        let labels = labels.into_iter().map(|labels| Part::Memory("labels", labels)).collect();
        Self { data: vec![Part::Memory("features", data)], labels }
    }

    /// Opens every part. `request` says what to ask of the first, whatever its role.
    pub fn open(
        &self,
        request: Request<'_>,
        width: Width,
        missing: Option<Missing>,
    ) -> Result<Examples<'a>> {
        let mut labels = Vec::new();
        for part in &self.labels {
            labels.extend(part.read_labels(request)?);
        }
        let named = match request.categorical {
            Categorical::Named(names) => names,
            Categorical::Like { .. } => &[],
        };
        // Names that mean the labels' file must not be looked for among the features.
        let is_elsewhere =
            |name: &&String| labels.first().is_some_and(|l| names_target(name, l, request));
        let for_data: Vec<_> = named.iter().filter(|name| !is_elsewhere(name)).cloned().collect();
        let mut classes_are_named = for_data.len() < named.len();

        let role = if self.labels.is_empty() { Role::Both } else { Role::Features };
        let mut features: Vec<Matrix<'a>> = Vec::new();
        for part in &self.data {
            let first = features.first();
            let earlier: Vec<_> =
                first.iter().flat_map(|f| f.categorical.keys().copied()).collect();
            let categorical = match (request.categorical, first) {
                (like @ Categorical::Like { .. }, _) => like,
                (_, Some(_)) => Categorical::Like { features: &earlier, target: classes_are_named },
                (_, None) => Categorical::Named(&for_data),
            };
            let order = request.order.or(first.and_then(|f| f.columns.as_deref()));
            let request = Request { role, order, categorical, ..request };
            let (matrix, own_labels) = part.read(request)?;
            if let Some(mut matrix) = matrix {
                if features.is_empty() && !request.held_out {
                    classes_are_named |=
                        mark_categories(&mut matrix, own_labels.as_ref(), request)?;
                }
                features.push(matrix);
            }
            labels.extend(own_labels);
        }
        let mut examples = Examples::new(features, labels, width, missing)?;
        examples.classes_are_named = classes_are_named;
        examples.labels_are_apart = role == Role::Features;
        Ok(examples)
    }
}

/// Whether `name` is what `--target` was given, or the name of the labels' column.
fn names_target(name: &str, labels: &Labels, request: Request<'_>) -> bool {
    let heading = labels.origin.column.as_ref().and_then(|column| column.name.as_deref());
    [request.target, heading].into_iter().flatten().any(|target| fold(target) == fold(name))
}

/// Applies `--categorical` where the reader has not, and says whether it names the labels.
fn mark_categories(
    matrix: &mut Matrix<'_>,
    labels: Option<&Labels>,
    request: Request<'_>,
) -> Result<bool> {
    let is_table = matrix.positions.is_some();
    let column = labels.and_then(|labels| labels.origin.column.as_ref());
    let mut target = column.map(|column| column.position);
    let mut width = usize::MAX;
    if !is_table && matrix.shape.len() == 2 {
        // The reader of an array has taken out these columns without saying which are left.
        let shares_array = labels.is_some_and(|l| l.origin.name == matrix.origin.name);
        let own_target = request.target.filter(|_| shares_array);
        width = matrix.features() + request.ignore.len() + usize::from(own_target.is_some());
        if width > matrix.features() {
            let role = if own_target.is_some() { Role::Both } else { Role::Features };
            let columns = Columns { file: &matrix.origin.name, width, names: None };
            let found = columns.select((0..width).collect(), Request { role, ..request }).ok();
            if let Some(found) = found.filter(|found| found.features.len() == matrix.features()) {
                (matrix.positions, target) = (Some(found.features), found.target);
            }
        }
    }
    let Categorical::Named(names) = request.categorical else { return Ok(false) };
    let mut names_labels = false;
    for name in names.iter().filter(|&name| name != AUTO) {
        let is_feature = matrix.columns.iter().flatten().any(|column| fold(column) == fold(name));
        if is_feature && is_table {
            continue;
        }
        let is_position = |position: usize| name.parse() == Ok(position + 1);
        let is_last = |position: usize| {
            fold(name) == "last" && matrix.positions.iter().flatten().all(|&other| other < position)
        };
        if !is_feature && is_word_for_labels(name)
            || labels.is_some_and(|labels| names_target(name, labels, request))
            || target.is_some_and(|position| is_position(position) || is_last(position))
        {
            names_labels = true;
        } else if !is_table {
            let file = &matrix.origin.name;
            if matrix.shape.len() != 2 {
                let problem = format!(
                    "--categorical {} needs an array of two axes, or a table; for the labels, pass \
                     --categorical labels",
                    quote(name)
                );
                return Err(refuse(file, problem));
            }
            let features =
                matrix.positions.clone().unwrap_or_else(|| (0..matrix.features()).collect());
            let selection = Selection { features, target: None };
            let one =
                Request { categorical: Categorical::Named(std::slice::from_ref(name)), ..request };
            let columns = Columns { file, width, names: matrix.columns.as_deref() };
            for column in columns.categorical(&selection, one)? {
                let feature = selection.features.iter().position(|&kept| kept == column);
                matrix.categorical.extend(feature.map(|feature| (feature, None)));
            }
        }
    }
    Ok(names_labels)
}
