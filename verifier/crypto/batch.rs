//! The checks that span all generators, made once for many chunks.
//!
//! Each halving argument ends in the claim that some point is a known combination of the
//! generators. A random combination of such claims costs one multi-scalar multiplication in each
//! group. Its weights are drawn from a hash of all the claims.

use ark_ff::AdditiveGroup;
use group::GroupEncoding;
use rayon::prelude::*;

use super::Fr;
use super::encoding::{Curve, Point, encode_scalar, is_identity, linear_combination};
use super::generators::{Cache, Family, Generators, Keys};
use super::multilinear::{add_scaled, block_factors};
use super::pairing::Key;
use super::transcript::Transcript;
use crate::Rejection;

/// The claim that `point = ⟨block_factors(challenges) ⊗ tail, generators⟩`.
#[must_use]
pub struct Deferred<G> {
    pub point: G,
    pub challenges: Vec<Fr>,
    pub tail: Vec<Fr>,
}

impl<G> Deferred<G> {
    fn generators(&self) -> usize {
        self.tail.len() << self.challenges.len()
    }
}

/// What is left to check of a chunk that has passed all else. Only a [`Batch`] can do that.
#[must_use]
pub struct Pending {
    pub opening: Deferred<Point>,
    pub key: Option<Deferred<Key>>,
}

/// Chunks whose last checks are outstanding, each with its index.
#[derive(Default)]
#[must_use]
pub struct Batch {
    chunks: Vec<(usize, Pending)>,
    scalars: usize,
}

impl Batch {
    /// The scalars that it should hold before it [is full](Self::is_full): 64 MiB.
    pub const CAPACITY: usize = 1 << 21;

    pub fn push(&mut self, index: usize, pending: Pending) {
        // The points and the challenges take about as much room as this many.
        const OVERHEAD: usize = 64;
        self.scalars += pending.opening.tail.len() + OVERHEAD;
        self.chunks.push((index, pending));
    }

    /// Whether to check it now, so that a long run needs no more memory than a short one.
    pub fn is_full(&self, capacity: usize) -> bool {
        self.scalars >= capacity
    }

    /// The first chunks that fail, up to `most`, with the check that each fails.
    #[must_use]
    pub fn failures(self, cache: &dyn Cache, most: usize) -> Vec<(usize, Rejection)> {
        let (mut failures, mut suspects) = (Vec::new(), vec![&self.chunks[..]]);
        while let Some(chunks) = suspects.pop().filter(|_| failures.len() < most) {
            match (check(chunks, cache), chunks) {
                (Ok(()), _) => {}
                (Err(reason), [(index, _)]) => failures.push((*index, reason)),
                (Err(_), _) => {
                    let (earlier, later) = chunks.split_at(chunks.len() / 2);
                    suspects.extend([later, earlier]);
                }
            }
        }
        failures
    }
}

fn check(chunks: &[(usize, Pending)], cache: &dyn Cache) -> Result<(), Rejection> {
    let keys: Vec<_> = chunks.iter().filter_map(|(_, pending)| pending.key.as_ref()).collect();
    if !all_hold(&keys, |len| Keys::cached(len, cache)) {
        return Err(Rejection::FoldedKey);
    }
    let openings: Vec<_> = chunks.iter().map(|(_, pending)| &pending.opening).collect();
    if !all_hold(&openings, |len| Generators::cached(len, cache).entries) {
        return Err(Rejection::Opening);
    }
    Ok(())
}

fn weights<G: GroupEncoding>(claims: &[&Deferred<G>]) -> Vec<Fr> {
    let mut transcript = Transcript::new(b"zkdl batch", &[]);
    for claim in claims {
        transcript.absorb(claim.point.to_bytes().as_ref());
        for scalars in [&claim.challenges, &claim.tail] {
            transcript.absorb(&scalars.iter().flat_map(|&x| encode_scalar(x)).collect::<Vec<_>>());
        }
    }
    transcript.challenges(claims.len())
}

fn all_hold<G: Curve + GroupEncoding>(
    claims: &[&Deferred<G>],
    generators: impl FnOnce(usize) -> Family<G>,
) -> bool {
    let weights = weights(claims);
    let mut scalars = vec![Fr::ZERO; claims.iter().map(|it| it.generators()).fold(0, usize::max)];
    for (claim, weight) in claims.iter().zip(&weights) {
        let factors = block_factors(*weight, &claim.challenges);
        let blocks = scalars.par_chunks_mut(claim.tail.len()).zip(factors).with_min_len(64);
        blocks.for_each(|(block, factor)| add_scaled(block, factor, &claim.tail));
    }
    let points: Vec<G> = claims.iter().map(|claim| claim.point).collect();
    let expected = linear_combination(&generators(scalars.len()), &scalars);
    is_identity(linear_combination(&points, &weights) - expected)
}

#[cfg(test)]
mod tests {
    use ark_ff::Field;
    use group::Group;

    use super::*;
    use crate::crypto::generators::NoCache;
    use crate::crypto::multilinear::tensor_product;

    fn true_claim<G: Curve>(generators: &[G], seed: u64, rounds: u64, tail: u64) -> Deferred<G> {
        let challenges: Vec<Fr> = (0..rounds).map(|round| Fr::from(seed + round + 2)).collect();
        let tail: Vec<Fr> = (0..tail).map(|entry| Fr::from(seed * entry + 1)).collect();
        let scalars = tensor_product(Fr::ONE, &[block_factors(Fr::ONE, &challenges), tail.clone()]);
        let point = linear_combination(&generators[..scalars.len()], &scalars);
        Deferred { point, challenges, tail }
    }

    /// Of chunks 10 to 16, whose lengths differ.
    fn failures(most: usize, cheat: impl Fn(usize, &mut Pending)) -> Vec<(usize, Rejection)> {
        let (generators, keys) = (Generators::new(12), Keys::cached(4, &NoCache));
        let mut batch = Batch::default();
        for index in 10..17 {
            let seed = index as u64;
            let mut pending = Pending {
                opening: true_claim(&generators.entries, seed, seed % 3, 3),
                key: Some(true_claim(&keys, seed, seed % 3, 1)),
            };
            cheat(index, &mut pending);
            batch.push(index, pending);
        }
        batch.failures(&NoCache, most)
    }

    #[test]
    fn a_false_claim_is_named_wherever_it_stands() {
        assert_eq!(failures(9, |_, _| ()), []);
        for cheater in 10..17 {
            let opening = failures(9, |index, pending| {
                pending.opening.tail[2] += Fr::from(index == cheater);
            });
            assert_eq!(opening, [(cheater, Rejection::Opening)]);
        }
    }

    #[test]
    fn errors_that_cancel_in_a_plain_sum_are_caught() {
        let points = |index, pending: &mut Pending| match index {
            11 => pending.opening.point += Point::generator(),
            14 => pending.opening.point -= Point::generator(),
            _ => {}
        };
        assert_eq!(failures(9, points), [(11, Rejection::Opening), (14, Rejection::Opening)]);
        assert_eq!(failures(1, points), [(11, Rejection::Opening)]);
        let keys = failures(9, |index, pending| match index {
            12 => pending.key.as_mut().unwrap().point += Key::generator(),
            13 => pending.key.as_mut().unwrap().point -= Key::generator(),
            _ => {}
        });
        assert_eq!(keys, [(12, Rejection::FoldedKey), (13, Rejection::FoldedKey)]);
    }

    #[test]
    fn errors_that_cancel_under_the_weights_of_the_true_claims_are_caught() {
        let generators = Generators::new(2);
        let claims = || [1, 2].map(|seed| true_claim(&generators.entries, seed, 1, 1));
        let holds = |claims: &[Deferred<Point>; 2]| {
            all_hold(&claims.each_ref(), |len| Generators::new(len).entries)
        };
        let weights = weights(&claims().each_ref());
        let shift = -weights[0] / weights[1];
        assert!(holds(&claims()));

        let mut points = claims();
        points[0].point += Point::generator();
        points[1].point += linear_combination(&[Point::generator()], &[shift]);
        let mut challenges = claims();
        challenges[0].challenges[0] += Fr::ONE;
        challenges[1].challenges[0] += shift;
        let mut tails = [1, 1].map(|seed| true_claim(&generators.entries, seed, 1, 1));
        let weights = super::weights(&tails.each_ref());
        tails[0].tail[0] += Fr::ONE;
        tails[1].tail[0] -= weights[0] / weights[1];
        assert!(!holds(&points) && !holds(&challenges) && !holds(&tails));
    }
}
