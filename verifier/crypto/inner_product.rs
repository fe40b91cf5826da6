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
//! becomes P + x⁻¹L + xR. When z is short, it is sent whole. What is then left of P must be a
//! known combination of G, which is checked in a [batch](super::batch).

use ark_ff::Field;

use super::Fr;
use super::batch::Deferred;
use super::encoding::{self, POINT_BYTES, Point, SCALAR_BYTES};
use super::generators::Generators;
use super::hiding::{Constraint, Hidden, HidingReceiver};
use super::multilinear::{dot, halve, inverse, scaled};
use crate::Rejection;

/// The rounds that leave at most `tail` of `len` entries, or as many as halve it exactly. A round
/// costs the prover an MSM of the full length, so the last few are traded for bytes.
pub fn rounds_to(len: usize, tail: usize) -> u32 {
    len.div_ceil(tail).next_power_of_two().ilog2().min(len.trailing_zeros())
}

/// The bytes of an opening, besides its one hidden scalar.
pub fn proof_bytes(len: usize, rounds: u32) -> usize {
    (1 + 2 * rounds as usize) * POINT_BYTES + (2 + (len >> rounds)) * SCALAR_BYTES
}

/// That ⟨z, a⟩, sent in the clear, is ⟨s, a⟩ + cy.
pub fn link(y: &Hidden, mask_product: &Hidden, c: Fr, masked_product: Fr) -> Constraint {
    Constraint { total: y * c + mask_product - &masked_product.into(), products: vec![] }
}

/// `Σ scalars[i] · points[i]`, not yet computed.
#[derive(Default)]
pub struct Combination {
    pub points: Vec<Point>,
    pub scalars: Vec<Fr>,
}

/// The group equation of an opening.
#[must_use]
pub struct Equation {
    left: Combination,
    challenges: Vec<Fr>,
    tail: Vec<Fr>,
}

impl Equation {
    pub fn defer(self) -> Deferred<Point> {
        let point = encoding::linear_combination(&self.left.points, &self.left.scalars);
        Deferred { point, challenges: self.challenges, tail: self.tail }
    }
}

/// Reads the opening of `commitment`, in `rounds` rounds. The returned constraint ties it to `y`.
pub fn verify(
    generators: &Generators,
    receiver: &mut HidingReceiver<'_>,
    commitment: Combination,
    a: &[Fr],
    rounds: u32,
    y: &Hidden,
) -> Result<(Constraint, Equation), Rejection> {
    let (mask, mask_product) = (receiver.clear.point()?, receiver.receive()?);
    let receiver = &mut receiver.clear;
    let c = receiver.transcript.challenge();
    let (masked_product, blind) = (receiver.scalar()?, receiver.scalar()?);
    let xi = receiver.transcript.challenge();

    let (mut points, mut scalars) = (commitment.points, scaled(&commitment.scalars, c));
    let (mut xs, mut folded) = (Vec::new(), a.to_vec());
    for _ in 0..rounds {
        points.extend([receiver.point()?, receiver.point()?]);
        let x = receiver.transcript.challenge();
        scalars.extend([inverse(x), x]);
        folded = halve(&folded, x);
        xs.push(x);
    }
    let z = receiver.scalars(folded.len())?;

    points.extend([mask, generators.blinder, generators.product]);
    scalars.extend([Fr::ONE, -blind, xi * (masked_product - dot(&z, &folded))]);
    let equation = Equation { left: Combination { points, scalars }, challenges: xs, tail: z };
    Ok((link(y, &mask_product, c, masked_product), equation))
}
