//! Weighted sums of the bits in each lane of a row.
//!
//! A weight is added once, without reduction, to the bucket of its byte's value. The eight lanes then
//! come from the 256 buckets.

use rayon::prelude::*;

use super::Path;
use super::memory::window;
use super::portable::field::add;
use super::portable::tally::{ROOM, Tallies, Tally};
use crate::backend::{Fr, LANES};

/// Rows that share each load of a weight. They also keep equal bytes from waiting for each other.
const BAND: usize = 3;

/// See [`Backend::weigh_lanes`](crate::backend::Backend::weigh_lanes).
pub(super) fn weigh(path: Path, plane: &[u8], rows: usize, weights: &[Fr]) -> Vec<[Fr; LANES]> {
    let (mut out, len) = (vec![[Fr::default(); LANES]; rows], weights.len());
    let weights = Vec::from_iter(weights.iter().map(Tally::of));
    out.par_chunks_mut(BAND).zip(plane.par_chunks(BAND * len)).for_each(|(out, bytes)| {
        for (start, weights) in (0..).step_by(ROOM).zip(weights.chunks(ROOM)) {
            let rows = std::array::from_fn(|row| window(bytes, row * len + start, weights.len()));
            path.vectorised(
                #[inline(always)]
                || add_band(out, rows, weights),
            );
        }
    });
    out
}

/// No row is longer than the one before.
#[inline(always)]
fn add_band(out: &mut [[Fr; LANES]], rows: [&[u8]; BAND], weights: &[Tally]) {
    let mut buckets = [Tallies::<256>::ZERO; BAND];
    let common = rows[BAND - 1].len();
    for (slot, &weight) in weights[..common].iter().enumerate() {
        for (buckets, row) in buckets.iter_mut().zip(rows) {
            buckets.add(usize::from(row[slot]), weight);
        }
    }
    for ((lanes, buckets), row) in out.iter_mut().zip(&mut buckets).zip(rows) {
        for (&byte, &weight) in row.iter().zip(weights).skip(common) {
            buckets.add(usize::from(byte), weight);
        }
        // The upper half holds the top lane. Folding it onto the lower half forgets that lane.
        for (lane, out) in lanes.iter_mut().enumerate().rev() {
            let mut total = Tally::default();
            for low in 0..1 << lane {
                let high = buckets.get(low | 1 << lane);
                total = total + high;
                buckets.add(low, high);
            }
            *out = add(out, &total.reduce());
        }
    }
}
