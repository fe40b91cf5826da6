//! Exact integer matrix products.
//!
//! Kernels skip the zeros of the left operand, which after a ReLU are half of it, and multiply
//! each other entry by a strip of consecutive columns of the right one.

use std::mem::MaybeUninit;

use rayon::prelude::*;

use super::Path;
use super::memory::with_huge_pages;
use super::path::kernel;
use crate::backend::{Integers, MatrixProduct, Values, signed_width};

/// Columns that a kernel takes at once.
pub(super) const STRIP: usize = 32;

/// The most rows in a tile.
pub(super) const TILE_ROWS: usize = 64;

/// The most sums in a tile, which keeps them in the second-level cache.
const TILE_SUMS: usize = 1 << 14;

/// Sums of at most this width go to the `narrow` kernel.
const NARROW_WIDTH: u32 = 52;

/// Multiply-adds that outweigh handing a task to a thread.
const GRAIN: usize = 1 << 18;

/// The rows of a left operand, or the columns of a right one. One of the strides is 1.
#[derive(Clone, Copy)]
pub(super) struct Lines<'a> {
    pub entries: &'a [i64],
    pub count: usize,
    pub line_stride: usize,
    pub depth_stride: usize,
    pub width: u32,
}

impl<'a> Lines<'a> {
    fn new(entries: &'a [i64], count: usize, depth: usize, contiguous: bool, width: u32) -> Self {
        let (line_stride, depth_stride) = if contiguous { (depth, 1) } else { (1, count) };
        Self { entries, count, line_stride, depth_stride, width }
    }

    #[inline]
    pub fn at(&self, line: usize, k: usize) -> i64 {
        self.entries[line * self.line_stride + k * self.depth_stride]
    }

    /// Up to `count` lines from `line` on, starting at depth `k`.
    #[inline]
    pub fn part(self, line: usize, count: usize, k: usize) -> Self {
        let entries = &self.entries[line * self.line_stride + k * self.depth_stride..];
        Self { entries, count: count.min(self.count - line), ..self }
    }
}

/// A product that is not empty, or a tile of one.
#[derive(Clone, Copy)]
pub(super) struct Product<'a> {
    pub left: Lines<'a>,
    pub right: Lines<'a>,
    pub depth: usize,
}

pub(super) fn matmul(path: Path, product: &MatrixProduct<'_>) -> Integers {
    let &MatrixProduct { rows, depth, columns, left_width, right_width, .. } = product;
    if rows * depth * columns == 0 {
        return vec![0i64; rows * columns].into();
    }
    let left = Lines::new(product.left, rows, depth, !product.left_transposed, left_width);
    let right = Lines::new(product.right, columns, depth, product.right_transposed, right_width);
    let (direct, transposed) =
        (Product { left, right, depth }, Product { left: right, right: left, depth });
    if direct.cost() <= transposed.cost() + 16 * rows * columns {
        return direct.multiply(path);
    }
    let sums = transposed.multiply(path);
    let values = match sums.values() {
        Values::Narrow(values) => Values::Narrow(transpose(values, columns)),
        Values::Wide(values) => Values::Wide(transpose(values, columns)),
    };
    Integers::with_width(values, sums.width())
}

fn transpose<T: Copy + Default + Send + Sync>(values: &[T], rows: usize) -> Vec<T> {
    let columns = values.len() / rows;
    let mut out = vec![T::default(); values.len()];
    let lines = out.par_chunks_mut(rows).with_min_len(TILE_SUMS.div_ceil(rows));
    lines.enumerate().for_each(|(column, line)| {
        line.iter_mut().enumerate().for_each(|(row, slot)| *slot = values[row * columns + column]);
    });
    out
}

impl Product<'_> {
    /// A width that holds every partial sum.
    fn bound(&self) -> u32 {
        self.left.width + self.right.width + self.depth.ilog2()
    }

    /// The row length of a kernel's sums: whole strips.
    pub fn stride(&self) -> usize {
        self.right.count.next_multiple_of(STRIP)
    }

    /// Roughly the time taken, in multiply-adds. Each left entry costs a strip more to prepare, and
    /// a wide one takes two passes.
    fn cost(&self) -> usize {
        let passes = if self.bound() > NARROW_WIDTH { self.left.width.div_ceil(32) } else { 1 };
        self.left.count * self.depth * (self.stride() + STRIP) * passes as usize
    }

    fn multiply(self, path: Path) -> Integers {
        let len = self.left.count * self.right.count;
        if len < TILE_SUMS && self.depth > 1 << 11 && self.cost() > 8 * GRAIN {
            // There are too few tiles to share out.
            let half = self.depth / 2;
            let [left, right] = [self.left, self.right].map(|all| all.part(0, all.count, half));
            let (first, second) = rayon::join(
                || Self { depth: half, ..self }.multiply(path),
                || Self { left, right, depth: self.depth - half }.multiply(path),
            );
            return Vec::from_iter(first.iter().zip(second.iter()).map(|(a, b)| a + b)).into();
        }
        let narrow = |sums: &mut [i64], tile: &Self| kernel!(path, matmul::narrow(sums, tile));
        let wide = |sums: &mut [i128], tile: &Self| kernel!(path, matmul::wide(sums, tile));
        let (values, width) = match self.bound() {
            ..=NARROW_WIDTH => self.by_tiles(narrow, |sum| sum),
            bound if bound <= 64 => self.by_tiles(wide, |sum| sum as i64),
            _ => {
                let (values, width) = self.by_tiles(wide, |sum| sum);
                if width > 64 {
                    return Integers::with_width(Values::Wide(values), width);
                }
                let values = values.par_iter().with_min_len(4 * TILE_SUMS);
                (values.map(|&sum| sum as i64).collect(), width)
            }
        };
        Integers::with_width(Values::Narrow(values), width)
    }

    /// The product and its width. `kernel` overwrites its sums, and returns one as wide as any.
    fn by_tiles<S: Copy + Default, T: Send>(
        &self,
        kernel: impl Fn(&mut [S], &Self) -> i128 + Sync,
        convert: impl Fn(S) -> T + Sync,
    ) -> (Vec<T>, u32) {
        let (rows, columns) = (self.left.count, self.right.count);
        let tile_rows = rows.div_ceil(rows.div_ceil(TILE_ROWS));
        let shared = (columns * rows.div_ceil(tile_rows)).div_ceil(rayon::current_num_threads());
        let worthwhile = GRAIN.div_ceil(tile_rows * self.depth);
        let tile_columns =
            shared.max(worthwhile).min(TILE_SUMS / tile_rows).next_multiple_of(STRIP);

        // Zeroing the output first would cost as much as a shallow product.
        let mut out = with_huge_pages(Vec::with_capacity(rows * columns));
        let mut tiles: Vec<(Self, Vec<&mut [MaybeUninit<T>]>)> = Vec::new();
        let across = columns.div_ceil(tile_columns);
        for (row, slots) in out.spare_capacity_mut().chunks_mut(columns).take(rows).enumerate() {
            for (index, slots) in slots.chunks_mut(tile_columns).enumerate() {
                if row % tile_rows == 0 {
                    let left = self.left.part(row, tile_rows, 0);
                    let right = self.right.part(index * tile_columns, tile_columns, 0);
                    tiles.push((Self { left, right, ..*self }, Vec::with_capacity(tile_rows)));
                }
                tiles[row / tile_rows * across + index].1.push(slots);
            }
        }
        let magnitudes = tiles.into_par_iter().map_init(Vec::new, |sums, (tile, lines)| {
            sums.resize(tile.left.count * tile.stride(), S::default());
            let magnitudes = kernel(sums, &tile);
            for (line, sums) in lines.into_iter().zip(sums.chunks_exact(tile.stride())) {
                line.iter_mut().zip(sums).for_each(|(slot, &sum)| _ = slot.write(convert(sum)));
            }
            magnitudes
        });
        let width = signed_width(magnitudes.reduce(|| 0, |a, b| a | b));
        // SAFETY: the tiles' lines cover these slots, and each was written in full.
        unsafe { out.set_len(rows * columns) };
        (out, width)
    }
}
