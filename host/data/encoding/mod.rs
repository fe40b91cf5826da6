//! From values as read to the integers that are committed. An [`Encoding`] is fitted to the
//! training set, and reused for held-out data and for prediction.
//!
//! A column is what the source has. It becomes one feature, or one for each of its categories.

mod encoder;
mod fit;
mod meaning;
mod scale;
mod target;

use std::collections::{BTreeMap, BTreeSet};

use zeroize::Zeroize;

pub(crate) use self::encoder::Features;
pub(super) use self::encoder::{Encoder, Range, Seen};
#[cfg(test)]
pub(super) use self::scale::to_fixed;
pub(super) use self::scale::{ONE, Scale, is_class_index};
pub(super) use self::target::Target;
use super::categories::Category;
use super::columns::fold;
use super::limits;
use super::matrix::Matrix;
use super::message::{list, refuse};
use crate::Result;

#[derive(Clone, Default)]
pub(super) struct Encoding {
    /// The number of columns.
    pub width: usize,
    pub columns: Option<Vec<String>>,
    /// By column, in the order of their features.
    pub categories: BTreeMap<usize, Vec<Category>>,
    /// By column: what replaces a missing number.
    pub fills: Option<Vec<f64>>,
    /// By column. Categories are not scaled.
    pub scales: Option<Vec<Scale>>,
    /// `--scale`, unless standardisation undoes it.
    pub divisor: Option<f64>,
    /// Whether features are kept as bytes, each of which stands for b / 255.
    pub is_bytes: bool,
    /// Whether features and targets are kept as whole numbers.
    pub is_tokens: bool,
    /// The stored shape of an example whose last axis is moved to the front.
    pub channels_last: Option<Vec<usize>>,
    pub target: Target,
}

impl Drop for Encoding {
    fn drop(&mut self) {
        self.columns.zeroize();
        self.categories.values_mut().for_each(Zeroize::zeroize);
        self.fills.zeroize();
        self.scales.zeroize();
    }
}

impl Encoding {
    pub fn features(&self) -> usize {
        self.width - self.categories.len() + self.categories.values().map(Vec::len).sum::<usize>()
    }

    /// Each column's first feature.
    pub fn slots(&self) -> Vec<usize> {
        if let Some(&channels) = self.channels_last.as_ref().and_then(|shape| shape.last()) {
            let plane = self.width / channels;
            return (0..self.width).map(|at| at % channels * plane + at / channels).collect();
        }
        let mut next = 0;
        let slot = |column| {
            let features = self.categories.get(&column).map_or(1, Vec::len);
            next += features;
            next - features
        };
        (0..self.width).map(slot).collect()
    }

    /// Checks that `part` has the expected columns.
    pub fn check_columns(&self, part: &Matrix<'_>) -> Result<()> {
        let place = &part.origin.name;
        if let (Some(expected), Some(found)) = (&self.columns, &part.columns) {
            check_names(place, expected, found)?;
        }
        if part.features() != self.width {
            let (found, expected) = (part.features(), self.width);
            let problem =
                format!("{found} features per example, but the training data has {expected}");
            return Err(refuse(place, problem));
        }
        if let Some(expected) = &self.channels_last
            && long_axes(expected) != long_axes(&part.shape[1..])
        {
            let problem = format!(
                "its examples have the shape {:?}, but the training data's have {expected:?}, with \
                 channels last; save both alike",
                &part.shape[1..]
            );
            return Err(refuse(place, problem));
        }
        limits::check(place, "features per example", self.features() as u64, limits::FEATURES)
    }

    /// Checks that `parts` have the expected columns and fit the limits, and counts their examples.
    fn check_layout(&self, parts: &[Matrix<'_>]) -> Result<usize> {
        let mut examples = 0;
        for part in parts {
            let place = &part.origin.name;
            self.check_columns(part)?;
            examples += part.examples() as u64;
            limits::check(place, "examples", examples, limits::EXAMPLES)?;
            limits::check(place, "values", examples * self.features() as u64, limits::VALUES)?;
        }
        Ok(examples as usize)
    }

    pub fn encode_features(&self, parts: &[Matrix<'_>]) -> Result<(Features, Seen)> {
        let mut features = Features::zeros(self, self.check_layout(parts)?)?;
        let (mut seen, mut base) = (Seen::new(self), 0);
        for part in parts {
            let encoder = Encoder::new(self, part)?;
            part.scan(&mut |start, run| encoder.write(start, run, &mut features, base, &mut seen))?;
            base += part.examples() as isize;
        }
        Ok((features, seen))
    }
}

/// A shape without its axes of length 1.
pub(super) fn long_axes(shape: &[usize]) -> Vec<usize> {
    shape.iter().copied().filter(|&axis| axis != 1).collect()
}

fn check_names(place: &str, expected: &[String], found: &[String]) -> Result<()> {
    let absent = |names: &[String], from: &[String]| {
        let present: BTreeSet<_> = from.iter().map(|name| fold(name)).collect();
        names.iter().filter(|name| !present.contains(&fold(name))).cloned().collect::<Vec<_>>()
    };
    let (missing, extra) = (absent(expected, found), absent(found, expected));
    let problem = if !missing.is_empty() {
        format!("it lacks the training data's columns {}", list(&missing))
    } else if !extra.is_empty() {
        format!("the training data lacks its columns {}; drop them with --ignore", list(&extra))
    } else if expected.iter().zip(found).any(|(a, b)| fold(a) != fold(b)) {
        "its columns share names and are not in the training data's order; rename them".into()
    } else {
        return Ok(());
    };
    Err(refuse(place, problem))
}
