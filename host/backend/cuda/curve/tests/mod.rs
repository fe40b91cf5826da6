//! The PTX against arkworks, on a GPU or on the simulator.

mod commitments;
mod elementwise;

use ark_ec::CurveGroup;
use ark_ff::UniformRand;
use rand_chacha::ChaCha8Rng;
use rand_core::SeedableRng;

use super::super::driver::Device;
use crate::backend::{G1Affine, G1Projective};

/// Empty, single, odd, and one past a block.
const SIZES: [usize; 4] = [0, 1, 237, 129];

fn device() -> Device {
    super::super::open_device().expect("`cargo xtask test` provides a driver")
}

fn rng() -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(7)
}

/// Distinct points, except that they start with equal ones, opposite ones and the identity.
fn hard_points(len: usize) -> Vec<G1Affine> {
    let mut rng = rng();
    let (p, step) = (G1Projective::rand(&mut rng), G1Projective::rand(&mut rng));
    let others = std::iter::successors(Some(step + step), |last| Some(*last + last + step));
    let points = [p, p, -p, G1Projective::default(), -p, p + p].into_iter().chain(others);
    G1Projective::normalize_batch(&points.take(len).collect::<Vec<_>>())
}
