//! The inner loops of the booleanity sumcheck.

use std::arch::x86_64::*;

use rayon::prelude::*;

use super::fr::{
    Limbs, Multiplier, PRODUCTS, Short, WIDTH, canonical, carry, interpolate, limbs_of, load,
    load_scaled, pack, shifted_copies, shrink, store, total,
};
use super::nibbles::{NibbleTable, ROOM, is_zero};
use super::vector::{BYTES, load_bytes, prefetch, splat, transpose, unzip};
use crate::backend::Fr;
use crate::backend::cpu::booleanity::{PATTERNS, PairWeights, TILE};
use crate::backend::cpu::ifma::{LIMB_MASK, PackedFr, Wide, from_lanes, to_lanes, unroll};
use crate::backend::cpu::memory::{with_huge_pages, zero_table};
use crate::backend::cpu::portable;

const _: () = assert!(TILE <= PRODUCTS * WIDTH, "a tile's sums must fit their accumulators");

/// Entries that are looked up at once.
const BLOCK: usize = 4 * WIDTH;

/// Here lanes are limbs: a total is one cache line, and takes a product without any reduction.
#[target_feature(enable = "avx512bw,avx512dq,avx512ifma")]
pub(crate) fn histogram<'a>(tiles: impl Iterator<Item = (&'a [u8], Fr)>, eq: &[Fr]) -> Vec<Fr> {
    /// Patterns between fetching a total and adding to it.
    const AHEAD: usize = 16;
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
            prefetch(&totals[usize::from(later as u16)]);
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

/// Turns bits into entries: the sums of the weights of their set bits.
struct LookUp {
    tables: Vec<NibbleTable>,
    entry_bytes: usize,
}

impl LookUp {
    #[target_feature(enable = "avx512ifma")]
    fn new(bit_weights: &[Fr]) -> Self {
        Self { tables: NibbleTable::of(bit_weights), entry_bytes: bit_weights.len() / 8 }
    }

    /// Word `word` of the low and of the high entries of the eight pairs from byte `at` on. An entry
    /// shorter than a word is followed by bits that no table reads.
    #[inline]
    #[target_feature(enable = "avx512bw")]
    fn words(&self, bytes: &[u8], at: usize, word: usize) -> [__m512i; 2] {
        let size = self.entry_bytes;
        let first = load_bytes(bytes, at + 8 * word);
        let pairs = match size {
            1 => _mm512_cvtepu16_epi64(_mm512_castsi512_si128(first)),
            2 => _mm512_cvtepu32_epi64(_mm512_castsi512_si256(first)),
            4 => first,
            8 => return unzip(first, load_bytes(bytes, at + BYTES)),
            _ => {
                let read = |entry: usize| {
                    let start = at + entry * size + 8 * word;
                    match bytes.get(start..).unwrap_or_default() {
                        rest @ [_, _, _, _, _, _, _, _, ..] => {
                            u64::from_le_bytes(rest.as_chunks().0[0])
                        }
                        rest => rest.iter().rfold(0, |high, &byte| high << 8 | u64::from(byte)),
                    }
                };
                let mut lanes = [[0; WIDTH]; 2];
                unroll!(pair in 0..8 => [lanes[0][pair], lanes[1][pair]] = [read(2 * pair), read(2 * pair + 1)]);
                return lanes.map(from_lanes);
            }
        };
        [pairs, _mm512_srlv_epi64(pairs, splat(8 * size as u64))]
    }

    /// The entries of block `block`, below `16p`, as the lows and highs of two vectors of pairs.
    /// Returns false, and leaves `entries` alone, if they are all zero.
    #[target_feature(enable = "avx512bw,avx512ifma")]
    fn block(&self, entries: &mut [Limbs; 4], bytes: &[u8], block: usize) -> bool {
        let half = BLOCK / 2 * self.entry_bytes;
        let (mut sums, mut any) = ([[splat(0); 5]; 4], false);
        for (word, tables) in self.tables.chunks(16).enumerate() {
            let [a, b] = self.words(bytes, 2 * block * half, word);
            let [c, d] = self.words(bytes, (2 * block + 1) * half, word);
            if !is_zero([a, b, c, d]) {
                any = true;
                for (nibble, table) in tables.iter().enumerate() {
                    table.add_to(&mut sums, &[a, b, c, d], nibble);
                }
            }
            if (word + 1) % (ROOM / 16) == 0 {
                unroll!(v in 0..4 => sums[v] = shrink(sums[v]).limbs());
            }
        }
        if any && self.tables.len() <= 16 {
            unroll!(v in 0..4 => entries[v] = carry(sums[v]));
        } else if any {
            unroll!(v in 0..4 => entries[v] = shrink(sums[v]).limbs());
        }
        any
    }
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

#[target_feature(enable = "avx512bw,avx512ifma")]
pub(crate) fn streamed_sums(
    rows: &[&[u8]],
    bit_weights: &[Fr],
    weights: &PairWeights<'_>,
) -> [Fr; 2] {
    let scale = Fr::from(16);
    let look_up = LookUp::new(&Vec::from_iter(bit_weights.iter().map(|weight| scale * weight)));
    let eq = &weights.within_tile;
    let eq = Vec::from_iter((0..eq.len().max(BLOCK)).step_by(WIDTH).map(|at| load(eq, at)));
    weights.sums(rows, 2 * look_up.entry_bytes, |tile| {
        let mut sums = Sums([Wide::zero(); 2]);
        let mut entries = [[splat(0); 5]; 4];
        for block in 0..tile.len().div_ceil(BLOCK * look_up.entry_bytes) {
            if look_up.block(&mut entries, tile, block) {
                for (&[low, high], &eq) in entries.as_chunks().0.iter().zip(&eq[2 * block..]) {
                    sums.add(PackedFr::from_limbs(low), PackedFr::from_limbs(high), eq);
                }
            }
        }
        [total(sums.0[0]), total(sums.0[1])]
    })
}

#[target_feature(enable = "avx512bw,avx512ifma")]
pub(crate) fn entries(out: &mut [&mut [Fr]], rows: &[&[u8]], bit_weights: &[Fr]) {
    let look_up = LookUp::new(bit_weights);
    out.par_iter_mut().zip(rows).for_each(|(out, row)| {
        let mut entries = [[splat(0); 5]; 4];
        for (block, out) in out.chunks_mut(BLOCK).enumerate() {
            if look_up.block(&mut entries, row, block) {
                for (v, &entries) in entries.iter().enumerate() {
                    let slots = out.iter_mut().skip(v / 2 * 2 * WIDTH + v % 2).step_by(2);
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
