//! Points between arkworks and the device. Both use the same Montgomery form.

use ark_ec::AffineRepr;
use ark_ff::BigInt;
use zkdl_gpu_kernels::curve::{Affine, Xyzz};
use zkdl_gpu_kernels::field;

use super::super::driver::{Buffer, Device, Grid};
use crate::Result;
use crate::backend::{G1Affine, G1Projective};

/// Point arithmetic takes up to 255 registers a thread, so small blocks fill a GPU best.
const BLOCK_THREADS: usize = 128;
/// An inversion costs as much as normalising 80 points, so a thread takes up to this many.
const POINTS_PER_INVERSION: usize = 64;

/// A thread for each of `items`, for a kernel that adds points.
pub(super) fn grid(items: usize) -> Grid {
    Grid::covering(items, BLOCK_THREADS)
}

/// A count as kernels take it.
pub(super) fn narrow(count: usize) -> u32 {
    u32::try_from(count).expect("tiles keep counts below 2^32")
}

pub(crate) fn from_affine(point: &G1Affine) -> Affine {
    let (x, y) = point.xy().unwrap_or_default();
    Affine { x: bytemuck::cast(x.0.0), y: bytemuck::cast(y.0.0) }
}

pub(super) fn coordinate(element: field::Fq) -> ark_bls12_381::Fq {
    ark_bls12_381::Fq::new_unchecked(BigInt(bytemuck::cast(element)))
}

pub(super) fn to_affine(point: &Affine) -> G1Affine {
    if point.is_identity() {
        return G1Affine::identity();
    }
    G1Affine::new_unchecked(coordinate(point.x), coordinate(point.y))
}

/// Jacobian coordinates over `zz`, since `zz³ = zzz²`.
pub(crate) fn to_projective(point: &Xyzz) -> G1Projective {
    let [x, y, zz, zzz] = [point.x, point.y, point.zz, point.zzz].map(coordinate);
    G1Projective::new_unchecked(x * zz, y * zzz, zz)
}

pub(super) fn upload(device: &Device, points: &[G1Affine]) -> Result<Buffer<Affine>> {
    let mut buffer = device.allocate_lasting(points.len())?;
    buffer.write(0, &points.iter().map(from_affine).collect::<Vec<Affine>>())?;
    Ok(buffer)
}

/// The first `len` of `points`, in affine form.
pub(super) fn normalize(
    device: &Device,
    points: &Buffer<Xyzz>,
    len: usize,
) -> Result<Buffer<Affine>> {
    assert!(len <= points.len(), "points outside their buffer");
    let affine = device.allocate(len)?;
    let grid = grid(len.div_ceil(POINTS_PER_INVERSION));
    // SAFETY: both buffers hold `len` points.
    unsafe {
        device.launch("g1_normalize", grid, &[&affine.global(), &points.global(), &narrow(len)])
    }?;
    Ok(affine)
}
