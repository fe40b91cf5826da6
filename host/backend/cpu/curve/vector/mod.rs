//! Batch-affine addition on AVX-512 IFMA, eight points at a time.
//!
//! The vector code knows only the chord rule. A batch that needs more, which independent generators
//! never cause, is noticed before anything is written and goes to the portable adder.

mod memory;

use std::arch::x86_64::*;
use std::mem::offset_of;

use ark_bls12_381::Fq;
use ark_ff::{Field, Zero};

use self::memory::{Batch, Coordinate, IDENTITY, LEFT, Point, RIGHT, separate};
use super::adder::{Adder, Addition, Handle, Store};
use super::portable::{PortableAdder, invert};
use crate::backend::G1Affine;
use crate::backend::cpu::ifma::{Loose, Modulus, PackedFq, from_lanes, to_lanes, unroll};

/// How many vectors ahead points are requested from memory.
const PREFETCH: usize = 2;

/// What the first pass keeps of a vector of additions.
#[derive(Clone, Copy)]
struct Chord {
    left_x: PackedFq,
    /// `right.x − left.x + 2p`.
    run: PackedFq,
    /// The product of all earlier runs in each lane.
    prefix: PackedFq,
}

#[derive(Clone)]
pub(super) struct VectorAdder {
    chords: Vec<Chord>,
}

impl VectorAdder {
    /// Having an adder proves these features.
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub fn new() -> Self {
        Self { chords: Vec::new() }
    }

    /// Fills `chords`, and returns the inverse of each lane's product of runs. There is none if an
    /// addition meets the identity or two equal `x`.
    #[target_feature(enable = "avx512f,avx512ifma")]
    fn multiply_runs(&mut self, batch: &Batch) -> Option<PackedFq> {
        self.chords.clear();
        let mut product = PackedFq::splat(&Coordinate::import(&Fq::ONE).0);
        let mut top_limbs = _mm512_setzero_si512();
        for vector in 0..batch.vector_count() {
            batch.prefetch(vector + PREFETCH, offset_of!(Point, x));
            let left_x = batch.read(vector, LEFT, |point| &point.x);
            let right_x = batch.read(vector, RIGHT, |point| &point.x);
            top_limbs = _mm512_or_si512(top_limbs, left_x.limbs()[7]);
            top_limbs = _mm512_or_si512(top_limbs, right_x.limbs()[7]);
            let run = right_x.sub::<2>(left_x);
            self.chords.push(Chord { left_x, run, prefix: product });
            product = run.mul(product);
        }
        if to_lanes(top_limbs).contains(&IDENTITY.0[7]) {
            return None;
        }
        invert_lanes(product)
    }

    /// Peels the inverse of each run off `inverse`, last first, and writes the sums.
    #[target_feature(enable = "avx512f,avx512ifma")]
    fn write_sums(&self, batch: &mut Batch, mut inverse: PackedFq) {
        for (vector, chord) in self.chords.iter().enumerate().rev() {
            batch.prefetch(vector.wrapping_sub(PREFETCH), offset_of!(Point, y));
            let left_y = batch.read(vector, LEFT, |point| &point.y);
            let right_y = batch.read(vector, RIGHT, |point| &point.y);
            let slope = right_y.sub::<2>(left_y).mul(chord.prefix.mul(inverse));
            batch.prefetch_next_batch(self.chords.len() - 1 - vector);
            inverse = chord.run.mul(inverse);
            // x = slope² − left.x − right.x and y = slope · (left.x − x) − left.y. Every factor is
            // below 4p, so every product is below p + p/2^31.
            let x = slope.square_loose().sub(chord.left_x).sub(chord.left_x).sub(chord.run);
            let x = lift(x.add_modulus::<2>(!0));
            let y = lift(slope.mul_loose(chord.left_x.sub::<2>(x)).sub(left_y));
            batch.write(vector, x, y);
        }
    }
}

impl Adder for VectorAdder {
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

    fn add(&mut self, store: &mut Store<'_, Point>, additions: &[Addition]) {
        // SAFETY: `self` proves the features.
        unsafe {
            let mut batch = Batch::new(store, additions);
            match self.multiply_runs(&batch) {
                Some(inverse) => self.write_sums(&mut batch, inverse),
                None => add_portably(store, additions),
            }
        }
    }
}

/// Inverts all lanes with one inversion, unless one of them is zero.
#[target_feature(enable = "avx512f,avx512ifma")]
fn invert_lanes(mut product: PackedFq) -> Option<PackedFq> {
    // Each lane multiplies in its partner at distance 1, 2 and 4, and so ends with all eight.
    let mut partners = [product; 3];
    for (step, partner) in partners.iter_mut().enumerate() {
        let lanes = from_lanes(std::array::from_fn(|lane| (lane ^ 1 << step) as u64));
        let mut limbs = product.limbs();
        unroll!(i in 0..8 => limbs[i] = _mm512_permutexvar_epi64(lanes, limbs[i]));
        *partner = PackedFq::from_limbs(limbs);
        product = product.mul(*partner);
    }
    let total = separate(product)[0].export();
    if total.is_zero() {
        return None;
    }
    let mut inverse = PackedFq::splat(&Coordinate::import(&invert(&total)).0);
    for partner in partners {
        inverse = partner.mul(inverse);
    }
    Some(inverse)
}

#[cold]
fn add_portably(store: &mut Store<'_, Point>, additions: &[Addition]) {
    let export = |handle| VectorAdder::export(store.get(handle));
    let inputs: Vec<_> = additions.iter().map(|addition| export(addition.left)).collect();
    let mut sums: Vec<_> = additions.iter().map(|addition| export(addition.right)).collect();
    let in_place =
        |i| Addition { left: Handle::input(i), right: Handle::sum(i), sum: Handle::sum(i) };
    let renumbered: Vec<_> = (0..additions.len()).map(in_place).collect();
    PortableAdder::default().add(&mut Store { inputs: &inputs, sums: &mut sums }, &renumbered);
    for (addition, sum) in additions.iter().zip(&sums) {
        store.sums[addition.sum.index()] = VectorAdder::import(sum);
    }
}

/// Brings integers between `−5p/2` and `9p/8` into `0..5p/4`.
///
/// It looks only at the top limb, which pending carries move by less than 2^6. The thresholds leave
/// `p/8` to spare, which is more than 2^13 there.
#[inline(always)]
fn lift(value: Loose<Fq, 8>) -> PackedFq {
    const EIGHTH: i64 = <Fq as Modulus<8>>::P[7] as i64 / 8;
    let value = value.add_modulus::<2>(value.top_limb_below(-7 * EIGHTH));
    value.add_modulus::<1>(value.top_limb_below(EIGHTH)).carry()
}
