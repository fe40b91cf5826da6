//! The graph's operations on one step's integers. `None` means that a result could outgrow `i128`.

use std::borrow::Cow;

use rayon::prelude::*;

use super::{AxisMap, Einsum};
use crate::Result;
use crate::backend::{Axis, Backend, BitField, Integers, MatrixProduct, Values, signed_width};

/// Elements per task: enough to outweigh handing it to a thread.
const GRAIN: usize = 1 << 14;

/// Marks a position of a gather that reads zero.
const NOWHERE: usize = usize::MAX;

fn ceil_log2(count: usize) -> u32 {
    count.next_power_of_two().ilog2()
}

/// `bound`, if integers of that width leave a bit to spare in `i128`.
fn checked(bound: u32) -> Option<u32> {
    (bound <= 127).then_some(bound)
}

pub(super) fn affine(terms: &[(i128, &Integers)], constant: i128) -> Option<Integers> {
    let widths = terms
        .iter()
        .map(|(factor, values)| values.width() + factor.unsigned_abs().max(1).ilog2() + 1);
    let bound =
        checked(widths.fold(signed_width(constant), u32::max) + ceil_log2(terms.len() + 1))?;
    let len = terms[0].1.len();
    Some(match *terms {
        [(a, x)] => Integers::from_fn(len, bound, |i| constant + a * x.get(i)),
        [(a, x), (b, y)] => {
            Integers::from_fn(len, bound, |i| constant + a * x.get(i) + b * y.get(i))
        }
        _ => Integers::from_fn(len, bound, |i| {
            terms.iter().fold(constant, |sum, (factor, values)| sum + factor * values.get(i))
        }),
    })
}

/// `state + change`, in place where both are narrow: this is every weight, at every step.
pub(super) fn accumulate(state: Integers, change: &Integers) -> Option<Integers> {
    let fits = state.width().max(change.width()) < 64;
    let (Values::Narrow(_), Values::Narrow(changes), true) =
        (state.values(), change.values(), fits)
    else {
        return affine(&[(1, &state), (1, change)], 0);
    };
    let Values::Narrow(mut sums) = state.into_values() else { return None };
    let blocks = sums.par_chunks_mut(GRAIN).zip(changes.par_chunks(GRAIN));
    let magnitudes = blocks.map(|(sums, changes)| {
        sums.iter_mut().zip(changes).fold(0, |magnitudes, (sum, change)| {
            *sum += change;
            magnitudes | (*sum ^ (*sum >> 63))
        })
    });
    let width = signed_width(magnitudes.reduce(|| 0, |a, b| a | b).into());
    Some(Integers::with_width(Values::Narrow(sums), width))
}

pub(super) fn field(bits: &Integers, field: BitField) -> Integers {
    Integers::from_fn(bits.len(), field.width + 2, |i| field.of(bits.get(i)))
}

pub(super) fn hadamard(left: &Integers, right: &Integers) -> Option<Integers> {
    let bound = checked(left.width() + right.width())?;
    Some(Integers::from_fn(left.len(), bound, |i| left.get(i) * right.get(i)))
}

/// Folds the values along `axis` with `combine`.
pub(super) fn reduce(
    input: &Integers,
    axis: Axis,
    combine: impl Fn(i128, i128) -> i128 + Sync,
) -> Option<Integers> {
    let bound = checked(input.width() + ceil_log2(axis.len))?;
    Some(Integers::from_fn(axis.outer * axis.inner, bound, |index| {
        let first = index / axis.inner * axis.len * axis.inner + index % axis.inner;
        (1..axis.len)
            .fold(input.get(first), |so_far, k| combine(so_far, input.get(first + k * axis.inner)))
    }))
}

pub(super) fn map(input: &Integers, axis: Axis, map: &AxisMap) -> Option<Integers> {
    let sources = match map {
        AxisMap::Total => return reduce(input, axis, |a, b| a + b),
        AxisMap::Repeat(len) => vec![Some(0); *len],
        AxisMap::Gather(gather) => gather.sources(axis.len),
    };
    let rows: Vec<usize> = (0..axis.outer).map(|outer| outer * axis.len * axis.inner).collect();
    let columns: Vec<usize> =
        sources.iter().map(|source| source.map_or(NOWHERE, |k| k * axis.inner)).collect();
    Some(gather(input, &rows, &columns, axis.inner))
}

/// `out[r, c, i] = input[rows[r] + columns[c] + i]`, for `i` below `run`.
fn gather(input: &Integers, rows: &[usize], columns: &[usize], run: usize) -> Integers {
    fn copy<T: Copy + Default + Send + Sync>(
        input: &[T],
        rows: &[usize],
        columns: &[usize],
        run: usize,
    ) -> Vec<T> {
        let (mut out, line_len) =
            (vec![T::default(); rows.len() * columns.len() * run], columns.len() * run);
        let lines = out.par_chunks_mut(line_len).zip(rows);
        lines.with_min_len(GRAIN.div_ceil(line_len)).for_each(|(line, &row)| {
            let source = &input[row..];
            if run == 1 {
                for (slot, &column) in line.iter_mut().zip(columns) {
                    *slot = source.get(column).copied().unwrap_or_default();
                }
            } else {
                let runs =
                    line.chunks_mut(run).zip(columns).filter(|&(_, &column)| column != NOWHERE);
                runs.for_each(|(slots, &column)| slots.copy_from_slice(&source[column..][..run]));
            }
        });
        out
    }
    match input.values() {
        Values::Narrow(values) => copy(values, rows, columns, run).into(),
        Values::Wide(values) => copy(values, rows, columns, run).into(),
    }
}

/// A tensor whose axes have letters.
#[derive(Clone, Copy)]
struct Labelled<'a> {
    labels: &'a [u8],
    shape: &'a [usize],
}

impl Labelled<'_> {
    fn axis(self, label: &u8) -> Axis {
        let position = self.labels.iter().position(|other| other == label).expect("a known label");
        Axis::of(self.shape, position..position + 1)
    }

    fn count(self, labels: &[u8]) -> usize {
        labels.iter().map(|label| self.axis(label).len).product()
    }

    /// The offsets of all positions along `labels`, in row-major order.
    fn offsets(self, labels: &[u8]) -> Vec<usize> {
        labels.iter().map(|label| self.axis(label)).fold(vec![0], |offsets, axis| {
            offsets
                .iter()
                .flat_map(|start| (0..axis.len).map(move |i| start + i * axis.inner))
                .collect()
        })
    }

    /// `values` as a matrix of `rows` by `columns`, and whether that is stored transposed.
    fn as_matrix<'v>(
        self,
        values: &'v Integers,
        rows: &[u8],
        columns: &[u8],
    ) -> (Cow<'v, Integers>, bool) {
        if self.labels == [rows, columns].concat() {
            (Cow::Borrowed(values), false)
        } else if self.labels == [columns, rows].concat() {
            (Cow::Borrowed(values), true)
        } else {
            (Cow::Owned(gather(values, &self.offsets(rows), &self.offsets(columns), 1)), false)
        }
    }
}

/// Splits integers into `i64` limbs, each with the power of two that it stands at and its width.
fn limbs(values: &Integers) -> Vec<(u32, Cow<'_, [i64]>, u32)> {
    const LOW_BITS: u32 = 63;
    let narrow =
        |limb: &dyn Fn(i128) -> i128| values.iter().map(|value| limb(value) as i64).collect();
    match values.values() {
        Values::Narrow(limb) => vec![(0, Cow::Borrowed(limb), values.width())],
        Values::Wide(_) if values.width() <= 64 => {
            vec![(0, narrow(&|value| value), values.width())]
        }
        Values::Wide(_) => vec![
            (0, narrow(&|value| value & ((1 << LOW_BITS) - 1)), 64),
            (LOW_BITS, narrow(&|value| value >> LOW_BITS), values.width() - LOW_BITS),
        ],
    }
}

/// A product that sums over the shared axes, as one matrix product.
pub(super) fn contraction(
    backend: &impl Backend,
    einsum: &Einsum,
    (left, left_shape): (&Integers, &[usize]),
    (right, right_shape): (&Integers, &[usize]),
) -> Result<Option<Integers>> {
    let left_axes = Labelled { labels: &einsum.left, shape: left_shape };
    let right_axes = Labelled { labels: &einsum.right, shape: right_shape };
    let (shared, row_labels): (Vec<u8>, Vec<u8>) =
        einsum.left.iter().partition(|&&l| einsum.is_shared(l));
    let column_labels: Vec<u8> =
        einsum.right.iter().copied().filter(|l| !shared.contains(l)).collect();
    let depth = left_axes.count(&shared);
    let Some(bound) = checked(left.width() + right.width() + ceil_log2(depth)) else {
        return Ok(None);
    };

    let (left, left_transposed) = left_axes.as_matrix(left, &row_labels, &shared);
    let (right, right_transposed) = right_axes.as_matrix(right, &shared, &column_labels);
    let mut partials = Vec::new();
    for (left_shift, left, left_width) in limbs(&left) {
        for (right_shift, right, right_width) in limbs(&right) {
            let partial = backend.matmul(&MatrixProduct {
                left: &left,
                right: &right,
                rows: left_axes.count(&row_labels),
                depth,
                columns: right_axes.count(&column_labels),
                left_transposed,
                right_transposed,
                left_width,
                right_width,
            })?;
            partials.push((left_shift + right_shift, partial));
        }
    }
    let matrix = if partials.len() == 1 {
        partials.remove(0).1
    } else {
        let entry =
            |i: usize| partials.iter().map(|(shift, partial)| partial.get(i) << shift).sum();
        Integers::from_fn(partials[0].1.len(), bound, entry)
    };

    let labels = [row_labels, column_labels].concat();
    if labels == einsum.output {
        return Ok(Some(matrix));
    }
    let shape =
        Einsum { output: labels.clone(), ..einsum.clone() }.output_shape(left_shape, right_shape);
    let result = Labelled { labels: &labels, shape: &shape };
    let (rows, columns) = einsum.output.split_at(einsum.output.len() / 2);
    Ok(Some(gather(&matrix, &result.offsets(rows), &result.offsets(columns), 1)))
}
