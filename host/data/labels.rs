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
    /// Finite numbers or, for text labels, indices into `names`.
    pub values: Zeroizing<Vec<f64>>,
    /// Text labels, in order of first appearance.
    pub names: Option<Vec<String>>,
}

impl Labels {
    pub fn from_matrix(mut matrix: Matrix<'_>) -> Result<Self> {
        let count = count(&matrix.origin.name, &matrix.shape)?;
        matrix.shape = vec![count];
        let mut values = Zeroizing::new(limits::zeros(count)?);
        matrix.scan(&mut |start, run| {
            values[start..][..run.len()].copy_from_slice(run);
            Ok(())
        })?;
        Ok(Self { origin: matrix.origin, values, names: None })
    }
}

/// The number of labels in an array of `shape`, which may have extra axes of length 1.
pub(super) fn count(place: &str, shape: &[usize]) -> Result<usize> {
    if shape.iter().filter(|&&axis| axis != 1).count() > 1 {
        return Err(refuse(
            place,
            format!(
                "labels must be one value per example, but the shape is {shape:?}; check that \
                 features and labels are not swapped, and turn one-hot rows into class indices \
                 with argmax(axis=1)"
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
        let name = label.split_whitespace().collect::<Vec<_>>().join(" ");
        let name = if name.is_ascii() { name } else { name.nfc().collect() };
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

/// What two labels share if one is probably a slip for the other.
fn likeness(name: &str) -> String {
    let plain: String = if name.is_ascii() { name.into() } else { name.nfkc().collect() };
    let stem = plain.strip_suffix('.').unwrap_or(&plain);
    // "a" and "A" may well be two classes, unlike "yes" and "Yes".
    if stem.chars().count() > 1 { stem.to_lowercase() } else { stem.into() }
}
