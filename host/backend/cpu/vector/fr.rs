//! Elements of Fr in five limbs of 52 bits, a vector of them at a time.
//!
//! Tables stay as arkworks stores them, so they can be split anywhere. Their Montgomery radix is
//! `2^256`, but a product of limbs divides by `2^260`. So one factor of each product is *scaled*: it
//! stands for 16 times its value. Reduction is lazy: limbs hold any integer below `2^260`, or `35p`.

use ark_ff::{AdditiveGroup, MontFp, PrimeField};

use super::{MOST_LANES, Vector};
use crate::backend::Fr;
use crate::backend::cpu::ifma::{LIMB_MASK, to_limbs};
use crate::backend::cpu::memory::window;
use crate::backend::cpu::portable::field::mul;
use crate::backend::cpu::unroll::unroll;

/// Products that a [`Wide`] has room for, rounded down to a power of two.
pub(super) const PRODUCTS: usize = 128;

/// Vectors that go through each loop of a kernel in turn. A single loop would be one long chain of
/// dependent steps, and would run out of registers.
pub(super) const RUN: usize = 16;

pub(super) const SCALE: Fr = MontFp!("16");
pub(super) const LIMB: Fr = MontFp!("4503599627370496");

const P: [u64; 5] = to_limbs(&Fr::MODULUS.0);

/// The limbs of a value's Montgomery form.
#[inline(always)]
pub(crate) fn limbs_of(value: &Fr) -> [u64; 5] {
    to_limbs(&value.0.0)
}

/// The limbs of 16 times its Montgomery form.
#[inline(always)]
pub(super) fn scaled_limbs_of(value: &Fr) -> [u64; 5] {
    let [a, b, c, d] = value.0.0;
    to_limbs(&[a << 4, b << 4 | a >> 60, c << 4 | b >> 60, d << 4 | c >> 60, d >> 60])
}

#[inline(always)]
fn as_words(values: &[Fr]) -> &[[u64; 4]] {
    const { assert!(size_of::<Fr>() == size_of::<[u64; 4]>()) };
    // SAFETY: an `Fr` is its four words, as the equal sizes confirm.
    unsafe { std::slice::from_raw_parts(values.as_ptr().cast(), values.len()) }
}

#[inline(always)]
fn as_words_mut(values: &mut [Fr]) -> &mut [[u64; 4]] {
    // SAFETY: as above.
    unsafe { std::slice::from_raw_parts_mut(values.as_mut_ptr().cast(), values.len()) }
}

/// Replaces the entries from each `at` on by `value(table, at)`, made [canonical](Limbs::canonical).
/// `value` may read those entries and later ones.
#[inline(always)]
pub(super) fn rewrite<V: Vector>(table: &mut [Fr], value: impl Fn(&[Fr], usize) -> Limbs<V>) {
    let mut values = [Limbs::zero(); RUN];
    for start in (0..table.len()).step_by(RUN * V::WIDTH) {
        let values = &mut values[..RUN.min((table.len() - start).div_ceil(V::WIDTH))];
        for (vector, slot) in values.iter_mut().enumerate() {
            *slot = value(table, start + vector * V::WIDTH);
        }
        for (vector, value) in values.iter().enumerate() {
            value.canonical().store(table, start + vector * V::WIDTH);
        }
    }
}

/// An integer in each lane, in `N` signed limbs. It is *carried* if each is in `0..2^52`.
#[derive(Clone, Copy)]
pub(crate) struct Limbs<V, const N: usize = 5>(pub [V; N]);

/// A sum of products of elements.
pub(super) type Wide<V> = Limbs<V, 10>;

/// Carried limbs, ready to multiply.
#[derive(Clone, Copy)]
pub(crate) struct Factor<V>([V; 5]);

/// The limbs of a [`Factor`] that is the same in every lane.
#[derive(Clone, Copy)]
pub(super) struct Constant([u64; 5]);

impl Constant {
    #[inline(always)]
    pub fn new<V: Vector>(mut limbs: [u64; 5]) -> Self {
        unroll!(i in 0..5 => limbs[i] = V::factor_of(limbs[i]));
        Self(limbs)
    }

    #[inline(always)]
    pub fn splat<V: Vector>(&self) -> Factor<V> {
        Factor(Limbs::splat(&self.0).0)
    }
}

impl<V: Vector, const N: usize> Limbs<V, N> {
    #[inline(always)]
    pub fn zero() -> Self {
        Self([V::splat(0); N])
    }

    /// Adds `left · right · 2^(52·at)`, for a constant `at`. The `bias` must be added afterwards.
    #[inline(always)]
    fn add_at(&mut self, at: usize, [left, right]: [V; 2], bias: &mut [u64; N]) {
        [self.0[at], self.0[at + 1]] = V::add_product([self.0[at], self.0[at + 1]], left, right);
        unroll!(i in 0..2 => bias[at + i] = bias[at + i].wrapping_sub(V::BIAS[i]));
    }

    #[inline(always)]
    fn add_bias(&mut self, bias: [u64; N]) {
        for (limb, bias) in self.0.iter_mut().zip(bias) {
            *limb = limb.add(V::splat(bias));
        }
    }

    /// Adds `element · limb · 2^(52·at)`, for a constant `at` and a `limb` that is a factor.
    #[inline(always)]
    pub fn add_row(&mut self, element: &Factor<V>, limb: V, at: usize) {
        let mut bias = [0; N];
        unroll!(i in 0..5 => self.add_at(at + i, [element.0[i], limb], &mut bias));
        self.add_bias(bias);
    }

    /// The same for a plain signed `limb`, of at most `2^51` in size.
    #[inline(always)]
    pub fn add_signed_row(&mut self, element: &Factor<V>, limb: V, at: usize) {
        let t = &mut self.0[at..];
        unroll!(i in 0..5 => {
            [t[i], t[i + 1]] = V::add_signed_product([t[i], t[i + 1]], element.0[i], limb)
        });
    }

    /// Montgomery reduction to five limbs, which divides by `2^(52(N − 5))` and adds less than `p`.
    #[inline(always)]
    pub fn reduce(mut self) -> Limbs<V> {
        let p = Constant::new::<V>(P).splat();
        unroll!(at in 0..N - 5 => {
            // p ≡ 1 − 2^32 modulo 2^52, so its inverse is 1 + 2^32.
            let multiple = V::splat(0).sub(self.0[at].add(self.0[at].shl(32)));
            self.add_row(&p, multiple.and(V::splat(LIMB_MASK)).factor(), at);
            self.0[at + 1] = self.0[at + 1].add(self.0[at].signed_shr(52))
        });
        Limbs([self.0[N - 5], self.0[N - 4], self.0[N - 3], self.0[N - 2], self.0[N - 1]])
    }
}

impl<V: Vector> Limbs<V> {
    #[inline(always)]
    pub fn splat(limbs: &[u64; 5]) -> Self {
        let mut out = Self::zero();
        unroll!(i in 0..5 => out.0[i] = V::splat(limbs[i]));
        out
    }

    /// The elements from `at` on, carried. Those past the end read as zero.
    #[inline(always)]
    pub fn load(values: &[Fr], at: usize) -> Self {
        Self::load_shifted(values, at, 0)
    }

    /// The same, scaled and so below `16p`.
    #[inline(always)]
    pub fn load_scaled(values: &[Fr], at: usize) -> Self {
        Self::load_shifted(values, at, 4)
    }

    #[inline(always)]
    fn load_shifted(values: &[Fr], at: usize, shift: u64) -> Self {
        #[cold]
        fn pad<'a>(values: &[Fr], room: &'a mut Option<[Fr; MOST_LANES]>) -> &'a [Fr] {
            let padded = room.insert([Fr::ZERO; MOST_LANES]);
            padded[..values.len()].copy_from_slice(values);
            padded
        }
        let mut room = None;
        let values = match values.get(at..at + V::WIDTH) {
            Some(full) => full,
            None => &pad(window(values, at, V::WIDTH), &mut room)[..V::WIDTH],
        };
        let (words, mask, mut out) =
            (V::load_fours(as_words(values)), V::splat(LIMB_MASK), Self::zero());
        out.0[0] = words[0].shl(shift).and(mask);
        unroll!(i in 1..4 => {
            let high = 12 * i as u64 + shift;
            out.0[i] = words[i - 1].shr(64 - high).or(words[i].shl(high)).and(mask)
        });
        out.0[4] = words[3].shr(16 - shift);
        out
    }

    /// Writes as many lanes as there is room for from `at` on. They must be carried and below `p`.
    #[inline(always)]
    pub fn store(self, values: &mut [Fr], at: usize) {
        let (slots, mut words) = (as_words_mut(&mut values[at..]), [self.0[0]; 4]);
        unroll!(i in 0..4 => {
            words[i] = self.0[i].shr(12 * i as u64).or(self.0[i + 1].shl(52 - 12 * i as u64))
        });
        if slots.len() >= V::WIDTH {
            V::store_fours(words, slots);
        } else {
            let mut lanes = [[0; 4]; MOST_LANES];
            V::store_fours(words, &mut lanes);
            slots.copy_from_slice(&lanes[..slots.len()]);
        }
    }

    /// The elements in the lanes, which must be carried and below `p`, and then zeros.
    #[inline(always)]
    pub fn lanes(self) -> [Fr; MOST_LANES] {
        let mut lanes = [Fr::ZERO; MOST_LANES];
        self.store(&mut lanes, 0);
        lanes
    }

    #[inline(always)]
    pub fn add(mut self, other: Self) -> Self {
        unroll!(i in 0..5 => self.0[i] = self.0[i].add(other.0[i]));
        self
    }

    #[inline(always)]
    pub fn sub(mut self, other: Self) -> Self {
        unroll!(i in 0..5 => self.0[i] = self.0[i].sub(other.0[i]));
        self
    }

    /// Adds `times · p`, for `times` up to `2^10`.
    #[inline(always)]
    pub fn add_modulus(mut self, times: u64) -> Self {
        unroll!(i in 0..5 => self.0[i] = self.0[i].add(V::splat(times * P[i])));
        self
    }

    /// `self − other + times · p`, carried into the top limb. Limbs must be within `0..2^59`.
    #[inline(always)]
    pub fn difference(self, other: Self, times: u64) -> Self {
        // Each limb borrows from the next beforehand, so that carries need no sign.
        let (mut t, mut borrowed) = (self.sub(other).add_modulus(times).0, 0);
        unroll!(i in 0..4 => {
            t[i] = t[i].add(V::splat((1 << 60) - borrowed));
            borrowed = 1 << 8
        });
        t[4] = t[4].sub(V::splat(borrowed));
        Self(t).carry_unsigned()
    }

    /// Carries into the top limb, which may exceed 52 bits or be negative.
    #[inline(always)]
    pub fn carry(self) -> Self {
        let mut t = self.0;
        unroll!(i in 0..4 => {
            (t[i], t[i + 1]) = (t[i].and(V::splat(LIMB_MASK)), t[i + 1].add(t[i].signed_shr(52)))
        });
        Self(t)
    }

    /// The same, for limbs that are not negative.
    #[inline(always)]
    pub fn carry_unsigned(self) -> Self {
        let mut t = self.0;
        unroll!(i in 0..4 => {
            (t[i], t[i + 1]) = (t[i].and(V::splat(LIMB_MASK)), t[i + 1].add(t[i].shr(52)))
        });
        Self(t)
    }

    /// The same residues, carried and below `p`. The integers must not be negative, and their limbs
    /// must be within `2^63 − 2^54` in size.
    #[inline(always)]
    pub fn canonical(self) -> Self {
        const RECIPROCAL: u64 = ((1 << 78) / P[4] as u128) as u64 + 1;
        const MINUS_P: [u64; 5] = {
            let [a, b, c, d] = Fr::MODULUS.0;
            to_limbs(&[!a + 1, !b, !c, !d, !0])
        };
        // Barrett's estimate of the quotient, from the top limb alone and rounded up, is seldom too
        // large, and then by one.
        let top = self.0[4].add(V::splat(1 << 32)).shr(31);
        let quotient = top.mul_halves(V::splat(RECIPROCAL)).shr(47);
        let ([a, b, c, d, e], zero) = (self.0, V::splat(0));
        let mut sum = Limbs([a, b, c, d, e, zero]);
        sum.add_row(&Constant::new::<V>(MINUS_P).splat(), quotient.factor(), 0);
        let [a, b, c, d, e, _] = sum.0;
        let mut out = Self([a, b, c, d, e]).carry();
        let sign = out.0[4].shl(12);
        if sign.any_negative() {
            unroll!(i in 0..5 => out.0[i] = out.0[i].add(sign.by_sign(V::splat(P[i]), zero)));
            out = out.carry();
        }
        out.0[4] = out.0[4].and(V::splat(LIMB_MASK));
        out
    }

    /// The limbs must be carried.
    #[inline(always)]
    pub fn factor(mut self) -> Factor<V> {
        unroll!(i in 0..5 => self.0[i] = self.0[i].factor());
        Factor(self.0)
    }

    /// The even and the odd lanes of `self`, then of `other`.
    #[inline(always)]
    pub fn unzip(mut self, mut other: Self) -> [Self; 2] {
        unroll!(i in 0..5 => [self.0[i], other.0[i]] = self.0[i].unzip(other.0[i]));
        [self, other]
    }
}

impl<V: Vector> Wide<V> {
    #[inline(always)]
    pub fn add_product(&mut self, left: &Factor<V>, right: &Factor<V>) {
        let mut bias = [0; 10];
        unroll!(i in 0..5 => unroll!(j in 0..5 => self.add_at(i + j, [left.0[j], right.0[i]], &mut bias)));
        self.add_bias(bias);
    }

    /// The same for equal factors, with each cross product computed once.
    #[inline(always)]
    pub fn add_square(&mut self, Factor(a): &Factor<V>) {
        let (mut cross, mut bias, mut cross_bias) = (Self::zero(), [0; 10], [0; 10]);
        unroll!(i in 0..5 => {
            unroll!(j in 1..5 => if i < j { cross.add_at(i + j, [a[i], a[j]], &mut cross_bias) });
            self.add_at(2 * i, [a[i]; 2], &mut bias);
            unroll!(half in 0..2 => {
                let k = 2 * i + half;
                self.0[k] = self.0[k].add(cross.0[k].shl(1));
                bias[k] = bias[k].wrapping_add(cross_bias[k] << 1)
            })
        });
        self.add_bias(bias);
    }

    /// Adds what [`reduce`](Self::reduce) turns into `value`.
    #[inline(always)]
    pub fn add_reduced(&mut self, value: Limbs<V>) {
        unroll!(i in 0..5 => self.0[5 + i] = self.0[5 + i].add(value.0[i]));
    }

    /// The sum of all lanes, each a sum of products with one factor scaled.
    #[inline(always)]
    pub fn total(self) -> Fr {
        V::run(
            #[inline(always)]
            || self.reduce().canonical().lanes()[..V::WIDTH].iter().sum(),
        )
    }
}

/// A multiplier with a reduced copy for each limb of the other factor. Its products are one limb
/// longer than an element, not five, which saves a third of the multiplications.
pub(super) struct Multiplier([Constant; 5]);

impl Multiplier {
    pub fn new<V: Vector>(value: &Fr) -> Self {
        Self::dividing::<V>(value, 1)
    }

    /// For products that will be reduced by so many `limbs`.
    pub fn dividing<V: Vector>(value: &Fr, limbs: usize) -> Self {
        // Dividing by the Montgomery radix leaves the value itself in the words.
        let mut copy = mul(value, &Fr::new_unchecked(1u64.into()));
        (1..limbs).for_each(|_| copy = mul(&copy, &LIMB));
        Self(std::array::from_fn(|_| {
            copy = mul(&copy, &LIMB);
            Constant::new::<V>(limbs_of(&copy))
        }))
    }

    /// The products before their reduction. Each limb is within `10 · 2^52` in size.
    #[inline(always)]
    pub fn unreduced<V: Vector>(&self, factor: &Factor<V>) -> Limbs<V, 6> {
        let (mut sum, mut bias) = (Limbs::zero(), [0; 6]);
        unroll!(i in 0..5 => unroll!(j in 0..5 => {
            sum.add_at(j, [V::splat(self.0[i].0[j]), factor.0[i]], &mut bias)
        }));
        sum.add_bias(bias);
        sum
    }

    /// The products, not carried and below `6p`.
    #[inline(always)]
    pub fn times<V: Vector>(&self, factor: Limbs<V>) -> Limbs<V> {
        self.unreduced(&factor.factor()).reduce()
    }

    /// `low + self · (high − low)`, not carried, for operands below `p`.
    #[inline(always)]
    pub fn interpolate<V: Vector>(&self, low: Limbs<V>, high: Limbs<V>) -> Limbs<V> {
        self.times(high.difference(low, 1)).add(low)
    }
}
