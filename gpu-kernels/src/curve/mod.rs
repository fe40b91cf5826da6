//! The group G1 of BLS12-381: `y² = x³ + 4`.
//!
//! The formulas are `madd-2008-s`, `add-2008-s` and `dbl-2008-s-1` of the Explicit-Formulas
//! Database. Only mixed addition is inlined, as the hot loops consist of it. The rest calls one
//! shared multiplication, which spares the driver many seconds of compiling when it loads the PTX.

mod kernels;
mod products;
#[cfg(test)]
mod tests;

pub use kernels::*;

use crate::field::Fq;
use products::{Called, Inlined, Products};

shared_layout! {
    /// The point `(x, y)`. The identity is `(0, 0)`, which is not on the curve.
    pub struct Affine {
        pub x: Fq,
        pub y: Fq,
    }

    /// The point `(x / zz, y / zzz)`, where `zz³ = zzz²`. The identity has `zz = 0`, so zeroed
    /// memory holds identities.
    pub struct Xyzz {
        pub x: Fq,
        pub y: Fq,
        pub zz: Fq,
        pub zzz: Fq,
    }
}

impl Affine {
    /// The curve's order is odd, so no point on it has `y = 0`.
    #[inline(always)]
    pub fn is_identity(&self) -> bool {
        self.y.is_zero()
    }

    #[inline(always)]
    pub fn negated_if(self, negate: bool) -> Self {
        Self { x: self.x, y: Fq::select(negate, -self.y, self.y) }
    }
}

impl From<Affine> for Xyzz {
    #[inline(always)]
    fn from(point: Affine) -> Self {
        let z = Fq::select(point.is_identity(), Fq::ZERO, Fq::ONE);
        Self { x: point.x, y: point.y, zz: z, zzz: z }
    }
}

impl Xyzz {
    pub const IDENTITY: Self = Self { x: Fq::ZERO, y: Fq::ZERO, zz: Fq::ZERO, zzz: Fq::ZERO };

    #[inline(always)]
    pub fn is_identity(&self) -> bool {
        self.zz.is_zero()
    }

    /// `self += other`.
    #[inline(always)]
    pub fn add_mixed(&mut self, other: &Affine) {
        if other.is_identity() {
            return;
        }
        if self.is_identity() {
            *self = Self::from(*other);
            return;
        }
        let (run, rise) = (other.x * self.zz - self.x, other.y * self.zzz - self.y);
        if run.is_zero() && rise.is_zero() {
            // Doubling a copy keeps the address of `self` from escaping, and so `self` in registers.
            let mut doubled = *self;
            doubled.double();
            *self = doubled;
        } else {
            self.follow_line::<Inlined>(run, rise, Line::Chord);
        }
    }

    /// `self += other`.
    #[inline(never)]
    pub fn add(&mut self, other: &Self) {
        if other.is_identity() {
            return;
        }
        if self.is_identity() {
            // Copied as a whole, it would be moved a byte at a time.
            (self.x, self.y, self.zz, self.zzz) = (other.x, other.y, other.zz, other.zzz);
            return;
        }
        let mul = Called::mul;
        let (x, y) = (mul(self.x, other.zz), mul(self.y, other.zzz));
        let (run, rise) = (mul(other.x, self.zz) - x, mul(other.y, self.zzz) - y);
        if run.is_zero() && rise.is_zero() {
            self.double();
        } else {
            *self = Self { x, y, zz: mul(self.zz, other.zz), zzz: mul(self.zzz, other.zzz) };
            self.follow_line::<Called>(run, rise, Line::Chord);
        }
    }

    /// `self += self`.
    #[inline(never)]
    pub fn double(&mut self) {
        if !self.is_identity() {
            let x_squared = Called::square(self.x);
            self.follow_line::<Called>(
                self.y.double(),
                x_squared.double() + x_squared,
                Line::Tangent,
            );
        }
    }

    /// Adds the second point of the line through `self` with the slope `rise / run`. Opposite points
    /// need no case of their own: their `run` is zero, and so then is `zz`.
    #[inline(always)]
    fn follow_line<P: Products>(&mut self, run: Fq, rise: Fq, line: Line) {
        let run_squared = P::square(run);
        let run_cubed = P::mul(run, run_squared);
        let scaled_x = P::mul(self.x, run_squared);
        self.zz = P::mul(self.zz, run_squared);
        self.zzz = P::mul(self.zzz, run_cubed);
        self.x = P::square(rise) - scaled_x.double();
        if let Line::Chord = line {
            self.x -= run_cubed;
        }
        self.y = P::sum(rise, scaled_x - self.x, -self.y, run_cubed);
    }
}

/// Where a line's second point is.
enum Line {
    /// At `(x + run, y + rise)`, over the same denominators.
    Chord,
    /// At the first.
    Tangent,
}
