//! Batch-affine addition on AVX2, twelve points at a time.
//!
//! Each lane sums one list. As on AVX-512, the vector code knows only the chord rule, and a batch
//! that needs more is summed again by the portable adder.

use std::arch::x86_64::*;

use ark_bls12_381::Fq;
use ark_ff::{Field, Zero};

use super::adder::{Adder, Batch};
use super::portable::{invert, mul, sum_portably};
use crate::backend::G1Affine;
use crate::backend::cpu::avx2::field::{Element, Packed, WIDTH};

const ONE: Element = Element::import(&Fq::ONE);

/// Tidy coordinates, or invalid ones for the identity.
#[derive(Clone, Copy)]
#[repr(align(128))]
pub(super) struct Point {
    x: Element,
    y: Element,
}

/// The running sums of [`WIDTH`] lists, and their additions that wait for inverses.
#[derive(Clone, Copy)]
struct Sums {
    x: Packed,
    y: Packed,
    /// From the points being added to the sums.
    run: Packed,
    /// The rise, times all earlier runs in the lane.
    scaled_rise: Packed,
}

#[derive(Clone)]
pub(super) struct Avx2Adder {
    sums: Vec<Sums>,
}

impl Avx2Adder {
    /// Having an adder proves these features.
    #[target_feature(enable = "avx2,fma")]
    pub fn new() -> Self {
        Self { sums: Vec::new() }
    }

    /// Fails if it must add the identity, or two points with the same `x`.
    #[target_feature(enable = "avx2,fma")]
    fn sum_by_chords(&mut self, batch: &Batch<'_, Point>, out: &mut [Point]) -> Option<()> {
        let (mut points, one) = (Vec::from_iter(batch.layer(0)), Packed::new([&ONE; WIDTH]));
        // Lists of one point are finished already.
        let mut live = batch.layer(1).len();
        out[live..].iter_mut().zip(&points[live..]).for_each(|(sum, point)| *sum = **point);
        self.sums.clear();
        self.sums.extend((0..live).step_by(WIDTH).map(|start| {
            let [x, y] = read(&points[start..live]);
            Sums { x, y, run: one, scaled_rise: one }
        }));
        for depth in 1..batch.depth() {
            points.clear();
            points.extend(batch.layer(depth));
            let sums = &mut self.sums[..live.div_ceil(WIDTH)];
            let mut product = one;
            for (sums, start) in sums.iter_mut().zip((0..).step_by(WIDTH)) {
                let [x, y] = read(&points[start..]);
                sums.run = sums.x.sub(&x);
                (live - start..WIDTH).for_each(|idle| sums.run.set_lane(idle, &ONE));
                sums.scaled_rise = product.mul(&sums.y.sub(&y));
                product = product.mul(&sums.run);
            }
            let mut inverse = invert_lanes(&product)?;
            for sums in sums.iter_mut().rev() {
                let slope = inverse.mul(&sums.scaled_rise);
                inverse = inverse.mul(&sums.run);
                let x = slope.mul(&slope).sub(&sums.x).sub(&sums.x.sub(&sums.run)).tidy();
                sums.y = slope.mul(&sums.x.sub(&x)).sub(&sums.y).tidy();
                sums.x = x;
            }
            let finished = batch.layer(depth + 1).len()..live;
            live = finished.start;
            for list in finished {
                let (sums, lane) = (&sums[list / WIDTH], list % WIDTH);
                out[list] = Point { x: sums.x.lane(lane), y: sums.y.lane(lane) };
            }
        }
        Some(())
    }
}

impl Adder for Avx2Adder {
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
        // SAFETY: `self` proves the features.
        if unsafe { self.sum_by_chords(batch, sums) }.is_none() {
            sum_portably::<Self>(batch, sums);
        }
    }
}

/// The `x` and `y` of the first points, of which the last may fill several lanes. Asks memory for
/// the points after them.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn read(points: &[&Point]) -> [Packed; 2] {
    for point in points.iter().skip(WIDTH).take(WIDTH) {
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(&point.x).cast());
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(&point.y).cast());
    }
    let lanes: [&Point; WIDTH] = std::array::from_fn(|lane| points[lane.min(points.len() - 1)]);
    [Packed::new(lanes.map(|point| &point.x)), Packed::new(lanes.map(|point| &point.y))]
}

/// Inverts all lanes with one inversion, unless one of them is zero or invalid.
#[target_feature(enable = "avx2,fma")]
fn invert_lanes(product: &Packed) -> Option<Packed> {
    let (mut lanes, mut total) = ([(Fq::ONE, Fq::ONE); WIDTH], Fq::ONE);
    for (lane, (value, prefix)) in lanes.iter_mut().enumerate() {
        (*value, *prefix) = (product.lane(lane).export()?, total);
        total = mul(&total, value);
    }
    let (mut inverse, mut out) = ((!total.is_zero()).then(|| invert(&total))?, *product);
    for (lane, (value, prefix)) in lanes.iter().enumerate().rev() {
        out.set_lane(lane, &Element::import(&mul(&inverse, prefix)));
        inverse = mul(&inverse, value);
    }
    Some(out)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::cpu::Path;
    use crate::backend::cpu::curve::tests::check_chords;

    #[test]
    fn chords_suffice_unless_points_collide() {
        if Path::available().contains(&Path::Avx2) {
            // SAFETY: the path proves the features.
            check_chords::<Avx2Adder>(|batch, sums| unsafe {
                Avx2Adder::new().sum_by_chords(batch, sums)
            });
        }
    }
}
