//! The exact matrix product.

use zkdl_gpu_kernels::integers as layout;
use zkdl_gpu_kernels::integers::matmul::{Lines, MAX_SIDE, Product, STRIP};

use super::{Pending, Tensor, allocate, words_for};
use crate::Result;
use crate::backend::cuda::driver::Grid;
use crate::backend::{Axis, Integers, MatrixProduct, Tensor as _};

/// The smallest block has half a warp.
const MIN_SIDE: usize = 4;
/// A shallower slice would cost more to add up than to compute.
const MIN_SLICE_DEPTH: usize = 8 * STRIP;
/// About the instructions of a thread's four products at one depth.
const DEPTH_INSTRUCTIONS: usize = 64;

pub(super) fn multiply(out: &Pending<'_>, product: &MatrixProduct<'_, Tensor>) -> Result<Tensor> {
    let Pending { device, len, bound, .. } = *out;
    let MatrixProduct { left, right, batches, rows, depth, columns, .. } = *product;
    if len * depth == 0 {
        return Tensor::new(device, &Integers::from(vec![0i64; len]));
    }
    // An operand fits its low words, so the steps pass over any others.
    let lines = |operand: &Tensor, count: usize, depth_is_inner: bool| {
        assert_eq!(operand.len(), batches * count * depth, "an operand of another shape");
        let steps = if depth_is_inner { [depth, 1] } else { [1, count] };
        let [line_step, depth_step] = steps.map(|step| step * operand.words);
        let batch_step = count * depth * operand.words;
        Lines { values: operand.values.global(), count, batch_step, line_step, depth_step }
    };

    let side = rows.min(columns).div_ceil(2).next_power_of_two().clamp(MIN_SIDE, MAX_SIDE);
    // Enough slices to fill the GPU, if their results fit it.
    let room = device.free_memory() / (len * size_of::<i128>());
    let wanted = (device.resident_threads() / len.div_ceil(4)).min(room).max(1);
    let slice_depth = depth.div_ceil(wanted).max(MIN_SLICE_DEPTH).next_multiple_of(STRIP);
    let (slices, words) = (depth.div_ceil(slice_depth), words_for(bound));

    let buffer = allocate(device, slices * len, words)?;
    let partial_sums = layout::Tensor { values: buffer.global(), len: slices * len, words };
    let layout = Product {
        left: lines(left, rows, !product.left_transposed),
        right: lines(right, columns, product.right_transposed),
        batches,
        depth,
        slice_depth,
        out: partial_sums,
        side_bits: side.ilog2(),
        narrow: (left.width().max(right.width()) <= i32::BITS).into(),
    };
    let threads = side * side;
    let instructions = threads * slice_depth.min(depth) * DEPTH_INSTRUCTIONS;
    for blocks in device.launches(layout.blocks(), instructions) {
        let grid = Grid::new(blocks.len(), threads);
        // SAFETY: the block has `side²` threads, and the three buffers have the sizes in `layout`.
        unsafe { device.launch("matmul", grid, &[&layout, &blocks.start, &blocks.end]) }?;
    }
    out.reduce("total", partial_sums, Axis { outer: 1, len: slices, inner: len })
}
