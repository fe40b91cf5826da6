//! Gathers and permutations, which only move words.

use super::kernel::Pending;
use crate::backend::integers::Blocks;
use crate::backend::{Axis, Gather, Integers};

/// Marks a column that reads zero.
const NOWHERE: usize = usize::MAX;

/// Words in a cache line. Shorter runs are copied word by word.
const LINE: usize = 8;

/// Words that are copied together. In a transposition, their rows read the same cache lines.
const TILE_ROWS: usize = 16;
const TILE_COLUMNS: usize = 32;

pub(super) fn permute(out: Pending, x: &Integers, axes: &[(usize, usize)]) -> Integers {
    strided(out, x, 0, axes)
}

pub(super) fn gather(out: Pending, x: &Integers, axis: Axis, map: &Gather) -> Integers {
    let Axis { outer, len, inner } = axis;
    let last = map.axes.iter().fold(map.offset, |sum, &(len, step)| sum + (len as i64 - 1) * step);
    let ascends = map.axes.iter().all(|&(_, step)| step >= 0);
    if map.divisor == 1 && ascends && map.offset >= 0 && last < len as i64 {
        let new = map.axes.iter().map(|&(len, step)| (len, step as usize * inner));
        let axes =
            Vec::from_iter([(outer, len * inner)].into_iter().chain(new).chain([(inner, 1)]));
        return strided(out, x, map.offset as usize * inner, &axes);
    }
    let run = if inner < LINE { 1 } else { inner };
    let starts = |source: Option<usize>| {
        (0..inner).step_by(run).map(move |i| source.map_or(NOWHERE, |k| k * inner + i))
    };
    let columns = map.sources(len).into_iter().flat_map(starts).collect();
    Runs { rows: offsets(0, &[(outer, len * inner)]), columns, len: run, step: 1 }.copy(out, x)
}

/// `out[i₀, i₁, …] = x[first + Σ stepₖ · iₖ]`, for the length and the step of each of `axes`.
fn strided(out: Pending, x: &Integers, first: usize, axes: &[(usize, usize)]) -> Integers {
    let mut merged: Vec<(usize, usize)> = Vec::new();
    for &(len, step) in axes.iter().filter(|&&(len, _)| len != 1) {
        match merged.last_mut() {
            Some(outer) if outer.1 == len * step => *outer = (outer.0 * len, step),
            _ => merged.push((len, step)),
        }
    }
    if merged == [(x.len(), 1)] {
        return x.clone();
    }
    let (len, step) = merged.pop_if(|&mut (len, step)| len >= LINE && step <= 1).unwrap_or((1, 1));
    // Two short tables stand for one long one. Rows are what threads share, so a tie goes to them.
    let count = |axes: &[(usize, usize)]| axes.iter().map(|&(len, _)| len).product::<usize>();
    let splits = (0..=merged.len()).rev().map(|split| merged.split_at(split));
    let (rows, columns) =
        splits.min_by_key(|(rows, columns)| count(rows) + count(columns)).unwrap_or_default();
    Runs { rows: offsets(first, rows), columns: offsets(0, columns), len, step }.copy(out, x)
}

fn offsets(first: usize, axes: &[(usize, usize)]) -> Vec<usize> {
    axes.iter().fold(vec![first], |starts, &(len, step)| {
        let mut offsets = Vec::with_capacity(starts.len() * len);
        starts.iter().for_each(|start| offsets.extend((0..len).map(|i| start + i * step)));
        offsets
    })
}

/// `out[r, c, i] = x[rows[r] + columns[c] + i · step]`, for `i` below `len` and a `step` of 0 or 1.
struct Runs {
    rows: Vec<usize>,
    columns: Vec<usize>,
    len: usize,
    step: usize,
}

impl Runs {
    fn copy(&self, out: Pending, x: &Integers) -> Integers {
        let row_len = self.columns.len() * self.len;
        let least = if self.len == 1 { TILE_ROWS } else { 1 };
        let len = Blocks::PLAIN.len.div_ceil(row_len).max(least) * row_len;
        out.fill(
            Blocks { len, cost: 1 },
            #[inline(always)]
            |start, out| {
                let rows = &self.rows[start / row_len..][..out.len() / row_len];
                self.copy_rows(out.low, x.low(), rows);
                if let (Some(out), Some(high)) = (&mut out.high, x.high()) {
                    self.copy_rows(out, high, rows);
                }
            },
        )
    }

    #[inline(always)]
    fn copy_rows(&self, out: &mut [i64], words: &[i64], rows: &[usize]) {
        if self.len == 1 {
            return copy_words(out, words, rows, &self.columns);
        }
        let mut runs = out.chunks_exact_mut(self.len);
        for &row in rows {
            for (&column, run) in self.columns.iter().zip(&mut runs) {
                match (column, self.step) {
                    (NOWHERE, _) => run.fill(0),
                    (_, 0) => run.fill(words[row + column]),
                    _ => run.copy_from_slice(&words[row + column..][..self.len]),
                }
            }
        }
    }
}

/// `out[r, c] = words[rows[r] + columns[c]]`. Inlined, it would get vector gathers, which are slower.
#[inline(never)]
fn copy_words(out: &mut [i64], words: &[i64], rows: &[usize], columns: &[usize]) {
    for (tile, sources) in columns.chunks(TILE_COLUMNS).enumerate() {
        for (index, &row) in rows.iter().enumerate() {
            let slots = &mut out[index * columns.len() + tile * TILE_COLUMNS..];
            let words = &words[row..];
            for (slot, &column) in slots.iter_mut().zip(sources) {
                *slot = words.get(column).copied().unwrap_or(0);
            }
        }
    }
}
