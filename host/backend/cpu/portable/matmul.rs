//! One tile of an integer matrix product.
//!
//! Processors multiply floats several at a time, and 64-bit integers one by one. So operands are cut
//! into limbs whose sums of products a float holds exactly.
//!
//! Each kernel overwrites `sums`, whose rows are [`Product::stride`] long, and returns an integer
//! as wide as the widest of them.

use crate::backend::cpu::matmul::{Lines, Product, STRIP};

/// Depth per pass, which keeps a strip in the first-level cache.
const DEPTH: usize = 64;

/// Sums are at most `2^SUM_BITS` in magnitude, so adding [`BIAS`] leaves them in the mantissa.
const SUM_BITS: u32 = 51;
const BIAS: f64 = (3u64 << SUM_BITS) as f64;

/// The most bits in a product of limbs. More would mean converting the sums too often.
const PRODUCT_BITS: u32 = SUM_BITS - 7;

/// For sums that fit 52 bits.
pub(crate) fn narrow(sums: &mut [i64], tile: &Product<'_>) -> i128 {
    Kernel::<16, false>::narrow(sums, tile)
}

pub(crate) fn wide(sums: &mut [i128], tile: &Product<'_>) -> i128 {
    Kernel::<16, false>::wide(sums, tile)
}

/// Some of the bits of an operand, at most `2^bits` in magnitude. Only the top limb is signed.
#[derive(Clone, Copy)]
struct Limb {
    bits: u32,
    shift: u32,
    mask: u64,
    /// Makes entries unsigned, since few processors shift signed vectors.
    offset: u64,
    /// `2^52`, and the limb's share of the offset.
    excess: f64,
}

impl Limb {
    /// Limb `index` of the `count` that add up to entries of `width` bits.
    fn new(width: u32, index: u32, count: u32) -> Self {
        let (bits, offset) = ((width - 1).div_ceil(count), 1u64 << (width - 1));
        let shift = index * bits;
        let (mask, share) =
            if index + 1 == count { (!0, offset >> shift) } else { ((1 << bits) - 1, 0) };
        Self { bits, shift, mask, offset, excess: ((1 << 52) + share) as f64 }
    }

    #[inline(always)]
    fn of(self, entry: i64) -> f64 {
        let limb = (entry as u64).wrapping_add(self.offset) >> self.shift & self.mask;
        f64::from_bits(limb | ((1u64 << 52) as f64).to_bits()) - self.excess
    }
}

#[inline(always)]
fn to_integer(sum: f64) -> i64 {
    (sum + BIAS).to_bits().wrapping_sub(BIAS.to_bits()) as i64
}

/// The kernels, for a processor with registers for `COLUMNS` sums, and perhaps a `FUSED`
/// multiply-add. They are inlined, so that the compiler vectorises them for the caller's features.
pub(crate) struct Kernel<const COLUMNS: usize, const FUSED: bool>;

impl<const COLUMNS: usize, const FUSED: bool> Kernel<COLUMNS, FUSED> {
    #[inline(always)]
    pub fn narrow(sums: &mut [i64], tile: &Product<'_>) -> i128 {
        let limbs = [tile.left.width, tile.right.width].map(|width| Limb::new(width, 0, 1));
        Self::multiply(bytemuck::cast_slice_mut(sums), tile, limbs);
        let mut magnitudes = 0;
        for sum in sums {
            *sum = to_integer(f64::from_bits(*sum as u64));
            magnitudes |= *sum ^ (*sum >> 63);
        }
        magnitudes.into()
    }

    #[inline(always)]
    pub fn wide(sums: &mut [i128], tile: &Product<'_>) -> i128 {
        let widths = [tile.left.width, tile.right.width];
        let fits = |&[left, right]: &[u32; 2]| {
            (widths[0] - 1).div_ceil(left) + (widths[1] - 1).div_ceil(right) <= PRODUCT_BITS
        };
        let counts = [[1, 1], [1, 2], [2, 1], [1, 3], [3, 1], [2, 2], [2, 3], [3, 2]];
        let counts = counts.into_iter().find(fits).unwrap_or([3, 3]);

        sums.fill(0);
        let mut floats = vec![0.0; sums.len()];
        let limbs = |side: usize| {
            (0..counts[side]).map(move |index| Limb::new(widths[side], index, counts[side]))
        };
        for left_limb in limbs(0) {
            for right_limb in limbs(1) {
                let most = 1 << (SUM_BITS - left_limb.bits - right_limb.bits).min(30);
                let scale = 1i128 << (left_limb.shift + right_limb.shift);
                for start in (0..tile.depth).step_by(most) {
                    let [left, right] =
                        [tile.left, tile.right].map(|all| all.part(0, all.count, start));
                    let part = Product { left, right, depth: most.min(tile.depth - start) };
                    Self::multiply(&mut floats, &part, [left_limb, right_limb]);
                    for (sum, &float) in sums.iter_mut().zip(&floats) {
                        *sum = sum.wrapping_add(scale.wrapping_mul(to_integer(float).into()));
                    }
                }
            }
        }
        sums.iter().fold(0, |all, sum| all | (sum ^ (sum >> 127)))
    }

    #[inline(always)]
    fn multiply(sums: &mut [f64], tile: &Product<'_>, [left_limb, right_limb]: [Limb; 2]) {
        sums.fill(0.0);
        let mut nonzero = vec![([(0, 0.0); DEPTH], 0); tile.left.count];
        let mut strip = Strip([[0.0; STRIP]; DEPTH]);
        for start in (0..tile.depth).step_by(DEPTH) {
            let depth = DEPTH.min(tile.depth - start);
            for (row, (entries, len)) in nonzero.iter_mut().enumerate() {
                let mut count = 0;
                for k in 0..depth {
                    let entry = tile.left.at(row, start + k);
                    entries[count % DEPTH] = (k, left_limb.of(entry));
                    count += usize::from(entry != 0);
                }
                *len = count;
            }
            for column in (0..tile.right.count).step_by(STRIP) {
                let right = tile.right.part(column, STRIP, start);
                strip.read(right, depth, right_limb);
                for ((entries, len), sums) in nonzero.iter().zip(sums.chunks_mut(tile.stride())) {
                    let groups = sums[column..].as_chunks_mut::<COLUMNS>().0.iter_mut();
                    for (group, sums) in groups.take(right.count.div_ceil(COLUMNS)).enumerate() {
                        let mut totals = *sums;
                        for &(k, left) in &entries[..*len] {
                            let right = &strip.0[k % DEPTH].as_chunks::<COLUMNS>().0[group];
                            for (total, &right) in totals.iter_mut().zip(right) {
                                *total = match FUSED {
                                    true => left.mul_add(right, *total),
                                    false => left * right + *total,
                                };
                            }
                        }
                        *sums = totals;
                    }
                }
            }
        }
    }
}

/// A limb of some columns of the right operand, row by row.
#[repr(align(64))]
struct Strip([[f64; STRIP]; DEPTH]);

impl Strip {
    /// Columns past the end read as zero.
    #[inline(always)]
    fn read(&mut self, right: Lines<'_>, depth: usize, limb: Limb) {
        let rows = &mut self.0[..depth];
        if right.count < STRIP {
            rows.fill([0.0; STRIP]);
        }
        if right.line_stride == 1 {
            for (k, row) in rows.iter_mut().enumerate() {
                let entries = &right.entries[k * right.depth_stride..][..right.count];
                row.iter_mut().zip(entries).for_each(|(slot, &entry)| *slot = limb.of(entry));
            }
        } else {
            for line in 0..right.count.min(STRIP) {
                let entries = &right.entries[line * right.line_stride..][..depth];
                rows.iter_mut().zip(entries).for_each(|(row, &entry)| row[line] = limb.of(entry));
            }
        }
    }
}
