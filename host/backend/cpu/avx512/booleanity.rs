//! The inner loops of the booleanity sumcheck.

use std::arch::x86_64::*;

use ark_ff::{AdditiveGroup, Field};
use rayon::prelude::*;

use super::fr::{
    Multiplier, PRODUCTS, Short, WIDTH, canonical, interpolate, limbs_of, load, load_scaled, pack,
    shifted_copies, shrink, store, total, unpack,
};
use super::look_up::{BLOCK, LookUp};
use super::vector::{BYTES, load_bytes, splat, transpose, unzip};
use crate::backend::cpu::booleanity::{PATTERNS, PairWeights, TILE};
use crate::backend::cpu::ifma::{LIMB_MASK, PackedFr, Wide, to_lanes, unroll};
use crate::backend::cpu::memory::zero_table;
use crate::backend::cpu::portable;
use crate::backend::pages::with_huge_pages;
use crate::backend::{Fr, LANES};

const _: () = assert!(TILE <= PRODUCTS * WIDTH, "a tile's sums must fit their accumulators");

/// The most blocks in a group.
const GROUP: usize = 16;
const _: () = assert!(NON_SQUARE as usize * GROUP <= PRODUCTS, "a group must fit its accumulator");

/// The size of a group times that of an entry, beyond which its tables would crowd the cache.
const GROUP_BYTES: usize = 32;

/// Here lanes are limbs: a total is one cache line, and takes a product without any reduction.
#[target_feature(enable = "avx512bw,avx512dq,avx512ifma")]
pub(crate) fn histogram<'a>(tiles: impl Iterator<Item = (&'a [u8], Fr)>, eq: &[Fr]) -> Vec<Fr> {
    /// Patterns between fetching a total and adding to it.
    const AHEAD: usize = 32;
    let eq: Vec<[u64; 5]> = eq.iter().map(limbs_of).collect();
    let mut totals = with_huge_pages(Vec::with_capacity(PATTERNS));
    totals.resize(PATTERNS, splat(0));
    let mut nonzero = [0; TILE + 2 * AHEAD];
    let up = |limbs| _mm512_alignr_epi64::<7>(limbs, splat(0));
    for (tile, weight) in tiles {
        let len = list_patterns(&mut nonzero, tile);
        let mut copies = [splat(0); 8];
        copies[..5].copy_from_slice(&shifted_copies::<{ 3 * 52 }>(&weight).limbs());
        let copies = transpose(copies);
        for (&entry, &later) in nonzero[..len].iter().zip(&nonzero[AHEAD..]) {
            _mm_prefetch::<_MM_HINT_T0>(totals.as_ptr().wrapping_add(later as u16 as usize).cast());
            let (total, eq) = (&mut totals[usize::from(entry as u16)], &eq[entry as usize >> 16]);
            let (mut low, mut high) = (splat(0), splat(0));
            unroll!(i in 0..5 => {
                low = _mm512_madd52lo_epu64(low, copies[i], splat(eq[i]));
                high = _mm512_madd52hi_epu64(high, copies[i], splat(eq[i]))
            });
            let mut sum = _mm512_add_epi64(*total, _mm512_add_epi64(low, up(high)));
            if _mm512_test_epi64_mask(sum, splat(3 << 62)) != 0 {
                let carries = up(_mm512_srli_epi64::<52>(sum));
                sum = _mm512_add_epi64(_mm512_and_si512(sum, splat(LIMB_MASK)), carries);
            }
            *total = sum;
        }
    }
    let mut reduced = zero_table(PATTERNS);
    for (group, &totals) in totals.as_chunks().0.iter().enumerate() {
        let limbs = Short(transpose(totals)).reduce();
        store(&mut reduced, WIDTH * group, canonical(limbs));
    }
    reduced
}

/// Lists the nonzero 16-bit patterns of `tile`, each below its position, and counts them.
#[inline]
#[target_feature(enable = "avx512bw")]
fn list_patterns(list: &mut [u32], tile: &[u8]) -> usize {
    let mut positions = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    let mut len = 0;
    for at in (0..tile.len()).step_by(BYTES / 2) {
        let patterns = _mm512_cvtepu16_epi32(_mm512_castsi512_si256(load_bytes(tile, at)));
        let entries = _mm512_or_si512(patterns, _mm512_slli_epi32::<16>(positions));
        let nonzero = _mm512_test_epi32_mask(patterns, patterns);
        let kept: [u32; 16] =
            bytemuck::cast(to_lanes(_mm512_maskz_compress_epi32(nonzero, entries)));
        list[len..len + 16].copy_from_slice(&kept);
        len += nonzero.count_ones() as usize;
        positions = _mm512_add_epi32(positions, _mm512_set1_epi32(16));
    }
    len
}

/// A round's two sums, lane by lane.
struct Sums([Wide<Fr, 5>; 2]);

impl Sums {
    /// Adds eight pairs. Entries are scaled and below `16p`, and their squares stay scaled.
    #[inline(always)]
    fn add(&mut self, low: PackedFr, high: PackedFr, eq: PackedFr) {
        let constant = low.square_loose().sub(low).add_modulus::<16>(!0).carry();
        let quadratic = high.sub::<16>(low).square();
        self.0[0].add_product(constant, eq);
        self.0[1].add_product(quadratic, eq);
    }
}

/// The weight of a block within its group, as `root²`, or [`NON_SQUARE`] times that.
struct Member {
    position: usize,
    is_square: bool,
    /// Scaled.
    root: PackedFr,
    /// Gives entries times `root`, scaled.
    look_up: LookUp,
}

/// The smallest integer without a square root.
const NON_SQUARE: u64 = 5;

impl Member {
    #[target_feature(enable = "avx512ifma")]
    fn new(position: usize, weight: Fr, bit_weights: &[Fr]) -> Self {
        let plain = weight.sqrt();
        let root = plain.or_else(|| (weight / Fr::from(NON_SQUARE)).sqrt());
        let root = root.expect("the quotient of two non-squares is a square") * Fr::from(16);
        let look_up = LookUp::new(&Vec::from_iter(bit_weights.iter().map(|weight| root * weight)));
        Self {
            position,
            is_square: plain.is_some(),
            root: PackedFr::splat(&limbs_of(&root)),
            look_up,
        }
    }
}

/// A pair's weight is that of its block within a group of blocks, times the rest. The look-up
/// tables absorb the square root of the first, so a whole group's squares take one reduction and
/// one product with the rest.
#[target_feature(enable = "avx512bw,avx512ifma")]
pub(crate) fn streamed_sums(
    rows: &[&[u8]],
    bit_weights: &[Fr],
    weights: &PairWeights<'_>,
) -> [Fr; 2] {
    let entry_bytes = bit_weights.len() / LANES;
    let size = (GROUP_BYTES / entry_bytes).clamp(1, GROUP);
    // Each factor of an eq table sums to one, so summing over one factor leaves the other.
    let mut of_block = vec![Fr::ZERO; size];
    let mut rest = vec![[Fr::ZERO; WIDTH]; weights.within_tile.len().div_ceil(size * WIDTH)];
    for (pair, weight) in weights.within_tile.iter().enumerate() {
        of_block[pair / WIDTH % size] += weight;
        rest[pair / WIDTH / size][pair % WIDTH] += weight;
    }
    let rest = Vec::from_iter(rest.into_iter().map(|lanes| unpack::<0>(lanes)));
    let members =
        of_block.iter().enumerate().map(|(at, &weight)| Member::new(at, weight, bit_weights));
    let mut members: Vec<_> = members.collect();
    members.sort_by_key(|member| member.is_square);

    weights.sums(rows, 2 * entry_bytes, |tile| {
        let mut sums = [Wide::zero(); 2];
        let mut entries = [[[splat(0); 5]; 2]; GROUP];
        let mut nonzero = [&members[0]; GROUP];
        for (group, &rest) in
            rest[..tile.len().div_ceil(size * BLOCK * entry_bytes)].iter().enumerate()
        {
            let (mut len, mut non_squares) = (0, 0);
            for member in &members {
                if member.look_up.block(&mut entries[len], tile, size * group + member.position) {
                    nonzero[len] = member;
                    len += 1;
                    non_squares += usize::from(!member.is_square);
                }
            }
            if len == 0 {
                continue;
            }
            let entry = |index: usize, side: usize| PackedFr::from_limbs(entries[index][side]);
            let constant = group_sum(len, non_squares, |sum, i| {
                sum.add_product(entry(i, 0), entry(i, 0).sub::<1>(nonzero[i].root));
            });
            let quadratic = group_sum(len, non_squares, |sum, i| {
                let slope = entry(i, 1).sub::<16>(entry(i, 0));
                sum.add_product(slope, slope);
            });
            sums[0].add_product(constant, rest);
            sums[1].add_product(quadratic, rest);
        }
        [total(sums[0]), total(sums[1])]
    })
}

/// The sum, below `2p`, of the `len` products that `add` adds. The first `non_squares` count
/// [`NON_SQUARE`] times.
#[inline]
#[target_feature(enable = "avx512ifma")]
fn group_sum(len: usize, non_squares: usize, add: impl Fn(&mut Wide<Fr, 5>, usize)) -> PackedFr {
    let mut sum = Wide::zero();
    for index in 0..len {
        add(&mut sum, index);
        if index + 1 == non_squares {
            sum.scale::<NON_SQUARE>();
        }
    }
    shrink(sum.reduce().carry().limbs())
}

#[target_feature(enable = "avx512bw,avx512ifma")]
pub(crate) fn entries(out: &mut [&mut [Fr]], rows: &[&[u8]], bit_weights: &[Fr]) {
    let look_up = LookUp::new(bit_weights);
    out.par_iter_mut().zip(rows).for_each(|(out, row)| {
        let mut entries = [[splat(0); 5]; 2];
        for (block, out) in out.chunks_mut(BLOCK).enumerate() {
            if look_up.block(&mut entries, row, block) {
                for (v, &entries) in entries.iter().enumerate() {
                    let slots = out.iter_mut().skip(v).step_by(2);
                    slots.zip(&pack(canonical(entries))).for_each(|(slot, entry)| *slot = *entry);
                }
            }
        }
    });
}

/// The low and the high entries of eight pairs, from their sixteen entries in order.
#[inline]
#[target_feature(enable = "avx512ifma")]
fn pairs(first: PackedFr, second: PackedFr) -> (PackedFr, PackedFr) {
    let (mut low, mut high) = (first.limbs(), second.limbs());
    unroll!(i in 0..5 => [low[i], high[i]] = unzip(low[i], high[i]));
    (PackedFr::from_limbs(low), PackedFr::from_limbs(high))
}

#[target_feature(enable = "avx512ifma")]
pub(crate) fn sums(tile: &[Fr], eq: &[Fr]) -> [Fr; 2] {
    if tile.len() <= 4 {
        return portable::booleanity::sums(tile, eq);
    }
    let mut sums = Sums([Wide::zero(); 2]);
    for at in (0..tile.len()).step_by(2 * WIDTH) {
        let (low, high) = pairs(load_scaled(tile, at), load_scaled(tile, at + WIDTH));
        sums.add(low, high, load(eq, at / 2));
    }
    [total(sums.0[0]), total(sums.0[1])]
}

#[target_feature(enable = "avx512ifma")]
pub(crate) fn fold(row: &mut [Fr], challenge: Fr) {
    if row.len() <= WIDTH {
        return portable::booleanity::fold(row, challenge);
    }
    let multiplier = Multiplier::new(&challenge);
    for at in (0..row.len()).step_by(2 * WIDTH) {
        let (low, high) = pairs(load(row, at), load(row, at + WIDTH));
        store(row, at / 2, interpolate!(multiplier, low, high));
    }
}
