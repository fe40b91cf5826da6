//! The total weight of each 16-bit pattern. A total takes products without any reduction.

use super::fr::{Limbs, Multiplier};
use super::{MOST_LANES, Vector, prefetch};
use crate::backend::Fr;
use crate::backend::cpu::Table;
use crate::backend::cpu::booleanity::PATTERNS;
use crate::backend::cpu::ifma::{LIMB_BITS, LIMB_MASK};
use crate::backend::cpu::memory::window;
use crate::backend::cpu::unroll::unroll;
use crate::backend::pages::with_huge_pages;

/// Patterns whose products are found while their totals are fetched.
const RUN: usize = 32;

/// Products that a total takes between carries.
const ROOM: u64 = 128;

/// Seven signed limbs, and a count of the products since they were carried.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Total([[u64; 4]; 2]);

impl Total {
    #[inline(always)]
    fn add(&mut self, product: [&[u64; 4]; 2]) {
        let mut sum = self.0;
        unroll!(half in 0..2 => unroll!(i in 0..4 => {
            sum[half][i] = sum[half][i].wrapping_add(product[half][i])
        }));
        self.0 = sum;
        if sum[1][3] == ROOM {
            self.carry();
        }
    }

    #[cold]
    fn carry(&mut self) {
        let limbs = self.0.as_flattened_mut();
        for i in 0..6 {
            limbs[i + 1] = limbs[i + 1].wrapping_add_signed(limbs[i] as i64 >> LIMB_BITS);
            limbs[i] &= LIMB_MASK;
        }
        limbs[7] = 0;
    }
}

#[inline(always)]
pub(crate) fn histogram<V: Vector>(
    tiles: &mut dyn Iterator<Item = (&[u8], Fr)>,
    eq: &[Fr],
) -> Table {
    let mut factors = Vec::new();
    for at in (0..eq.len().next_multiple_of(RUN)).step_by(V::WIDTH) {
        factors.push(Limbs::<V>::load(eq, at).factor());
    }
    let mut totals = with_huge_pages(Vec::with_capacity(PATTERNS));
    totals.resize(PATTERNS, Total::default());
    let totals: &mut [Total; PATTERNS] = totals.first_chunk_mut().expect("it has this length");
    let (mut low, mut high) = ([[0; 4]; RUN], [[0; 4]; RUN]);
    for (tile, weight) in tiles {
        let multiplier = Multiplier::dividing::<V>(&weight, 2);
        for (run, factors) in factors.chunks(RUN / V::WIDTH).enumerate() {
            let (bytes, mut patterns) = (window(tile, 2 * RUN * run, 2 * RUN), [0u16; RUN]);
            match bytes.first_chunk::<{ 2 * RUN }>() {
                Some(&full) => patterns = bytemuck::cast(full),
                None => bytemuck::bytes_of_mut(&mut patterns)[..bytes.len()].copy_from_slice(bytes),
            }
            if patterns == [0; RUN] {
                continue;
            }
            for (at, factor) in (0..RUN).step_by(V::WIDTH).zip(factors) {
                for &pattern in &patterns[at..at + V::WIDTH] {
                    prefetch(&totals[usize::from(pattern)]);
                }
                let [a, b, c, d, e, f] = multiplier.unreduced(factor).0;
                V::store_fours([a, b, c, d], &mut low[at..]);
                V::store_fours([e, f, V::splat(0), V::splat(1)], &mut high[at..]);
            }
            for ((&pattern, low), high) in patterns.iter().zip(&low).zip(&high) {
                totals[usize::from(pattern)].add([low, high]);
            }
        }
    }
    let mut reduced = Table::zeros(PATTERNS);
    for (at, totals) in (0..).step_by(V::WIDTH).zip(totals.chunks(V::WIDTH)) {
        let (mut low, mut high) = ([[0; 4]; MOST_LANES], [[0; 4]; MOST_LANES]);
        for (lane, total) in totals.iter().enumerate() {
            [low[lane], high[lane]] = total.0;
        }
        let ([a, b, c, d], [e, f, g, _]) = (V::load_fours(&low), V::load_fours(&high));
        Limbs([a, b, c, d, e, f, g]).reduce().canonical().store(&mut reduced, at);
    }
    reduced
}
