//! Exact integer matrix products.
//!
//! Kernels skip the zeros of the left operand, which after a ReLU are half of it, and multiply
//! each other entry by a strip of consecutive columns of the right one.

use std::sync::Arc;

use rayon::prelude::*;

use super::Path;
use super::memory::with_huge_pages;
use super::path::kernel;
use crate::backend::{Integers, MatrixProduct, Values, Wiped, signed_width};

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

pub(super) fn matmul(path: Path, product: &MatrixProduct<'_, Integers>) -> Integers {
    let &MatrixProduct { batches, rows, depth, columns, .. } = product;
    let len = rows * columns;
    if batches * len * depth == 0 {
        return vec![0i64; batches * len].into();
    }
    let operands = [product.left, product.right].map(Integers::narrowed);
    let first = Product::new(product, [&operands[0], &operands[1]]);
    if batches == 1 {
        return single(path, first);
    }
    let parts: Vec<_> =
        (0..batches).into_par_iter().map(|n| single(path, first.batch(n))).collect();
    Integers::from_fn(batches * len, product.bound(), |n| parts[n / len].get(n % len))
}

fn single(path: Path, direct: Product<'_>) -> Integers {
    let columns = direct.right.count;
    if !direct.is_cheaper_transposed() {
        return direct.multiply(path);
    }
    let sums = direct.transposed().multiply(path);
    let values = match sums.values() {
        Values::Narrow(values) => Values::Narrow(transpose(values, columns)),
        Values::Wide(values) => Values::Wide(transpose(values, columns)),
    };
    Integers::with_width(values, sums.width())
}

/// [`Tensors::try_add_product`](crate::backend::Tensors::try_add_product): each tile goes from the
/// cache straight into `sum`.
pub(super) fn try_add(
    path: Path,
    sum: &mut Arc<Integers>,
    product: &MatrixProduct<'_, Integers>,
) -> bool {
    if product.batches != 1
        || sum.len() < TILE_SUMS
        || product.depth == 0
        || sum.width().max(product.bound()) >= i64::BITS
    {
        return false;
    }
    let operands = [product.left, product.right].map(Integers::narrowed);
    let direct = Product::new(product, [&operands[0], &operands[1]]);
    let add = |slot: &mut i64, change: i64| {
        *slot += change;
        *slot ^ (*slot >> 63)
    };
    !direct.is_cheaper_transposed()
        && Arc::make_mut(sum).edit_narrow(|sums| {
            let (_, magnitudes) = match direct.bound() {
                ..=NARROW_WIDTH => direct.by_tiles(narrow(path), sums, add),
                _ => direct.by_tiles(wide(path), sums, |slot, change| add(slot, change as i64)),
            };
            signed_width(magnitudes.into())
        })
}

fn narrow(path: Path) -> impl Fn(&mut [i64], &Product<'_>) -> i128 + Sync {
    move |sums, tile| match path {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: the path proves the features.
        Path::Avx2 => unsafe { super::avx2::matmul::narrow(sums, tile) },
        _ => kernel!(path, matmul::narrow(sums, tile)),
    }
}

fn wide(path: Path) -> impl Fn(&mut [i128], &Product<'_>) -> i128 + Sync {
    move |sums, tile| match path {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: the path proves the features.
        Path::Avx2 => unsafe { super::avx2::matmul::wide(sums, tile) },
        _ => kernel!(path, matmul::wide(sums, tile)),
    }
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

impl<'a> Product<'a> {
    /// `product`, whose `operands` have been narrowed.
    fn new(product: &MatrixProduct<'_, Integers>, operands: [&'a Integers; 2]) -> Self {
        let depth = product.depth;
        let lines = |operand: &'a Integers, count, contiguous| {
            let Values::Narrow(entries) = operand.values() else { unreachable!("it was narrowed") };
            Lines::new(entries, count, depth, contiguous, operand.width())
        };
        let left = lines(operands[0], product.rows, !product.left_transposed);
        Self { left, right: lines(operands[1], product.columns, product.right_transposed), depth }
    }

    /// The product that lies `index` places after this one.
    fn batch(self, index: usize) -> Self {
        let [left, right] = [self.left, self.right].map(|lines| Lines {
            entries: &lines.entries[index * lines.count * self.depth..],
            ..lines
        });
        Self { left, right, ..self }
    }

    fn transposed(self) -> Self {
        Self { left: self.right, right: self.left, ..self }
    }

    fn is_cheaper_transposed(self) -> bool {
        self.cost() > self.transposed().cost() + 16 * self.left.count * self.right.count
    }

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
        let (values, width) = match self.bound() {
            ..=NARROW_WIDTH => self.collect(narrow(path), |sum| sum),
            bound if bound <= 64 => self.collect(wide(path), |sum| sum as i64),
            _ => {
                let (values, width) = self.collect(wide(path), |sum| sum);
                if width > 64 {
                    return Integers::with_width(Values::Wide(values), width);
                }
                let values = Wiped::from(values);
                let values = values.par_iter().with_min_len(4 * TILE_SUMS);
                (values.map(|&sum| sum as i64).collect(), width)
            }
        };
        Integers::with_width(Values::Narrow(values), width)
    }

    /// The product and its width.
    fn collect<S: Copy + Default, T: Send>(
        &self,
        kernel: impl Fn(&mut [S], &Product<'_>) -> i128 + Sync,
        convert: impl Fn(S) -> T + Sync,
    ) -> (Vec<T>, u32) {
        let len = self.left.count * self.right.count;
        // Zeroing the output first would cost as much as a shallow product.
        let mut out = with_huge_pages(Vec::with_capacity(len));
        let (magnitudes, _) =
            self.by_tiles(kernel, &mut out.spare_capacity_mut()[..len], |slot, sum| {
                slot.write(convert(sum));
                0
            });
        // SAFETY: `by_tiles` has passed each of these slots to the closure.
        unsafe { out.set_len(len) };
        (out, signed_width(magnitudes))
    }

    /// Passes each slot of `out` to `put`, with its entry of the product.
    ///
    /// `kernel` overwrites its sums, and returns one as wide as any. The result is the bitwise or of
    /// what `kernel` returned, and that of what `put` returned.
    fn by_tiles<S: Copy + Default, T: Send>(
        &self,
        kernel: impl Fn(&mut [S], &Product<'_>) -> i128 + Sync,
        out: &mut [T],
        put: impl Fn(&mut T, S) -> i64 + Sync,
    ) -> (i128, i64) {
        let (rows, columns) = (self.left.count, self.right.count);
        let tile_rows = rows.div_ceil(rows.div_ceil(TILE_ROWS));
        let shared = (columns * rows.div_ceil(tile_rows)).div_ceil(rayon::current_num_threads());
        let worthwhile = GRAIN.div_ceil(tile_rows * self.depth);
        let tile_columns =
            shared.max(worthwhile).min(TILE_SUMS / tile_rows).next_multiple_of(STRIP);

        let mut tiles: Vec<(Self, Vec<&mut [T]>)> = Vec::new();
        let across = columns.div_ceil(tile_columns);
        for (row, slots) in out.chunks_mut(columns).enumerate() {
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
            let (of_kernel, mut of_put) = (kernel(sums, &tile), 0);
            for (line, sums) in lines.into_iter().zip(sums.chunks_exact(tile.stride())) {
                of_put |=
                    line.iter_mut().zip(sums).fold(0, |all, (slot, &sum)| all | put(slot, sum));
            }
            (of_kernel, of_put)
        });
        magnitudes.reduce(|| (0, 0), |a, b| (a.0 | b.0, a.1 | b.1))
    }
}
