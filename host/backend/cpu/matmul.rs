//! Exact integer matrix products, tile by tile.
//!
//! Kernels skip the zeros of the left operand, which after a ReLU are half of it, and multiply
//! each other entry by a strip of consecutive columns of the right one.

use rayon::prelude::*;

use super::Path;
use crate::backend::integers::{Double, Slots, Summary};
use crate::backend::{Integers, MatrixProduct};

/// Columns that a kernel takes at once.
pub(super) const STRIP: usize = 32;

/// The most rows in a tile.
const TILE_ROWS: usize = 64;

/// The most sums in a tile, which keeps them in the second-level cache.
pub(super) const TILE_SUMS: usize = 1 << 14;

/// Every kernel finds sums of this width in one pass.
pub(super) const NARROW_WIDTH: u32 = 52;

/// Multiply-adds that outweigh handing a task to a thread.
const GRAIN: usize = 1 << 18;

/// The rows of a left operand, or the columns of a right one. The stride of lines or of depth is 1.
#[derive(Clone, Copy)]
pub(super) struct Lines<'a> {
    pub entries: &'a [i64],
    pub count: usize,
    batch_stride: usize,
    pub line_stride: usize,
    pub depth_stride: usize,
    pub width: u32,
}

impl<'a> Lines<'a> {
    fn new(operand: &'a Integers, count: usize, depth: usize, contiguous: bool) -> Self {
        let (line_stride, depth_stride) = if contiguous { (depth, 1) } else { (1, count) };
        let (entries, width) = (operand.low(), operand.width());
        Self { entries, count, batch_stride: count * depth, line_stride, depth_stride, width }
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

/// A batch of products that are not empty, or a tile of one.
#[derive(Clone, Copy)]
pub(super) struct Product<'a> {
    pub left: Lines<'a>,
    pub right: Lines<'a>,
    pub depth: usize,
}

impl<'a> Product<'a> {
    pub fn new(product: &MatrixProduct<'a, Integers>) -> Self {
        let &MatrixProduct { left, right, rows, depth, columns, .. } = product;
        let left = Lines::new(left, rows, depth, !product.left_transposed);
        Self { left, right: Lines::new(right, columns, depth, product.right_transposed), depth }
    }

    /// The product that lies `index` places after the first.
    #[inline]
    pub fn batch(self, index: usize) -> Self {
        let skip =
            |all: Lines<'a>| Lines { entries: &all.entries[index * all.batch_stride..], ..all };
        Self { left: skip(self.left), right: skip(self.right), ..self }
    }

    /// The terms of up to `depth` depths, from `start` on.
    #[inline]
    pub fn slice(self, start: usize, depth: usize) -> Self {
        let skip = |all: Lines<'a>| all.part(0, all.count, start);
        Self {
            left: skip(self.left),
            right: skip(self.right),
            depth: depth.min(self.depth - start),
        }
    }

    /// Two products that add up to this one, if it is deep enough to repay a thread for each.
    pub fn halves(self) -> Option<[Self; 2]> {
        let half = self.depth.div_ceil(2);
        (self.depth > 1 << 11 && self.cost() > 8 * GRAIN)
            .then(|| [self.slice(0, half), self.slice(half, half)])
    }

    pub fn transposed(self) -> Self {
        Self { left: self.right, right: self.left, ..self }
    }

    pub fn is_cheaper_transposed(self) -> bool {
        self.cost() > self.transposed().cost() + 16 * self.left.count * self.right.count
    }

    /// A width that holds every partial sum.
    pub fn bound(&self) -> u32 {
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

    /// Overwrites `sums`, whose length gives the number of batches.
    pub fn write(self, path: Path, sums: Slots<'_>) -> Summary {
        self.accumulate(path, sums, true)
    }

    pub fn add_to(self, path: Path, sums: Slots<'_>) -> Summary {
        self.accumulate(path, sums, false)
    }

    fn accumulate(self, path: Path, sums: Slots<'_>, from_zero: bool) -> Summary {
        let of_tile = |(tile, mut rows): (Self, Vec<Slots<'_>>)| {
            if from_zero {
                rows.iter_mut().for_each(|row| row.write(|_| Double::default()));
            }
            match path {
                #[cfg(target_arch = "x86_64")]
                // SAFETY: the path proves the features.
                Path::Ifma => unsafe { super::avx512::matmul::add_tile(&mut rows, &tile) },
                #[cfg(target_arch = "x86_64")]
                // SAFETY: as above.
                Path::Avx512 | Path::Avx2 => unsafe {
                    super::avx2::matmul::add_tile(&mut rows, &tile)
                },
                Path::Portable => super::portable::matmul::add_tile(&mut rows, &tile),
            }
            path.vectorised(
                #[inline(always)]
                || {
                    let mut summary = Summary::default();
                    for row in &rows {
                        summary = summary | row.summary();
                    }
                    summary
                },
            )
        };
        self.tiles(sums).into_par_iter().map(of_tile).reduce(Summary::default, |a, b| a | b)
    }

    /// Each tile, with its rows of `sums`.
    fn tiles<'s>(self, mut sums: Slots<'s>) -> Vec<(Self, Vec<Slots<'s>>)> {
        let (rows, columns) = (self.left.count, self.right.count);
        let batches = sums.len() / (rows * columns);
        let tile_rows = rows.div_ceil(rows.div_ceil(TILE_ROWS));
        let shared =
            (batches * rows.div_ceil(tile_rows) * columns).div_ceil(rayon::current_num_threads());
        let worthwhile = GRAIN.div_ceil(tile_rows * self.depth);
        let tile_columns =
            shared.max(worthwhile).min(TILE_SUMS / tile_rows).next_multiple_of(STRIP);

        let mut tiles = Vec::new();
        for whole in (0..batches).map(|batch| self.batch(batch)) {
            for row in (0..rows).step_by(tile_rows) {
                let (left, first) = (whole.left.part(row, tile_rows, 0), tiles.len());
                tiles.extend((0..columns).step_by(tile_columns).map(|column| {
                    let right = whole.right.part(column, tile_columns, 0);
                    (Self { left, right, ..self }, Vec::with_capacity(left.count))
                }));
                for _ in 0..left.count {
                    for (tile, rows) in &mut tiles[first..] {
                        rows.push(sums.take_front(tile.right.count));
                    }
                }
            }
        }
        tiles
    }
}
