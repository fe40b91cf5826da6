//! Each operation as its definition, in plain arkworks: for reading, and to test the others against.

mod tensors;

use std::sync::Arc;

use ark_ec::{CurveGroup, VariableBaseMSM};
use ark_ff::{AdditiveGroup, Field};

use super::{
    Axis, Backend, BitRow, Fr, G1Affine, G1Projective, Integers, LANES, Operation, Pair,
    SparseMatrix, Tensors, View,
};
use crate::Result;

/// The readable back end.
pub(crate) struct Reference;

fn entry(table: &[Fr], index: usize) -> Fr {
    table.get(index).copied().unwrap_or_default()
}

fn integer(view: View<'_, Vec<i128>>, index: usize) -> Fr {
    view.planes.get(index).map_or(Fr::ZERO, |&word| view.field.of(word).into())
}

fn bits(row: &BitRow<'_, Vec<i128>>) -> Vec<Fr> {
    let words = &row.planes[row.start..row.start + row.len];
    let lanes = |word: i128| (0..LANES).map(move |lane| (word >> (LANES * row.plane + lane)) & 1);
    words.iter().flat_map(|&word| lanes(word)).map(|bit| Fr::from(bit == 1)).collect()
}

/// `out[o, j, i] = value(o, j, i)`.
fn tabulate(axis: Axis, len: usize, value: impl Fn(usize, usize, usize) -> Fr) -> Vec<Fr> {
    let inner = axis.inner;
    (0..axis.outer * len * inner)
        .map(|n| value(n / inner / len, n / inner % len, n % inner))
        .collect()
}

fn commit((generators, blinder): &(Vec<G1Affine>, G1Affine), row: &[Fr], blind: Fr) -> G1Affine {
    (G1Projective::msm_unchecked(generators, row) + *blinder * blind).into_affine()
}

impl Tensors for Reference {
    type Tensor = Integers;

    fn upload(&self, values: Arc<Integers>) -> Result<Arc<Integers>> {
        Ok(values)
    }

    fn download(&self, tensor: &Arc<Integers>) -> Result<Arc<Integers>> {
        Ok(tensor.clone())
    }

    fn apply(&self, operation: &Operation<'_, Integers>) -> Result<Integers> {
        Ok(tensors::apply(operation))
    }
}

impl Backend for Reference {
    /// One word per integer, whose bytes are the planes.
    type Planes = Vec<i128>;
    type Table = Vec<Fr>;
    type Bases = (Vec<G1Affine>, G1Affine);

    fn planes(&self, len: usize, _planes: usize) -> Result<Vec<i128>> {
        Ok(vec![0; len])
    }

    fn store(
        &self,
        planes: &mut Vec<i128>,
        offset: usize,
        values: &Integers,
        width: u32,
    ) -> Result<()> {
        let mask = (u128::MAX >> (128 - width)) as i128;
        for (word, value) in planes[offset..].iter_mut().zip(values.iter()) {
            *word = value & mask;
        }
        Ok(())
    }

    fn table(&self, values: &[Fr]) -> Result<Vec<Fr>> {
        Ok(values.to_vec())
    }

    fn read(&self, table: &Vec<Fr>) -> Result<Vec<Fr>> {
        Ok(table.clone())
    }

    fn eq_table(&self, point: &[Fr]) -> Result<Vec<Fr>> {
        Ok(point.iter().fold(vec![Fr::ONE], |table, r| {
            table.iter().flat_map(|value| [*value * (Fr::ONE - r), *value * r]).collect()
        }))
    }

    fn contract(
        &self,
        view: View<'_, Vec<i128>>,
        axis: Axis,
        weights: &Vec<Fr>,
    ) -> Result<Vec<Fr>> {
        Ok(tabulate(axis, 1, |o, _, i| {
            let line = o * axis.len..(o + 1) * axis.len;
            line.map(|k| weights[k % weights.len()] * integer(view, k * axis.inner + i)).sum()
        }))
    }

    fn map_axis(&self, table: &Vec<Fr>, axis: Axis, matrix: &SparseMatrix) -> Result<Vec<Fr>> {
        Ok(tabulate(axis, matrix.rows.len(), |o, j, i| {
            let source = |k: usize| entry(table, (o * axis.len + k) * axis.inner + i);
            matrix.rows[j].iter().map(|&(k, value)| value * source(k)).sum()
        }))
    }

    fn weigh(&self, table: &mut Vec<Fr>, terms: &[(Vec<Fr>, Vec<Fr>)]) -> Result<()> {
        for (n, value) in table.iter_mut().enumerate() {
            let weights =
                terms.iter().map(|(outer, inner)| outer[n / inner.len()] * inner[n % inner.len()]);
            *value *= weights.sum::<Fr>();
        }
        Ok(())
    }

    fn add(&self, sum: &mut Vec<Fr>, addend: &Vec<Fr>) -> Result<()> {
        sum.iter_mut().zip(addend).for_each(|(total, value)| *total += value);
        Ok(())
    }

    fn dot(&self, left: &Vec<Fr>, right: &Vec<Fr>) -> Result<Fr> {
        Ok(left.iter().zip(right).map(|(a, b)| *a * b).sum())
    }

    fn sumcheck_round(
        &self,
        pairs: &mut [Pair<Vec<Fr>>],
        challenge: Option<Fr>,
    ) -> Result<[Fr; 2]> {
        let slope = |table: &[Fr], half: usize, i: usize| entry(table, half + i) - entry(table, i);
        let mut sums = [Fr::ZERO; 2];
        for pair in pairs {
            if let (Some(r), Some(half)) = (challenge, pair.fold_at) {
                for table in [&mut pair.left, &mut pair.right] {
                    *table =
                        (0..half).map(|i| entry(table, i) + r * slope(table, half, i)).collect();
                }
            }
            let half = pair.sum_at.unwrap_or(0);
            for i in 0..half {
                sums[0] += entry(&pair.left, i) * entry(&pair.right, i);
                sums[1] += slope(&pair.left, half, i) * slope(&pair.right, half, i);
            }
        }
        Ok(sums)
    }

    fn combine_bit_rows(
        &self,
        rows: &[BitRow<'_, Vec<i128>>],
        weights: &[Fr],
        slots: usize,
    ) -> Result<Vec<Fr>> {
        let mut sum = vec![Fr::ZERO; LANES * slots];
        for (row, weight) in rows.iter().zip(weights) {
            sum.iter_mut().zip(bits(row)).for_each(|(total, bit)| *total += bit * weight);
        }
        Ok(sum)
    }

    fn booleanity(
        &self,
        rows: &[BitRow<'_, Vec<i128>>],
        weights: &[Fr],
        point: &[Fr],
        next_challenge: &mut dyn FnMut([Fr; 2]) -> Result<Fr>,
    ) -> Result<Vec<Fr>> {
        booleanity_of(rows.iter().map(bits).collect(), weights, point, next_challenge)
    }

    fn bases(&self, generators: &[G1Affine], blinder: G1Affine) -> Result<Self::Bases> {
        Ok((generators.to_vec(), blinder))
    }

    fn msm(&self, bases: &Self::Bases, scalars: &[Fr]) -> Result<G1Projective> {
        Ok(G1Projective::msm_unchecked(&bases.0, scalars))
    }

    fn commit_bits(
        &self,
        bases: &Self::Bases,
        rows: &[BitRow<'_, Vec<i128>>],
        blinds: &[Fr],
    ) -> Result<Vec<G1Affine>> {
        Ok(rows.iter().zip(blinds).map(|(row, &blind)| commit(bases, &bits(row), blind)).collect())
    }

    fn commit_integers(
        &self,
        bases: &Self::Bases,
        view: View<'_, Vec<i128>>,
        row_len: usize,
        blinds: &[Fr],
    ) -> Result<Vec<G1Affine>> {
        let row =
            |r: usize| (0..row_len).map(|c| integer(view, r * row_len + c)).collect::<Vec<Fr>>();
        Ok(blinds.iter().enumerate().map(|(r, &blind)| commit(bases, &row(r), blind)).collect())
    }
}

/// [`Backend::booleanity`] on rows of field elements.
pub(crate) fn booleanity_of(
    mut rows: Vec<Vec<Fr>>,
    weights: &[Fr],
    point: &[Fr],
    next_challenge: &mut dyn FnMut([Fr; 2]) -> Result<Fr>,
) -> Result<Vec<Fr>> {
    for round in 0..point.len() {
        let top_bit_first: Vec<Fr> = point[round + 1..].iter().rev().copied().collect();
        let eq = Reference.eq_table(&top_bit_first)?;
        let mut sums = [Fr::ZERO; 2];
        for (row, weight) in rows.iter().zip(weights) {
            for (pair, eq) in row.chunks(2).zip(&eq) {
                let (low, high) = (pair[0], entry(pair, 1));
                sums[0] += *weight * eq * low * (low - Fr::ONE);
                sums[1] += *weight * eq * (high - low).square();
            }
        }
        let r = next_challenge(sums)?;
        for row in &mut rows {
            *row = row.chunks(2).map(|pair| pair[0] + r * (entry(pair, 1) - pair[0])).collect();
        }
    }
    Ok(rows.iter().map(|row| entry(row, 0)).collect())
}
