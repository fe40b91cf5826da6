//! Pippenger's multi-scalar multiplication, for many rows of scalars over the same generators.
//!
//! 1. `scalars` turns field elements or integers into two's complement, and measures them.
//! 2. `sort` cuts them into signed digits, and sorts those that are not zero by bucket. Each window
//!    of each row has a bucket for every magnitude.
//! 3. `buckets` adds up each bucket, and then weighs the buckets of each window by magnitude.
//!
//! What is left to the host is one point for each window.

mod buckets;
mod scalars;
mod sort;

pub use buckets::*;
pub use scalars::*;
pub use sort::*;

shared_layout! {
    /// A row-major matrix of scalars, each of `limbs` 32-bit limbs.
    pub struct Shape {
        pub rows: u32,
        pub columns: u32,
        pub limbs: u32,
    }

    /// How scalars are cut: into `count` digits of `bits` < 32 bits.
    pub struct Windows {
        pub count: u32,
        pub bits: u32,
    }

    /// A digit that is not zero.
    #[repr(align(8))]
    pub struct Term {
        pub bucket: u32,
        /// Twice the generator's index, plus one if the digit is negative.
        pub signed_column: u32,
    }
}

impl Shape {
    #[inline(always)]
    pub fn scalars(self) -> u32 {
        self.rows * self.columns
    }
}

impl Windows {
    /// The buckets of one window: for the magnitudes from 1 to `2^(bits − 1)`.
    #[inline(always)]
    pub fn magnitudes(self) -> u32 {
        1 << (self.bits - 1)
    }
}
