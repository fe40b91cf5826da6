//! One-time pads on the prover's scalars, so that every sumcheck is written as if in the clear.
//!
//! Before any challenge the prover commits to pads p, as P = ⟨p, G⟩ + ρH. Its i-th scalar v goes
//! out as v + pᵢ. The verifier computes with such values as affine functions of p ([`Hidden`]), and
//! collects what it would have checked ([`Constraint`]). At the end the constraints are combined at
//! random into one quadratic Q, and a Σ-protocol shows that Q(p) = 0:
//!
//! 1. With nonces d, and Q made homogeneous, Q(d + cp, c) = t₀ + c·t₁ + c²·Q(p, 1). The prover sends
//!    D = ⟨d, G⟩ + δH, T₀ = t₀U + τ₀H and T₁ = t₁U + τ₁H.
//! 2. Given c, it sends z = d + cp, δ + cρ and τ₀ + cτ₁.
//! 3. The verifier checks ⟨z, G⟩ + (δ + cρ)H = D + cP and Q(z, c)U + (τ₀ + cτ₁)H = T₀ + cT₁.

use std::ops::{Add, Mul, Sub};

use ark_ff::{AdditiveGroup, Field};

use super::Fr;
use super::encoding::{self, POINT_BYTES, Point, SCALAR_BYTES};
use super::generators::Generators;
use super::multilinear::{dot, scaled};
use super::transcript::Receiver;
use crate::Rejection;

/// The bytes that `count` hidden scalars add to a proof, the Σ-protocol included.
pub fn proof_bytes(count: usize) -> usize {
    4 * POINT_BYTES + (2 * count + 2) * SCALAR_BYTES
}

/// `known + ⟨pads, p⟩`: a value that the prover is bound to and the verifier cannot see.
#[derive(Clone, Default)]
pub struct Hidden {
    known: Fr,
    /// The index of the pad that `pads[0]` weighs. Most values involve only a few neighbouring pads.
    first: usize,
    pads: Vec<Fr>,
}

impl Hidden {
    /// The value that was sent as `masked` under pad number `index`.
    pub fn unmask(masked: Fr, index: usize) -> Self {
        Self { known: masked, first: index, pads: vec![-Fr::ONE] }
    }

    fn homogeneous(&self, z: &[Fr], c: Fr) -> Fr {
        self.known * c + dot(&self.pads, &z[self.first..])
    }
}

impl From<Fr> for Hidden {
    fn from(known: Fr) -> Self {
        Self { known, ..Self::default() }
    }
}

impl Add<&Hidden> for Hidden {
    type Output = Self;
    fn add(mut self, other: &Self) -> Self {
        self.known += other.known;
        if other.pads.is_empty() {
            return self;
        }
        if self.pads.is_empty() {
            self.first = other.first;
        }
        let earlier = self.first.saturating_sub(other.first);
        self.pads.splice(..0, std::iter::repeat_n(Fr::ZERO, earlier));
        self.first -= earlier;
        let offset = other.first - self.first;
        self.pads.resize(self.pads.len().max(offset + other.pads.len()), Fr::ZERO);
        self.pads[offset..].iter_mut().zip(&other.pads).for_each(|(sum, weight)| *sum += weight);
        self
    }
}

impl Sub<&Hidden> for Hidden {
    type Output = Self;
    fn sub(self, other: &Self) -> Self {
        self + &(other * -Fr::ONE)
    }
}

impl Mul<Fr> for &Hidden {
    type Output = Hidden;
    fn mul(self, factor: Fr) -> Hidden {
        Hidden { known: self.known * factor, first: self.first, pads: scaled(&self.pads, factor) }
    }
}

/// `total = Σ left · right`, over the pairs in `products`.
pub struct Constraint {
    pub total: Hidden,
    pub products: Vec<[Hidden; 2]>,
}

/// Q(z, c), where Q combines `constraints` with the powers of `mixer`.
pub fn quadratic(constraints: &[Constraint], mixer: Fr, z: &[Fr], c: Fr) -> Fr {
    constraints.iter().fold(Fr::ZERO, |sum, constraint| {
        let products =
            constraint.products.iter().map(|[a, b]| a.homogeneous(z, c) * b.homogeneous(z, c));
        sum * mixer + products.sum::<Fr>() - constraint.total.homogeneous(z, c) * c
    })
}

/// The verifier's end of a transcript with hidden scalars.
pub struct HidingReceiver<'a> {
    pub clear: Receiver<'a>,
    pads: Point,
    used: usize,
}

impl<'a> HidingReceiver<'a> {
    pub fn new(mut clear: Receiver<'a>) -> Result<Self, Rejection> {
        Ok(Self { pads: clear.point()?, clear, used: 0 })
    }

    pub fn receive(&mut self) -> Result<Hidden, Rejection> {
        self.used += 1;
        Ok(Hidden::unmask(self.clear.scalar()?, self.used - 1))
    }

    /// Checks `constraints`, and that the proof ends there.
    pub fn finish(
        mut self,
        generators: &Generators,
        constraints: &[Constraint],
    ) -> Result<(), Rejection> {
        let mixer = self.clear.transcript.challenge();
        let (nonces, t0, t1) = (self.clear.point()?, self.clear.point()?, self.clear.point()?);
        let c = self.clear.transcript.challenge();
        let z = self.clear.scalars(self.used)?;
        let (pad_blind, product_blind) = (self.clear.scalar()?, self.clear.scalar()?);
        self.clear.finish()?;

        let vanishes = |points: &[Point], scalars: &[Fr]| {
            encoding::is_identity(encoding::linear_combination(points, scalars))
        };
        let points =
            [&generators.entries[..self.used], &[generators.blinder, nonces, self.pads]].concat();
        if !vanishes(&points, &[&z[..], &[pad_blind, -Fr::ONE, -c]].concat()) {
            return Err(Rejection::Pads);
        }
        let q = quadratic(constraints, mixer, &z, c);
        if !vanishes(
            &[generators.product, generators.blinder, t0, t1],
            &[q, product_blind, -Fr::ONE, -c],
        ) {
            return Err(Rejection::Relations);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hidden_values_add_up_in_any_order() {
        let pads: Vec<Fr> = (1..=6u64).map(|index| Fr::from(index * index)).collect();
        for order in [[0, 2, 5], [5, 2, 0], [3, 5, 1], [4, 4, 3]] {
            let masked = |index: usize| Hidden::unmask(Fr::from(100) + pads[index], index);
            let sum = order.into_iter().fold(Hidden::from(Fr::ONE), |sum, it| sum + &masked(it));
            assert_eq!(sum.homogeneous(&pads, Fr::ONE), Fr::from(301), "{order:?}");
        }
    }
}
