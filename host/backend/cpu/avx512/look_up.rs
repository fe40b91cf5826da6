//! Entries of partly folded rows of bits, looked up instead of stored.

use std::arch::x86_64::*;

use super::fr::{Limbs, WIDTH, carry, shrink};
use super::nibbles::{NibbleTable, ROOM, is_zero};
use super::vector::{BYTES, load_bytes, splat, unzip};
use crate::backend::Fr;
use crate::backend::cpu::ifma::unroll;

/// Entries that are looked up at once. The sums of more would not stay in registers.
pub(super) const BLOCK: usize = 2 * WIDTH;

/// Turns bits into entries: the sums of the weights of their set bits.
pub(super) struct LookUp {
    tables: Vec<NibbleTable>,
    entry_bytes: usize,
}

impl LookUp {
    #[target_feature(enable = "avx512ifma")]
    pub fn new(bit_weights: &[Fr]) -> Self {
        Self { tables: NibbleTable::of(bit_weights), entry_bytes: bit_weights.len() / 8 }
    }

    /// Word `word` of the low and of the high entries of the eight pairs from byte `at` on. An entry
    /// shorter than a word is followed by bits that no table reads.
    #[inline]
    #[target_feature(enable = "avx512bw")]
    fn words(&self, bytes: &[u8], at: usize, word: usize) -> [__m512i; 2] {
        let (size, first) = (self.entry_bytes, load_bytes(bytes, at));
        let pairs = match size {
            1 => _mm512_cvtepu16_epi64(_mm512_castsi512_si128(first)),
            2 => _mm512_cvtepu32_epi64(_mm512_castsi512_si256(first)),
            4 => first,
            8 => return unzip(first, load_bytes(bytes, at + BYTES)),
            _ => return strided_words(bytes, at + 8 * word, size),
        };
        [pairs, _mm512_srlv_epi64(pairs, splat(8 * size as u64))]
    }

    /// The entries of block `block`, below `16p`, as the lows and highs of eight pairs. Returns
    /// false, and leaves `entries` alone, if they are all zero.
    #[inline]
    #[target_feature(enable = "avx512bw,avx512ifma")]
    pub fn block(&self, entries: &mut [Limbs; 2], bytes: &[u8], block: usize) -> bool {
        let (mut sums, mut any) = ([[splat(0); 5]; 2], false);
        for (word, tables) in self.tables.chunks(16).enumerate() {
            let words = self.words(bytes, block * BLOCK * self.entry_bytes, word);
            if !is_zero(words) {
                any = true;
                for (nibble, table) in tables.iter().enumerate() {
                    table.add_to(&mut sums, &words, nibble);
                }
            }
            if (word + 1) % (ROOM / 16) == 0 {
                unroll!(v in 0..2 => sums[v] = shrink(sums[v]).limbs());
            }
        }
        if any && self.tables.len() <= 16 {
            unroll!(v in 0..2 => entries[v] = carry(sums[v]));
        } else if any {
            unroll!(v in 0..2 => entries[v] = shrink(sums[v]).limbs());
        }
        any
    }
}

/// The even and the odd of 16 words that lie `stride` bytes apart, from `at` on. Inlined, its
/// addresses would be worked out even for entries too short to need it.
#[inline(never)]
#[target_feature(enable = "avx512bw")]
fn strided_words(bytes: &[u8], at: usize, stride: usize) -> [__m512i; 2] {
    let mut words = [splat(0); 2];
    if let Some(all) = bytes.get(at..at + (BLOCK - 1) * stride + 8) {
        unroll!(pair in 0..WIDTH => unroll!(side in 0..2 => {
            // SAFETY: the last of these words ends where `all` does.
            let word = unsafe { all.as_ptr().add((2 * pair + side) * stride).cast::<i64>().read_unaligned() };
            words[side] = _mm512_mask_set1_epi64(words[side], 1 << pair, word)
        }));
        return words;
    }
    for entry in 0..BLOCK {
        let word = _mm512_castsi512_si128(load_bytes(bytes, at + entry * stride));
        words[entry % 2] = _mm512_mask_broadcastq_epi64(words[entry % 2], 1 << (entry / 2), word);
    }
    words
}
