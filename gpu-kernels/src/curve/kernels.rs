//! Kernels on arrays of points.

use super::products::{Called, Products};
use super::{Affine, Xyzz};
use crate::device;
use crate::field::{Fq, Prime};

kernel! {
    /// `sums[i] += addends[i]`, with a thread for each `i` below `len`.
    ///
    /// # Safety
    /// Both pointers must be valid for `len` points.
    pub unsafe fn g1_add_mixed(sums: *mut Xyzz, addends: *const Affine, len: u32) {
        let Some(i) = device::element_index(len) else { return };
        // SAFETY: `i` is below `len`.
        unsafe {
            let (mut sum, addend) = (*sums.add(i), *addends.add(i));
            sum.add_mixed(&addend);
            *sums.add(i) = sum;
        }
    }

    /// `sums[i] += addends[i]`, with a thread for each `i` below `len`.
    ///
    /// # Safety
    /// Both pointers must be valid for `len` points, and those must not overlap.
    pub unsafe fn g1_add(sums: *mut Xyzz, addends: *const Xyzz, len: u32) {
        let Some(i) = device::element_index(len) else { return };
        // SAFETY: `i` is below `len`.
        unsafe { (*sums.add(i)).add(&*addends.add(i)) }
    }

    /// `out[i] = points[i]` for `i` below `len`. Each thread takes a stride of the points, and
    /// inverts all their denominators with one inversion (Montgomery's trick).
    ///
    /// # Safety
    /// Both pointers must be valid for `len` points, and those must not overlap.
    pub unsafe fn g1_normalize(out: *mut Affine, points: *const Xyzz, len: u32) {
        let Some(first) = device::element_index(len) else { return };
        let step = (device::grid_size() * device::block_size()) as usize;
        let (mut product, mut i) = (Fq::ONE, first);
        while i < len as usize {
            // SAFETY: `i` is below `len`, and no other thread has it.
            let point = unsafe { &*points.add(i) };
            // The output lends its room to the product so far. For the identity, a zero there
            // makes both coordinates zero.
            // SAFETY: as above.
            unsafe { (*out.add(i)).x = Fq::select(point.is_identity(), Fq::ZERO, product) };
            product = Called::mul(product, denominator(point));
            i += step;
        }

        let mut inverse = invert(product);
        while i > first {
            i -= step;
            // SAFETY: these are the same indices, in reverse.
            let (point, out) = unsafe { (&*points.add(i), &mut *out.add(i)) };
            let over_zzz = Called::mul(inverse, out.x);
            let over_zz = Called::square(Called::mul(over_zzz, point.zz));
            inverse = Called::mul(inverse, denominator(point));
            *out = Affine { x: Called::mul(point.x, over_zz), y: Called::mul(point.y, over_zzz) };
        }
    }
}

#[inline(always)]
fn denominator(point: &Xyzz) -> Fq {
    Fq::select(point.is_identity(), Fq::ONE, point.zzz)
}

/// `1 / value`, as `value^(p − 2)`.
#[inline(always)]
fn invert(value: Fq) -> Fq {
    let mut exponent = Fq::MODULUS;
    exponent[0] -= 2;
    let mut power = Fq::ONE;
    for bit in (0..32 * exponent.len()).rev() {
        power = Called::square(power);
        if (exponent[bit / 32] >> (bit % 32)) & 1 == 1 {
            power = Called::mul(power, value);
        }
    }
    power
}
