//! The opening: that C = ⟨u, G⟩ + βH, where ⟨u, a⟩ is a hidden value y and a is public.
//!
//! The prover first trades u for a vector that reveals nothing. It sends S = ⟨s, G⟩ + σH for a random
//! s, and ⟨s, a⟩ as a hidden value. Given c, the vector z = s + cu is uniform, so it may send ⟨z, a⟩
//! and σ + cβ in the clear, and need not hide what follows.
//!
//! What follows is Bulletproofs' argument for P = S + cC − (σ + cβ)H + ⟨z, a⟩U′ = ⟨z, G⟩ + ⟨z, a⟩U′,
//! where U′ = ξU for a fresh challenge ξ. Each round sends
//!
//! L = ⟨z_high, G_low⟩ + ⟨z_high, a_low⟩U′ and R = ⟨z_low, G_high⟩ + ⟨z_low, a_high⟩U′,
//!
//! and halves the vectors by a challenge x: z_low + x⁻¹z_high, a_low + x·a_high, G_low + x·G_high. P
//! becomes P + x⁻¹L + xR. When z is short, it is sent whole.

use ark_ff::Field;
use rayon::prelude::*;

use super::Fr;
use super::encoding::{self, POINT_BYTES, Point, SCALAR_BYTES};
use super::generators::Generators;
use super::hiding::{Constraint, Hidden, HidingReceiver};
use super::multilinear::{dot, tensor_product};
use crate::Rejection;

/// A round costs the prover an MSM of the full length, so the last few are traded for bytes: the
/// rounds stop at 1/32 of the length, within these limits.
const TAIL_LIMITS: (usize, usize) = (32, 4096);

/// The number of rounds for a vector of `len` entries.
pub fn round_count(len: usize) -> u32 {
    let longest_tail = (len / 32).clamp(TAIL_LIMITS.0, TAIL_LIMITS.1);
    len.div_ceil(longest_tail).next_power_of_two().ilog2().min(len.trailing_zeros())
}

/// The bytes of an opening, besides its one hidden scalar.
pub fn proof_bytes(len: usize) -> usize {
    let rounds = round_count(len);
    (1 + 2 * rounds as usize) * POINT_BYTES + (2 + (len >> rounds)) * SCALAR_BYTES
}

/// `low + x · high`.
pub fn halve(vector: &[Fr], x: Fr) -> Vec<Fr> {
    let (low, high) = vector.split_at(vector.len() / 2);
    low.par_iter().zip(high).with_min_len(1024).map(|(low, high)| x * high + low).collect()
}

pub fn inverse(challenge: Fr) -> Fr {
    challenge.inverse().expect("challenges are not zero")
}

/// What each block of the original generators has been multiplied by, after the challenges `xs`.
pub fn block_factors(xs: &[Fr]) -> Vec<Fr> {
    tensor_product(Fr::ONE, &xs.iter().map(|&x| [Fr::ONE, x]).collect::<Vec<_>>())
}

/// That ⟨z, a⟩, sent in the clear, is ⟨s, a⟩ + cy.
pub fn link(y: &Hidden, mask_product: &Hidden, c: Fr, masked_product: Fr) -> Constraint {
    Constraint { total: y * c + mask_product - &masked_product.into(), products: vec![] }
}

/// The group equation of an opening, as points and scalars whose combination must vanish.
#[must_use]
pub struct Equation(Vec<Point>, Vec<Fr>);

impl Equation {
    pub fn check(self) -> Result<(), Rejection> {
        let holds = encoding::is_identity(encoding::linear_combination(&self.0, &self.1));
        if holds { Ok(()) } else { Err(Rejection::Opening) }
    }
}

/// Reads the opening of C = Σ `weights[i]` · `rows[i]`. The returned constraint ties it to `y`.
pub fn verify(
    generators: &Generators,
    receiver: &mut HidingReceiver<'_>,
    (rows, weights): (Vec<Point>, &[Fr]),
    a: &[Fr],
    y: &Hidden,
) -> Result<(Constraint, Equation), Rejection> {
    let (mask, mask_product) = (receiver.clear.point()?, receiver.receive()?);
    let receiver = &mut receiver.clear;
    let c = receiver.transcript.challenge();
    let (masked_product, blind) = (receiver.scalar()?, receiver.scalar()?);
    let xi = receiver.transcript.challenge();

    let (mut points, mut scalars) =
        (rows, weights.iter().map(|weight| c * weight).collect::<Vec<_>>());
    let (mut xs, mut folded) = (Vec::new(), a.to_vec());
    for _ in 0..round_count(a.len()) {
        points.extend([receiver.point()?, receiver.point()?]);
        let x = receiver.transcript.challenge();
        scalars.extend([inverse(x), x]);
        folded = halve(&folded, x);
        xs.push(x);
    }
    let z = receiver.scalars(folded.len())?;

    points.extend([mask, generators.blinder, generators.product]);
    scalars.extend([Fr::ONE, -blind, xi * (masked_product - dot(&z, &folded))]);
    points.extend(&generators.entries()[..a.len()]);
    scalars.extend(tensor_product(-Fr::ONE, &[block_factors(&xs), z]));
    Ok((link(y, &mask_product, c, masked_product), Equation(points, scalars)))
}
