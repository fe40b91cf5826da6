//! Window, table and tile sizes. Costs are counted in mixed additions.

use zkdl_gpu_kernels::commit::Groups;
use zkdl_gpu_kernels::curve::{Affine, Xyzz};
use zkdl_gpu_kernels::msm::{Run, Term, Windows};

use super::points::narrow;
use crate::backend::LANES;

/// About three full additions weigh a bucket.
const BUCKET_COST: usize = 4;
/// A full addition, and a share of the normalisation.
const TABLE_ENTRY_COST: usize = 3;
const WIDEST_WINDOW: u32 = 20;
/// The shortest and the longest chunk of terms that one thread adds, as powers of two.
const LOG_CHUNK_LEN: (u32, u32) = (4, 7);

/// The cheapest windows for `rows` rows with `nonzero` scalars in all, of up to `width` > 0 bits.
pub(super) fn windows(rows: usize, nonzero: usize, width: u32) -> Windows {
    let choices = (1..=WIDEST_WINDOW).map(|bits| Windows { count: width.div_ceil(bits), bits });
    let cost = |windows: &Windows| {
        windows.count as usize * (nonzero + BUCKET_COST * rows * windows.magnitudes() as usize)
    };
    choices.min_by_key(cost).expect("there are choices")
}

/// Chunks as long as still leaves one for each of `threads`.
pub(super) fn log_chunk_len(terms: usize, threads: usize) -> u32 {
    (terms / threads).max(1).ilog2().clamp(LOG_CHUNK_LEN.0, LOG_CHUNK_LEN.1)
}

/// How many rows and columns of `width`-bit scalars to take at once, to stay within `room` bytes.
/// Rows stay whole while they can, since each part of a row pays for buckets of its own.
pub(super) fn scalar_tile(rows: usize, columns: usize, width: u32, room: usize) -> (usize, usize) {
    let bytes = |rows: usize, columns: usize| {
        let scalars = rows * columns;
        let windows = windows(rows, scalars, width);
        let per_term = size_of::<Term>() + (size_of::<Xyzz>() >> LOG_CHUNK_LEN.0);
        let per_bucket = size_of::<u32>() + size_of::<Xyzz>() + size_of::<Run>() / 2;
        let per_window = scalars * per_term + rows * windows.magnitudes() as usize * per_bucket;
        scalars * 8 * width.div_ceil(32) as usize + windows.count as usize * per_window
    };
    let (mut rows, mut columns) = (rows.max(1), columns.max(1));
    while rows > 1 && bytes(rows, columns) > room {
        rows = rows.div_ceil(2);
    }
    while columns > 1 << LOG_CHUNK_LEN.1 && bytes(rows, columns) > room {
        columns = columns.div_ceil(2);
    }
    (rows, columns)
}

/// How the generators under some rows of bits are grouped, and how many tables exist at once.
pub(super) struct BitPlan {
    pub groups: usize,
    groups_in_tile: usize,
    log_bits: u32,
}

impl BitPlan {
    /// The cheapest plan for rows of `lengths` bytes, whose tables take up to `room` bytes.
    pub fn new(lengths: &[usize], room: usize) -> Self {
        let total_bits = LANES * lengths.iter().sum::<usize>();
        let longest_bits = LANES * lengths.iter().max().unwrap_or(&0);
        let entries = |log_bits| Groups { first: 0, count: 1, log_bits }.entries() as usize;
        let table_bytes = |log_bits| entries(log_bits) * (size_of::<Xyzz>() + size_of::<Affine>());
        let cost = |&log_bits: &u32| {
            // Of random masks, one in `entries + 1` is zero.
            let lookups = (total_bits >> log_bits) * entries(log_bits) / (entries(log_bits) + 1);
            lookups + TABLE_ENTRY_COST * (longest_bits >> log_bits) * entries(log_bits)
        };
        let fitting = (0..=LANES.ilog2()).filter(|&log_bits| table_bytes(log_bits) <= room);
        let log_bits = fitting.min_by_key(cost).unwrap_or(0);
        let groups_in_tile = (room / table_bytes(log_bits)).max(1);
        Self { groups: longest_bits >> log_bits, groups_in_tile, log_bits }
    }

    /// The same plan, with at most so many `groups` in a tile.
    pub fn with_tiles_of(self, groups: usize) -> Self {
        Self { groups_in_tile: self.groups_in_tile.min(groups), ..self }
    }

    pub fn tiles(&self) -> impl Iterator<Item = Groups> {
        (0..self.groups).step_by(self.groups_in_tile).map(|first| Groups {
            first: narrow(first),
            count: narrow(self.groups_in_tile.min(self.groups - first)),
            log_bits: self.log_bits,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROOM: usize = 1 << 28;

    #[test]
    fn windows_follow_the_count_and_the_width_of_scalars() {
        let cut = |rows, nonzero, width| {
            let Windows { count, bits } = windows(rows, nonzero, width);
            (count, bits)
        };
        assert_eq!(cut(1, 350_000, 255), (17, 15));
        assert_eq!(cut(1, 1000, 255), (37, 7));
        assert_eq!(cut(120, 120 * 90_000, 44), (4, 11));
        assert_eq!(cut(1, 90_000, 2), (1, 2));
    }

    #[test]
    fn tables_grow_with_the_rows_that_share_them() {
        let bits = |rows| 1 << BitPlan::new(&vec![11_264; rows], ROOM).log_bits;
        assert_eq!([1, 30, 300, 15_500].map(bits), [1, 2, 4, 8]);
        assert_eq!(BitPlan::new(&vec![11_264; 15_500], ROOM).tiles().count(), 4);
    }

    #[test]
    fn tiles_split_rows_before_columns() {
        assert_eq!(scalar_tile(1, 350_000, 255, ROOM), (1, 350_000));
        assert_eq!(scalar_tile(120, 90_000, 44, ROOM), (15, 90_000));
        assert_eq!(scalar_tile(120, 90_000, 44, 1 << 20), (1, 2813));
    }
}
