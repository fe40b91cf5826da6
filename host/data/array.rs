//! Arrays in the caller's memory.

use std::fmt;

use super::limits;
use super::matrix::{Matrix, Origin, RUN, Sink};
use super::message::refuse;
use crate::Result;

/// A borrowed row-major array whose first axis counts examples, for
/// [`Dataset::from_arrays`](super::Dataset::from_arrays), which checks the shape.
#[derive(Clone)]
pub struct Array<'a> {
    values: Values<'a>,
    shape: Vec<usize>,
}

#[derive(Clone, Copy)]
enum Values<'a> {
    U8(&'a [u8]),
    I64(&'a [i64]),
    F32(&'a [f32]),
    F64(&'a [f64]),
}

impl<'a> Array<'a> {
    /// Unsigned bytes. As features they are pixels, and are divided by 255, unless they are
    /// read as [tokens](crate::DataOptions::tokens).
    pub fn from_u8(values: &'a [u8], shape: &[usize]) -> Self {
        Self { values: Values::U8(values), shape: shape.to_vec() }
    }

    /// Integers, taken as they are.
    pub fn from_i64(values: &'a [i64], shape: &[usize]) -> Self {
        Self { values: Values::I64(values), shape: shape.to_vec() }
    }

    /// Single-precision numbers, taken as they are.
    pub fn from_f32(values: &'a [f32], shape: &[usize]) -> Self {
        Self { values: Values::F32(values), shape: shape.to_vec() }
    }

    /// Double-precision numbers, taken as they are.
    pub fn from_f64(values: &'a [f64], shape: &[usize]) -> Self {
        Self { values: Values::F64(values), shape: shape.to_vec() }
    }

    pub(super) fn len(&self) -> usize {
        match self.values {
            Values::U8(values) => values.len(),
            Values::I64(values) => values.len(),
            Values::F32(values) => values.len(),
            Values::F64(values) => values.len(),
        }
    }

    pub(super) fn get(&self, index: usize) -> f64 {
        match self.values {
            Values::U8(values) => values[index].into(),
            Values::I64(values) => values[index] as f64,
            Values::F32(values) => values[index].into(),
            Values::F64(values) => values[index],
        }
    }

    /// Some columns of an array of two axes, whose shape has been checked.
    pub(super) fn columns(&self, name: &str, kept: Vec<usize>) -> Result<Matrix<'a>> {
        let (array, rows, width) = (self.clone(), self.shape[0], self.shape[1]);
        let is_bytes = matches!(self.values, Values::U8(_));
        Matrix::new(Origin::new(name), vec![rows, kept.len()], is_bytes, move |sink| {
            let mut run = Vec::with_capacity(kept.len());
            (0..rows).try_for_each(|row| {
                run.clear();
                run.extend(kept.iter().map(|column| array.get(row * width + column)));
                sink(row * kept.len(), &run)
            })
        })
    }

    pub(super) fn into_matrix(self, name: &str) -> Result<Matrix<'a>> {
        let len = self.len();
        let Self { values, shape } = self;
        if limits::volume(&shape) != Some(len) {
            return Err(refuse(name, format!("{len} values do not have the shape {shape:?}")));
        }
        let is_bytes = matches!(values, Values::U8(_));
        Matrix::new(Origin::new(name), shape, is_bytes, move |sink| match values {
            Values::U8(values) => widen(values, f64::from, sink),
            Values::I64(values) => widen(values, |value| value as f64, sink),
            Values::F32(values) => widen(values, f64::from, sink),
            Values::F64(values) => sink(0, values),
        })
    }
}

fn widen<T: Copy>(values: &[T], to_f64: impl Fn(T) -> f64, sink: &mut Sink<'_>) -> Result<()> {
    let mut run = Vec::with_capacity(RUN);
    for (index, chunk) in values.chunks(RUN).enumerate() {
        run.clear();
        run.extend(chunk.iter().map(|&value| to_f64(value)));
        sink(index * RUN, &run)?;
    }
    Ok(())
}

impl fmt::Debug for Array<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Array").field("shape", &self.shape).finish_non_exhaustive()
    }
}
