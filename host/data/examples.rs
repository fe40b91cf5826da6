//! Pairs features with labels, and leaves out the examples that `--missing` says to.

use super::labels::{Labels, OneHot, Width};
use super::limits;
use super::matrix::Matrix;
use super::message::{count, refuse};
use super::options::Missing;
use crate::Result;

/// Features and their labels, each in one or more parts. No label is missing, and all examples
/// have equally many.
pub(super) struct Examples<'a> {
    pub features: Vec<Matrix<'a>>,
    pub labels: Vec<Labels>,
    /// Whether `--categorical` names the labels.
    pub classes_are_named: bool,
    /// Whether features and labels were given separately, and so may not line up.
    pub labels_are_apart: bool,
    pub dropped: Dropped,
}

/// The examples that were left out.
#[derive(Clone, Default)]
pub(super) struct Dropped {
    pub examples: usize,
    /// How many of them had no label.
    pub unlabelled: usize,
    /// The feature that is missing most often, and how often.
    pub worst: Option<(usize, usize)>,
}

impl<'a> Examples<'a> {
    pub fn new(
        mut features: Vec<Matrix<'a>>,
        mut labels: Vec<Labels>,
        width: Width,
        missing: Option<Missing>,
    ) -> Result<Self> {
        settle_width(&mut labels, width)?;
        if let Some(names) = labels.first().and_then(|first| first.columns.clone()) {
            labels.iter_mut().try_for_each(|part| part.follow_columns(&names))?;
        }
        if features.len() == labels.len() {
            for (matrix, labels) in features.iter_mut().zip(&labels) {
                matrix.drop_leading_axis(labels.examples());
                check_counts(std::slice::from_ref(matrix), std::slice::from_ref(labels))?;
            }
        } else {
            check_counts(&features, &labels)?;
        }
        let dropped = Dropped::default();
        let mut examples =
            Self { features, labels, classes_are_named: false, labels_are_apart: false, dropped };
        match missing {
            Some(missing) => examples.drop_incomplete(missing)?,
            None => examples.labels.iter().try_for_each(check_complete)?,
        }
        Ok(examples)
    }

    fn drop_incomplete(&mut self, missing: Missing) -> Result<()> {
        let labels = self.labels.iter().flat_map(|part| part.values.chunks(part.width));
        let mut is_dropped: Vec<_> =
            labels.map(|row| row.iter().any(|label| !label.is_finite())).collect();
        let count = |is_dropped: &[bool]| is_dropped.iter().filter(|&&dropped| dropped).count();
        self.dropped.unlabelled = count(&is_dropped);
        self.features.iter_mut().for_each(|part| part.allows_gaps = true);
        if missing == Missing::Drop {
            let (mut base, mut gaps) = (0, Vec::new());
            for part in &self.features {
                let width = part.features();
                limits::check(
                    &part.origin.name,
                    "features per example",
                    width as u64,
                    limits::FEATURES,
                )?;
                gaps.resize(gaps.len().max(width), 0);
                part.scan(&mut |start, run| {
                    for (index, _) in (start..).zip(run).filter(|(_, value)| !value.is_finite()) {
                        is_dropped[base + index / width] = true;
                        gaps[index % width] += 1;
                    }
                    Ok(())
                })?;
                base += part.examples();
            }
            let counts = gaps.into_iter().enumerate().take(self.features[0].features());
            self.dropped.worst = counts.max_by_key(|&(_, gaps)| gaps).filter(|&(_, gaps)| gaps > 0);
        }
        self.dropped.examples = count(&is_dropped);
        if self.dropped.examples == is_dropped.len() {
            let first = &self.features[0];
            return Err(match self.dropped.worst {
                Some((feature, _)) if self.dropped.unlabelled < is_dropped.len() => refuse(
                    &first.origin.name,
                    format!(
                        "every example has a missing value; pass --missing fill, or drop the \
                         emptiest column with --ignore {}",
                        first.argument(feature)
                    ),
                ),
                _ => refuse(&self.labels[0].origin.name, "every label is missing; check --target"),
            });
        }

        let mut rest = &is_dropped[..];
        for part in std::mem::take(&mut self.features) {
            let own = rest.split_off(..part.examples()).unwrap_or_default();
            match count(own) {
                0 => self.features.push(part),
                dropped if dropped < own.len() => self.features.push(part.without(own)),
                _ => {}
            }
        }
        let mut rest = &is_dropped[..];
        for part in &mut self.labels {
            part.leave_out(rest.split_off(..part.examples()).unwrap_or_default());
        }
        self.labels.retain(|part| !part.values.is_empty());
        Ok(())
    }
}

/// Gives all parts the same number of targets for each example.
fn settle_width(parts: &mut [Labels], wanted: Width) -> Result<()> {
    let widest = |width: fn(&Labels) -> usize| parts.iter().map(width).fold(1, usize::max);
    let (width, other) = match wanted {
        Width::Natural => (widest(|part| part.width), "another file"),
        Width::AsStored => (widest(Labels::stored_width), "another file"),
        Width::Exactly(width) => (width, "the training data"),
    };
    for part in parts {
        if width > 1 {
            part.restore_rows()?;
        }
        // The leading axis of a single example was passed over, like any of length 1.
        let is_one_example = part.values.len() == width && part.names.is_none();
        if is_one_example && part.columns.is_none() && matches!(wanted, Width::Exactly(_)) {
            part.width = width;
        }
        if part.width != width {
            let fix = match &part.one_hot {
                OneHot::No(flaw) if width == 1 => format!("they are not one-hot rows, as {flaw}"),
                _ => "save both alike".into(),
            };
            let found = count(part.width, "target");
            let problem = format!("{found} per example, but {other} has {width}; {fix}");
            return Err(refuse(&part.origin.name, problem));
        }
    }
    Ok(())
}

fn check_complete(labels: &Labels) -> Result<()> {
    let Some(index) = labels.values.iter().position(|label| !label.is_finite()) else {
        return Ok(());
    };
    let problem = format!(
        "{} is not a number; correct it, or pass --missing drop to leave out the example",
        labels.values[index]
    );
    Err(refuse(labels.place(index), problem))
}

fn check_counts(features: &[Matrix<'_>], labels: &[Labels]) -> Result<()> {
    let examples: usize = features.iter().map(Matrix::examples).sum();
    let count: usize = labels.iter().map(Labels::examples).sum();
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
