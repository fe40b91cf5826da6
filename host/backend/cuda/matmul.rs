//! The exact matrix product, halved until its operands and its result fit the GPU.

use std::ops::Range;

use zkdl_gpu_kernels::matmul::{Lines, MAX_SIDE, Product, STRIP};

use super::driver::{Device, Grid};
use crate::Result;
use crate::backend::{Integers, MatrixProduct};

/// The smallest block has half a warp.
const MIN_SIDE: usize = 4;
/// A shallower slice would cost more to add up than to compute.
const MIN_SLICE_DEPTH: usize = 8 * STRIP;

pub(super) fn multiply(device: &Device, product: &MatrixProduct<'_>) -> Result<Integers> {
    let MatrixProduct { rows, depth, columns, .. } = *product;
    if rows * depth * columns == 0 {
        return Ok(Integers::from_fn(rows * columns, 1, |_| 0));
    }
    let bytes = (rows + columns) * depth * size_of::<i64>() + rows * columns * size_of::<i128>();
    if bytes <= device.tile_bytes() {
        return multiply_whole(device, product);
    }

    let shape = [rows, depth, columns];
    let longest = (0..3).max_by_key(|&axis| shape[axis]).unwrap_or_default();
    let middle = shape[longest] / 2;
    let half = |range| {
        let mut ranges = shape.map(|len| 0..len);
        ranges[longest] = range;
        multiply_part(device, product, ranges)
    };
    let (first, second) = (half(0..middle)?, half(middle..shape[longest])?);
    Ok(collect(product, |index| {
        let (row, column) = (index / columns, index % columns);
        match longest {
            0 if row < middle => first.get(index),
            0 => second.get(index - first.len()),
            1 => first.get(index) + second.get(index),
            _ if column < middle => first.get(row * middle + column),
            _ => second.get(row * (columns - middle) + column - middle),
        }
    }))
}

fn multiply_part(
    device: &Device,
    product: &MatrixProduct<'_>,
    [rows, depths, columns]: [Range<usize>; 3],
) -> Result<Integers> {
    let left = block(
        product.left,
        [product.rows, product.depth],
        [&rows, &depths],
        product.left_transposed,
    );
    let right = block(
        product.right,
        [product.depth, product.columns],
        [&depths, &columns],
        product.right_transposed,
    );
    let (rows, depth, columns) = (rows.len(), depths.len(), columns.len());
    multiply(
        device,
        &MatrixProduct { left: &left, right: &right, rows, depth, columns, ..*product },
    )
}

/// Part of a matrix of `shape`, stored the same way round.
fn block(
    values: &[i64],
    shape: [usize; 2],
    ranges: [&Range<usize>; 2],
    transposed: bool,
) -> Vec<i64> {
    let (outer, inner) = if transposed { (1, 0) } else { (0, 1) };
    let line = |index: usize| &values[index * shape[inner]..][ranges[inner].clone()];
    ranges[outer].clone().flat_map(line).copied().collect()
}

/// Bits of two's complement that hold any sum of the products.
fn result_width(product: &MatrixProduct<'_>) -> u32 {
    (product.left_width + product.right_width + product.depth.ilog2()).min(128)
}

/// The product's entries, in 64 bits each if their values allow it.
fn collect(product: &MatrixProduct<'_>, entry: impl Fn(usize) -> i128 + Sync) -> Integers {
    let (len, bound) = (product.rows * product.columns, result_width(product));
    let entries = Integers::from_fn(len, bound, entry);
    if bound > i64::BITS && entries.width() <= i64::BITS {
        return Integers::from_fn(len, i64::BITS, |index| entries.get(index));
    }
    entries
}

fn multiply_whole(device: &Device, product: &MatrixProduct<'_>) -> Result<Integers> {
    let MatrixProduct { rows, depth, columns, .. } = *product;
    let left = device.upload(&product.left[..rows * depth])?;
    let right = device.upload(&product.right[..depth * columns])?;
    let lines = |values, count, depth_is_inner| {
        let (line_step, depth_step) = if depth_is_inner { (depth, 1) } else { (1, count) };
        Lines { values, count, line_step, depth_step }
    };

    let (len, words) = (rows * columns, result_width(product).div_ceil(i64::BITS) as usize);
    let side = rows.min(columns).div_ceil(2).next_power_of_two().clamp(MIN_SIDE, MAX_SIDE);
    // Enough slices to fill the GPU, if their results fit it.
    let room = device.free_memory() / (len * size_of::<i128>());
    let wanted = (device.resident_threads() / len.div_ceil(4)).min(room).max(1);
    let slice_depth = depth.div_ceil(wanted).max(MIN_SLICE_DEPTH).next_multiple_of(STRIP);
    let slices = depth.div_ceil(slice_depth);

    let out = device.allocate::<i64>(slices * len * words)?;
    let layout = Product {
        left: lines(left.global(), rows, !product.left_transposed),
        right: lines(right.global(), columns, product.right_transposed),
        depth,
        slice_depth,
        out: out.global(),
        words,
        side_bits: side.ilog2(),
        narrow: (product.left_width.max(product.right_width) <= i32::BITS).into(),
    };
    // SAFETY: the block has `side²` threads, and the three buffers have the sizes in `layout`.
    unsafe { device.launch("matmul", Grid::new(layout.blocks(), side * side), &[&layout]) }?;

    let out = out.to_vec()?;
    let entry = |index: usize| match words {
        1 => i128::from(out[index]),
        _ => i128::from(out[2 * index + 1]) << 64 | i128::from(out[2 * index] as u64),
    };
    Ok(collect(product, |index| (0..slices).map(|slice| entry(slice * len + index)).sum()))
}
