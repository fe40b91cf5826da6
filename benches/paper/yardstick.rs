//! The unit of time that cancels most of a machine's speed and noise.

use std::hint::black_box;
use std::time::Instant;

use ark_bls12_381::{Fr, G1Projective};
use ark_ec::{CurveGroup, VariableBaseMSM};
use ark_ff::UniformRand;
use rand_chacha::ChaCha20Rng;
use rand_core::SeedableRng;

const TIMINGS: usize = 5;

/// The seconds of one single-threaded `ark-ec` G1 MSM of 2^16 points with full-size scalars.
///
/// It takes the least of several timings, which is the steadiest, and makes every ratio to it larger.
pub fn seconds() -> f64 {
    let mut random = ChaCha20Rng::seed_from_u64(0);
    let step = G1Projective::rand(&mut random);
    let points: Vec<_> =
        std::iter::successors(Some(G1Projective::rand(&mut random)), |point| Some(*point + step))
            .take(1 << 16)
            .collect();
    let points = G1Projective::normalize_batch(&points);
    let scalars: Vec<Fr> = points.iter().map(|_| Fr::rand(&mut random)).collect();
    let time = |_| {
        let start = Instant::now();
        let _ = black_box(G1Projective::msm_unchecked(&points, &scalars));
        start.elapsed().as_secs_f64()
    };
    (0..TIMINGS).map(time).fold(f64::MAX, f64::min)
}
