//! Multi-scalar multiplication and Hyrax row commitments.

mod bits;
mod pippenger;
mod plan;
pub(super) mod points;
#[cfg(test)]
mod tests;

use ark_ec::{AffineRepr, CurveGroup};
use ark_ff::{AdditiveGroup, PrimeField};
use rayon::prelude::*;
use zeroize::Zeroizing;
use zkdl_gpu_kernels::commit::Groups;
use zkdl_gpu_kernels::curve::Affine;
use zkdl_gpu_kernels::global::Global;
use zkdl_gpu_kernels::planes::Row;

use self::bits::{RowSums, Tables};
use self::pippenger::Scalars;
use super::driver::{Buffer, Device};
use super::planes::{Planes, for_each_row_tile};
use crate::Result;
use crate::backend::{BitRow, Fr, G1Affine, G1Projective, LANES, View};

/// About the instructions of a mixed addition.
const ADDITION_INSTRUCTIONS: usize = 5000;
const BLIND_BYTES: usize = 32;
/// A blind is a row of bits over the blinder's doublings, taken a byte at a time.
const BLIND_GROUPS: Groups = Groups { first: 0, count: BLIND_BYTES as u32, log_bits: 3 };

/// Pedersen generators on the device.
pub(crate) struct Bases {
    generators: Buffer<Affine>,
    blinder: Tables,
    /// Keeps every count within a tile below 2^32.
    most_tile_bytes: usize,
}

impl Bases {
    /// [`Backend::bases`](crate::backend::Backend::bases).
    pub(super) fn new(device: &Device, generators: &[G1Affine], blinder: G1Affine) -> Result<Self> {
        let doublings = std::iter::successors(Some(blinder.into_group()), |p| Some(p.double()));
        let doublings: Vec<G1Projective> = doublings.take(LANES * BLIND_BYTES).collect();
        let doublings = points::upload(device, &G1Projective::normalize_batch(&doublings))?;
        Ok(Self {
            generators: points::upload(device, generators)?,
            blinder: Tables::build(device, &doublings, BLIND_GROUPS)?,
            most_tile_bytes: 1 << 30,
        })
    }

    /// [`Backend::msm`](crate::backend::Backend::msm).
    pub(super) fn msm(&self, device: &Device, scalars: &[Fr]) -> Result<G1Projective> {
        Ok(self.multiply_rows(device, Scalars::Field(scalars))?[0])
    }

    /// [`Backend::commit_bits`](crate::backend::Backend::commit_bits).
    pub(super) fn commit_bits(
        &self,
        device: &Device,
        rows: &[BitRow<'_, Planes>],
        blinds: &[Fr],
    ) -> Result<Vec<G1Affine>> {
        let mut commitments = Vec::with_capacity(rows.len());
        for_each_row_tile(device, rows, |range, located| {
            let lengths: Vec<usize> = rows[range.clone()].iter().map(|row| row.len).collect();
            let plan = plan::BitPlan::new(&lengths, self.room(device))
                .with_tiles_of(device.items_per_launch(lengths.len() * ADDITION_INSTRUCTIONS));
            let mut sums = RowSums::new(device, located.len(), plan.groups)?;
            for groups in plan.tiles() {
                let tables = Tables::build(device, &self.generators, groups)?;
                // SAFETY: the rows are valid until this closure returns.
                unsafe { sums.add(device, located, &tables) }?;
            }
            self.add_blinds(device, &mut sums, &blinds[range])?;
            commitments.extend(sums.finish(device)?);
            Ok(())
        })?;
        Ok(commitments)
    }

    /// [`Backend::commit_integers`](crate::backend::Backend::commit_integers).
    pub(super) fn commit_integers(
        &self,
        device: &Device,
        view: View<'_, Planes>,
        row_len: usize,
        blinds: &[Fr],
    ) -> Result<Vec<G1Affine>> {
        let scalars = Scalars::Integers { view, rows: blinds.len(), row_len };
        let mut sums = self.multiply_rows(device, scalars)?;
        let mut masks = RowSums::new(device, blinds.len(), BLIND_BYTES)?;
        self.add_blinds(device, &mut masks, blinds)?;
        sums.par_iter_mut().zip(masks.finish(device)?).for_each(|(sum, mask)| *sum += mask);
        Ok(G1Projective::normalize_batch(&sums))
    }

    fn room(&self, device: &Device) -> usize {
        device.tile_bytes().min(self.most_tile_bytes)
    }

    fn multiply_rows(&self, device: &Device, scalars: Scalars<'_>) -> Result<Vec<G1Projective>> {
        pippenger::multiply_rows(device, &self.generators, scalars, self.room(device))
    }

    fn add_blinds(&self, device: &Device, sums: &mut RowSums, blinds: &[Fr]) -> Result<()> {
        let mut bytes = Zeroizing::new(Vec::with_capacity(BLIND_BYTES * blinds.len()));
        for blind in blinds {
            bytes.extend(blind.into_bigint().0.iter().flat_map(|limb| limb.to_le_bytes()));
        }
        let bytes = device.upload(&bytes)?;
        let row =
            |r| Row { bytes: Global::at(bytes.address_of(r * BLIND_BYTES)), len: BLIND_BYTES };
        let rows = device.upload(&(0..blinds.len()).map(row).collect::<Vec<Row>>())?;
        // SAFETY: the rows lie in `bytes`.
        unsafe { sums.add(device, &rows, &self.blinder) }
    }
}
