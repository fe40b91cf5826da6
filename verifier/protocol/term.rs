//! Weights on a tensor.
//!
//! A [`Term`] weighs a tensor with one public vector per axis. The vectors have the axes' true
//! lengths, so no tensor has padding that a relation could read, and rewriting costs the verifier
//! the sum of the lengths rather than their product.

use std::sync::Arc;

use ark_ff::{AdditiveGroup, Field};

use crate::crypto::Fr;
use crate::crypto::multilinear::{eq_weights, tensor_product, variables};
use crate::crypto::transcript::Transcript;
use crate::graph::AxisMap;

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
