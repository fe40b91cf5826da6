//! Small computations on weight vectors, which prover and verifier both do on the host.

use ark_ff::Field;
use rayon::prelude::*;

use super::Fr;

/// The number of variables that index `len` entries.
pub fn variables(len: usize) -> usize {
    len.next_power_of_two().ilog2() as usize
}

/// `eq(point, i)` for `i` below `len`. `point[0]` goes with the top bit of `i`.
pub fn eq_weights(point: &[Fr], len: usize) -> Vec<Fr> {
    point.iter().enumerate().fold(vec![Fr::ONE], |weights, (index, r)| {
        let split = |weight: &Fr| {
            let high = *weight * r;
            [*weight - high, high]
        };
        let needed = len.div_ceil(1 << (point.len() - 1 - index));
        weights.iter().flat_map(split).take(needed).collect()
    })
}

/// `Σ left[i] · right[i]`, the shorter extended with zeros.
pub fn dot(left: &[Fr], right: &[Fr]) -> Fr {
    left.iter().zip(right).map(|(a, b)| *a * b).sum()
}

pub fn scaled(weights: &[Fr], factor: Fr) -> Vec<Fr> {
    weights.iter().map(|weight| *weight * factor).collect()
}

/// `sum[i] += factor · addend[i]`, where `sum` is at least as long.
pub fn add_scaled(sum: &mut [Fr], factor: Fr, addend: &[Fr]) {
    sum[..addend.len()].iter_mut().zip(addend).for_each(|(total, value)| *total += factor * value);
}

/// `scale` times the tensor product of `factors`, in row-major order.
pub fn tensor_product(scale: Fr, factors: &[impl AsRef<[Fr]>]) -> Vec<Fr> {
    factors.iter().fold(vec![scale], |product, factor| {
        let (factor, len) = (factor.as_ref(), factor.as_ref().len());
        let entries = (0..product.len() * len).into_par_iter().with_min_len(1 << 11);
        entries.map(|index| product[index / len] * factor[index % len]).collect()
    })
}

/// `low + x · high`.
pub fn halve(vector: &[Fr], x: Fr) -> Vec<Fr> {
    let (low, high) = vector.split_at(vector.len() / 2);
    low.par_iter().zip(high).with_min_len(1024).map(|(low, high)| x * high + low).collect()
}

/// `scale` times what each block of a vector has been multiplied by, once it is [halved](halve) by
/// each of `challenges`.
pub fn block_factors(scale: Fr, challenges: &[Fr]) -> Vec<Fr> {
    tensor_product(scale, &challenges.iter().map(|&x| [Fr::ONE, x]).collect::<Vec<_>>())
}

pub fn inverse(challenge: Fr) -> Fr {
    challenge.inverse().expect("challenges are not zero")
}

#[cfg(test)]
mod tests {
    use ark_ff::AdditiveGroup;
    use ark_poly::{DenseMultilinearExtension, Polynomial};

    use super::*;

    #[test]
    fn eq_weights_evaluate_the_zero_padded_extension() {
        let point = [Fr::from(3), Fr::from(11), -Fr::from(7)];
        for len in 1..=8 {
            let mut values: Vec<Fr> = (0..len as u64).map(|i| Fr::from(i * i + 1)).collect();
            let weights = eq_weights(&point, len);
            assert_eq!(weights.len(), len);
            let ours = dot(&weights, &values);
            values.resize(8, Fr::ZERO);
            let lowest_bit_first = point.iter().rev().copied().collect();
            assert_eq!(
                ours,
                DenseMultilinearExtension::from_evaluations_vec(3, values)
                    .evaluate(&lowest_bit_first)
            );
        }
    }
}
