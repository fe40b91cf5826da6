//! Loops that are written out.

/// A loop over a constant range within `0..8`. The compiler would leave nested loops rolled, with the
/// limbs in memory, at less than half the speed.
macro_rules! unroll {
    ($i:ident in $range:expr => $body:expr) => {
        unroll!(@each $i, $range, $body, 0 1 2 3 4 5 6 7)
    };
    (@each $i:ident, $range:expr, $body:expr, $($value:literal)*) => {{
        // Testing at compile time spares the optimiser the copies that are out of range.
        $(if const { $crate::backend::cpu::unroll::contains($range, $value) } {
            // The identity keeps the lint on constant indices away from those copies.
            let $i = std::convert::identity::<usize>($value);
            $body;
        })*
    }};
}
pub(crate) use unroll;

pub(crate) const fn contains(range: std::ops::Range<usize>, value: usize) -> bool {
    range.start <= value && value < range.end
}
