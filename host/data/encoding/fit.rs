//! Learns an encoding from the training set. Each option that needs statistics takes one scan.

use std::collections::{BTreeMap, BTreeSet};

use zeroize::Zeroizing;

use super::scale::{Moments, Scale};
use super::{Encoding, Target};
use crate::data::categories::{self, Category, name_of_number};
use crate::data::examples::Examples;
use crate::data::limits;
use crate::data::matrix::Matrix;
use crate::data::message::refuse;
use crate::data::options::{DataOptions, Missing};
use crate::{Error, Result};

/// How many values are held at a time to find medians.
const MEDIAN_VALUES: usize = 1 << 25;

impl Encoding {
    pub fn fit(examples: &Examples<'_>, options: &DataOptions) -> Result<Self> {
        let (parts, first) = (&examples.features[..], &examples.features[0]);
        if let Some(scale) = options.scale.filter(|scale| !(scale.is_normal() && *scale > 0.0)) {
            return Err(Error::Argument(format!("--scale must be above 0, but it is {scale}")));
        }
        if options.tokens {
            check_tokens_stay_whole(first, options)?;
        }
        let mut encoding = Self::default();
        encoding.is_tokens = options.tokens;
        encoding.width = first.features();
        encoding.columns = first.columns.clone();
        encoding.divisor = options.scale.filter(|_| !options.standardize);
        encoding.target = Target::fit(examples, options)?;
        if options.channels_last {
            if let Some(pictures) = parts.iter().find(|part| part.is_pictures) {
                let problem = "pictures are always read as channels × height × width; leave out \
                               --channels-last";
                return Err(refuse(&pictures.origin.name, problem));
            }
            if first.shape.len() < 3 {
                let problem = "--channels-last needs an array of examples × height × width × \
                               channels, but these examples are flat; reshape them, or leave it out";
                return Err(refuse(&first.origin.name, problem));
            }
            encoding.channels_last = Some(first.shape[1..].to_vec());
        }
        let count = encoding.check_layout(parts)?;
        if !first.categorical.is_empty() {
            encoding.categories = fit_categories(parts)?;
        }
        if options.missing == Some(Missing::Fill) {
            encoding.fills = Some(encoding.fit_medians(parts, count)?);
        }
        if options.standardize {
            encoding.scales = Some(encoding.fit_scales(parts)?);
        } else if first.is_bytes && options.scale.is_none() && !encoding.categories.is_empty() {
            // A feature of 1 for a category is no byte.
            encoding.divisor = Some(255.0);
        } else if encoding.categories.is_empty() {
            encoding.is_bytes = match options.scale {
                None => first.is_bytes && !options.tokens,
                Some(scale) => scale == 255.0 && encoding.holds_only_bytes(parts)?,
            };
        }
        if encoding.is_bytes {
            // A median may lie between two bytes.
            encoding.fills.iter_mut().flatten().for_each(|fill| *fill = fill.floor());
        }
        Ok(encoding)
    }

    /// By column, with 0 for categories. Held-out data may have gaps in any column.
    fn fit_medians(&self, parts: &[Matrix<'_>], examples: usize) -> Result<Vec<f64>> {
        let (mut medians, group) = (Vec::new(), (MEDIAN_VALUES / examples).max(1));
        for first in (0..self.width).step_by(group) {
            let columns = first..self.width.min(first + group);
            let mut values = Zeroizing::new(limits::zeros::<f64>(columns.len() * examples)?);
            let mut counts = vec![0; columns.len()];
            for_each_value(parts, |_, column, value| {
                if columns.contains(&column) && value.is_finite() {
                    values[(column - first) * examples + counts[column - first]] = value;
                    counts[column - first] += 1;
                }
            })?;
            for (column, values) in columns.zip(values.chunks_mut(examples)) {
                let count = counts[column - first];
                if self.categories.contains_key(&column) {
                    medians.push(0.0);
                } else if count > 0 {
                    medians.push(median(&mut values[..count]));
                } else {
                    let column = parts[0].argument(column);
                    let problem = format!("column {column} has no values; pass --ignore {column}");
                    return Err(refuse(&parts[0].origin.name, problem));
                }
            }
        }
        Ok(medians)
    }

    fn fit_scales(&self, parts: &[Matrix<'_>]) -> Result<Vec<Scale>> {
        let mut columns = vec![Moments::default(); self.width];
        for_each_value(parts, |_, column, value| columns[column].add(self.filled(column, value)))?;
        let scale = |(column, moments): (usize, &Moments)| match self.categories.get(&column) {
            Some(_) => Ok(Scale { mean: 0.0, deviation: 1.0 }),
            None => moments.finish(&parts[0].origin.name),
        };
        columns.iter().enumerate().map(scale).collect()
    }

    fn holds_only_bytes(&self, parts: &[Matrix<'_>]) -> Result<bool> {
        let mut only_bytes = true;
        if !parts.iter().all(|part| part.is_bytes) {
            for_each_value(parts, |_, column, value| {
                let value = self.filled(column, value);
                only_bytes &= value == f64::from(value as u8);
            })?;
        }
        Ok(only_bytes)
    }

    pub(super) fn filled(&self, column: usize, value: f64) -> f64 {
        match &self.fills {
            Some(fills) if !value.is_finite() => fills[column],
            _ => value,
        }
    }
}

fn check_tokens_stay_whole(features: &Matrix<'_>, options: &DataOptions) -> Result<()> {
    let changes = [
        (options.standardize, "--standardize"),
        (options.scale.is_some(), "--scale"),
        (options.missing == Some(Missing::Fill), "--missing fill"),
        (!features.categorical.is_empty(), "--categorical"),
    ];
    let Some((_, flag)) = changes.into_iter().find(|&(is_given, _)| is_given) else {
        return Ok(());
    };
    Err(Error::Argument(format!(
        "--tokens keeps the features as they are, so it does not go with {flag}; leave one out"
    )))
}

/// The categories that occur, which a name in an example that was left out does not.
fn fit_categories(parts: &[Matrix<'_>]) -> Result<BTreeMap<usize, Vec<Category>>> {
    let mut codes = vec![None; parts[0].features()];
    parts[0].categorical.keys().for_each(|&column| codes[column] = Some(BTreeSet::new()));
    for_each_value(parts, |part, column, value| {
        if let Some(codes) = &mut codes[column]
            && codes.len() <= limits::CLASSES * parts.len()
        {
            codes.insert((part, value.is_finite().then(|| value.to_bits())));
        }
    })?;
    let mut all = BTreeMap::new();
    for (column, codes) in codes.into_iter().enumerate() {
        let Some(codes) = codes else { continue };
        let name = |&(part, code): &(usize, Option<u64>)| {
            let value = f64::from_bits(code?);
            Some(match parts[part].categorical.get(&column) {
                Some(Some(names)) => names[value as usize].clone(),
                _ => name_of_number(value),
            })
        };
        let mut names: Vec<Category> = codes.iter().map(name).collect();
        names.sort_by(|a, b| match (a, b) {
            (Some(a), Some(b)) => categories::compare(a, b),
            _ => a.is_none().cmp(&b.is_none()),
        });
        names.dedup();
        if names.len() > limits::CLASSES {
            let (column, limit) = (parts[0].argument(column), limits::CLASSES);
            let problem = format!(
                "column {column} has over {limit} categories, the limit; pass --ignore {column}"
            );
            return Err(refuse(&parts[0].origin.name, problem));
        }
        all.insert(column, names);
    }
    Ok(all)
}

/// Visits each value with its part and its column.
fn for_each_value(parts: &[Matrix<'_>], mut visit: impl FnMut(usize, usize, f64)) -> Result<()> {
    for (index, part) in parts.iter().enumerate() {
        let width = part.features();
        part.scan(&mut |start, run| {
            let columns = (start % width..width).chain((0..width).cycle());
            columns.zip(run).for_each(|(column, &value)| visit(index, column, value));
            Ok(())
        })?;
    }
    Ok(())
}

/// The middle value, or the mean of the two in the middle.
fn median(values: &mut [f64]) -> f64 {
    let is_odd = values.len() % 2 == 1;
    let (below, &mut upper, _) = values.select_nth_unstable_by(values.len() / 2, f64::total_cmp);
    let lower = if is_odd { upper } else { below.iter().copied().fold(f64::MIN, f64::max) };
    lower.midpoint(upper) + 0.0
}
