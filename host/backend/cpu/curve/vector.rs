//! Batch-affine addition on AVX-512 IFMA, eight points at a time.
//!
//! The vector code knows only the chord rule. A batch that needs more, which independent generators
//! never cause, is noticed before anything is written and goes to the portable adder.

use std::arch::x86_64::*;

use ark_bls12_381::Fq;
use ark_ff::{BigInt, BigInteger, Field, MontFp, PrimeField, Zero};

use super::adder::{Adder, Addition, Handle, Store};
use super::portable::{PortableAdder, invert_all};
use crate::backend::G1Affine;
use crate::backend::cpu::ifma::{
    Loose, Modulus, PackedFq, from_lanes, to_lanes, to_limbs, to_words, unroll,
};

/// Additions in a vector.
const WIDTH: usize = 8;
/// How many vectors ahead points are requested from memory.
const PREFETCH: usize = 2;

/// The limbs of `value · 2^416` modulo `p`, below `5p/4`. It fills one cache line.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Coordinate([u64; 8]);

impl Coordinate {
    /// The ratio of our Montgomery radix to arkworks', `2^32`, and its inverse.
    const RADIX_RATIO: Fq = MontFp!("4294967296");
    const INVERSE_RATIO: Fq = Fq::new_unchecked(BigInt([0, 0, 0, 0, 0, 1 << 32]));

    fn import(value: &Fq) -> Self {
        Self(to_limbs(&(*value * Self::RADIX_RATIO).0.0))
    }

    fn export(&self) -> Fq {
        let mut words = BigInt(to_words(&self.0));
        if words >= Fq::MODULUS {
            words.sub_with_borrow(&Fq::MODULUS);
        }
        Fq::new_unchecked(words) * Self::INVERSE_RATIO
    }
}

#[derive(Clone, Copy)]
pub(super) struct Point {
    x: Coordinate,
    y: Coordinate,
}

/// Marks the identity: no number has such limbs.
const IDENTITY: Coordinate = Coordinate([u64::MAX; 8]);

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
    /// The batch, its last vector filled with repeats.
    vectors: Vec<[Addition; WIDTH]>,
    chords: Vec<Chord>,
}

impl VectorAdder {
    /// Having an adder proves these features.
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub fn new() -> Self {
        Self { vectors: Vec::new(), chords: Vec::new() }
    }

    /// Fills `chords`, and returns the inverse of each lane's product of runs. There is none if an
    /// addition meets the identity or two equal `x`.
    #[target_feature(enable = "avx512f,avx512ifma")]
    fn multiply_runs(&mut self, store: &Store<'_, Point>) -> Option<PackedFq> {
        self.chords.clear();
        let mut product = PackedFq::splat(&Coordinate::import(&Fq::ONE).0);
        let mut top_limbs = _mm512_setzero_si512();
        for (index, vector) in self.vectors.iter().enumerate() {
            for addition in self.vectors.get(index + PREFETCH).into_iter().flatten() {
                prefetch(&store.get(addition.left).x);
                prefetch(&store.get(addition.right).x);
            }
            let left_x = gather(|lane| &store.get(vector[lane].left).x);
            let right_x = gather(|lane| &store.get(vector[lane].right).x);
            top_limbs = _mm512_or_si512(top_limbs, left_x.limbs()[7]);
            top_limbs = _mm512_or_si512(top_limbs, right_x.limbs()[7]);
            let run = right_x.sub::<2>(left_x);
            self.chords.push(Chord { left_x, run, prefix: product });
            product = product.mul(run);
        }
        if to_lanes(top_limbs).contains(&IDENTITY.0[7]) {
            return None;
        }
        let mut lanes = separate(product).map(|lane| lane.export());
        if lanes.iter().any(Fq::is_zero) {
            return None;
        }
        invert_all(&mut lanes, &mut [Fq::ONE; WIDTH]);
        let inverses = lanes.map(|lane| Coordinate::import(&lane));
        Some(gather(|lane| &inverses[lane]))
    }

    /// Peels the inverse of each run off `inverse`, last first, and writes the sums.
    #[target_feature(enable = "avx512f,avx512ifma")]
    fn write_sums(&self, store: &mut Store<'_, Point>, mut inverse: PackedFq) {
        for (index, (vector, chord)) in self.vectors.iter().zip(&self.chords).enumerate().rev() {
            for addition in self.vectors.get(index.wrapping_sub(PREFETCH)).into_iter().flatten() {
                prefetch(&store.get(addition.left).y);
                prefetch(&store.get(addition.right).y);
            }
            let left_y = gather(|lane| &store.get(vector[lane].left).y);
            let right_y = gather(|lane| &store.get(vector[lane].right).y);
            let slope = inverse.mul(chord.prefix).mul(right_y.sub::<2>(left_y));
            inverse = inverse.mul(chord.run);
            let x = slope.square_loose().sub(chord.left_x).sub(chord.left_x).sub(chord.run);
            let x = lift(x.add_modulus::<2>(!0));
            let y = lift(slope.mul_loose(chord.left_x.sub::<2>(x)).sub(left_y));
            let (x, y) = (separate(x), separate(y));
            unroll!(lane in 0..WIDTH => {
                store.sums[vector[lane].sum.index()] = Point { x: x[lane], y: y[lane] }
            });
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
        let (whole, rest) = additions.as_chunks();
        self.vectors.clear();
        self.vectors.extend_from_slice(whole);
        if !rest.is_empty() {
            self.vectors.push(std::array::from_fn(|lane| rest[lane % rest.len()]));
        }
        // SAFETY: `self` proves the features.
        unsafe {
            match self.multiply_runs(store) {
                Some(inverse) => self.write_sums(store, inverse),
                None => add_portably(store, additions),
            }
        }
    }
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

#[inline]
#[target_feature(enable = "avx512f")]
fn prefetch(coordinate: &Coordinate) {
    _mm_prefetch::<_MM_HINT_T0>(coordinate.0.as_ptr().cast());
}

#[inline]
#[target_feature(enable = "avx512f,avx512ifma")]
fn gather<'a>(coordinate: impl Fn(usize) -> &'a Coordinate) -> PackedFq {
    let mut rows = [_mm512_setzero_si512(); WIDTH];
    unroll!(lane in 0..WIDTH => rows[lane] = from_lanes(coordinate(lane).0));
    PackedFq::from_limbs(transpose(rows))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn separate(packed: PackedFq) -> [Coordinate; WIDTH] {
    let rows = transpose(packed.limbs());
    let mut coordinates = [IDENTITY; WIDTH];
    unroll!(lane in 0..WIDTH => coordinates[lane] = Coordinate(to_lanes(rows[lane])));
    coordinates
}

/// Transposes 8 × 8 words.
#[inline]
#[target_feature(enable = "avx512f")]
fn transpose(mut rows: [__m512i; 8]) -> [__m512i; 8] {
    let mut next = rows;
    unroll!(i in 0..4 => {
        next[i] = _mm512_unpacklo_epi64(rows[2 * i], rows[2 * i + 1]);
        next[i + 4] = _mm512_unpackhi_epi64(rows[2 * i], rows[2 * i + 1])
    });
    // Twice, deal the 128-bit quarters of two neighbours out to an even and an odd vector.
    unroll!(i in 0..4 => {
        rows[i] = _mm512_shuffle_i64x2::<0b10_00_10_00>(next[2 * i], next[2 * i + 1]);
        rows[i + 4] = _mm512_shuffle_i64x2::<0b11_01_11_01>(next[2 * i], next[2 * i + 1])
    });
    unroll!(i in 0..4 => {
        next[i] = _mm512_shuffle_i64x2::<0b10_00_10_00>(rows[2 * i], rows[2 * i + 1]);
        next[i + 4] = _mm512_shuffle_i64x2::<0b11_01_11_01>(rows[2 * i], rows[2 * i + 1])
    });
    next
}
