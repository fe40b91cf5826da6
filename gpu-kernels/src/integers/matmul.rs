//! The trainer's exact matrix product.
//!
//! A block of `side²` threads computes a tile of `2 · side` rows and columns, four entries to a
//! thread, from strips of both operands that it brings into shared memory. A long depth is cut into
//! slices, so that a small result still fills the GPU.

use super::Tensor;
use crate::device;
use crate::global::Global;

/// The largest `side`.
pub const MAX_SIDE: usize = 16;
/// The depth of a strip.
pub const STRIP: usize = 16;
/// One more than a tile's width, so that stores along the depth hit different banks.
const PITCH: usize = 2 * MAX_SIDE + 1;

shared_layout! {
    /// The rows of the left matrix or the columns of the right: entry `k` of line `n` of batch `b`
    /// is at `b · batch_step + n · line_step + k · depth_step`.
    pub struct Lines {
        pub values: Global<i64>,
        pub count: usize,
        pub batch_step: usize,
        pub line_step: usize,
        pub depth_step: usize,
    }

    pub struct Product {
        pub left: Lines,
        pub right: Lines,
        pub batches: usize,
        pub depth: usize,
        /// The depth that one block covers.
        pub slice_depth: usize,
        /// `[slices, batches, rows, columns]`.
        pub out: Tensor,
        /// `log2(side)`.
        pub side_bits: u32,
        /// 1 if every entry of both operands fits 32 bits, which makes a product one instruction.
        pub narrow: u32,
    }
}

impl Product {
    /// Tiles down and across the result, and slices of the depth.
    #[inline(always)]
    fn tiling(&self) -> [usize; 3] {
        let tiles = |lines: usize| (lines + (2 << self.side_bits) - 1) >> (self.side_bits + 1);
        [tiles(self.left.count), tiles(self.right.count), self.depth.div_ceil(self.slice_depth)]
    }

    /// How many blocks have work.
    #[inline(always)]
    pub fn blocks(&self) -> usize {
        let [down, across, slices] = self.tiling();
        down * across * self.batches * slices
    }
}

impl Lines {
    #[inline(always)]
    fn batch(self, index: usize) -> Self {
        Self { values: Global::at(self.values.pointer(index * self.batch_step) as u64), ..self }
    }

    /// The block copies `2^width_bits` lines from `first` on, at `depths`, to `strip`.
    ///
    /// # Safety
    /// The lines must be valid at `depths`, of which there are at most [`STRIP`]. No thread may be
    /// reading `strip`.
    #[inline(always)]
    unsafe fn stage(&self, first: usize, width_bits: u32, depths: (usize, usize), strip: *mut i64) {
        let (thread, threads) = (device::thread_index() as usize, device::block_size() as usize);
        for slot in device::stride(thread, STRIP << width_bits, threads) {
            // Neighbouring threads read neighbouring addresses, whichever way the matrix is stored.
            let (line, k) = if self.depth_step <= self.line_step {
                (slot / STRIP, slot % STRIP)
            } else {
                (slot & ((1 << width_bits) - 1), slot >> width_bits)
            };
            if depths.0 + k < depths.1 {
                let index = (first + line) * self.line_step + (depths.0 + k) * self.depth_step;
                // SAFETY: the caller's promise, and the slot is this thread's alone.
                unsafe {
                    *strip.add(k * PITCH + line) =
                        if first + line < self.count { self.values.get(index) } else { 0 };
                }
            }
        }
    }
}

/// `sums[2y + x] += Σ_k left[k, y · side] · right[k, x · side]`.
///
/// # Safety
/// Those entries of both strips must have been staged, for each `k` below `depth`.
#[inline(always)]
unsafe fn accumulate(
    sums: &mut [i128; 4],
    [left, right]: [*const i64; 2],
    side: usize,
    depth: usize,
    widen: impl Fn(i64) -> i128,
) {
    for k in 0..depth {
        // SAFETY: the caller's promise.
        let entry = |strip: *const i64, line| widen(unsafe { *strip.add(k * PITCH + line) });
        let (rows, columns) =
            ([entry(left, 0), entry(left, side)], [entry(right, 0), entry(right, side)]);
        for (corner, sum) in sums.iter_mut().enumerate() {
            *sum += rows[corner / 2] * columns[corner % 2];
        }
    }
}

kernel! {
    /// `out[s, b, row, column] = Σ_k left[b, row, k] · right[b, k, column]`, over the depths `k` of
    /// slice `s`. Of all [`Product::blocks`], it does the work of `first_block..end_block`.
    ///
    /// # Safety
    /// Blocks must have `side²` threads, for a `side` of at most [`MAX_SIDE`]. The operands and
    /// `out` must be valid.
    pub unsafe fn matmul(product: Product, first_block: usize, end_block: usize) {
        let left_strip = shared_array!(i64; 2 * STRIP * PITCH);
        let right_strip = left_strip.wrapping_add(STRIP * PITCH);
        let Product { left, right, batches, depth, slice_depth, out, side_bits, narrow } = product;
        let (side, thread) = (1 << side_bits, device::thread_index() as usize);
        let (y, x) = (thread >> side_bits, thread & (side - 1));
        let [down, across, _] = product.tiling();

        let (block, blocks) = (device::block_index() as usize, device::grid_size() as usize);
        for tile in device::stride(first_block + block, end_block.min(product.blocks()), blocks) {
            let (first_row, first_column) = (tile / across % down * 2 * side, tile % across * 2 * side);
            let matrix = tile / across / down;
            let (slice, batch) = (matrix / batches, matrix % batches);
            let (left, right) = (left.batch(batch), right.batch(batch));
            let slice_end = depth.min((slice + 1) * slice_depth);
            let mut sums = [0i128; 4];
            for start in device::stride(slice * slice_depth, slice_end, STRIP) {
                let end = slice_end.min(start + STRIP);
                // SAFETY: the whole block is here, and barriers part the writes from the reads.
                unsafe {
                    left.stage(first_row, side_bits + 1, (start, end), left_strip);
                    right.stage(first_column, side_bits + 1, (start, end), right_strip);
                    device::barrier();
                    let strips = [left_strip.add(y).cast_const(), right_strip.add(x).cast_const()];
                    if narrow == 1 {
                        accumulate(&mut sums, strips, side, end - start, |entry| (entry as i32).into());
                    } else {
                        accumulate(&mut sums, strips, side, end - start, i128::from);
                    }
                    device::barrier();
                }
            }
            for (corner, &sum) in sums.iter().enumerate() {
                let (row, column) = (first_row + y + corner / 2 * side, first_column + x + corner % 2 * side);
                if row < left.count && column < right.count {
                    // SAFETY: the entry is inside `out`, and is this thread's alone.
                    unsafe { out.set((matrix * left.count + row) * right.count + column, sum) };
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slices_add_up_to_the_product() {
        let (rows, depth, columns) = (3, 41, 5);
        for (narrow, shift) in [(1, 32), (0, 4)] {
            let entry = |n: usize| (n as i64 + 1).wrapping_mul(0x5851_f42d_4c95_7f2d) >> shift;
            let mut a: Vec<i64> = (0..rows * depth).map(entry).collect();
            let mut b: Vec<i64> = (999..999 + depth * columns).map(entry).collect();
            let mut out = vec![0i128; 3 * rows * columns];
            let lines = |values: &mut [i64], count, line_step, depth_step| Lines {
                values: Global::of(values),
                count,
                batch_step: 0,
                line_step,
                depth_step,
            };
            let product = Product {
                left: lines(&mut a, rows, depth, 1),
                right: lines(&mut b, columns, 1, columns),
                batches: 1,
                depth,
                slice_depth: 20,
                out: Tensor { len: out.len(), values: Global::of(&mut out).cast(), words: 2 },
                side_bits: 0,
                narrow,
            };
            // SAFETY: the host's block has one thread, and the sizes are those above.
            unsafe { matmul(product, 0, product.blocks()) };
            for n in 0..rows * columns {
                let term = |k| {
                    i128::from(a[n / columns * depth + k])
                        * i128::from(b[k * columns + n % columns])
                };
                let sliced: i128 = out[n..].iter().step_by(rows * columns).sum();
                assert_eq!(sliced, (0..depth).map(term).sum());
            }
        }
    }
}
