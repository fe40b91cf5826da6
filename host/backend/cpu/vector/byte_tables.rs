//! Entries of partly folded rows of bits, looked up a byte at a time.

use bytemuck::cast;

use super::booleanity::LookUp;
use super::fr::{Limbs, limbs_of};
use super::{Avx2, Vector};
use crate::backend::cpu::memory::window;
use crate::backend::cpu::tables::subset_sums;
use crate::backend::cpu::unroll::unroll;
use crate::backend::{Fr, LANES};

/// Entries of tables that can be added up before their sum must be reduced.
const ROOM: usize = 1 << 10;

/// The subset sums of eight elements, below `p`. Four limbs fill a register, and the fifth is apart.
struct Table {
    low: [Avx2; 256],
    top: [u64; 256],
}

/// One table for each byte of an entry.
pub(crate) struct ByteTables(Vec<Table>);

impl ByteTables {
    /// What `tables` give for four entries, which lie `stride` apart in `bytes`.
    #[inline(always)]
    fn sums(tables: &[Table], bytes: &[u8], stride: usize) -> Limbs<Avx2> {
        let (mut low, mut top, mut lanes) = ([Avx2::splat(0); 4], [0; 4], [bytes; 4]);
        unroll!(lane in 0..4 => lanes[lane] = &bytes[lane * stride..][..tables.len()]);
        for (index, table) in tables.iter().enumerate() {
            unroll!(lane in 0..4 => {
                let byte = usize::from(lanes[lane][index]);
                low[lane] = low[lane].add(table.low[byte]);
                top[lane] += table.top[byte]
            });
        }
        let [a, b, c, d] = Avx2::load_fours(&cast::<_, [[u64; 4]; 4]>(low));
        Limbs([a, b, c, d, Avx2::load(&top)])
    }

    /// [`LookUp::block`], for entries of `size` bytes that fill `bytes`.
    #[inline(always)]
    fn entries(&self, bytes: &[u8], size: usize) -> Option<[Limbs<Avx2>; 2]> {
        let (tables, bytes) = (&self.0[..size], &bytes[..8 * size]);
        if bytes.as_chunks().0.iter().fold(0, |all, &word| all | u64::from_ne_bytes(word)) == 0 {
            return None;
        }
        if size <= 16 {
            let low = Self::sums(tables, bytes, 2 * size);
            return Some([low, Self::sums(tables, &bytes[size..], 2 * size)]);
        }
        let mut entries = [Limbs::zero(); 2];
        for (side, entry) in entries.iter_mut().enumerate() {
            for (part, tables) in tables.chunks(ROOM).enumerate() {
                let sums = Self::sums(tables, &bytes[side * size + part * ROOM..], 2 * size);
                *entry = entry.add(sums).canonical();
            }
        }
        Some(entries)
    }
}

impl LookUp for Avx2 {
    type Tables = ByteTables;

    fn tables(bit_weights: &[Fr]) -> ByteTables {
        let table = |weights| {
            let mut table = Table { low: cast([[0u64; 4]; 256]), top: [0; 256] };
            for (subset, sum) in subset_sums(weights).iter().enumerate() {
                let [low @ .., top] = limbs_of(sum);
                (table.low[subset], table.top[subset]) = (cast(low), top);
            }
            table
        };
        ByteTables(bit_weights.chunks(LANES).map(table).collect())
    }

    #[inline(always)]
    fn block(tables: &ByteTables, bytes: &[u8], block: usize) -> Option<[Limbs<Avx2>; 2]> {
        let (size, mut padded) = (tables.0.len(), Vec::new());
        let mut bytes = window(bytes, 8 * size * block, 8 * size);
        if bytes.is_empty() {
            return None;
        } else if bytes.len() < 8 * size {
            padded.extend(bytes);
            padded.resize(8 * size, 0);
            bytes = &padded;
        }
        // Most entries are this short, and gain most from loops of a known length.
        match size {
            2 => tables.entries(bytes, 2),
            4 => tables.entries(bytes, 4),
            _ => tables.entries(bytes, size),
        }
    }
}
