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

use ark_ff::{AdditiveGroup, Field};
use rayon::prelude::*;

use super::encoding::{self, POINT_BYTES, Point, SCALAR_BYTES, encode_point};
use super::generators::{CommitKey, Generators};
use super::hiding::{Constraint, Hidden, HidingReceiver, HidingSender};
use super::multilinear::{dot, tensor_product};
use super::transcript::Sender;
use crate::backend::{Backend, Fr};
use crate::{Rejection, Result};

/// A round costs the prover an MSM of the full length, so the last few are traded for bytes: the
/// rounds stop at 1/32 of the length, within these limits.
const TAIL_LIMITS: (usize, usize) = (32, 4096);

/// The number of rounds for a vector of `len` entries.
pub(crate) fn round_count(len: usize) -> u32 {
    let longest_tail = (len / 32).clamp(TAIL_LIMITS.0, TAIL_LIMITS.1);
    len.div_ceil(longest_tail).next_power_of_two().ilog2().min(len.trailing_zeros())
}

/// The bytes of an opening, besides its one hidden scalar.
pub(crate) fn proof_bytes(len: usize) -> usize {
    let rounds = round_count(len);
    (1 + 2 * rounds as usize) * POINT_BYTES + (2 + (len >> rounds)) * SCALAR_BYTES
}

/// `low + x · high`.
fn halve(vector: &[Fr], x: Fr) -> Vec<Fr> {
    let (low, high) = vector.split_at(vector.len() / 2);
    low.par_iter().zip(high).with_min_len(1024).map(|(low, high)| x * high + low).collect()
}

fn inverse(challenge: Fr) -> Fr {
    challenge.inverse().expect("challenges are not zero")
}

/// What each block of the original generators has been multiplied by, after the challenges `xs`.
fn block_factors(xs: &[Fr]) -> Vec<Fr> {
    tensor_product(Fr::ONE, &xs.iter().map(|&x| [Fr::ONE, x]).collect::<Vec<_>>())
}

/// That ⟨z, a⟩, sent in the clear, is ⟨s, a⟩ + cy.
pub(crate) fn link(y: &Hidden, mask_product: &Hidden, c: Fr, masked_product: Fr) -> Constraint {
    Constraint { total: y * c + mask_product - &masked_product.into(), products: vec![] }
}

/// Opens the commitment to `u` under `blind`. The returned constraint ties the opening to `y`.
pub(crate) fn prove<B: Backend>(
    backend: &B,
    key: &CommitKey<B>,
    sender: &mut HidingSender,
    (u, blind): (&[Fr], Fr),
    a: &[Fr],
    y: &Hidden,
) -> Result<Constraint> {
    let (s, sigma) = (sender.randomness.scalars(a.len()), sender.randomness.scalars(1));
    sender.clear.send_point(&encode_point(backend.msm(&key.bases, &s)? + key.blinder * sigma[0]));
    let mask_product = sender.send(dot(&s, a));
    let c = sender.clear.transcript.challenge();
    let z: Vec<Fr> = s.iter().zip(u).map(|(s, u)| c * u + s).collect();
    let masked_product = dot(&z, a);
    sender.clear.send_scalar(masked_product);
    sender.clear.send_scalar(sigma[0] + c * blind);
    prove_in_the_clear(backend, key, &mut sender.clear, z, a.to_vec())?;
    Ok(link(y, &mask_product, c, masked_product))
}

/// The rounds. Generators are never folded: L and R are MSMs over the original ones.
pub(crate) fn prove_in_the_clear<B: Backend>(
    backend: &B,
    key: &CommitKey<B>,
    sender: &mut Sender,
    mut z: Vec<Fr>,
    mut a: Vec<Fr>,
) -> Result<()> {
    let (len, xi) = (z.len(), sender.transcript.challenge());
    let mut xs = Vec::new();
    for _ in 0..round_count(len) {
        let (half, factors) = (z.len() / 2, block_factors(&xs));
        for (z_half, other_start) in [(&z[half..], 0), (&z[..half], half)] {
            let mut scalars = vec![Fr::ZERO; len];
            scalars.par_chunks_mut(2 * half).zip(&factors).for_each(|(block, factor)| {
                block[other_start..]
                    .iter_mut()
                    .zip(z_half)
                    .for_each(|(scalar, z)| *scalar = *z * factor);
            });
            let product = key.product * (xi * dot(z_half, &a[other_start..]));
            sender.send_point(&encode_point(backend.msm(&key.bases, &scalars)? + product));
        }
        let x = sender.transcript.challenge();
        (z, a) = (halve(&z, inverse(x)), halve(&a, x));
        xs.push(x);
    }
    z.iter().for_each(|entry| sender.send_scalar(*entry));
    Ok(())
}

/// The group equation of an opening, as points and scalars whose combination must vanish.
#[must_use]
pub(crate) struct Equation(Vec<Point>, Vec<Fr>);

impl Equation {
    pub fn check(self) -> Result<(), Rejection> {
        let holds = encoding::is_identity(encoding::linear_combination(&self.0, &self.1));
        if holds { Ok(()) } else { Err(Rejection::Opening) }
    }
}

/// Reads the opening of C = Σ `weights[i]` · `rows[i]`. The returned constraint ties it to `y`.
pub(crate) fn verify(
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::reference::Reference;
    use crate::backend::{G1Affine, G1Projective};
    use crate::crypto::encoding::decode_point;
    use crate::crypto::generators::to_arkworks;
    use crate::crypto::hiding;
    use crate::crypto::random::Secret;
    use crate::crypto::transcript::{Receiver, Transcript};

    /// Opens a commitment that has `extra` added to it, claiming a product that is `error` too large.
    fn verdict(len: usize, extra: G1Projective, error: u64) -> Result<(), Rejection> {
        let mut randomness = Secret::from_bytes([2; 32]);
        let (u, a, blind) = (randomness.scalars(len), randomness.scalars(len), Fr::from(9));
        let key = CommitKey::new(&Reference, len.max(2)).unwrap();
        let commitment = Reference.msm(&key.bases, &u).unwrap() + key.blinder * blind + extra;

        let mut sender =
            HidingSender::new(&Reference, &key, Sender::new(Transcript::new(&[])), randomness, 2)
                .unwrap();
        let y = sender.send(dot(&u, &a) + Fr::from(error));
        let constraint = prove(&Reference, &key, &mut sender, (&u, blind), &a, &y).unwrap();
        let (proof, _) = sender.finish(&Reference, &key, &[constraint]).unwrap();
        assert_eq!(proof.len(), proof_bytes(len) + hiding::proof_bytes(2));

        let generators = Generators::new(len.max(2));
        let mut receiver = HidingReceiver::new(Receiver::new(Transcript::new(&[]), &proof))?;
        let y = receiver.receive()?;
        let rows = vec![decode_point(&encode_point(commitment))?];
        let (constraint, equation) =
            verify(&generators, &mut receiver, (rows, &[Fr::ONE]), &a, &y)?;
        receiver.finish(&generators, &[constraint])?;
        equation.check()
    }

    #[test]
    fn true_openings_pass_at_any_length() {
        for len in [1, 32, 37, 40, 192] {
            assert_eq!(verdict(len, G1Projective::ZERO, 0), Ok(()));
        }
    }

    #[test]
    fn a_wrong_product_is_caught() {
        assert_eq!(verdict(96, G1Projective::ZERO, 1), Err(Rejection::Relations));
    }

    #[test]
    fn a_commitment_with_anything_else_in_it_is_caught() {
        let generators = Generators::new(97);
        let others = [
            generators.entries()[0],
            generators.entries()[96],
            generators.blinder,
            generators.product,
        ];
        for extra in to_arkworks(&others) {
            assert_eq!(verdict(96, G1Affine::into(extra), 0), Err(Rejection::Opening));
        }
    }

    #[test]
    fn the_rounds_grow_with_the_logarithm() {
        let lens = [32, 64, 1 << 10, 1 << 17, 1 << 18, 1 << 24];
        assert_eq!(lens.map(round_count), [0, 1, 5, 5, 6, 12]);
    }
}
