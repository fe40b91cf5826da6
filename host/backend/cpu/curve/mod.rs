//! Multi-scalar multiplications and row commitments in G1.

use ark_ec::{CurveGroup, VariableBaseMSM};
use rayon::prelude::*;

use super::Path;
use super::planes::Planes;
use crate::backend::{BitRow, Fr, G1Affine, G1Projective, LANES, View};

/// Pedersen generators, prepared for commitments.
pub(crate) struct Bases {
    generators: Vec<G1Affine>,
    blinder: G1Affine,
}

impl Bases {
    pub fn new(_path: Path, generators: &[G1Affine], blinder: G1Affine) -> Self {
        Self { generators: generators.to_vec(), blinder }
    }

    pub fn msm(&self, scalars: &[Fr]) -> G1Projective {
        G1Projective::msm_unchecked(&self.generators, scalars)
    }

    pub fn commit_bits(&self, rows: &[BitRow<'_, Planes>], blinds: &[Fr]) -> Vec<G1Affine> {
        let commit = |(row, blind): (&BitRow<'_, Planes>, &Fr)| {
            let bytes = &row.planes.plane(row.plane)[row.start..row.start + row.len];
            let set = (0..LANES * row.len).filter(|i| bytes[i / LANES] >> (i % LANES) & 1 == 1);
            set.fold(self.blinder * blind, |sum, i| sum + self.generators[i]).into_affine()
        };
        rows.par_iter().zip(blinds).map(commit).collect()
    }

    pub fn commit_integers(
        &self,
        view: View<'_, Planes>,
        row_len: usize,
        blinds: &[Fr],
    ) -> Vec<G1Affine> {
        let integer = |index: usize| {
            let byte = |k| i128::from(view.planes.plane(k)[index]) << (8 * k);
            Fr::from(view.field.of((0..view.planes.plane_count()).map(byte).sum()))
        };
        let commit = |(row, blind): (usize, &Fr)| {
            let end = view.planes.len().min((row + 1) * row_len);
            let scalars: Vec<Fr> = (row * row_len..end).map(integer).collect();
            (self.msm(&scalars) + self.blinder * blind).into_affine()
        };
        blinds.par_iter().enumerate().map(commit).collect()
    }
}
