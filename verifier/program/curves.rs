//! Smooth functions as cubic pieces, derived in integer arithmetic.

use std::sync::OnceLock;

use super::real::Real;
use crate::graph::Partition;

/// The most bits of a curve's argument before the point, and those after it.
pub(super) const ARGUMENT_BITS: u32 = 32;
pub(super) const ARGUMENT_FRACTION: u32 = 16;
/// Those of its coefficients, from the constant up.
pub(super) const COEFFICIENT_FRACTIONS: [u32; 4] = [28, 28, 22, 12];
/// Those of its variable in the first two steps of Horner's rule. Every one of them is committed when
/// the result is rounded, and the higher coefficients are too small to need more.
pub(super) const COARSE_FRACTIONS: [u32; 2] = [10, 13];
/// Where a cubic meets its function, in 64ths of its piece. These nearly minimise its worst error
/// among those that include both ends, which keep the pieces joined and f(0) exact.
const NODES: [u64; 4] = [0, 19, 45, 64];
/// An endless piece is the line that the function follows from here on. Its slope must be whole,
/// and on the left 0.
const FAR: f64 = 32.0;

/// A function that is nearly flat before some pieces of equal width, and nearly linear after them.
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
    /// Whether the last piece is flat.
    is_bounded: bool,
}

impl Curve {
    /// A selector of 4 bytes holds 30 pieces from 0 on, which are 2^−`halvings` wide.
    pub const fn from_zero(function: fn(&Real) -> Real, halvings: u32) -> Self {
        let width = ARGUMENT_FRACTION - halvings;
        let partition = Partition { first: 0, count: 30, width, is_open: true };
        Self { function, partition, reach: 0, tables: [OnceLock::new(), OnceLock::new()] }
    }

    /// It bends within so many `pieces` on either side of 0. Eleven take a selector of 3 bytes.
    pub const fn around_zero(function: fn(&Real) -> Real, halvings: u32, pieces: u32) -> Self {
        let mut curve = Self::from_zero(function, halvings);
        (curve.partition.first, curve.partition.count) = (-(pieces as i32), 2 * pieces);
        curve
    }

    /// Its argument is never below the first piece, which leaves room for one more.
    pub const fn closed(mut self) -> Self {
        self.partition.is_open = false;
        self.partition.count += 1;
        self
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

    /// The fractional bits of its exact values.
    pub fn fraction(&self) -> u32 {
        COEFFICIENT_FRACTIONS[3] + COARSE_FRACTIONS.iter().sum::<u32>() + self.partition.width
    }

    fn tabulate(&self, function: impl Fn(&Real) -> Real) -> Table {
        let Partition { first, count, width, is_open } = self.partition;
        let width = Real::whole(1).ratio(1 << width, 1 << ARGUMENT_FRACTION);
        let start = |piece: u32| &width * (f64::from(first) + f64::from(piece));
        let cubic = |piece| {
            interpolate(NODES.map(|node| function(&(start(piece) + width.ratio(node, 64)))))
        };
        let line =
            |constant, slope: f64| [constant, &width * slope, Real::whole(0), Real::whole(0)];
        let far = function(&Real::of(FAR));
        let slope = (function(&Real::of(FAR + 1.0)) - &far).to_fixed(0) as f64;
        let left = is_open.then(|| line(function(&Real::of(-FAR)), 0.0));
        let right = line(far + (start(count) - FAR) * slope, slope);
        let pieces = left.into_iter().chain((0..count).map(cubic)).chain([right]);
        Table { pieces: pieces.map(in_fixed_point).collect(), is_bounded: slope == 0.0 }
    }
}

/// Lower coefficients make up for the rounding of higher ones: t³ is near (3t² − t) / 2, and t² near
/// t, and exactly so at both ends.
fn in_fixed_point([constant, linear, square, cube]: [Real; 4]) -> [i64; 4] {
    let round = |coefficient: Real, degree: usize| {
        let fixed = coefficient.to_fixed(COEFFICIENT_FRACTIONS[degree]) as i64;
        (fixed, coefficient - Real::of(fixed as f64).ratio(1, 1 << COEFFICIENT_FRACTIONS[degree]))
    };
    let (cube, of_cube) = round(cube, 3);
    let (square, of_square) = round(square + &of_cube * 1.5, 2);
    [round(constant, 0).0, round(linear - of_cube * 0.5 + of_square, 1).0, square, cube]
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
        let finest = COEFFICIENT_FRACTIONS[0];
        let size = |piece: &[i64; 4]| -> u64 {
            let coefficients = piece.iter().zip(COEFFICIENT_FRACTIONS);
            coefficients.map(|(it, fraction)| it.unsigned_abs() << (finest - fraction)).sum()
        };
        let largest = self.pieces.iter().map(size).fold(0, u64::max) >> finest;
        self.is_bounded.then(|| (largest + 1).ilog2() + 2)
    }
}

#[cfg(test)]
impl Curve {
    /// What its table gives at `x`, before that is rounded.
    pub fn at(&self, x: f64, slope: bool) -> f64 {
        let (partition, unit) = (self.partition, |bits: u32| f64::from(1 << bits));
        let pieces = x * unit(ARGUMENT_FRACTION - partition.width) - f64::from(partition.origin());
        let position = pieces.floor().clamp(0.0, f64::from(partition.positions() - 1));
        let (piece, t) = (self.table(slope).pieces[position as usize], pieces - position);
        let [c0, c1, c2, c3] =
            [0, 1, 2, 3].map(|k| piece[k] as f64 / unit(COEFFICIENT_FRACTIONS[k]));
        let [coarsest, coarse] = COARSE_FRACTIONS.map(|bits| (t * unit(bits)).round() / unit(bits));
        c0 + t * (c1 + coarse * (c2 + coarsest * c3))
    }
}
