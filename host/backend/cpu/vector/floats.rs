//! Exact products of 52-bit integers in floats, for processors without IFMA.
//!
//! One fused multiply-add rounds the product to a multiple of `2^52`, and a second finds what that
//! left out. Each result lies between two neighbouring powers of two, where a float's bits count its
//! steps, so they add up as integers.

use super::Vector;

/// From here on, floats step by 1 and by `2^52`.
const UNITS: f64 = (1u64 << 52) as f64;
const LIMBS: f64 = UNITS * UNITS;

/// The middles of those ranges.
const SIGNED_UNITS: f64 = 1.5 * UNITS;
const SIGNED_LIMBS: f64 = 1.5 * LIMBS;

/// A vector whose lanes are read as floats.
pub(crate) trait Floats: Vector {
    fn float_add(self, other: Self) -> Self;
    fn float_sub(self, other: Self) -> Self;

    /// `self · factor + addend`, rounded once.
    fn mul_add(self, factor: Self, addend: Self) -> Self;

    /// Adds `left · right` to `high + low`: to `high` as far as it can hold it, and the rest to `low`.
    #[inline(always)]
    fn add_exactly([high, low]: [Self; 2], left: Self, right: Self) -> [Self; 2] {
        let sum = left.mul_add(right, high);
        [sum, low.float_add(left.mul_add(right, high.float_sub(sum)))]
    }

    #[inline(always)]
    fn float(value: f64) -> Self {
        Self::splat(value.to_bits())
    }
}

#[inline(always)]
pub(super) fn factor<V: Floats>(limb: V) -> V {
    limb.or(V::float(UNITS)).float_sub(V::float(UNITS))
}

#[inline(always)]
pub(super) fn factor_of(limb: u64) -> u64 {
    (limb as i64 as f64).to_bits()
}

/// Taking this for [`LIMBS`] moves what rounding left out to around −[`SIGNED_UNITS`]. Just below
/// `LIMBS` floats step by `2^51`, so it is exact.
pub(super) const BELOW_LIMBS: f64 = LIMBS - SIGNED_UNITS;

pub(super) const BIAS: [u64; 2] = [(-SIGNED_UNITS).to_bits().wrapping_neg(), LIMBS.to_bits()];

#[inline(always)]
pub(super) fn add_product<V: Floats>([low, high]: [V; 2], left: V, right: V) -> [V; 2] {
    let rounded = left.mul_add(right, V::float(LIMBS));
    [low.sub(left.mul_add(right, V::float(BELOW_LIMBS).float_sub(rounded))), high.add(rounded)]
}

#[inline(always)]
pub(super) fn add_signed_product<V: Floats>([low, high]: [V; 2], left: V, signed: V) -> [V; 2] {
    let (units, limbs) = (V::float(SIGNED_UNITS), V::float(SIGNED_LIMBS));
    let right = signed.add(units).float_sub(units);
    let rounded = left.mul_add(right, limbs);
    let rest = left.mul_add(right, limbs.float_sub(rounded)).float_add(units);
    [low.add(rest).sub(units), high.add(rounded).sub(limbs)]
}
