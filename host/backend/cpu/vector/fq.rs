//! Montgomery arithmetic in Fq on several vectors of floats at once.
//!
//! An element is eight signed limbs of 48 bits, so the radix is arkworks' own, `R = 2^384`. Two fused
//! multiply-adds split a product of limbs into a high and a low part, and both are exact.
//!
//! An element is *tidy* if it is at most `1.5p` in magnitude, and its limbs barely exceed `2^47`.

use ark_bls12_381::Fq;
use ark_ff::{BigInt, BigInteger, Field, PrimeField};

use super::MOST_LANES;
use super::floats::Floats;
use crate::backend::cpu::unroll::unroll;

/// Registers that work side by side, to hide each other's latency. More would not fit.
const VECTORS: usize = 4;

const LIMBS: usize = 8;
const LIMB_BITS: usize = 48;
const LIMB_RADIX: f64 = (1u64 << LIMB_BITS) as f64;

/// Floats within `2^99` of this are the multiples of `2^48`. That is room for 31 products of limbs.
const ANCHOR: f64 = (3u128 << 99) as f64;

/// Floats within `2^51` of this are the integers.
const INTEGER_ANCHOR: f64 = (3u64 << 51) as f64;

const P: Element = Element::from_words(&Fq::MODULUS.0);

/// `−1/p mod 2^48`, as a signed limb.
const NEGATED_INVERSE: f64 = signed_limb(Fq::INV) as f64;

const fn signed_limb(bits: u64) -> i64 {
    (bits as i64) << (64 - LIMB_BITS) >> (64 - LIMB_BITS)
}

/// One element in memory. It fills a cache line.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Element([f64; LIMBS]);

impl Element {
    /// No number. Any product with it is none either.
    pub const INVALID: Self = Self([f64::NAN; LIMBS]);

    pub const ZERO: Self = Self([0.0; LIMBS]);
    pub const ONE: Self = Self::import(&Fq::ONE);

    pub const fn import(value: &Fq) -> Self {
        Self::from_words(&value.0.0)
    }

    const fn from_words(words: &[u64; 6]) -> Self {
        let (mut limbs, mut carry, mut i) = ([0.0; LIMBS], 0, 0);
        while i < LIMBS {
            let (word, shift) = (LIMB_BITS * i / 64, LIMB_BITS * i % 64);
            let next = if word + 1 < words.len() { words[word + 1] } else { 0 };
            let bits = (((next as u128) << 64 | words[word] as u128) >> shift) as u64;
            let unsigned = bits % (1 << LIMB_BITS) + carry;
            limbs[i] = signed_limb(unsigned) as f64;
            carry = (unsigned as i64 - signed_limb(unsigned)) as u64 >> LIMB_BITS;
            i += 1;
        }
        Self(limbs)
    }

    /// The value of a tidy element, unless it is [`INVALID`](Self::INVALID).
    pub fn export(&self) -> Option<Fq> {
        if self.0[LIMBS - 1].is_nan() {
            return None;
        }
        let (mut bytes, mut carry) = ([0; 48], 0);
        for ((limb, p), bytes) in self.0.iter().zip(P.0).zip(bytes.chunks_mut(LIMB_BITS / 8)) {
            carry += (limb + 2.0 * p) as i64;
            bytes.copy_from_slice(&carry.to_le_bytes()[..LIMB_BITS / 8]);
            carry >>= LIMB_BITS;
        }
        let mut words = BigInt(bytemuck::cast(bytes));
        while words >= Fq::MODULUS {
            words.sub_with_borrow(&Fq::MODULUS);
        }
        Some(Fq::new_unchecked(words))
    }
}

/// One limb of each element.
#[derive(Clone, Copy)]
struct Limb<V>([V; VECTORS]);

impl<V: Floats> Limb<V> {
    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([V::float(value); VECTORS])
    }

    #[inline(always)]
    fn add(mut self, other: Self) -> Self {
        unroll!(v in 0..VECTORS => self.0[v] = self.0[v].float_add(other.0[v]));
        self
    }

    #[inline(always)]
    fn sub(mut self, other: Self) -> Self {
        unroll!(v in 0..VECTORS => self.0[v] = self.0[v].float_sub(other.0[v]));
        self
    }

    /// `self · factor + addend`, rounded once.
    #[inline(always)]
    fn mul_add(mut self, factor: f64, addend: Self) -> Self {
        unroll!(v in 0..VECTORS => self.0[v] = self.0[v].mul_add(V::float(factor), addend.0[v]));
        self
    }
}

/// A sum of products of limbs: `high − ANCHOR + low`.
struct Column<V> {
    high: Limb<V>,
    low: Limb<V>,
}

impl<V: Floats> Column<V> {
    #[inline(always)]
    fn new(low: Limb<V>) -> Self {
        Self { high: Limb::splat(ANCHOR), low }
    }

    /// `high` takes the product rounded to a multiple of `2^48`, and `low` what rounding left out.
    #[inline(always)]
    fn add(&mut self, left: &Limb<V>, right: &Limb<V>) {
        let (high, low) = (&mut self.high.0, &mut self.low.0);
        unroll!(v in 0..VECTORS => {
            [high[v], low[v]] = V::add_exactly([high[v], low[v]], left.0[v], right.0[v])
        });
    }

    /// Adds `a[i] · b[j]` of each term. A square's `b` is `2a`, and it takes each cross product once.
    #[inline(always)]
    fn add_terms<const SQUARE: bool>(&mut self, terms: &[[&Packed<V>; 2]], i: usize, j: usize) {
        for [a, b] in terms {
            if !SQUARE || i < j {
                self.add(&a.0[i], &b.0[j]);
            } else if i == j {
                self.add(&a.0[i], &a.0[i]);
            }
        }
    }

    /// The column as a limb, and the carry into the next.
    #[inline(always)]
    fn split(self) -> (Limb<V>, Limb<V>) {
        let high = self.high.add(self.low);
        let carry = high.mul_add(1.0 / LIMB_RADIX, Limb::splat(-ANCHOR / LIMB_RADIX));
        (self.low.add(self.high.sub(high)), carry)
    }
}

/// [`WIDTH`](Self::WIDTH) elements. They take a kilobyte or two, so operations write in place.
#[derive(Clone, Copy)]
pub(crate) struct Packed<V>([Limb<V>; LIMBS]);

impl<V: Floats> Packed<V> {
    pub const WIDTH: usize = VECTORS * V::WIDTH;

    #[inline(always)]
    pub fn splat(element: &Element) -> Self {
        let mut limbs = [Limb::splat(0.0); LIMBS];
        unroll!(i in 0..LIMBS => limbs[i] = Limb::splat(element.0[i]));
        Self(limbs)
    }

    #[inline(always)]
    pub fn set_lanes<'a>(&mut self, element: impl Fn(usize) -> &'a Element) {
        for v in 0..VECTORS {
            let mut halves = [[[0; 4]; MOST_LANES]; 2];
            unroll!(lane in 0..V::WIDTH => {
                [halves[0][lane], halves[1][lane]] = bytemuck::cast(element(v * V::WIDTH + lane).0)
            });
            let limbs = [V::load_fours(&halves[0]), V::load_fours(&halves[1])];
            unroll!(i in 0..LIMBS => self.0[i].0[v] = limbs[i / 4][i % 4]);
        }
    }

    /// Shows `visit` each lane's index and element.
    #[inline(always)]
    pub fn for_each_lane(&self, mut visit: impl FnMut(usize, Element)) {
        for v in 0..VECTORS {
            let (mut halves, mut limbs) = ([[[0; 4]; MOST_LANES]; 2], [[V::splat(0); 4]; 2]);
            unroll!(i in 0..LIMBS => limbs[i / 4][i % 4] = self.0[i].0[v]);
            unroll!(half in 0..2 => V::store_fours(limbs[half], &mut halves[half]));
            for (lane, (&low, &high)) in halves[0].iter().zip(&halves[1]).enumerate().take(V::WIDTH)
            {
                visit(v * V::WIDTH + lane, Element(bytemuck::cast([low, high])));
            }
        }
    }

    /// The elements, unless one is [invalid](Element::INVALID). They must be tidy.
    #[inline(always)]
    pub fn export(&self) -> Option<Vec<Fq>> {
        let mut values = Vec::with_capacity(Self::WIDTH);
        self.for_each_lane(|_, element| values.extend(element.export()));
        (values.len() == Self::WIDTH).then_some(values)
    }

    /// `factor · left + right`, limb by limb.
    #[inline(always)]
    pub fn set_sum(&mut self, factor: f64, left: &Self, right: &Self) {
        for i in 0..LIMBS {
            self.0[i] = left.0[i].mul_add(factor, right.0[i]);
        }
    }

    /// Makes a sum or difference of up to four tidy elements tidy.
    #[inline(always)]
    pub fn tidy(&mut self) {
        let (anchor, mut carry) = (Limb::splat(ANCHOR), Limb::splat(0.0));
        for i in 0..LIMBS {
            let limb = self.reduced_limb(i);
            let excess = limb.add(anchor).sub(anchor);
            self.0[i] = carry.mul_add(1.0 / LIMB_RADIX, limb.sub(excess));
            carry = excess;
        }
    }

    /// `a · b / R − less`, tidy. `a` must be tidy, `b` tidy or a difference of two such, and `less` a
    /// sum or difference of up to four.
    #[inline(always)]
    pub fn set_product(&mut self, a: &Self, b: &Self, less: Option<&Self>) {
        self.set_products::<1, false>([[a, b]], less);
    }

    /// The same for `a²`.
    #[inline(always)]
    pub fn set_square(&mut self, a: &Self, less: Option<&Self>) {
        let mut doubled = *a;
        doubled.set_sum(1.0, a, a);
        self.set_products::<1, true>([[a, &doubled]], less);
    }

    /// The same for the sum of two products, all of whose factors are tidy.
    #[inline(always)]
    pub fn set_two_products(&mut self, terms: [[&Self; 2]; 2], less: Option<&Self>) {
        self.set_products::<2, false>(terms, less);
    }

    #[inline(always)]
    fn set_products<const TERMS: usize, const SQUARE: bool>(
        &mut self,
        terms: [[&Self; 2]; TERMS],
        less: Option<&Self>,
    ) {
        V::run(
            #[inline(always)]
            move || {
                // The limbs of the multiple of `p` give way to those of the result, one by one.
                let (out, zero) = (&mut self.0, Limb::splat(0.0));
                let mut carry = zero;
                for k in 0..LIMBS {
                    let mut column = Column::new(zero);
                    column.add_terms::<SQUARE>(&terms, k, 0);
                    for (i, multiple) in out[..k].iter().enumerate() {
                        column.add_terms::<SQUARE>(&terms, i, k - i);
                        column.add(multiple, &Limb::splat(P.0[k - i]));
                    }
                    column.low = column.low.add(carry);
                    let anchor = Limb::splat(ANCHOR);
                    let excess = anchor.sub(column.low.mul_add(NEGATED_INVERSE, anchor));
                    out[k] = column.low.mul_add(NEGATED_INVERSE, excess);
                    column.add(&out[k], &Limb::splat(P.0[0]));
                    carry = column.split().1;
                }
                for k in 0..LIMBS {
                    if let Some(less) = less {
                        carry = carry.sub(less.reduced_limb(k));
                    }
                    if k == LIMBS - 1 {
                        break;
                    }
                    let mut column = Column::new(carry);
                    for (i, multiple) in out.iter().enumerate().skip(k + 1) {
                        column.add_terms::<SQUARE>(&terms, i, LIMBS + k - i);
                        column.add(multiple, &Limb::splat(P.0[LIMBS + k - i]));
                    }
                    (out[k], carry) = column.split();
                }
                out[LIMBS - 1] = carry;
            },
        );
    }

    /// A limb of what is left after taking away the nearest multiple of `p`.
    #[inline(always)]
    fn reduced_limb(&self, index: usize) -> Limb<V> {
        let anchor = Limb::splat(INTEGER_ANCHOR);
        let quotient = self.0[LIMBS - 1].mul_add(1.0 / P.0[LIMBS - 1], anchor).sub(anchor);
        quotient.mul_add(-P.0[index], self.0[index])
    }
}

#[cfg(test)]
mod tests {
    use ark_ff::{AdditiveGroup, UniformRand};
    use rand_chacha::ChaCha8Rng;
    use rand_core::SeedableRng;

    use super::*;
    use crate::backend::cpu::Path;
    use crate::backend::cpu::vector::{Avx2, Avx512};

    /// What the limbs stand for, by a route that shares nothing with `export`.
    fn value(element: &Element) -> Fq {
        let radix = Fq::from(1u64 << LIMB_BITS);
        let integer =
            element.0.iter().rfold(Fq::ZERO, |sum, &limb| sum * radix + Fq::from(limb as i64));
        integer * Fq::new_unchecked(BigInt::one())
    }

    fn assert_tidy_and_equal(element: &Element, expected: Fq) {
        assert!(element.0.iter().all(|limb| limb.abs() <= LIMB_RADIX / 2.0 + 64.0));
        assert!(element.0[LIMBS - 1].abs() < 1.5 * P.0[LIMBS - 1]);
        assert_eq!((value(element), element.export()), (expected, Some(expected)));
    }

    fn check<V: Floats>() {
        let mut rng = ChaCha8Rng::seed_from_u64(2);
        let ulp = Fq::new_unchecked(BigInt::one());
        let random = (0..3).map(|_| Fq::rand(&mut rng));
        let values = [Fq::ZERO, Fq::ONE, -Fq::ONE, ulp, -ulp].into_iter().chain(random);
        let mut elements = Vec::new();
        for known in values {
            elements.push(Element::import(&known));
            assert_eq!(value(&Element::import(&known)), known);
        }
        // The largest limbs, with signs that fill a column either way.
        for sign in [1.0, -1.0] {
            let mut limbs = [sign * (LIMB_RADIX / 2.0 + 63.0); LIMBS];
            limbs[LIMBS - 1] = sign * (1.5 * P.0[LIMBS - 1] - 2.0).floor();
            let alternating = std::array::from_fn(|i| limbs[i] * [1.0, -1.0][i % 2]);
            elements.extend([Element(limbs), Element(alternating), Element(P.0.map(|p| sign * p))]);
        }
        let pairs = elements.iter().flat_map(|b| elements.iter().map(move |c| (b, c)));
        for (turn, (b, c)) in pairs.enumerate() {
            // The largest elements come last, and every turn has them.
            let a = |lane: usize| {
                &elements[elements.len() - 1 - (lane + lane / 6 * turn) % elements.len()]
            };
            let [mut left, mut less, mut out, mut difference] = [Packed::<V>::splat(b); 4];
            let (right, other) = (Packed::splat(b), Packed::splat(c));
            left.set_lanes(a);
            difference.set_sum(-1.0, &other, &right);
            less.set_sum(2.0, &left, &difference);
            let (b, c) = (value(b), value(c));
            let check = |out: &Packed<V>, expected: &dyn Fn(Fq) -> Fq| {
                out.for_each_lane(|lane, it| assert_tidy_and_equal(&it, expected(value(a(lane)))));
            };
            out.set_product(&left, &difference, None);
            check(&out, &|a| a * (b - c));
            out.set_product(&left, &difference, Some(&less));
            check(&out, &|a| a * (b - c) - (a.double() + b - c));
            out.set_square(&left, Some(&other));
            check(&out, &|a| a * a - c);
            out.set_two_products([[&left, &right], [&other, &other]], Some(&less));
            check(&out, &|a| a * b + c * c - (a.double() + b - c));
            less.tidy();
            check(&less, &|a| a.double() + b - c);
        }
    }

    #[test]
    fn agrees_with_arkworks() {
        for path in Path::available() {
            match path {
                Path::Avx512 => check::<Avx512<false>>(),
                Path::Avx2 => check::<Avx2>(),
                Path::Ifma | Path::Portable => {}
            }
        }
    }
}
