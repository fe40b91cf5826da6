//! Drives the kernels of `zkdl_gpu_kernels::commit`.

use zkdl_gpu_kernels::commit::Groups;
use zkdl_gpu_kernels::curve::{Affine, Xyzz};
use zkdl_gpu_kernels::planes::Row;

use super::super::driver::{Buffer, Device};
use super::points::{self, grid, narrow};
use crate::Result;
use crate::backend::G1Affine;

/// Each slice of a row costs one full addition at the end, so it should save several.
const LEAST_GROUPS_IN_SLICE: usize = 16;

/// The subset sums of some groups of generators.
pub(super) struct Tables {
    entries: Buffer<Affine>,
    groups: Groups,
}

impl Tables {
    pub fn build(device: &Device, generators: &Buffer<Affine>, groups: Groups) -> Result<Self> {
        let end = (groups.first + groups.count) as usize * groups.bits() as usize;
        assert!(end <= generators.len(), "a row has more bits than there are generators");
        let sums = device.allocate::<Xyzz>((groups.count * groups.entries()) as usize)?;
        for level in 0..groups.bits() {
            let grid = grid((groups.count << level) as usize);
            // SAFETY: `sums` holds the tables, levels go up, and the generators were checked.
            unsafe {
                device.launch(
                    "extend_subset_sums",
                    grid,
                    &[&sums.global(), &generators.global(), &groups, &level],
                )
            }?;
        }
        Ok(Self { entries: points::normalize(device, &sums, sums.len())?, groups })
    }
}

/// A running sum for each row, in as many slices as it takes to fill the GPU.
pub(super) struct RowSums {
    sums: Buffer<Xyzz>,
    rows: usize,
    slices: usize,
}

impl RowSums {
    /// Empty sums for `rows` rows of up to `groups` groups.
    pub fn new(device: &Device, rows: usize, groups: usize) -> Result<Self> {
        // Rows differ in length and in zeros; more threads than run at once even that out.
        let threads = (2 * device.resident_threads()).min(device.tile_bytes() / size_of::<Xyzz>());
        let slices = (threads / rows.max(1)).min(groups / LEAST_GROUPS_IN_SLICE).max(1);
        Ok(Self { sums: device.zeroed(rows * slices)?, rows, slices })
    }

    /// Adds what each of `rows` selects from `tables`.
    ///
    /// # Safety
    /// The bytes of every row must be valid.
    pub unsafe fn add(
        &mut self,
        device: &Device,
        rows: &Buffer<Row>,
        tables: &Tables,
    ) -> Result<()> {
        assert_eq!(rows.len(), self.rows, "every row has one blind");
        let (sums, entries) = (self.sums.global(), tables.entries.global());
        let (row_count, slices) = (narrow(self.rows), narrow(self.slices));
        // SAFETY: the caller's promise, and the counts are those of the buffers.
        unsafe {
            device.launch(
                "add_subset_sums",
                grid(self.sums.len()),
                &[&sums, &rows.global(), &row_count, &slices, &entries, &tables.groups],
            )
        }
    }

    /// Folds the slices together, half onto half.
    pub fn finish(self, device: &Device) -> Result<Vec<G1Affine>> {
        let mut slices = self.slices;
        while slices > 1 {
            let kept = slices.div_ceil(2);
            let (upper, len) =
                (self.sums.address_of(kept * self.rows), (slices - kept) * self.rows);
            // SAFETY: the upper slices lie in the buffer, past at least as many lower ones.
            unsafe {
                device.launch("g1_add", grid(len), &[&self.sums.global(), &upper, &narrow(len)])
            }?;
            slices = kept;
        }
        let sums = points::normalize(device, &self.sums, self.rows)?.to_vec()?;
        Ok(sums.iter().map(points::to_affine).collect())
    }
}
