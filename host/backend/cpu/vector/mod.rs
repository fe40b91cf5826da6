//! The inner loops on field elements, written once for every width of [`Vector`]. Their namesakes in
//! `portable` say what each one does.
//!
//! Everything here is inlined into [`Vector::run`], which has the processor's features. A closure
//! that is not marked `#[inline(always)]` loses them, and runs many times slower.

mod avx2;
mod avx512;
pub(super) mod booleanity;
mod byte_tables;
pub(super) mod contract;
mod decode;
mod floats;
pub(super) mod fq;
pub(super) mod fr;
mod histogram;
pub(super) mod pairings;
pub(super) mod sumcheck;
pub(super) mod tables;

pub(super) use self::avx2::Avx2;
pub(super) use self::avx512::Avx512;
pub(super) use self::booleanity::LookUp;
pub(super) use self::floats::Floats;

/// The lanes of the widest vector.
const MOST_LANES: usize = 8;

/// A register of 64-bit lanes, whose sums wrap.
///
/// Its methods run the processor's instructions unchecked. So code may name a type that implements
/// it only under a [`Path`](super::Path) that proves those, as `kernel!` does.
pub(crate) trait Vector: Copy + Send + Sync + 'static {
    const WIDTH: usize;

    /// Runs `work`, compiled for this vector's instructions as far as it is inlined.
    fn run<R>(work: impl FnOnce() -> R) -> R;

    fn splat(word: u64) -> Self;

    /// The first [`WIDTH`](Self::WIDTH) of `words`.
    fn load(words: &[u64]) -> Self;
    fn store(self, words: &mut [u64]);

    /// Vector `i` holds word `i` of the first [`WIDTH`](Self::WIDTH) of `fours`.
    fn load_fours(fours: &[[u64; 4]]) -> [Self; 4];
    fn store_fours(words: [Self; 4], fours: &mut [[u64; 4]]);

    /// The bytes from `at` on. Those past the end read as zero.
    fn load_bytes(bytes: &[u8], at: usize) -> Self;

    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn and(self, other: Self) -> Self;
    fn or(self, other: Self) -> Self;
    fn shl(self, bits: u64) -> Self;
    fn shr(self, bits: u64) -> Self;
    fn signed_shr(self, bits: u64) -> Self;

    /// The product of the low 32 bits of each.
    fn mul_halves(self, other: Self) -> Self;

    /// `negative` where `self` is, and `otherwise` elsewhere.
    fn by_sign(self, negative: Self, otherwise: Self) -> Self;

    fn any_negative(self) -> bool;

    /// The even and the odd lanes of `self`, then of `other`.
    fn unzip(self, other: Self) -> [Self; 2];

    /// Within each 128 bits, the items of `bits` bits from both in turn: the low half, then the high.
    fn interleave(self, other: Self, bits: u32) -> [Self; 2];

    /// Deals the pairs of bytes out to the 128-bit parts in turn.
    fn deal_pairs(self) -> Self;

    /// Integers below `2^52`, in the form that products take.
    fn factor(self) -> Self;

    /// The same for one integer.
    fn factor_of(limb: u64) -> u64;

    /// What [`add_product`](Self::add_product) adds besides. Taking that away once for many products
    /// is quicker.
    const BIAS: [u64; 2];

    /// Adds the product of two factors to `low + 2^52 · high`. Neither moves by more than `2^52`,
    /// but for the [`BIAS`](Self::BIAS).
    fn add_product(sum: [Self; 2], left: Self, right: Self) -> [Self; 2];

    /// The same without a bias, for a factor and a plain signed integer of at most `2^51` in size.
    fn add_signed_product(sum: [Self; 2], factor: Self, signed: Self) -> [Self; 2];
}

/// Starts to bring the cache line at `address`, which need not be valid, into the cache.
#[inline(always)]
pub(super) fn prefetch<T>(address: *const T) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: every x86-64 processor has this hint, and it reads nothing.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) };
}

/// Runs an instruction, whatever the types of its registers.
macro_rules! instruction {
    ($name:ident $(::<$immediate:literal>)? ($($operand:expr),*)) => {{
        #[allow(clippy::missing_transmute_annotations, clippy::useless_transmute)]
        // SAFETY: see `Vector` for the features. Any bits are valid in a register or an integer.
        let result = unsafe {
            std::mem::transmute($name $(::<$immediate>)? ($(std::mem::transmute($operand)),*))
        };
        result
    }};
}
use instruction;
