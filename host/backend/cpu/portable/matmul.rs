//! One tile of an integer matrix product.
//!
//! Processors multiply floats several at a time, and 64-bit integers one by one. So operands are cut
//! into limbs whose sums of products a float holds exactly.

use crate::backend::cpu::matmul::{Lines, Product, STRIP};
use crate::backend::integers::{Double, Slots, nearest_integer};

/// Depth per pass, which keeps a strip in the first-level cache.
const DEPTH: usize = 64;

/// Limbs leave room for sums of this many products. Fewer would mean converting them too often.
const LEAST_TERMS: usize = 128;

/// Adds the tile to its `rows` of the result.
pub(crate) fn add_tile(rows: &mut [Slots<'_>], tile: &Product<'_>) {
    add_limbs::<Floats<false>, 1, 16>(rows, tile);
}

/// Numbers that a processor multiplies several at a time.
pub(crate) trait Arithmetic {
    type Number: Copy + Default;
    /// Limbs are exact up to `2^LIMB_BITS` in magnitude, and sums up to `2^SUM_BITS`.
    const LIMB_BITS: u32;
    const SUM_BITS: u32;

    /// For operands below `2^52`.
    fn difference(minuend: u64, subtrahend: u64) -> Self::Number;
    /// `sums += left · right`, for an `N` that is a multiple of 4.
    fn add_products<const N: usize>(
        sums: &mut [Self::Number; N],
        left: Self::Number,
        right: &[Self::Number; N],
    );
    fn to_integer(sum: Self::Number) -> i64;
}

/// Floats, on a processor that perhaps has a `FUSED` multiply-add.
pub(crate) struct Floats<const FUSED: bool>;

impl<const FUSED: bool> Arithmetic for Floats<FUSED> {
    type Number = f64;
    const LIMB_BITS: u32 = 51;
    const SUM_BITS: u32 = 51;

    #[inline(always)]
    fn difference(minuend: u64, subtrahend: u64) -> f64 {
        let in_mantissa = |bits: u64| f64::from_bits(bits | ((1u64 << 52) as f64).to_bits());
        in_mantissa(minuend) - in_mantissa(subtrahend)
    }

    #[inline(always)]
    fn add_products<const N: usize>(sums: &mut [f64; N], left: f64, right: &[f64; N]) {
        for (sum, &right) in sums.iter_mut().zip(right) {
            *sum = if FUSED { left.mul_add(right, *sum) } else { left * right + *sum };
        }
    }

    #[inline(always)]
    fn to_integer(sum: f64) -> i64 {
        nearest_integer(sum)
    }
}

/// Some of the bits of an operand, at most `2^bits` in magnitude. Only the top limb is signed.
#[derive(Clone, Copy)]
struct Limb {
    bits: u32,
    shift: u32,
    mask: u64,
    /// Makes entries unsigned, since few processors shift signed vectors.
    offset: u64,
    /// The limb's share of the offset.
    share: u64,
}

impl Limb {
    /// Limb `index` of the `count` that add up to entries of `width` bits.
    fn new(width: u32, index: u32, count: u32) -> Self {
        let (bits, offset) = ((width - 1).div_ceil(count), 1u64 << (width - 1));
        let shift = index * bits;
        let (mask, share) =
            if index + 1 == count { (!0, offset >> shift) } else { ((1 << bits) - 1, 0) };
        Self { bits, shift, mask, offset, share }
    }

    #[inline(always)]
    fn of<A: Arithmetic>(self, entry: i64) -> A::Number {
        A::difference(
            (entry as u64).wrapping_add(self.offset) >> self.shift & self.mask,
            self.share,
        )
    }
}

/// The fewest limbs to cut the left and the right operand into.
pub(crate) fn limb_counts<A: Arithmetic>(tile: &Product<'_>) -> [u32; 2] {
    let room = A::SUM_BITS - tile.depth.min(LEAST_TERMS).next_power_of_two().ilog2();
    let fits = |&[left, right]: &[u32; 2]| {
        let bits = [(tile.left.width - 1).div_ceil(left), (tile.right.width - 1).div_ceil(right)];
        bits[0].max(bits[1]) <= A::LIMB_BITS && bits[0] + bits[1] <= room
    };
    let counts = [[1, 1], [1, 2], [2, 1], [1, 3], [3, 1], [2, 2], [2, 3], [3, 2]];
    counts.into_iter().find(fits).unwrap_or([3, 3])
}

/// [`add_tile`], for a processor with registers for `ROWS` by `COLUMNS` sums. It is inlined, so that the
/// compiler vectorises it for the caller's features.
#[inline(always)]
pub(crate) fn add_limbs<A: Arithmetic, const ROWS: usize, const COLUMNS: usize>(
    rows: &mut [Slots<'_>],
    tile: &Product<'_>,
) {
    let [left_count, right_count] = limb_counts::<A>(tile);
    let limbs =
        |width: u32, count: u32| (0..count).map(move |index| Limb::new(width, index, count));
    let mut sums = vec![A::Number::default(); rows.len().next_multiple_of(ROWS) * tile.stride()];
    for left in limbs(tile.left.width, left_count) {
        for right in limbs(tile.right.width, right_count) {
            let most = 1 << (A::SUM_BITS - left.bits - right.bits).min(30);
            for start in (0..tile.depth).step_by(most) {
                multiply::<A, ROWS, COLUMNS>(&mut sums, &tile.slice(start, most), [left, right]);
                for (row, sums) in rows.iter_mut().zip(sums.chunks(tile.stride())) {
                    let (sums, shift) = (&sums[..row.len()], left.shift + right.shift);
                    row.add(|column| Double::from(A::to_integer(sums[column])) << shift);
                }
            }
        }
    }
}

/// Overwrites `sums`, whose rows are [`Product::stride`] long and fill whole bands of `ROWS`.
#[inline(always)]
fn multiply<A: Arithmetic, const ROWS: usize, const COLUMNS: usize>(
    sums: &mut [A::Number],
    tile: &Product<'_>,
    [left_limb, right_limb]: [Limb; 2],
) {
    let (zero, stride) = (A::Number::default(), tile.stride());
    let empty = |_| Band::<A, ROWS> { depths: [0; DEPTH], limbs: [[zero; ROWS]; DEPTH], len: 0 };
    let mut bands = Vec::from_iter((0..tile.left.count.div_ceil(ROWS)).map(empty));
    let mut strip = Strip::<A>([[zero; STRIP]; DEPTH]);
    for start in (0..tile.depth).step_by(DEPTH) {
        let depth = DEPTH.min(tile.depth - start);
        for (index, band) in bands.iter_mut().enumerate() {
            band.read(tile.left.part(index * ROWS, ROWS, start), depth, left_limb);
        }
        for column in (0..tile.right.count).step_by(STRIP) {
            let right = tile.right.part(column, STRIP, start);
            strip.read(right, depth, right_limb);
            for (band, sums) in bands.iter().zip(sums.chunks_mut(ROWS * stride)) {
                for group in 0..right.count.div_ceil(COLUMNS).min(STRIP / COLUMNS) {
                    let place = |row: usize| row * stride + column + group * COLUMNS;
                    let mut totals = [[zero; COLUMNS]; ROWS];
                    if start > 0 {
                        for (row, totals) in totals.iter_mut().enumerate() {
                            totals.copy_from_slice(&sums[place(row)..][..COLUMNS]);
                        }
                    }
                    for (&k, lefts) in band.depths[..band.len].iter().zip(&band.limbs) {
                        let right =
                            &strip.0[usize::from(k) % DEPTH].as_chunks::<COLUMNS>().0[group];
                        for (totals, &left) in totals.iter_mut().zip(lefts) {
                            A::add_products(totals, left, right);
                        }
                    }
                    for (row, totals) in totals.iter().enumerate() {
                        sums[place(row)..][..COLUMNS].copy_from_slice(totals);
                    }
                }
            }
        }
    }
}

/// A limb of some rows of the left operand, at the depths where they are not all zero.
struct Band<A: Arithmetic, const ROWS: usize> {
    depths: [u8; DEPTH],
    limbs: [[A::Number; ROWS]; DEPTH],
    len: usize,
}

impl<A: Arithmetic, const ROWS: usize> Band<A, ROWS> {
    /// Rows past the end repeat the last.
    #[inline(always)]
    fn read(&mut self, left: Lines<'_>, depth: usize, limb: Limb) {
        let mut len = 0;
        for k in 0..depth {
            let mut any = 0;
            for (row, slot) in self.limbs[len % DEPTH].iter_mut().enumerate() {
                let entry = left.at(row.min(left.count - 1), k);
                *slot = limb.of::<A>(entry);
                any |= entry;
            }
            self.depths[len % DEPTH] = k as u8;
            len += usize::from(any != 0);
        }
        self.len = len;
    }
}

/// A limb of some columns of the right operand, row by row.
#[repr(align(64))]
struct Strip<A: Arithmetic>([[A::Number; STRIP]; DEPTH]);

impl<A: Arithmetic> Strip<A> {
    /// Columns past the end read as zero.
    #[inline(always)]
    fn read(&mut self, right: Lines<'_>, depth: usize, limb: Limb) {
        let rows = &mut self.0[..depth];
        if right.count < STRIP {
            rows.fill([A::Number::default(); STRIP]);
        }
        if right.line_stride == 1 {
            for (k, row) in rows.iter_mut().enumerate() {
                let entries = &right.entries[k * right.depth_stride..][..right.count];
                row.iter_mut().zip(entries).for_each(|(slot, &entry)| *slot = limb.of::<A>(entry));
            }
        } else {
            for line in 0..right.count.min(STRIP) {
                let entries = &right.entries[line * right.line_stride..][..depth];
                rows.iter_mut()
                    .zip(entries)
                    .for_each(|(row, &entry)| row[line] = limb.of::<A>(entry));
            }
        }
    }
}
