//! Linear algebra on tables of field elements.

use ark_ff::Field;
use rayon::prelude::*;

use super::Path;
use super::Table;
use super::memory::window;
use super::path::kernel;
use super::portable::field;
use crate::backend::{Axis, Fr, SparseMatrix};

/// Entries per call of a kernel.
const BLOCK: usize = 1 << 11;

/// Products per task: enough to outweigh handing it to a thread.
const GRAIN: usize = 1 << 12;

/// A coefficient, and the vector that it multiplies.
pub(super) type Term<'a> = (Fr, &'a [Fr]);

/// Calls `work(row, column, block)` on blocks that cover the rows of `table`, whose entries take
/// `cost` products each.
fn for_each_block(
    table: &mut [Fr],
    row_len: usize,
    cost: usize,
    work: impl Fn(usize, usize, &mut [Fr]) + Sync,
) {
    if table.is_empty() {
        return;
    }
    let per_task = |len: usize| GRAIN.div_ceil(len * cost.max(1));
    let rows = table.par_chunks_mut(row_len).with_min_len(per_task(row_len));
    rows.enumerate().for_each(|(row, entries)| {
        let blocks = entries.par_chunks_mut(BLOCK).with_min_len(per_task(BLOCK));
        blocks.enumerate().for_each(|(index, block)| work(row, index * BLOCK, block));
    });
}

pub(super) fn eq_table(path: Path, point: &[Fr]) -> Table {
    match point {
        [] => return vec![Fr::ONE].into(),
        &[r] => return vec![Fr::ONE - r, r].into(),
        _ => {}
    }
    let (high, low) = point.split_at(point.len().div_ceil(3));
    let (high, low) = (eq_table(path, high), eq_table(path, low));
    let mut table = Table::zeros(1 << point.len());
    for_each_block(&mut table, low.len(), 1, |row, column, block| {
        kernel!(path, tables::combine(block, &[(high[row], &low[column..])]));
    });
    table
}

pub(super) fn map_axis(path: Path, table: &[Fr], axis: Axis, matrix: &SparseMatrix) -> Table {
    let (rows, inner) = (matrix.rows.len(), axis.inner);
    let mut out = Table::zeros(axis.outer * rows * inner);
    if out.is_empty() {
        return out;
    }
    let entries: usize = matrix.rows.iter().map(Vec::len).sum();
    if inner >= 24 {
        for_each_block(&mut out, inner, entries / rows, |row, column, block| {
            let line = |k| window(table, (row / rows * axis.len + k) * inner + column, block.len());
            let terms = matrix.rows[row % rows].iter().map(|&(k, value)| (value, line(k)));
            let terms: Vec<Term<'_>> = terms.collect();
            kernel!(path, tables::combine(block, &terms));
        });
    } else {
        // Lines this short would leave vectors part empty, so a task takes several outer indices.
        let outer = GRAIN.div_ceil(inner * entries.max(1)).next_multiple_of(8);
        let stride = outer * axis.len * inner;
        out.par_chunks_mut(outer * rows * inner).enumerate().for_each(|(task, out)| {
            let table = window(table, task * stride, stride);
            kernel!(path, tables::map_short_lines(out, table, axis, matrix));
        });
    }
    out
}

pub(super) fn weigh(path: Path, table: &mut [Fr], terms: &[(Vec<Fr>, Vec<Fr>)]) {
    let mut factors: Vec<_> = terms.iter().map(|(outer, inner)| (outer, inner)).collect();
    if factors[0].1.len() == 1 {
        // One long row fills vectors better than many rows of one entry.
        factors.iter_mut().for_each(|(outer, inner)| std::mem::swap(outer, inner));
    }
    for_each_block(table, factors[0].1.len(), terms.len() + 1, |row, column, block| {
        let terms = factors.iter().map(|(outer, inner)| (outer[row], &inner[column..]));
        kernel!(path, tables::weigh(block, &Vec::from_iter(terms)));
    });
}

pub(super) fn add(sum: &mut [Fr], addend: &[Fr]) {
    let pairs = sum.par_iter_mut().zip(addend).with_min_len(4 * GRAIN);
    pairs.for_each(|(sum, value)| *sum = field::add(sum, value));
}

pub(super) fn scale(path: Path, table: &mut [Fr], factor: Fr) {
    let len = table.len();
    for_each_block(table, len, 1, |_, _, block| kernel!(path, tables::scale(block, factor)));
}

pub(super) fn dot(path: Path, left: &[Fr], right: &[Fr]) -> Fr {
    let blocks = left.par_chunks(2 * GRAIN).zip(right.par_chunks(2 * GRAIN));
    blocks.map(|(left, right)| kernel!(path, tables::dot(left, right))).sum()
}

/// Entry `i` is the sum of the `terms` whose bits are set in `i`.
pub(super) fn subset_sums(terms: &[Fr]) -> Table {
    let mut sums = Table::zeros(1 << terms.len());
    for (bit, term) in terms.iter().enumerate() {
        for subset in 0..1 << bit {
            sums[subset | 1 << bit] = field::add(&sums[subset], term);
        }
    }
    sums
}
