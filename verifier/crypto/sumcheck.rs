//! The two sumchecks: of a batch of inner products, and of booleanity.
//!
//! In each round the prover sends the constant and leading coefficients of a quadratic. The claim
//! fixes the middle one, so a round has nothing to check: a lie is carried to the last claim.

use ark_ff::Field;

use super::Fr;
use super::hiding::Hidden;
use super::multilinear::{eq_weights, inverse, variables};

/// The messages and challenges of one sumcheck.
#[derive(Default)]
pub struct Rounds {
    messages: Vec<[Hidden; 2]>,
    pub challenges: Vec<Fr>,
}

impl Rounds {
    pub fn push(&mut self, message: [Hidden; 2], challenge: Fr) -> Fr {
        self.messages.push(message);
        self.challenges.push(challenge);
        challenge
    }

    /// What is left of a claim on inner products: each round's claim is g(0) + g(1).
    pub fn reduce(&self, claim: Hidden) -> Hidden {
        self.reduce_with(claim, |_, claim, [c0, c2]| claim - c0 - c0 - c2)
    }

    /// What is left of a claim weighted by eq(`point`, ·). The eq factor stays out of the messages,
    /// so round k's claim is (1 − point[k]) · g(0) + point[k] · g(1).
    pub fn reduce_weighted(&self, claim: Hidden, point: &[Fr]) -> Hidden {
        self.reduce_with(claim, |round, claim, [c0, c2]| &(claim - c0) * inverse(point[round]) - c2)
    }

    fn reduce_with(
        &self,
        claim: Hidden,
        middle: impl Fn(usize, Hidden, &[Hidden; 2]) -> Hidden,
    ) -> Hidden {
        let rounds = self.messages.iter().zip(&self.challenges).enumerate();
        rounds.fold(claim, |claim, (round, (message, r))| {
            let [c0, c2] = message;
            &(middle(round, claim, message) + &(c2 * *r)) * *r + c0
        })
    }

    /// The weights that these rounds put on each axis of a table of `shape`, and a common factor.
    ///
    /// Each axis is bound from its top bit, as if padded with zeros to a power of two. Rounds that
    /// are left over bind variables along which the table has only entry 0.
    pub fn weights(&self, shape: &[usize]) -> (Vec<Vec<Fr>>, Fr) {
        let mut unused = &self.challenges[..];
        let axis = |&len: &usize| {
            let point;
            (point, unused) = unused.split_at(variables(len));
            eq_weights(point, len)
        };
        let weights = shape.iter().map(axis).collect();
        (weights, unused.iter().map(|r| Fr::ONE - r).product())
    }
}

/// The number of rounds that bind a table of `shape`.
pub fn rounds_for(shape: &[usize]) -> usize {
    shape.iter().map(|&len| variables(len)).sum()
}
