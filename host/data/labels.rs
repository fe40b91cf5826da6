//! Labels as read, before it is known how they are numbered or scaled.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::limits;
use super::matrix::{Matrix, Origin};
use super::message::{quote, refuse};
use crate::Result;

/// The labels of one file.
pub(super) struct Labels {
    pub origin: Origin,
    /// Numbers or, for text labels, indices into `names`. One that is not finite is missing.
    pub values: Zeroizing<Vec<f64>>,
    /// Text labels, in order of first appearance.
    pub names: Option<Vec<String>>,
}

impl Labels {
    pub fn from_matrix(mut matrix: Matrix<'_>) -> Result<Self> {
        let long_axes: Vec<_> = matrix.shape.iter().copied().filter(|&axis| axis != 1).collect();
        if let [examples, classes] = long_axes[..] {
            return Self::from_one_hot(matrix, examples, classes);
        }
        let count = count(&matrix.origin.name, &matrix.shape)?;
        matrix.shape = vec![count];
        matrix.allows_gaps = true;
        let mut values = Zeroizing::new(limits::zeros(count)?);
        matrix.scan(&mut |start, run| {
            values[start..][..run.len()].copy_from_slice(run);
            Ok(())
        })?;
        Ok(Self { origin: matrix.origin, values, names: None })
    }

    /// The position of the only 1 in each row of 0s.
    pub fn from_one_hot(matrix: Matrix<'_>, examples: usize, classes: usize) -> Result<Self> {
        limits::check(&matrix.origin.name, "labels", examples as u64, limits::EXAMPLES)?;
        let not_one_hot = |example: usize, evidence: &str| {
            let problem = format!(
                "labels must be one value per example or one-hot rows, but the shape is {:?} and \
                 this row has {evidence}; check that features and labels are not swapped, or turn \
                 the rows into class indices with argmax(axis=1)",
                matrix.shape
            );
            refuse(matrix.origin.place(example), problem)
        };
        let mut values = Zeroizing::new(limits::zeros(examples)?);
        values.fill(f64::NAN);
        matrix.scan(&mut |start, run| {
            for (index, &value) in (start..).zip(run).filter(|&(_, &value)| value != 0.0) {
                let example = index / classes;
                if value != 1.0 {
                    return Err(not_one_hot(example, &format!("the value {value:?}")));
                } else if !values[example].is_nan() {
                    return Err(not_one_hot(example, "several 1s"));
                }
                values[example] = (index % classes) as f64;
            }
            Ok(())
        })?;
        match values.iter().position(|value| value.is_nan()) {
            Some(example) => Err(not_one_hot(example, "no 1")),
            None => Ok(Self { origin: matrix.origin, values, names: None }),
        }
    }

    /// Leaves out some examples.
    pub fn leave_out(&mut self, is_dropped: &[bool]) {
        let mut verdicts = is_dropped.iter();
        self.values.retain(|_| verdicts.next() == Some(&false));
        self.origin.leave_out(is_dropped);
    }
}

/// The number of labels in an array of `shape`, which may have extra axes of length 1.
pub(super) fn count(place: &str, shape: &[usize]) -> Result<usize> {
    if shape.iter().filter(|&&axis| axis != 1).count() > 1 {
        return Err(refuse(
            place,
            format!(
                "labels must be one value per example, but the shape is {shape:?}; check that \
                 features and labels are not swapped"
            ),
        ));
    }
    let count = shape.iter().product::<usize>();
    limits::check(place, "labels", count as u64, limits::EXAMPLES)?;
    Ok(count)
}

/// Numbers text labels in order of first appearance.
#[derive(Default)]
pub(super) struct Names {
    names: Vec<String>,
    by_likeness: HashMap<String, usize>,
}

impl Names {
    /// The index of a label, or what is wrong with it.
    pub fn index(&mut self, label: &str) -> Result<f64, String> {
        if label.len() > limits::LABEL_BYTES {
            return Err(format!("the label is over the limit of {} bytes", limits::LABEL_BYTES));
        }
        let name = normalize(label);
        if name.is_empty() {
            return Err("the label is empty; fill it in or drop the example".into());
        }
        let index = *self.by_likeness.entry(likeness(&name)).or_insert(self.names.len());
        match self.names.get(index) {
            Some(known) if *known == name => {}
            Some(known) => {
                return Err(format!(
                    "{} differs from the earlier label {} only in letter case, letter form or a final \
                     period; spell them alike, or rename one",
                    quote(&name),
                    quote(known)
                ));
            }
            None if index == limits::CLASSES => {
                return Err(format!("there are over {index} classes, the limit; check --target"));
            }
            None => self.names.push(name),
        }
        Ok(index as f64)
    }

    pub fn into_vec(self) -> Vec<String> {
        self.names
    }
}

/// A label or a category without regard to spacing and the way accents are stored.
pub(super) fn normalize(text: &str) -> String {
    let name = text.split_whitespace().collect::<Vec<_>>().join(" ");
    if name.is_ascii() { name } else { name.nfc().collect() }
}

/// What two labels share if one is probably a slip for the other.
pub(super) fn likeness(name: &str) -> String {
    let plain: String = if name.is_ascii() { name.into() } else { name.nfkc().collect() };
    let stem = plain.strip_suffix('.').unwrap_or(&plain);
    // "a" and "A" may well be two classes, unlike "yes" and "Yes".
    if stem.chars().count() > 1 { stem.to_lowercase() } else { stem.into() }
}
