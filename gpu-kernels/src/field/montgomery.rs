//! Montgomery products, with one limb of reduction after each row of multiplication.
//!
//! Inputs are below `p`. Results are below `2p`, and are the product divided by `R`, modulo `p`.

use super::{Fp, Prime};
use crate::device::{self, carry};

/// The running total `stray + even + 2^32 · odd`, which must stay below `2^32 · R`.
///
/// A wide multiply-add wants an aligned pair of registers. Products of even limbs are aligned with
/// `even` and those of odd limbs with `odd`, so no limb ever has to move.
struct Total<const N: usize> {
    stray: Option<u32>,
    even: [u32; N],
    odd: [u32; N],
}

impl<const N: usize> Total<N>
where
    Fp<N>: Prime<N>,
{
    const ZERO: Self = Self { stray: None, even: [0; N], odd: [0; N] };

    /// Adds `a · b`, taking the limbs of `a` below `from` as zero.
    #[inline(always)]
    fn add_row(&mut self, a: &[u32; N], from: usize, b: u32) {
        let (even_from, odd_from) = (from.next_multiple_of(2), from / 2 * 2);
        // The stray limb's carry rides for free on the first chain that starts at the bottom.
        if let Some(stray) = self.stray.take_if(|_| odd_from == 0) {
            carry::add_then_mad_alternate(&mut self.even[0], stray, &mut self.odd, &a[1..], b);
        } else {
            carry::mad_alternate(&mut self.odd[odd_from..], &mut 0, &a[odd_from + 1..], b);
        }
        carry::mad_alternate(&mut self.even[even_from..], &mut self.odd[N - 1], &a[even_from..], b);
    }

    /// Adds the multiple of `p` that clears the lowest limb, and divides by 2^32.
    #[inline(always)]
    fn reduce_limb(&mut self) {
        let lowest = self.even[0].wrapping_add(self.stray.unwrap_or(0));
        let mut modulus = Fp::<N>::MODULUS;
        if modulus[1] == u32::MAX {
            // If ptxas sees this constant, it "simplifies" one multiply-add into two instructions.
            modulus[1] = device::opaque_one() ^ (u32::MAX - 1);
        }
        let multiple = clearing_multiple(lowest, Fp::<N>::FACTOR);
        if self.stray.is_none() {
            // In this order, ptxas adds the carries of both even chains with one instruction.
            carry::mad_alternate(&mut self.even, &mut self.odd[N - 1], &modulus, multiple);
            carry::mad_alternate(&mut self.odd, &mut 0, &modulus[1..], multiple);
        } else {
            self.add_row(&modulus, 0, multiple);
        }
        let even = self.even;
        let odd = core::array::from_fn(|i| if i + 2 < N { even[i + 2] } else { 0 });
        *self = Self { stray: Some(even[1]), even: self.odd, odd };
    }

    #[inline(always)]
    fn merge(self) -> [u32; N] {
        let stray = self.stray.unwrap_or(0);
        let rest = core::array::from_fn(|i| if i == 0 { stray } else { self.odd[i - 1] });
        carry::add(self.even, rest).0
    }
}

/// `lowest · factor`.
#[inline(always)]
fn clearing_multiple(lowest: u32, factor: u32) -> u32 {
    if factor != u32::MAX {
        return lowest.wrapping_mul(factor);
    }
    // If ptxas sees a plain negation, it moves it into the products and no longer fuses them.
    let negated: u32;
    chain! { "sub.cc" negated => 0u32, lowest; }
    negated
}

/// Runs `$row` and one reduction for each limb `$i`. A loop might not be unrolled, and its limbs
/// would then live in memory.
macro_rules! for_each_row {
    (|$total:ident, $i:ident| $row:block) => {
        for_each_row!($total, $i, $row, 0 1 2 3 4 5 6 7 8 9 10 11)
    };
    ($total:ident, $i:ident, $row:block, $($index:literal)+) => {{
        const { assert!(N <= 12 && N % 2 == 0) };
        let mut $total = Total::<N>::ZERO;
        $(if N > $index {
            let $i: usize = $index;
            $row
            $total.reduce_limb();
        })+
        $total.merge()
    }};
}

impl<const N: usize> Fp<N>
where
    Self: Prime<N>,
{
    /// Whether `4p < R`, which leaves room in the total for a second product in each row.
    pub(super) const HAS_SPARE_BIT: bool = Self::MODULUS[N - 1] >> 30 == 0;

    /// `a · b`. Here `b` may be any `N` limbs.
    #[inline(always)]
    pub(super) fn product(a: &[u32; N], b: &[u32; N]) -> [u32; N] {
        for_each_row!(|total, i| { total.add_row(a, 0, b[i]) })
    }

    /// `a · b + c · d`, for the price of one reduction. Needs the spare bit.
    #[inline(always)]
    pub(super) fn two_products([a, b, c, d]: [&[u32; N]; 4]) -> [u32; N] {
        for_each_row!(|total, i| {
            total.add_row(a, 0, b[i]);
            total.add_row(c, 0, d[i]);
        })
    }

    /// `a²`. Row `i` multiplies limb `i` by itself and by twice the limbs above it, so each cross
    /// product is made once. Needs the spare bit.
    #[inline(always)]
    pub(super) fn triangular_square(a: &[u32; N]) -> [u32; N] {
        let doubled = carry::add(*a, *a).0;
        for_each_row!(|total, i| {
            let mut row = doubled;
            row[i] = a[i];
            if i + 1 < N {
                row[i + 1] = a[i + 1] << 1;
            }
            total.add_row(&row, i, a[i]);
        })
    }

    /// `a · 1`.
    #[inline(always)]
    pub(super) fn reduction(a: &[u32; N]) -> [u32; N] {
        for_each_row!(|total, i| {
            if i == 0 {
                total.even = *a;
            }
        })
    }
}
