//! Sums of field elements selected by bits, four bits at a time.

use std::arch::x86_64::*;

use super::vector::splat;
use crate::backend::Fr;
use crate::backend::cpu::unroll::unroll;
use crate::backend::cpu::vector::Avx512;
use crate::backend::cpu::vector::fr::{self, limbs_of};

/// Entries that can be added up before [`shrink`] must run.
pub(super) const ROOM: usize = 1 << 10;

pub(super) type Limbs = [__m512i; 5];

#[inline(always)]
pub(super) fn typed<const IFMA: bool>(limbs: Limbs) -> fr::Limbs<Avx512<IFMA>> {
    let [a, b, c, d, e] = limbs;
    fr::Limbs([Avx512(a), Avx512(b), Avx512(c), Avx512(d), Avx512(e)])
}

#[inline(always)]
fn bare<const IFMA: bool>(limbs: fr::Limbs<Avx512<IFMA>>) -> Limbs {
    let [a, b, c, d, e] = limbs.0;
    [a.0, b.0, c.0, d.0, e.0]
}

/// The same residues, below `p`.
#[inline]
#[target_feature(enable = "avx512dq")]
pub(super) fn shrink(limbs: Limbs) -> Limbs {
    bare(typed::<false>(limbs).canonical())
}

/// The 16 subset sums of four elements, below `p`. One limb of them all fits two registers, where
/// a permutation looks it up for eight lanes.
pub(super) struct NibbleTable([Limbs; 2]);

impl NibbleTable {
    /// One table for every four of `elements`.
    #[target_feature(enable = "avx512dq")]
    pub fn of(elements: &[Fr]) -> Vec<Self> {
        let table = |elements: &[Fr]| {
            let mut sums = [[splat(0); 5]; 2];
            for (element, subsets) in elements.iter().zip([0xaaaa_u16, 0xcccc, 0xf0f0, 0xff00]) {
                let limbs = limbs_of(element);
                for (sums, lanes) in sums.iter_mut().zip(subsets.to_le_bytes()) {
                    unroll!(i in 0..5 => {
                        sums[i] = _mm512_mask_add_epi64(sums[i], lanes, sums[i], splat(limbs[i]))
                    });
                }
            }
            Self([
                bare(typed::<false>(sums[0]).canonical()),
                bare(typed::<false>(sums[1]).canonical()),
            ])
        };
        elements.chunks(4).map(table).collect()
    }

    /// Adds to each lane of `sums` the entry that nibble `nibble` of that lane of `words` selects.
    /// The vectors share the loads of the table.
    #[inline]
    #[target_feature(enable = "avx512f")]
    pub fn add_to<const V: usize>(
        &self,
        sums: &mut [Limbs; V],
        words: &[__m512i; V],
        nibble: usize,
    ) {
        let mut indices = *words;
        unroll!(v in 0..V => indices[v] = _mm512_srlv_epi64(words[v], splat(4 * nibble as u64)));
        unroll!(i in 0..5 => unroll!(v in 0..V => {
            let limb = _mm512_permutex2var_epi64(self.0[0][i], indices[v], self.0[1][i]);
            sums[v][i] = _mm512_add_epi64(sums[v][i], limb)
        }));
    }
}

/// Whether no bit is set.
#[inline]
#[target_feature(enable = "avx512f")]
pub(super) fn is_zero<const V: usize>(vectors: [__m512i; V]) -> bool {
    let mut any = splat(0);
    unroll!(v in 0..V => any = _mm512_or_si512(any, vectors[v]));
    _mm512_test_epi64_mask(any, any) == 0
}
