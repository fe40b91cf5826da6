//! Commitments.

use ark_ec::{AffineRepr, CurveGroup};
use ark_ff::{AdditiveGroup, Field};

use super::{Fill, Inputs, Reference, RowSource, assert_same, bit_fields};
use crate::backend::{Backend, BitField, Fr, G1Affine, G1Projective, LANES};

/// The same `len` generators in a back end and in the reference. Among them are the identity, and
/// equal and opposite points; the blinder equals the first.
fn bases<B: Backend>(backend: &B, len: usize) -> (B::Bases, <Reference as Backend>::Bases) {
    let mut inputs = Inputs::new(len);
    let [first, step] = [(); 2].map(|()| G1Affine::generator() * inputs.uniform());
    let mut points = vec![first];
    for index in 1..len {
        points.push(match index % 23 {
            1 | 16 => points[index - 1],
            3 | 8 => -points[index - 1],
            5 => G1Projective::ZERO,
            6 => points[index - 2] + step,
            _ => points[index - 1].double() + step,
        });
    }
    let (generators, blinder) = (G1Projective::normalize_batch(&points[..len]), first.into());
    (backend.bases(&generators, blinder).unwrap(), (generators, blinder))
}

/// Starts with 0 and −1, which leave the row's sum bare and can cancel it.
fn blinds(inputs: &mut Inputs, len: usize) -> Vec<Fr> {
    [Fr::ZERO, -Fr::ONE].into_iter().chain(inputs.scalars(len, Fill::Mixed)).take(len).collect()
}

pub(crate) fn msm(backend: &impl Backend) {
    msm_case(backend, 0, &[0]);
    msm_case(backend, 35, &[0, 1, 4, 33]);
}

/// For each of `lengths`, checks mixed, all-zero, all-one and all-equal scalars.
pub(crate) fn msm_case(backend: &impl Backend, generators: usize, lengths: &[usize]) {
    let (bases, expected_bases) = bases(backend, generators);
    for &len in lengths {
        let mut inputs = Inputs::new(len);
        let equal = [Fr::ZERO, Fr::ONE, inputs.uniform()].map(|scalar| vec![scalar; len]);
        for (kind, scalars) in equal.iter().chain([&inputs.scalars(len, Fill::Mixed)]).enumerate() {
            let expected = Reference.msm(&expected_bases, scalars).unwrap();
            assert_eq!(backend.msm(&bases, scalars).unwrap(), expected, "{len}, kind {kind}");
        }
    }
}

pub(crate) fn commit_bits(backend: &impl Backend) {
    commit_bits_case(backend, &[], Fill::Mixed);
    commit_bits_case(backend, &[0, 0], Fill::Mixed);
    commit_bits_case(backend, &[5, 0, 1, 3, 5, 2, 4, 5, 1], Fill::Mixed);
    commit_bits_case(backend, &[3, 3, 3], Fill::Extreme);
}

pub(crate) fn commit_bits_case(backend: &impl Backend, lengths: &[usize], fill: Fill) {
    let (bases, expected_bases) = bases(backend, LANES * lengths.iter().max().unwrap_or(&1));
    let mut inputs = Inputs::new(lengths.len());
    let source = RowSource::new(backend, &mut inputs, lengths, fill);
    let (rows, expected_rows) = source.rows(lengths);
    let blinds = blinds(&mut inputs, lengths.len());
    let actual = backend.commit_bits(&bases, &rows, &blinds).unwrap();
    let expected = Reference.commit_bits(&expected_bases, &expected_rows, &blinds).unwrap();
    assert_same(&actual, &expected, (lengths.len(), fill));
}

pub(crate) fn commit_integers(backend: &impl Backend) {
    let byte = [BitField::whole(8, true)];
    commit_integers_case(backend, [0, 3], &byte, 0, Fill::Mixed);
    commit_integers_case(backend, [2, 0], &byte, 0, Fill::Mixed);
    commit_integers_case(backend, [4, 9], &byte, 11, Fill::Mixed);
    commit_integers_case(backend, [2, 33], &byte, 0, Fill::Extreme);
    commit_integers_case(backend, [1, 7], &bit_fields(), 0, Fill::Mixed);
}

/// Checks each of `fields`. The view is `missing` integers short.
pub(crate) fn commit_integers_case(
    backend: &impl Backend,
    [rows, row_len]: [usize; 2],
    fields: &[BitField],
    missing: usize,
    fill: Fill,
) {
    let (bases, expected_bases) = bases(backend, row_len + 1);
    let mut inputs = Inputs::new(row_len);
    let stored = inputs.planes(backend, rows * row_len - missing, 16, fill);
    let blinds = blinds(&mut inputs, rows);
    for &field in fields {
        let (view, expected_view) = stored.views(field);
        let actual = backend.commit_integers(&bases, view, row_len, &blinds).unwrap();
        let expected = Reference.commit_integers(&expected_bases, expected_view, row_len, &blinds);
        assert_same(&actual, &expected.unwrap(), (rows, row_len, field, missing, fill));
    }
}
