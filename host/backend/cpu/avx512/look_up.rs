//! Entries of partly folded rows of bits, looked up instead of stored.

use std::arch::x86_64::*;

use super::nibbles::{NibbleTable, ROOM, is_zero, shrink, typed};
use super::vector::{BYTES, load_bytes, splat, unzip};
use crate::backend::Fr;
use crate::backend::cpu::unroll::unroll;
use crate::backend::cpu::vector::fr::Limbs;
use crate::backend::cpu::vector::{Avx512, LookUp};

const WIDTH: usize = 8;

/// Entries that are looked up at once. The sums of more would not stay in registers.
const BLOCK: usize = 2 * WIDTH;

/// One table for every four bits of an entry.
pub(crate) struct NibbleTables {
    tables: Vec<NibbleTable>,
    entry_bytes: usize,
}

impl<const IFMA: bool> LookUp for Avx512<IFMA> {
    type Tables = NibbleTables;

    fn tables(bit_weights: &[Fr]) -> NibbleTables {
        // SAFETY: see `Vector`.
        let tables = unsafe { NibbleTable::of(bit_weights) };
        NibbleTables { tables, entry_bytes: bit_weights.len() / 8 }
    }

    #[inline(always)]
    fn block(all: &NibbleTables, bytes: &[u8], block: usize) -> Option<[Limbs<Self>; 2]> {
        // SAFETY: see `Vector`.
        unsafe {
            let (mut sums, mut any) = ([[splat(0); 5]; 2], false);
            for (word, tables) in all.tables.chunks(16).enumerate() {
                let words = all.words(bytes, block * BLOCK * all.entry_bytes, word);
                if !is_zero(words) {
                    any = true;
                    for (nibble, table) in tables.iter().enumerate() {
                        table.add_to(&mut sums, &words, nibble);
                    }
                }
                if (word + 1) % (ROOM / 16) == 0 {
                    sums = [shrink(sums[0]), shrink(sums[1])];
                }
            }
            let [low, high] = [typed(sums[0]), typed(sums[1])];
            if any && all.tables.len() > 16 {
                return Some([low.canonical(), high.canonical()]);
            }
            any.then_some([low, high])
        }
    }
}

impl NibbleTables {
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
