//! Sums of integers times field elements, along one axis of a tensor.

use std::ops::Range;

use ark_ff::Field;

use super::Table;
use super::path::kernel;
use super::planes::Planes;
use super::{Path, tables};
use crate::backend::{Axis, Fr, View};

/// Integers per task.
const GRAIN: usize = 1 << 17;

/// Kernels work on runs of this many consecutive integers.
pub(super) const RUN: usize = 256;

/// A box in the tensor. It has one outer index or all inner ones, so its outputs are consecutive.
#[derive(Clone)]
pub(super) struct Block<'a> {
    pub view: View<'a, Planes>,
    pub axis: Axis,
    weights: &'a [Fr],
    pub outer: Range<usize>,
    pub len: Range<usize>,
    pub inner: Range<usize>,
}

impl Block<'_> {
    /// Where `[o, k, i]` is in the view.
    #[inline]
    pub fn index(&self, o: usize, k: usize, i: usize) -> usize {
        (o * self.axis.len + k) * self.axis.inner + i
    }

    /// Whether all outer indices have the same weights.
    #[inline]
    pub fn shares_weights(&self) -> bool {
        self.weights.len() == self.axis.len
    }

    /// The weights of outer index `o`, along the whole axis.
    #[inline]
    pub fn weights(&self, o: usize) -> &[Fr] {
        let start = if self.shares_weights() { 0 } else { o * self.axis.len };
        &self.weights[start..][..self.axis.len]
    }

    fn run(self, path: Path, out: &mut [Fr]) {
        if out.len() * self.len.len().max(8) <= GRAIN {
            return kernel!(path, contract::contract(out, &self));
        }
        let (mut first, mut second) = (self.clone(), self.clone());
        let cut = |first: &mut Range<usize>, second: &mut Range<usize>, unit: usize| {
            first.end = first.start + first.len().div_ceil(unit) / 2 * unit;
            second.start = first.end;
        };
        let outer_unit = if self.axis.inner == 1 { 8 } else { 1 };
        if self.outer.len() > outer_unit {
            cut(&mut first.outer, &mut second.outer, outer_unit);
        } else if self.inner.len() > RUN {
            cut(&mut first.inner, &mut second.inner, RUN);
        } else {
            cut(&mut first.len, &mut second.len, RUN);
            let mut addend = Table::zeros(out.len());
            rayon::join(|| first.run(path, out), || second.run(path, &mut addend));
            return tables::add(out, &addend);
        }
        let (front, back) = out.split_at_mut(first.outer.len() * first.inner.len());
        rayon::join(|| first.run(path, front), || second.run(path, back));
    }
}

pub(super) fn contract(path: Path, view: View<'_, Planes>, axis: Axis, weights: &[Fr]) -> Table {
    let mut out = Table::zeros(axis.outer * axis.inner);
    if out.is_empty() || axis.len == 0 {
        return out;
    }
    // A plain conversion is one long row, whatever its shape.
    let axis = if weights.len() == 1 { Axis { outer: 1, len: 1, inner: out.len() } } else { axis };
    let run = |weights: &[Fr], out: &mut [Fr]| {
        let (outer, len, inner) = (0..axis.outer, 0..axis.len, 0..axis.inner);
        Block { view, axis, weights, outer, len, inner }.run(path, out);
    };
    // Whichever are fewer, the weights or the sums, make up for the kernel's divisor.
    let divisor = kernel!(path, contract::divisor(view.field));
    if divisor == Fr::ONE {
        run(weights, &mut out);
    } else if weights.len() < out.len() {
        let mut weights = Table::copy_of(weights);
        tables::scale(path, &mut weights, divisor);
        run(&weights, &mut out);
    } else {
        run(weights, &mut out);
        tables::scale(path, &mut out, divisor);
    }
    out
}
