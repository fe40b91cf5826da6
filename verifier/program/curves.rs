//! Smooth functions as cubic pieces, derived in integer arithmetic.

use std::sync::OnceLock;

use super::real::Real;
use crate::graph::Partition;

/// The fractional bits of a curve's argument, and of its coefficients.
pub(super) const ARGUMENT_FRACTION: u32 = 16;
pub(super) const COEFFICIENT_FRACTION: u32 = 28;
/// With the two endless pieces, a selector fills four bytes.
const PIECES: u32 = 30;
/// Where a cubic meets its function, in 64ths of its piece. These nearly minimise its worst error
/// among those that include both ends, which keep the pieces joined and f(0) exact.
const NODES: [u64; 4] = [0, 19, 45, 64];
/// An endless piece is the line that the function follows from here on. Its slope must be whole.
const FAR: f64 = 32.0;

/// A function that is nearly linear outside 30 pieces of equal width.
pub(super) struct Curve {
    function: fn(&Real) -> Real,
    pub partition: Partition,
    /// Its argument may have this many bits before the point, even if activations have fewer.
    pub reach: u32,
    /// For the function and for its derivative.
    tables: [OnceLock<Table>; 2],
}

pub(super) struct Table {
    /// For each piece, its coefficients from the constant up. Its variable runs from 0 to 1.
    pub pieces: Vec<[i64; 4]>,
    /// The slopes of the two endless pieces.
    pub slopes: [i128; 2],
}

impl Curve {
    /// The pieces are 2^−`halvings` wide, and the first begins `first` such widths from 0.
    pub const fn new(function: fn(&Real) -> Real, halvings: u32, first: i32) -> Self {
        let partition = Partition { first, count: PIECES, width: ARGUMENT_FRACTION - halvings };
        Self { function, partition, reach: 0, tables: [OnceLock::new(), OnceLock::new()] }
    }

    /// It bends within ±15 · 2^−`halvings`.
    pub const fn around_zero(function: fn(&Real) -> Real, halvings: u32) -> Self {
        Self::new(function, halvings, -(PIECES as i32 / 2))
    }

    pub const fn reaching(mut self, bits: u32) -> Self {
        self.reach = bits;
        self
    }

    /// That of the function, or of its `slope`.
    pub fn table(&self, slope: bool) -> &Table {
        let (function, nudge) = (self.function, Real::whole(1).ratio(1, 1 << 48));
        let derivative =
            |x: &Real| (function(&(x + &nudge)) - function(&(x - &nudge))) / &nudge * 0.5;
        self.tables[usize::from(slope)]
            .get_or_init(|| if slope { self.tabulate(derivative) } else { self.tabulate(function) })
    }

    fn tabulate(&self, function: impl Fn(&Real) -> Real) -> Table {
        let Partition { first, count, width } = self.partition;
        let width = Real::whole(1).ratio(1 << width, 1 << ARGUMENT_FRACTION);
        let start = |position: i32| &width * f64::from(first + position - 1);
        let cubic = |position: i32| {
            interpolate(NODES.map(|node| function(&(start(position) + width.ratio(node, 64)))))
        };
        let line = |far: f64, position: i32| {
            let value = function(&Real::of(far));
            let slope = (function(&Real::of(far + 1.0)) - &value).to_fixed(0);
            let constant = value + (start(position) - far) * slope as f64;
            (slope, [constant, &width * slope as f64, Real::whole(0), Real::whole(0)])
        };
        let (left, right) = (line(-FAR, 0), line(FAR, count as i32 + 1));
        let pieces = [left.1].into_iter().chain((1..=count as i32).map(cubic)).chain([right.1]);
        let fixed = |coefficient: Real| coefficient.to_fixed(COEFFICIENT_FRACTION) as i64;
        Table { pieces: pieces.map(|piece| piece.map(fixed)).collect(), slopes: [left.0, right.0] }
    }
}

/// The coefficients of the cubic with `values` at the [`NODES`], by Newton's divided differences.
fn interpolate(mut values: [Real; 4]) -> [Real; 4] {
    for order in 1..4 {
        for at in (order..4).rev() {
            values[at] = (&values[at] - &values[at - 1]).ratio(64, NODES[at] - NODES[at - order]);
        }
    }
    for order in (0..3).rev() {
        for at in order..3 {
            values[at] = &values[at] - values[at + 1].ratio(NODES[order], 64);
        }
    }
    values
}

impl Table {
    /// The bits before the point that hold every value, the sign included, if it is bounded.
    pub fn integer_bits(&self) -> Option<u32> {
        let size = |piece: &[i64; 4]| piece.iter().map(|it| it.unsigned_abs()).sum::<u64>();
        let largest = self.pieces.iter().map(size).fold(0, u64::max) >> COEFFICIENT_FRACTION;
        (self.slopes == [0, 0]).then(|| (largest + 1).ilog2() + 2)
    }
}

#[cfg(test)]
impl Curve {
    /// What its table gives at `x`, before that is rounded.
    pub fn at(&self, x: f64, slope: bool) -> f64 {
        let (Partition { first, count, width }, table) = (self.partition, self.table(slope));
        let pieces = x * f64::from(1 << (ARGUMENT_FRACTION - width)) - f64::from(first - 1);
        let position = pieces.floor().clamp(0.0, f64::from(count + 1));
        let coefficients = table.pieces[position as usize].iter();
        let value = coefficients.rfold(0.0, |high, &low| high * (pieces - position) + low as f64);
        value / f64::from(1 << COEFFICIENT_FRACTION)
    }
}
