//! Weights on a tensor.
//!
//! A [`Term`] weighs a tensor with one public vector per axis. The vectors have the axes' true
//! lengths, so no tensor has padding that a relation could read, and rewriting costs the verifier
//! the sum of the lengths rather than their product.

use std::sync::Arc;

use ark_ff::{AdditiveGroup, Field, PrimeField};
use rayon::prelude::*;

use super::circuit::PublicTensor;
use crate::crypto::Fr;
use crate::crypto::multilinear::{dot, eq_weights, tensor_product, variables};
use crate::crypto::transcript::Transcript;
use crate::graph::{Axis, AxisMap, common_runs};

pub type Weights = Arc<[Fr]>;

/// Of a tensor X: `scale · Σ weights[0][i₀] · weights[1][i₁] ⋯ X[i₀, i₁, …]`.
#[derive(Clone)]
pub struct Term {
    pub scale: Fr,
    pub weights: Vec<Weights>,
}

impl Term {
    /// A term that is almost surely not zero on a tensor that is not zero.
    pub fn random(transcript: &mut Transcript, shape: &[usize]) -> Self {
        let scale = transcript.challenge();
        let axis = |&len: &usize| eq_weights(&transcript.challenges(variables(len)), len).into();
        Self { scale, weights: shape.iter().map(axis).collect() }
    }

    pub fn times(&self, factor: impl Into<Fr>) -> Self {
        Self { scale: self.scale * factor.into(), weights: self.weights.clone() }
    }

    pub fn with_steps(&self, steps: Vec<Fr>) -> Self {
        Self { scale: self.scale, weights: [&[steps.into()], &self.weights[1..]].concat() }
    }

    /// Its value on a tensor whose entries all equal `constant`.
    pub fn of_constant(&self, constant: i128) -> Fr {
        if constant == 0 {
            return Fr::ZERO;
        }
        let totals = self.weights.iter().map(|weights| weights.iter().sum::<Fr>());
        self.scale * Fr::from(constant) * totals.product::<Fr>()
    }

    /// Its value on the tensor product of `vectors`, which has the same entries in another shape.
    pub fn of_product(&self, vectors: &[Vec<Fr>]) -> Fr {
        let own: Vec<usize> = self.weights.iter().map(|weights| weights.len()).collect();
        let other: Vec<usize> = vectors.iter().map(Vec::len).collect();
        common_runs(&own, &other).into_iter().fold(self.scale, |value, [own, other]| {
            dot(
                &tensor_product(value, &self.weights[own]),
                &tensor_product(Fr::ONE, &vectors[other]),
            )
        })
    }

    /// Its value on a public tensor, a line at a time.
    pub fn of_public(&self, tensor: &PublicTensor) -> Fr {
        let shape: Vec<usize> = self.weights.iter().map(|weights| weights.len()).collect();
        // Both halves are expanded, so the split is the one that keeps them shortest.
        let halves = (0..shape.len()).map(|split| (split, Axis::of(&shape, 0..split)));
        let split =
            halves.min_by_key(|(_, axis)| axis.len + axis.inner).map_or(0, |(split, _)| split);
        let (outer, inner) = self.weights.split_at(split);
        let outer = tensor_product(self.scale * Fr::from(2).pow([tensor.shift.into()]), outer);
        let inner: Vec<_> =
            tensor_product(Fr::ONE, inner).iter().map(|it| it.into_bigint().0).collect();
        let line = |(index, weight): (usize, &Fr)| {
            let values = (tensor.values)(index * inner.len()..(index + 1) * inner.len());
            dot_with_small(&values, &inner) * weight
        };
        outer.par_iter().enumerate().map(line).sum()
    }

    /// The same value as a term on the input of `map`, which stands at `axis`.
    pub fn before(mut self, map: &AxisMap, axis: usize, input_len: usize) -> Self {
        let outputs: Vec<Weights> =
            self.weights.drain(axis..axis + map.output_shape().len()).collect();
        let (outputs, mut inputs) = (tensor_product(Fr::ONE, &outputs), vec![Fr::ZERO; input_len]);
        map.ones(input_len)
            .into_iter()
            .for_each(|(output, input)| inputs[input] += outputs[output]);
        match map {
            AxisMap::Repeat(_) => self.scale *= inputs[0],
            _ => self.weights.insert(axis, inputs.into()),
        }
        self
    }
}

/// `Σ values[i] · weights[i]`, for values of 40 bits and weights as limbs. It reduces once a block.
fn dot_with_small(values: &[i64], weights: &[[u64; 4]]) -> Fr {
    // 40 + 64 + 20 bits fit a sum.
    const BLOCK: usize = 1 << 20;
    let block = |(values, weights): (&[i64], &[[u64; 4]])| {
        let mut sums = [0i128; 4];
        for (&value, limbs) in values.iter().zip(weights) {
            for (sum, &limb) in sums.iter_mut().zip(limbs) {
                *sum += i128::from(value) * i128::from(limb);
            }
        }
        sums.iter().rfold(Fr::ZERO, |high, &sum| high * Fr::from(1u128 << 64) + Fr::from(sum))
    };
    values.chunks(BLOCK).zip(weights.chunks(BLOCK)).map(block).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_public_tensor_is_weighed_entry_by_entry() {
        let entry = |index: usize| [(1 << 39) - 1, -(1 << 39), 0, 7, -1][index % 5];
        let tensor =
            PublicTensor { values: Arc::new(move |range| range.map(entry).collect()), shift: 70 };
        for shape in [&[1][..], &[13], &[3, 7], &[2, 3, 11]] {
            let term = Term::random(&mut Transcript::new(b"test", &[]), shape);
            let weights = tensor_product(term.scale * Fr::from(1u128 << 70), &term.weights);
            let products =
                weights.iter().enumerate().map(|(i, weight)| Fr::from(entry(i)) * weight);
            assert_eq!(term.of_public(&tensor), products.sum());
        }
    }
}
