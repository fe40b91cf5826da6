//! The fields of BLS12-381, in arkworks' Montgomery form, so that the host only copies limbs.

mod montgomery;
mod primes;
#[cfg(test)]
mod tests;

use core::ops::{Add, AddAssign, Mul, MulAssign, Neg, Sub, SubAssign};

pub use primes::{Fq, Fr, Prime};

use crate::device::{self, carry};

/// The element `x`, as the little-endian limbs of `x · R mod p`. Aligned for 128-bit loads.
#[repr(C, align(16))]
#[derive(Clone, Copy)]
#[cfg_attr(not(target_arch = "nvptx64"), derive(Debug))]
pub struct Fp<const N: usize>(pub [u32; N]);

#[cfg(not(target_arch = "nvptx64"))]
mod plain_data {
    use super::{Fp, Prime};

    // SAFETY: the only field is an array of integers.
    unsafe impl<const N: usize> bytemuck::Zeroable for Fp<N> {}
    // SAFETY: as above; and both primes take a multiple of 16 bytes, so there is no padding.
    unsafe impl<const N: usize> bytemuck::Pod for Fp<N> where Self: Prime<N> {}
}

impl<const N: usize> Fp<N>
where
    Self: Prime<N>,
{
    pub const ZERO: Self = Self([0; N]);
    pub const ONE: Self = Self(Self::R);

    /// The element that the integer `limbs` is congruent to.
    #[inline(always)]
    pub fn to_montgomery(limbs: [u32; N]) -> Self {
        Self::canonical(Self::product(&Self::R_SQUARED, &limbs))
    }

    /// The integer below `p` that this element stands for.
    #[inline(always)]
    pub fn from_montgomery(self) -> [u32; N] {
        // (x + m · p) / R is below p for x < p and m < R, so there is nothing to subtract.
        Self::reduction(&self.0)
    }

    /// Any `limbs`, less `p` unless they are below it, with no change of form.
    #[inline(always)]
    pub fn reduce_once(limbs: [u32; N]) -> Self {
        let (reduced, borrow) = carry::sub(limbs, Self::MODULUS);
        Self::select(borrow, Self(limbs), Self(reduced))
    }

    /// [`reduce_once`](Self::reduce_once) for `limbs` below `2p`.
    #[inline(always)]
    fn canonical(limbs: [u32; N]) -> Self {
        let reduced = carry::sub(limbs, Self::MODULUS).0;
        Self::select(is_negative(&reduced), Self(limbs), Self(reduced))
    }

    /// A choice limb by limb, which keeps both sides in registers.
    #[inline(always)]
    pub fn select(condition: bool, yes: Self, no: Self) -> Self {
        Self(core::array::from_fn(|i| {
            core::hint::select_unpredictable(condition, yes.0[i], no.0[i])
        }))
    }

    #[inline(always)]
    pub fn is_zero(self) -> bool {
        self.0.iter().fold(0, |any, limb| any | limb) == 0
    }

    #[inline(always)]
    pub fn double(self) -> Self {
        self + self
    }

    #[inline(always)]
    pub fn square(self) -> Self {
        if Self::HAS_SPARE_BIT {
            Self::canonical(Self::triangular_square(&self.0))
        } else {
            self * self
        }
    }

    /// `a · b + c · d`.
    #[inline(always)]
    pub fn sum_of_products(a: Self, b: Self, c: Self, d: Self) -> Self {
        if Self::HAS_SPARE_BIT {
            Self::canonical(Self::two_products([&a.0, &b.0, &c.0, &d.0]))
        } else {
            a * b + c * d
        }
    }
}

/// For a difference between `−p` and `p`. Its top bit is an instruction cheaper than the borrow.
#[inline(always)]
fn is_negative<const N: usize>(difference: &[u32; N]) -> bool {
    (difference[N - 1] as i32) < 0
}

macro_rules! operator {
    ($trait:ident $method:ident, $assign_trait:ident $assign:ident, |$a:ident, $b:ident| $body:expr) => {
        impl<const N: usize> $trait for Fp<N>
        where
            Self: Prime<N>,
        {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                let ($a, $b) = (self.0, other.0);
                $body
            }
        }

        impl<const N: usize> $assign_trait for Fp<N>
        where
            Self: Prime<N>,
        {
            #[inline(always)]
            fn $assign(&mut self, other: Self) {
                *self = self.$method(other);
            }
        }
    };
}

operator!(Add add, AddAssign add_assign, |a, b| Self::canonical(carry::add(a, b).0));
operator!(Mul mul, MulAssign mul_assign, |a, b| Self::canonical(Self::product(&a, &b)));
operator!(Sub sub, SubAssign sub_assign, |a, b| {
    let difference = carry::sub(a, b).0;
    let wrapped = carry::add(difference, Self::MODULUS).0;
    Self::select(is_negative(&difference), Self(wrapped), Self(difference))
});

impl<const N: usize> Neg for Fp<N>
where
    Self: Prime<N>,
{
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self::select(self.is_zero(), self, Self(carry::sub(Self::MODULUS, self.0).0))
    }
}

/// Comparing the arrays would call `memcmp`.
impl<const N: usize> PartialEq for Fp<N> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        (0..N).fold(0, |any, i| any | (self.0[i] ^ other.0[i])) == 0
    }
}

kernel! {
    /// `out[i] = a[i] · b[i]`, with a thread for each `i` below `len`.
    ///
    /// # Safety
    /// Each pointer must be valid for `len` elements.
    pub unsafe fn fr_mul(out: *mut Fr, a: *const Fr, b: *const Fr, len: u32) {
        if let Some(i) = device::element_index(len) {
            // SAFETY: `i` is below `len`.
            unsafe { *out.add(i) = *a.add(i) * *b.add(i) }
        }
    }

    /// `out[i] = a[i] · b[i]`, with a thread for each `i` below `len`.
    ///
    /// # Safety
    /// Each pointer must be valid for `len` elements.
    pub unsafe fn fq_mul(out: *mut Fq, a: *const Fq, b: *const Fq, len: u32) {
        if let Some(i) = device::element_index(len) {
            // SAFETY: `i` is below `len`.
            unsafe { *out.add(i) = *a.add(i) * *b.add(i) }
        }
    }

    /// `out[i] = a[i]²`, with a thread for each `i` below `len`.
    ///
    /// # Safety
    /// Each pointer must be valid for `len` elements.
    pub unsafe fn fq_sqr(out: *mut Fq, a: *const Fq, len: u32) {
        if let Some(i) = device::element_index(len) {
            // SAFETY: `i` is below `len`.
            unsafe { *out.add(i) = (*a.add(i)).square() }
        }
    }
}
