//! Batch-affine addition on AVX-512 IFMA, eight points at a time.
//!
//! Each lane sums one list, so only the points that it adds are moved between lanes. One pass over
//! the vectors finishes a layer's additions and starts those of the next.
//!
//! The vector code knows only the chord rule. A batch that needs more, which independent generators
//! never cause, is summed again by the portable adder.

mod memory;

use std::arch::x86_64::*;

use ark_bls12_381::Fq;
use ark_ff::{Field, Zero};

use self::memory::{Coordinate, IDENTITY, Layer, Point, WIDTH, separate};
use super::adder::{Adder, Batch, LONGEST};
use super::portable::{invert, sum_portably};
use crate::backend::G1Affine;
use crate::backend::cpu::ifma::{Loose, P, Packed, from_lanes};
use crate::backend::cpu::unroll::unroll;

/// How many vectors ahead points are requested from memory.
const PREFETCH: usize = 2;

/// Eight running sums. Multiples of `p` keep the coordinates above those of any stored point.
///
/// Each addition takes `x` less than `5p/4` further from `64p`, and `y` is between `2p` and `6p`.
/// So factors are below `128p`, and products below `p + p/2^21`.
#[derive(Clone, Copy)]
struct Sums {
    x: Loose,
    y: Loose,
}

const _: () = assert!(5 * (LONGEST + 1) < 4 * 64, "x must stay between 5p/4 and 128p");

/// Eight additions that wait for their inverses.
#[derive(Clone, Copy)]
struct Chords {
    /// The points being added.
    x: Packed,
    y: Packed,
    /// From those points to the running sums.
    run: Packed,
    /// The rise, times all earlier runs in the lane.
    scaled_rise: Packed,
}

impl Chords {
    /// Starts to add the points in `lanes`, and multiplies their runs into `product`.
    #[inline(always)]
    fn new(sums: Sums, [x, y]: [Packed; 2], lanes: __mmask8, product: &mut Packed) -> Self {
        let mut run = sums.x.sub(x).carry();
        if lanes != !0 {
            // Idle lanes need a run that is zero only if the product already is.
            run = run.select(lanes, *product);
        }
        let scaled_rise = product.mul(sums.y.sub(y).carry());
        *product = product.mul(run);
        Self { x, y, run, scaled_rise }
    }

    /// The new sums. `inverse` is that of the product up to these runs, and sheds them.
    #[inline(always)]
    fn finish(&self, inverse: &mut Packed, prefetch: impl Fn(usize)) -> Sums {
        prefetch(0);
        let slope = inverse.mul(self.scaled_rise);
        prefetch(1);
        *inverse = inverse.mul(self.run);
        prefetch(2);
        let x = slope.square_loose().sub(self.run).sub(self.x).sub(self.x).add_modulus::<128>(!0);
        prefetch(3);
        let across = self.x.loose().sub_loose(x).add_modulus::<128>(!0).carry();
        Sums { x, y: slope.mul_loose(across).sub(self.y).add_modulus::<4>(!0) }
    }
}

#[derive(Clone)]
pub(super) struct IfmaAdder {
    chords: Vec<Chords>,
}

impl IfmaAdder {
    /// Having an adder proves these features.
    #[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
    pub fn new() -> Self {
        Self { chords: Vec::new() }
    }

    /// Fails if it meets the identity, or an addition of two equal `x`.
    #[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
    fn sum_by_chords(&mut self, batch: &Batch<'_, Point>, out: &mut [Point]) -> Option<()> {
        let one = Packed::splat(&Coordinate::import(&Fq::ONE).0);
        let blank = Chords { x: one, y: one, run: one, scaled_rise: one };
        self.chords.resize(self.chords.len().max(out.len().div_ceil(WIDTH)), blank);
        let (mut first, mut next) = (Layer::default(), Layer::default());
        first.replace(batch.layer(0));
        let (mut live, mut inverse, mut marks) = (first.len, one, _mm512_setzero_si512());
        for depth in 0..batch.depth() {
            next.replace(batch.layer(depth + 1));
            let (vectors, mut product) = (live.div_ceil(WIDTH), one);
            // Runs leave an inverse in the opposite order to how they joined the product.
            let order =
                |step: usize| if depth % 2 == 0 { step } else { (vectors - 1).wrapping_sub(step) };
            for step in 0..vectors {
                let (vector, start) = (order(step), WIDTH * order(step));
                let prefetch = next.prefetcher(order(step + PREFETCH));
                let sums = if depth == 0 {
                    (0..4).for_each(first.prefetcher(vector + PREFETCH));
                    (0..4).for_each(prefetch);
                    let [x, y] = first.read(vector, &mut marks);
                    Sums { x: x.loose().add_modulus::<64>(!0), y: y.loose().add_modulus::<4>(!0) }
                } else {
                    self.chords[vector].finish(&mut inverse, prefetch)
                };
                let staying = next.len.saturating_sub(start).min(WIDTH);
                if staying < WIDTH {
                    let (x, y) = (separate(shrink(sums.x)), separate(shrink(sums.y)));
                    for lane in staying..WIDTH.min(live - start) {
                        out[start + lane] = Point { x: x[lane], y: y[lane] };
                    }
                }
                if staying > 0 {
                    let (points, lanes) = (next.read(vector, &mut marks), !0 >> (WIDTH - staying));
                    self.chords[vector] = Chords::new(sums, points, lanes, &mut product);
                }
            }
            live = next.len;
            if live > 0 {
                inverse = invert_lanes(product)?;
            }
        }
        (_mm512_movepi64_mask(marks) == 0).then_some(())
    }
}

impl Adder for IfmaAdder {
    type Point = Point;

    fn import(point: &G1Affine) -> Point {
        if point.infinity {
            return Point { x: IDENTITY, y: IDENTITY };
        }
        Point { x: Coordinate::import(&point.x), y: Coordinate::import(&point.y) }
    }

    fn export(point: &Point) -> G1Affine {
        if point.x.0 == IDENTITY.0 {
            return G1Affine::identity();
        }
        G1Affine::new_unchecked(point.x.export(), point.y.export())
    }

    fn sum(&mut self, batch: &Batch<'_, Point>, sums: &mut [Point]) {
        // SAFETY: `self` proves the features.
        if unsafe { self.sum_by_chords(batch, sums) }.is_none() {
            sum_portably::<Self>(batch, sums);
        }
    }
}

/// Inverts all lanes with one inversion, unless one of them is zero.
#[target_feature(enable = "avx512f,avx512ifma")]
fn invert_lanes(mut product: Packed) -> Option<Packed> {
    // Each lane multiplies in its partner at distance 1, 2 and 4, and so ends with all eight.
    let mut partners = [product; 3];
    for (step, partner) in partners.iter_mut().enumerate() {
        let lanes = from_lanes(std::array::from_fn(|lane| (lane ^ 1 << step) as u64));
        let mut limbs = product.limbs();
        unroll!(i in 0..8 => limbs[i] = _mm512_permutexvar_epi64(lanes, limbs[i]));
        *partner = Packed::from_limbs(limbs);
        product = product.mul(*partner);
    }
    let total = separate(product)[0].export();
    if total.is_zero() {
        return None;
    }
    let mut inverse = Packed::splat(&Coordinate::import(&invert(&total)).0);
    for partner in partners {
        inverse = partner.mul(inverse);
    }
    Some(inverse)
}

/// Brings integers in `0..128p` into `0..5p/4`, with a quotient estimated from the top limb.
#[inline]
#[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
fn shrink(value: Loose) -> Packed {
    let (mut limbs, p) = (value.carry().limbs(), Packed::splat(&P).limbs());
    let reciprocal = _mm512_set1_epi64((1 << 52) / (P[7] as i64 + 1));
    let quotient = _mm512_madd52hi_epu64(_mm512_setzero_si512(), limbs[7], reciprocal);
    unroll!(i in 0..8 => limbs[i] = _mm512_sub_epi64(limbs[i], _mm512_mullo_epi64(quotient, p[i])));
    Packed::from_limbs(limbs).loose().carry()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::cpu::Path;
    use crate::backend::cpu::curve::tests::check_chords;

    #[test]
    fn chords_suffice_unless_points_collide() {
        if Path::detect() == Path::Ifma {
            // SAFETY: the path proves the features.
            check_chords::<IfmaAdder>(|batch, sums| unsafe {
                IfmaAdder::new().sum_by_chords(batch, sums)
            });
        }
    }
}
