//! The operations of training on integers in host memory, which the reference and the CPU share.

use rayon::prelude::*;

use super::{Axis, Gather, Integers, MatrixProduct, Operation, Values};

/// Elements per task: enough to outweigh handing it to a thread.
const GRAIN: usize = 1 << 14;

/// Marks a position of a gather that reads zero.
const NOWHERE: usize = usize::MAX;

/// [`Tensors::apply`](super::Tensors::apply), for a back end that brings its own `matmul`.
pub(super) fn apply(
    operation: &Operation<'_, Integers>,
    matmul: impl FnOnce(&MatrixProduct<'_, Integers>) -> Integers,
) -> Integers {
    let (len, bound) = (operation.len(), operation.bound());
    match *operation {
        Operation::Affine(&[(a, x)], constant) => {
            Integers::from_fn(len, bound, |i| constant + a * x.get(i))
        }
        Operation::Affine(&[(a, x), (b, y)], constant) => {
            Integers::from_fn(len, bound, |i| constant + a * x.get(i) + b * y.get(i))
        }
        Operation::Affine(terms, constant) => Integers::from_fn(len, bound, |i| {
            terms.iter().fold(constant, |sum, (factor, values)| sum + factor * values.get(i))
        }),
        Operation::Hadamard(x, y) => Integers::from_fn(len, bound, |i| x.get(i) * y.get(i)),
        Operation::Quotient(x, y) => {
            Integers::from_fn(len, bound, |i| x.get(i).div_euclid(y.get(i).max(1)))
        }
        Operation::IsZero(x) => Integers::from_fn(len, bound, |i| (x.get(i) == 0).into()),
        Operation::Root(x) => {
            Integers::from_fn(len, bound, |i| x.get(i).checked_isqrt().unwrap_or(-1))
        }
        Operation::OneHot(x, count) => {
            Integers::from_fn(len, bound, |i| 1 << x.get(i).clamp(0, i128::from(count) - 1))
        }
        Operation::WeighBits(x, weights) => Integers::from_fn(len, bound, |i| {
            weights
                .iter()
                .zip(0..)
                .map(|(&weight, k)| i128::from(weight) * (x.get(i) >> k & 1))
                .sum()
        }),
        Operation::Field(x, field) => Integers::from_fn(len, bound, |i| field.of(x.get(i))),
        Operation::Total(input, axis) => reduce(input, axis, bound, |a, b| a + b),
        Operation::Max(input, axis) => reduce(input, axis, bound, i128::max),
        Operation::Gather(input, axis, map) => gather(input, axis, map),
        Operation::Permute(input, axes) => permute(input, axes),
        Operation::Product(ref product) => matmul(product),
    }
}

fn reduce(
    input: &Integers,
    axis: Axis,
    bound: u32,
    combine: impl Fn(i128, i128) -> i128 + Sync,
) -> Integers {
    Integers::from_fn(axis.outer * axis.inner, bound, |index| {
        let first = index / axis.inner * axis.len * axis.inner + index % axis.inner;
        (1..axis.len)
            .fold(input.get(first), |so_far, k| combine(so_far, input.get(first + k * axis.inner)))
    })
}

fn gather(input: &Integers, axis: Axis, map: &Gather) -> Integers {
    let rows: Vec<usize> = (0..axis.outer).map(|outer| outer * axis.len * axis.inner).collect();
    let sources = map.sources(axis.len).into_iter();
    let columns: Vec<usize> =
        sources.map(|source| source.map_or(NOWHERE, |k| k * axis.inner)).collect();
    copy_runs(input, &rows, &columns, axis.inner)
}

fn permute(input: &Integers, axes: &[(usize, usize)]) -> Integers {
    let count = |axes: &[(usize, usize)]| axes.iter().map(|&(len, _)| len).product::<usize>();
    let offsets = |axes: &[(usize, usize)]| {
        axes.iter().fold(vec![0], |offsets: Vec<usize>, &(len, step)| {
            offsets.iter().flat_map(|start| (0..len).map(move |i| start + i * step)).collect()
        })
    };
    let splits = (0..=axes.len()).map(|split| axes.split_at(split));
    let (rows, columns) =
        splits.min_by_key(|(rows, columns)| count(rows) + count(columns)).unwrap_or_default();
    copy_runs(input, &offsets(rows), &offsets(columns), 1)
}

/// `out[r, c, i] = input[rows[r] + columns[c] + i]`, for `i` below `run`.
fn copy_runs(input: &Integers, rows: &[usize], columns: &[usize], run: usize) -> Integers {
    fn copy<T: Copy + Default + Send + Sync>(
        input: &[T],
        rows: &[usize],
        columns: &[usize],
        run: usize,
    ) -> Vec<T> {
        let mut out = vec![T::default(); rows.len() * columns.len() * run];
        let line_len = (columns.len() * run).max(1);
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
