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

use ark_ff::{AdditiveGroup, Field, Zero};
use zeroize::Zeroizing;

use super::encoding::{self, POINT_BYTES, Point, SCALAR_BYTES, encode_point};
use super::generators::{CommitKey, Generators};
use super::multilinear::{dot, scaled};
use super::random::{Secret, SecretScalars};
use super::transcript::{Receiver, Sender};
use crate::backend::{Backend, Fr};
use crate::{Rejection, Result};

/// The bytes that `count` hidden scalars add to a proof, the Σ-protocol included.
pub(crate) fn proof_bytes(count: usize) -> usize {
    4 * POINT_BYTES + (2 * count + 2) * SCALAR_BYTES
}

/// `known + ⟨pads, p⟩`: a value that the prover is bound to and the verifier cannot see.
#[derive(Clone, Default)]
pub(crate) struct Hidden {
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
pub(crate) struct Constraint {
    pub total: Hidden,
    pub products: Vec<[Hidden; 2]>,
}

/// Q(z, c), where Q combines `constraints` with the powers of `mixer`.
pub(crate) fn quadratic(constraints: &[Constraint], mixer: Fr, z: &[Fr], c: Fr) -> Fr {
    constraints.iter().fold(Fr::ZERO, |sum, constraint| {
        let products =
            constraint.products.iter().map(|[a, b]| a.homogeneous(z, c) * b.homogeneous(z, c));
        sum * mixer + products.sum::<Fr>() - constraint.total.homogeneous(z, c) * c
    })
}

/// The prover's end of a transcript with hidden scalars.
pub(crate) struct HidingSender {
    pub clear: Sender,
    pub randomness: Secret,
    pads: SecretScalars,
    blind: SecretScalars,
    used: usize,
}

impl HidingSender {
    /// Commits to `count` pads.
    pub fn new<B: Backend>(
        backend: &B,
        key: &CommitKey<B>,
        mut clear: Sender,
        mut randomness: Secret,
        count: usize,
    ) -> Result<Self> {
        let (pads, blind) = (randomness.scalars(count), randomness.scalars(1));
        clear.send_point(&encode_point(backend.msm(&key.bases, &pads)? + key.blinder * blind[0]));
        Ok(Self { clear, randomness, pads, blind, used: 0 })
    }

    pub fn send(&mut self, value: Fr) -> Hidden {
        let masked = value + self.pads[self.used];
        self.clear.send_scalar(masked);
        self.used += 1;
        Hidden::unmask(masked, self.used - 1)
    }

    /// Proves `constraints`. Returns the whole proof, and whether they do hold.
    pub fn finish<B: Backend>(
        mut self,
        backend: &B,
        key: &CommitKey<B>,
        constraints: &[Constraint],
    ) -> Result<(Vec<u8>, bool)> {
        assert_eq!(self.used, self.pads.len(), "the plan counts every hidden scalar");
        let mixer = self.clear.transcript.challenge();
        let q = |z: &[Fr], c: Fr| quadratic(constraints, mixer, z, c);
        let (nonces, blinds) = (self.randomness.scalars(self.used), self.randomness.scalars(3));
        let response = |c: Fr| -> SecretScalars {
            Zeroizing::new(nonces.iter().zip(self.pads.iter()).map(|(d, p)| c * p + d).collect())
        };
        let (t0, t2) = (q(&nonces, Fr::ZERO), q(&self.pads, Fr::ONE));
        let t1 = q(&response(Fr::ONE), Fr::ONE) - t0 - t2;
        let values = [backend.msm(&key.bases, &nonces)?, key.product * t0, key.product * t1];
        for (value, blind) in values.into_iter().zip(blinds.iter()) {
            self.clear.send_point(&encode_point(value + key.blinder * blind));
        }

        let c = self.clear.transcript.challenge();
        response(c).iter().for_each(|z| self.clear.send_scalar(*z));
        self.clear.send_scalar(blinds[0] + c * self.blind[0]);
        self.clear.send_scalar(blinds[1] + c * blinds[2]);
        Ok((self.clear.finish(), t2.is_zero()))
    }
}

/// The verifier's end of a transcript with hidden scalars.
pub(crate) struct HidingReceiver<'a> {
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
            [&generators.entries()[..self.used], &[generators.blinder, nonces, self.pads]].concat();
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
    use crate::backend::reference::Reference;
    use crate::crypto::transcript::Transcript;

    /// Two claims of the form a · b = c.
    fn constraints(hidden: &[Hidden]) -> Vec<Constraint> {
        let claim = |abc: &[Hidden]| Constraint {
            total: abc[2].clone(),
            products: vec![[abc[0].clone(), abc[1].clone()]],
        };
        hidden.chunks(3).map(claim).collect()
    }

    fn verdict(values: [u64; 6], cheat: impl Fn(&mut HidingSender)) -> Result<(), Rejection> {
        let key = CommitKey::new(&Reference, 6).unwrap();
        let clear = Sender::new(Transcript::new(&[]));
        let mut sender =
            HidingSender::new(&Reference, &key, clear, Secret::from_bytes([1; 32]), 6).unwrap();
        let hidden = values.map(|value| sender.send(value.into()));
        cheat(&mut sender);
        let (proof, _) = sender.finish(&Reference, &key, &constraints(&hidden)).unwrap();
        assert_eq!(proof.len(), proof_bytes(6));

        let mut receiver = HidingReceiver::new(Receiver::new(Transcript::new(&[]), &proof))?;
        let hidden = values.map(|_| receiver.receive().unwrap());
        receiver.finish(&Generators::new(6), &constraints(&hidden))
    }

    #[test]
    fn true_products_pass_and_false_ones_fail_even_if_their_errors_cancel() {
        assert_eq!(verdict([2, 3, 6, 4, 5, 20], |_| ()), Ok(()));
        assert_eq!(verdict([2, 3, 7, 4, 5, 20], |_| ()), Err(Rejection::Relations));
        assert_eq!(verdict([2, 3, 6, 4, 5, 21], |_| ()), Err(Rejection::Relations));
        assert_eq!(verdict([2, 3, 7, 4, 5, 19], |_| ()), Err(Rejection::Relations));
    }

    #[test]
    fn a_pad_changed_to_mend_a_false_product_is_caught() {
        assert_eq!(
            verdict([2, 3, 7, 4, 5, 20], |sender| sender.pads[2] += Fr::ONE),
            Err(Rejection::Pads)
        );
    }
}
