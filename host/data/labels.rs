//! Labels as read, before it is known how they are numbered or scaled.

use std::collections::HashMap;

use zeroize::Zeroizing;

use super::limits;
use super::matrix::{Matrix, Origin};
use super::message::refuse;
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
pub(super) struct Names(HashMap<String, usize>);

impl Names {
    /// The index of `name`, or what is wrong with it.
    pub fn index(&mut self, name: &str) -> Result<f64, String> {
        if let Some(&index) = self.0.get(name) {
            return Ok(index as f64);
        }
        let index = self.0.len();
        if name.is_empty() {
            return Err("the label is empty; fill it in or drop the example".into());
        }
        if name.len() > limits::LABEL_BYTES {
            return Err(format!("the label is over the limit of {} bytes", limits::LABEL_BYTES));
        }
        if index == limits::CLASSES {
            return Err(format!(
                "there are more than {index} different labels, which is the limit; check --target"
            ));
        }
        self.0.insert(name.to_owned(), index);
        Ok(index as f64)
    }

    pub fn into_vec(self) -> Vec<String> {
        let mut names = vec![String::new(); self.0.len()];
        for (name, index) in self.0 {
            names[index] = name;
        }
        names
    }
}
