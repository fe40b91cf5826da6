//! The operations that are no sums or products, on the graph's gadgets.

use super::{Fixed, Lowering};
use crate::Result;
use crate::graph::{Axes, Pieces, Range};
use crate::program::curves::{ARGUMENT_FRACTION, COEFFICIENT_FRACTION, Curve};
use crate::program::formats::Format;
use crate::program::ops::Id;

/// A maximum's entries may be lifted above a mask or padding, by twice the range of an activation.
const LIFT_BITS: u32 = 2;
/// The most bits before the point of a curve's argument.
const ARGUMENT_BITS: u32 = 32;

impl Lowering<'_> {
    /// The range of `id`'s format, widened if the value is finer. It holds whole numbers all the more.
    fn range(&self, id: Id) -> Range {
        let format = self.format(id);
        format.range.widened(self.value(id).fraction.saturating_sub(format.fraction))
    }

    pub(super) fn positive(&mut self, input: Id) -> Fixed {
        let (value, range) = (self.value(input), self.range(input));
        let positive =
            value.positive.unwrap_or_else(|| self.graph.round(value.node, 0, range).positive);
        Fixed::new(positive, 0)
    }

    pub(super) fn max(&mut self, id: Id, input: Id, axes: &[usize]) -> Fixed {
        let (value, range) = (self.value(input), self.range(input).widened(LIFT_BITS));
        let groups = Axes { shape: self.nodes[input].shape.clone(), axes: axes.into() };
        let maximum = self.graph.max(value.node, &groups, range);
        self.selectors.insert(id, maximum.selector);
        value.moved(maximum.value)
    }

    pub(super) fn root(&mut self, input: Id, format: Format) -> Result<Fixed> {
        // The gadget halves a root that has one more fractional bit.
        let (value, needed) = (self.value(input), 2 * (format.fraction + 1));
        let fraction = value.fraction.max(needed);
        let node = self.with_fraction(input, value, fraction)?;
        Ok(Fixed::finished(
            self.graph.half_root(node, fraction - needed, format.range),
            format.fraction,
        ))
    }

    pub(super) fn quotient(
        &mut self,
        numerator: Id,
        divisor: Id,
        divisor_bits: u32,
        fix: Option<&'static str>,
        format: Format,
    ) -> Result<Fixed> {
        let (above, below) = (self.value(numerator), self.value(divisor));
        if let Some(fix) = fix {
            // Without a positive divisor there is no quotient anyway. This tells the trainer so.
            let less_one = self.graph.affine(&[(1, below.node)], -1);
            let width = divisor_bits + below.fraction;
            self.graph.bits(less_one, Range { width, signed: false, fix });
        }
        let fraction = above.fraction.max(below.fraction + format.fraction);
        let above = self.with_fraction(numerator, above, fraction)?;
        let below = self.with_fraction(divisor, below, fraction - format.fraction)?;
        let width = divisor_bits + fraction - format.fraction;
        Ok(Fixed::finished(self.graph.divide(above, below, width, format.range), format.fraction))
    }

    /// The selector picks a cubic's coefficients. Horner's rule is exact, and is rounded once.
    pub(super) fn curve(
        &mut self,
        input: Id,
        curve: &'static Curve,
        slope: bool,
        fraction: u32,
    ) -> Result<Fixed> {
        let Pieces { selector, offset, excess, distance } = self.pieces(input, curve)?;
        let (table, width, graph) = (curve.table(slope), curve.partition.width, &mut self.graph);
        let mut polynomial = graph.lookup(selector, table.pieces.iter().map(|piece| piece[3]));
        for degree in (0..3).rev() {
            let raised = graph.hadamard(offset, polynomial);
            let coefficient =
                graph.lookup(selector, table.pieces.iter().map(|piece| piece[degree]));
            polynomial =
                graph.sum(&[(1, raised), (1 << ((3 - degree as u32) * width), coefficient)]);
        }
        let exact_fraction = COEFFICIENT_FRACTION + 3 * width;
        if let [left, right] = table.slopes
            && table.integer_bits().is_none()
        {
            // Half of excess ∓ distance is the excess on one side, and 0 on the other.
            let half = 1 << (exact_fraction + width - ARGUMENT_FRACTION - 1);
            let terms = [
                (1, polynomial),
                ((left + right) * half, excess),
                ((right - left) * half, distance),
            ];
            polynomial = graph.sum(&terms);
        }
        let activation = self.formats.activation;
        let integer_bits = table.integer_bits().unwrap_or(activation.integer_bits());
        let format = Format::signed(integer_bits, fraction, activation.range.fix);
        let rounding = self.graph.round(polynomial, exact_fraction - fraction, format.range);
        Ok(Fixed::finished(rounding.rounded, fraction))
    }

    fn pieces(&mut self, input: Id, curve: &'static Curve) -> Result<Pieces> {
        let key = (input, std::ptr::from_ref(curve).addr());
        if let Some(&pieces) = self.pieces.get(&key) {
            return Ok(pieces);
        }
        let (value, activation) = (self.value(input), self.formats.activation);
        let fraction = value.fraction.max(ARGUMENT_FRACTION);
        let node = self.with_fraction(input, value, fraction)?;
        let width = activation.integer_bits().clamp(curve.reach, ARGUMENT_BITS) + ARGUMENT_FRACTION;
        let range = Range { width, ..activation.range };
        let pieces = self.graph.pieces(node, fraction - ARGUMENT_FRACTION, range, curve.partition);
        Ok(*self.pieces.entry(key).or_insert(pieces))
    }
}
