//! Batch-affine addition in floats, for AVX2 and for AVX-512 without IFMA.
//!
//! Each lane sums one list. One pass over the blocks of lanes finishes a layer's additions and starts
//! those of the next. As with IFMA, the vector code knows only the chord rule, and a batch that needs
//! more is summed again by the portable adder.

use std::mem::swap;

use ark_bls12_381::Fq;
use ark_ff::{Field, Zero};

use super::adder::{Adder, Batch};
use super::portable::{invert, mul, sum_portably};
use crate::backend::G1Affine;
use crate::backend::cpu::memory::window;
use crate::backend::cpu::vector::fq::{Element, Packed};
use crate::backend::cpu::vector::{Floats, prefetch};

/// Tidy coordinates, or invalid ones for the identity.
#[derive(Clone, Copy)]
#[repr(align(128))]
pub(super) struct Point {
    x: Element,
    y: Element,
}

/// Pads a layer to whole blocks. Its run to an idle lane's sum is all but never zero.
static FILLER: Point = Point { x: Element::ONE, y: Element::ZERO };

/// A block of additions that wait for their inverses.
#[derive(Clone, Copy)]
struct Chords<V> {
    /// The points being added.
    x: Packed<V>,
    y: Packed<V>,
    /// From those points to the running sums.
    run: Packed<V>,
    /// The rise, times all earlier runs in the lane.
    scaled_rise: Packed<V>,
}

#[derive(Clone)]
pub(super) struct FloatAdder<V> {
    chords: Vec<Chords<V>>,
}

impl<V: Floats> FloatAdder<V> {
    const WIDTH: usize = Packed::<V>::WIDTH;

    pub fn new() -> Self {
        Self { chords: Vec::new() }
    }

    /// Fails if it must add the identity, or two points with the same `x`.
    #[inline(always)]
    fn sum_by_chords(&mut self, batch: &Batch<'_, Point>, out: &mut [Point]) -> Option<()> {
        let (first, mut next) = (Vec::from_iter(batch.layer(0)), Vec::new());
        // Lists of one point are finished already.
        let mut live = batch.layer(1).len();
        out[live..].iter_mut().zip(&first[live..]).for_each(|(sum, point)| *sum = **point);
        let one = Packed::splat(&Element::ONE);
        let blank = Chords { x: one, y: one, run: one, scaled_rise: one };
        self.chords.resize(self.chords.len().max(live.div_ceil(Self::WIDTH)), blank);
        let [x, y, slope, term, running @ ..] = &mut [one; 7];
        let [mut inverse, mut product, mut spare] = running.each_mut();
        for depth in 0..batch.depth() {
            next.clear();
            next.extend(batch.layer(depth + 1));
            let (blocks, staying) = (live.div_ceil(Self::WIDTH), next.len());
            next.resize(staying.next_multiple_of(Self::WIDTH), &FILLER);
            *product = one;
            // Runs leave an inverse in the opposite order to how they joined the product.
            let order =
                |step: usize| if depth % 2 == 0 { step } else { (blocks - 1).wrapping_sub(step) };
            for step in 0..blocks {
                let (chords, start) = (&mut self.chords[order(step)], Self::WIDTH * order(step));
                let ahead = Self::WIDTH.saturating_mul(order(step + 1));
                if depth == 0 {
                    for quarter in 0..4 {
                        Self::fetch(&first, ahead, quarter);
                        Self::fetch(&next, ahead, quarter);
                    }
                    let point = |lane: usize| first[(start + lane).min(live - 1)];
                    x.set_lanes(|lane| &point(lane).x);
                    y.set_lanes(|lane| &point(lane).y);
                } else {
                    // Asking for all the points at once would stall the products.
                    Self::fetch(&next, ahead, 0);
                    slope.set_product(inverse, &chords.scaled_rise, None);
                    Self::fetch(&next, ahead, 1);
                    spare.set_product(inverse, &chords.run, None);
                    swap(&mut inverse, &mut spare);
                    Self::fetch(&next, ahead, 2);
                    term.set_sum(2.0, &chords.x, &chords.run);
                    x.set_square(slope, Some(term));
                    Self::fetch(&next, ahead, 3);
                    term.set_sum(-1.0, x, &chords.x);
                    y.set_product(slope, term, Some(&chords.y));
                }
                let finished = staying.max(start)..live.min(start + Self::WIDTH);
                if !finished.is_empty() {
                    let is_finished = |lane: usize| finished.contains(&(start + lane));
                    x.for_each_lane(|lane, x| {
                        if is_finished(lane) {
                            out[start + lane].x = x
                        }
                    });
                    y.for_each_lane(|lane, y| {
                        if is_finished(lane) {
                            out[start + lane].y = y
                        }
                    });
                }
                if let Some(points) = next.get(start..start + Self::WIDTH) {
                    chords.x.set_lanes(|lane| &points[lane].x);
                    chords.y.set_lanes(|lane| &points[lane].y);
                    chords.run.set_sum(-1.0, &chords.x, x);
                    term.set_sum(-1.0, &chords.y, y);
                    chords.scaled_rise.set_product(product, term, None);
                    spare.set_product(product, &chords.run, None);
                    swap(&mut product, &mut spare);
                }
            }
            live = staying;
            if live > 0 {
                let inverses = invert_all(product.export()?)?;
                inverse.set_lanes(|lane| &inverses[lane]);
            }
        }
        Some(())
    }

    /// Asks memory for a `quarter` of the block of `points` from `start` on.
    #[inline(always)]
    fn fetch(points: &[&Point], start: usize, quarter: usize) {
        for point in
            window(points, start.saturating_add(quarter * Self::WIDTH / 4), Self::WIDTH / 4)
        {
            prefetch(&point.x);
            prefetch(&point.y);
        }
    }
}

impl<V: Floats> Adder for FloatAdder<V> {
    const BATCH: usize = 64 * Self::WIDTH;

    type Point = Point;

    fn import(point: &G1Affine) -> Point {
        if point.infinity {
            return Point { x: Element::INVALID, y: Element::INVALID };
        }
        Point { x: Element::import(&point.x), y: Element::import(&point.y) }
    }

    fn export(point: &Point) -> G1Affine {
        let coordinates = point.x.export().zip(point.y.export());
        coordinates.map_or(G1Affine::identity(), |(x, y)| G1Affine::new_unchecked(x, y))
    }

    fn sum(&mut self, batch: &Batch<'_, Point>, sums: &mut [Point]) {
        let summed = V::run(
            #[inline(always)]
            || self.sum_by_chords(batch, sums),
        );
        if summed.is_none() {
            sum_portably::<Self>(batch, sums);
        }
    }
}

/// Inverts all `values` with one inversion, unless one of them is zero.
fn invert_all(values: Vec<Fq>) -> Option<Vec<Element>> {
    let mut total = Fq::ONE;
    let prefixes = values.iter().map(|value| {
        let product = mul(&total, value);
        std::mem::replace(&mut total, product)
    });
    let prefixes = Vec::from_iter(prefixes);
    let mut inverse = (!total.is_zero()).then(|| invert(&total))?;
    let mut inverses = vec![Element::ZERO; values.len()];
    for ((slot, value), prefix) in inverses.iter_mut().zip(&values).zip(&prefixes).rev() {
        *slot = Element::import(&mul(&inverse, prefix));
        inverse = mul(&inverse, value);
    }
    Some(inverses)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::cpu::Path;
    use crate::backend::cpu::curve::tests::check_chords;
    use crate::backend::cpu::vector::{Avx2, Avx512};

    fn check<V: Floats>() {
        check_chords::<FloatAdder<V>>(|batch, sums| {
            FloatAdder::<V>::new().sum_by_chords(batch, sums)
        });
    }

    #[test]
    fn chords_suffice_unless_points_collide() {
        for path in Path::available() {
            match path {
                Path::Avx512 => check::<Avx512<false>>(),
                Path::Avx2 => check::<Avx2>(),
                Path::Ifma | Path::Portable => {}
            }
        }
    }
}
