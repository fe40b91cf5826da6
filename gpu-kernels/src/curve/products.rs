//! Two ways for a formula to multiply.

use crate::field::{Fp, Fq};

pub(super) trait Products {
    fn mul(a: Fq, b: Fq) -> Fq;
    fn square(a: Fq) -> Fq;
    /// `a · b + c · d`.
    fn sum(a: Fq, b: Fq, c: Fq, d: Fq) -> Fq;
}

/// The fastest way, at some 600 lines of PTX for each product.
pub(super) struct Inlined;

impl Products for Inlined {
    #[inline(always)]
    fn mul(a: Fq, b: Fq) -> Fq {
        a * b
    }

    #[inline(always)]
    fn square(a: Fq) -> Fq {
        a.square()
    }

    #[inline(always)]
    fn sum(a: Fq, b: Fq, c: Fq, d: Fq) -> Fq {
        Fq::sum_of_products(a, b, c, d)
    }
}

/// Through one function, at the price of moving its operands.
pub(super) struct Called;

#[repr(C)]
struct Limbs([u32; 12]);

/// The C ABI passes limbs in registers, where Rust's own would pass them through memory.
#[inline(never)]
extern "C" fn multiply(a: Limbs, b: Limbs) -> Limbs {
    Limbs((Fp(a.0) * Fp(b.0)).0)
}

impl Products for Called {
    #[inline(always)]
    fn mul(a: Fq, b: Fq) -> Fq {
        Fp(multiply(Limbs(a.0), Limbs(b.0)).0)
    }

    #[inline(always)]
    fn square(a: Fq) -> Fq {
        Self::mul(a, a)
    }

    #[inline(always)]
    fn sum(a: Fq, b: Fq, c: Fq, d: Fq) -> Fq {
        Self::mul(a, b) + Self::mul(c, d)
    }
}
