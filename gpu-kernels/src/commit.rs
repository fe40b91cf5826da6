//! Commitments to many rows of bits over the same generators.
//!
//! The generators are cut into groups of `bits`. Entry `mask` of a group's table is the sum of the
//! generators that `mask` selects, so a row pays one addition for each `bits` bits that are not all
//! zero. Tables leave out the empty sum; with groups of one, they are the generators themselves.

use crate::curve::{Affine, Xyzz};
use crate::device;
use crate::planes::Row;

shared_layout! {
    /// The groups `first..first + count` of the generators, each of `2^log_bits` ≤ 8.
    pub struct Groups {
        pub first: u32,
        pub count: u32,
        pub log_bits: u32,
    }
}

impl Groups {
    #[inline(always)]
    pub fn bits(self) -> u32 {
        1 << self.log_bits
    }

    /// The entries in one group's table. It is also the mask that selects all of the group.
    #[inline(always)]
    pub fn entries(self) -> u32 {
        (1 << self.bits()) - 1
    }

    /// Where the sum for `mask` > 0 is, in the table of group `first + group`.
    #[inline(always)]
    fn entry(self, group: u32, mask: u32) -> usize {
        (group * self.entries() + mask - 1) as usize
    }
}

kernel! {
    /// Fills the entries whose top bit is `level`, from those below: a thread for each, so
    /// `groups.count << level` in all.
    ///
    /// # Safety
    /// `tables` must hold the tables of `groups`, filled below `level`, and `generators` must
    /// reach the end of the last group.
    pub unsafe fn extend_subset_sums(
        tables: *mut Xyzz,
        generators: *const Affine,
        groups: Groups,
        level: u32,
    ) {
        let Some(thread) = device::element_index(groups.count << level) else { return };
        let (group, lower) = (thread as u32 >> level, thread as u32 & ((1 << level) - 1));
        // SAFETY: each thread writes its own entry, and reads one from an earlier level.
        unsafe {
            let sum = tables.add(groups.entry(group, (1 << level) | lower));
            *sum = Xyzz::from(*generators.add(((groups.first + group) * groups.bits() + level) as usize));
            if lower != 0 {
                (*sum).add(&*tables.add(groups.entry(group, lower)));
            }
        }
    }

    /// Adds to `sums[slice · row_count + row]` the entries that the row selects in every
    /// `slices`-th group from `slice` on, with a thread for each row and slice.
    ///
    /// All rows walk the tables side by side, so the entries in use stay in the cache.
    ///
    /// # Safety
    /// `sums` must hold `slices · row_count` points, `rows` as many valid rows as `row_count`, and
    /// `tables` the tables of `groups`.
    pub unsafe fn add_subset_sums(
        sums: *mut Xyzz,
        rows: *const Row,
        row_count: u32,
        slices: u32,
        tables: *const Affine,
        groups: Groups,
    ) {
        let Some(thread) = device::element_index(row_count * slices) else { return };
        let (row, slice) = (thread as u32 / slices, thread as u32 % slices);
        // SAFETY: `row` and `slice` are in range, and `end` keeps to the row and to the tables.
        unsafe {
            let out = sums.add((slice * row_count + row) as usize);
            let (row, mut sum) = (*rows.add(row as usize), *out);
            let in_row = (8 * row.len as u32) >> groups.log_bits;
            let end = in_row.saturating_sub(groups.first).min(groups.count);
            let mask_of = |group: u32| {
                let bit = (groups.first + group) << groups.log_bits;
                (u32::from(row.bytes.get(bit as usize / 8)) >> (bit % 8)) & groups.entries()
            };
            // Each thread skips its zeros before the warp adds, so no lane idles for a zero.
            let mut masks = device::stride(slice as usize, end as usize, slices as usize)
                .map(|group| (group as u32, mask_of(group as u32)));
            while let Some((group, mask)) = masks.find(|&(_, mask)| mask != 0) {
                sum.add_mixed(&tables.add(groups.entry(group, mask)).read());
            }
            *out = sum;
        }
    }
}
