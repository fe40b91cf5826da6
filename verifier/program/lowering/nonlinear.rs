//! The operations that are no sums or products, on the graph's gadgets.

use super::{Fixed, Lowering};
use crate::Result;
use crate::graph::{Axes, BitField, NodeId, Pieces, Range};
use crate::program::curves::{
    ARGUMENT_BITS, ARGUMENT_FRACTION, COARSE_FRACTIONS, COEFFICIENT_FRACTIONS, Curve,
};
use crate::program::formats::Format;
use crate::program::ops::{Id, Op};

impl Lowering<'_> {
    /// Commits value `id` as it is, with `bits` more before the point than its format has.
    pub(super) fn lossless(&mut self, id: Id, bits: u32) -> Fixed {
        let (value, range) = (self.value(id), self.format(id).range);
        let rounding = self.graph.round(value.node, 0, range.widened(self.surplus(id) + bits));
        let committed = Fixed::finished(rounding.rounded, value.fraction);
        Fixed { positive: Some(rounding.positive), ..committed }
    }

    pub(super) fn positive(&mut self, input: Id) -> Fixed {
        let known = self.value(input).positive.or_else(|| self.lossless(input, 0).positive);
        Fixed::new(known.expect("what is committed has a sign"), 0)
    }

    pub(super) fn max(&mut self, id: Id, input: Id, axes: &[usize]) -> Fixed {
        let (value, range) = (self.value(input), self.format(input).range);
        let groups = Axes { shape: self.nodes[input].shape.clone(), axes: axes.into() };
        let maximum = self.graph.max(value.node, &groups, range.widened(self.surplus(input)));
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

    /// A bounded curve is cheap to round, as it has so few bits before the point. Any other stays exact.
    pub(super) fn curve(
        &mut self,
        input: Id,
        curve: &'static Curve,
        slope: bool,
        fraction: u32,
    ) -> Result<Fixed> {
        let pieces = self.pieces(input, curve)?;
        let exact = self.polynomial(pieces, curve, slope);
        let Some(integer_bits) = curve.table(slope).integer_bits() else {
            return Ok(Fixed::new(exact, curve.fraction()));
        };
        let format = Format::signed(integer_bits, fraction, self.formats.activation.range.fix);
        let rounding = self.graph.round(exact, curve.fraction() - fraction, format.range);
        Ok(Fixed::finished(rounding.rounded, fraction))
    }

    /// Horner's rule, on the coefficients that the selector picks.
    fn polynomial(&mut self, pieces: Pieces, curve: &Curve, slope: bool) -> NodeId {
        let (Pieces { selector, rest, offset }, graph) = (pieces, &mut self.graph);
        let (table, whole) = (curve.table(slope), curve.partition.width);
        // Only the last step sees how far the input is into an endless piece, which is a line.
        let [coarsest, coarse] = COARSE_FRACTIONS.map(|width| {
            let low = offset.low + whole - width;
            (BitField { low, width, signed: false, round: width < whole }, width)
        });
        let mut polynomial = graph.lookup(selector, table.pieces.iter().map(|piece| piece[3]));
        let mut fraction = COEFFICIENT_FRACTIONS[3];
        for (degree, (field, bits)) in [(2, coarsest), (1, coarse), (0, (offset, whole))] {
            let variable = graph.field(rest, field);
            let raised = graph.hadamard(variable, polynomial);
            let coefficient =
                graph.lookup(selector, table.pieces.iter().map(|piece| piece[degree]));
            fraction += bits;
            let unit = 1 << (fraction - COEFFICIENT_FRACTIONS[degree]);
            polynomial = graph.sum(&[(1, raised), (unit, coefficient)]);
        }
        polynomial
    }

    /// Value `id` with at least the fraction of a curve's argument, and the bits that it has beyond.
    fn argument(&mut self, id: Id) -> Result<(NodeId, u32)> {
        let value = self.value(id);
        let fraction = value.fraction.max(ARGUMENT_FRACTION);
        Ok((self.with_fraction(id, value, fraction)?, fraction - ARGUMENT_FRACTION))
    }

    /// A range of as many of `curve`'s pieces as an activation's own range holds, times 2^`bits`.
    fn range_in_pieces(&self, curve: &Curve, bits: i32) -> Range {
        let activation = self.formats.activation;
        let integer_bits = activation.integer_bits().clamp(curve.reach, ARGUMENT_BITS);
        let width = integer_bits + ARGUMENT_FRACTION - curve.partition.width;
        Range { width: width.saturating_add_signed(bits), ..activation.range }
    }

    fn pieces(&mut self, input: Id, curve: &'static Curve) -> Result<Pieces> {
        if let Some(&pieces) = self.pieces.get(&key(input, curve)) {
            return Ok(pieces);
        }
        let (node, shift) = self.argument(input)?;
        let centred = self.graph.affine(&[(1, node)], (1 << shift) >> 1);
        let reach = self.range_in_pieces(curve, -1);
        let pieces = self.graph.pieces(centred, shift, curve.partition, reach);
        Ok(*self.pieces.entry(key(input, curve)).or_insert(pieces))
    }

    pub(super) fn peak(
        &mut self,
        id: Id,
        input: Id,
        axis: usize,
        curve: &'static Curve,
    ) -> Result<Fixed> {
        let (node, shift) = self.argument(input)?;
        // A masked entry lies below the range of activations, and a gap can span all of that.
        let ranges = [1, 0].map(|bits| self.range_in_pieces(curve, bits));
        let (peaks, pieces) = self.graph.below_peaks((node, axis), shift, curve.partition, ranges);
        self.pieces.insert(key(id, curve), pieces);
        Ok(Fixed::finished(peaks, ARGUMENT_FRACTION - curve.partition.width))
    }

    pub(super) fn falloff(&mut self, peak: Id) -> Fixed {
        let Op::Peak(_, _, curve) = self.nodes[peak].op else { panic!("a falloff is from a peak") };
        let exact = self.polynomial(self.pieces[&key(peak, curve)], curve, false);
        Fixed::finished(exact, curve.fraction())
    }
}

fn key(input: Id, curve: &'static Curve) -> (Id, usize) {
    (input, std::ptr::from_ref(curve).addr())
}
