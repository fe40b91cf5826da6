//! Constants, sums and products in fixed point. They are exact, and commit nothing.

use num_traits::Float;

use super::demands::sums;
use super::{Fixed, Lowering};
use crate::Result;
use crate::graph::{Einsum, NodeId};
use crate::program::formats::{Format, too_wide};
use crate::program::limits::WIDEST;
use crate::program::ops::{Id, Role};
use crate::program::real::Real;

/// The significant bits of a coefficient, and the most fractional bits of a constant tensor.
const COEFFICIENT_BITS: u32 = 24;
const FINEST_COEFFICIENT: u32 = 64;
/// A number that is added gets the fraction of its sum, but at least this fraction and this many
/// significant bits.
const ADDEND_FRACTION: u32 = 16;
const ADDEND_BITS: u32 = 8;
/// A value is rounded before a coefficient would make its later rounding wider than this.
const ROOMY_WIDTH: u32 = 104;
/// No tensor has more entries than two to this.
const MOST_SHRINK: i32 = 30;
/// A weight is rounded to the second of these fractions before a product would be finer than the first.
const FINEST_PRODUCT: u32 = 108;
const FACTOR_FRACTION: u32 = 32;

/// The e for which `number` is at least 2^e in size, and less than twice that.
fn exponent(number: f64) -> i32 {
    i32::from(number.integer_decode().1) + 52
}

/// The fewest fractional bits that hold `number` as well as `most` do.
fn least_fraction(number: f64, most: u32) -> u32 {
    most.saturating_sub(Real::of(number).to_fixed(most).trailing_zeros())
}

/// The fractional bits that give `number` so many `significant` ones.
fn fraction_for(number: f64, significant: u32) -> u32 {
    (significant as i32 - 1 - exponent(number)).clamp(0, FINEST_COEFFICIENT as i32) as u32
}

/// Where each of `wanted` stands among `labels`.
fn positions(labels: &[u8], wanted: &[u8]) -> Vec<usize> {
    let position = |label: &u8| labels.iter().position(|other| other == label);
    wanted.iter().map(|label| position(label).expect("a known label")).collect()
}

impl Lowering<'_> {
    /// `number · 2^bits`. The error names the place of `id`.
    pub(super) fn shifted(&self, id: Id, number: i128, bits: u32) -> Result<i128> {
        let width = 129 - number.unsigned_abs().leading_zeros() + bits;
        if width > WIDEST {
            return Err(too_wide(&format!("a factor in {}", self.place(id)), width));
        }
        Ok(number << bits)
    }

    /// `value` with at least as many fractional bits as it has.
    pub(super) fn with_fraction(&mut self, id: Id, value: Fixed, fraction: u32) -> Result<NodeId> {
        let unit = self.shifted(id, 1, fraction - value.fraction)?;
        Ok(self.graph.sum(&[(unit, value.node)]))
    }

    /// Value `id`, narrow enough to gain `bits` fractional bits from a factor of about 2^−`shrink`.
    pub(super) fn with_room(&mut self, id: Id, bits: u32, shrink: u32) -> Result<Fixed> {
        let (value, format) = (self.value(id), self.format(id));
        let excess = self.surplus(id);
        if value.is_final
            || bits == 0
            || excess == 0
            || format.range.width + excess + bits <= ROOMY_WIDTH
        {
            return Ok(value);
        }
        // Only the product need be in range: a sum may be far larger than its mean.
        self.round(id, value, Format { range: format.range.widened(shrink), ..format })
    }

    pub(super) fn constant(&mut self, values: &[f64], shape: &[usize]) -> Fixed {
        let fractions = values.iter().map(|&value| least_fraction(value, COEFFICIENT_BITS));
        let fraction = fractions.fold(0, u32::max);
        let fixed = values.iter().map(|&value| Real::of(value).to_fixed(fraction)).collect();
        let vector = self.graph.constant(fixed, 0, &[values.len()]);
        Fixed::finished(self.graph.reshape(vector, shape), fraction)
    }

    pub(super) fn sum(&mut self, id: Id, terms: &[(f64, Id)], constant: f64) -> Result<Fixed> {
        let usual = self.format(id).fraction;
        let (mut parts, mut is_final) = (Vec::new(), true);
        for &(factor, term) in terms {
            let own = least_fraction(factor, fraction_for(factor, COEFFICIENT_BITS));
            let shrink = exponent(factor).clamp(-MOST_SHRINK, 0).unsigned_abs();
            let others = parts.iter().map(|part: &(i128, u32, NodeId)| part.1).max();
            let value = match others.map(|it| self.coarser_bias(term, it)).transpose()?.flatten() {
                Some(bias) => bias,
                None => self.with_room(term, own, shrink)?,
            };
            is_final &= own == 0 && (value.is_final || value.fraction <= usual);
            parts.push((Real::of(factor).to_fixed(own), own + value.fraction, value.node));
        }
        let least = ADDEND_FRACTION.max(fraction_for(constant, ADDEND_BITS));
        let fraction =
            parts.iter().map(|part| part.1).fold(least_fraction(constant, least), u32::max);
        let term = |&(factor, own, node): &(i128, u32, NodeId)| {
            Ok((self.shifted(id, factor, fraction - own)?, node))
        };
        let terms = parts.iter().map(term).collect::<Result<Vec<_>>>()?;
        let own = fraction.min(fraction_for(constant, f64::MANTISSA_DIGITS));
        let constant = match Real::of(constant).to_fixed(own) {
            0 => 0,
            fixed => self.shifted(id, fixed, fraction - own)?,
        };
        Ok(Fixed { is_final, ..Fixed::new(self.graph.affine(&terms, constant), fraction) })
    }

    pub(super) fn product(
        &mut self,
        id: Id,
        [left, right]: [Id; 2],
        einsum: &Einsum,
    ) -> Result<Fixed> {
        let [first, second] = self.operands(id, [left, right], einsum)?;
        let values = [self.operand(left, first, second)?, self.operand(right, second, first)?];
        let mut sides = [(left, einsum.left.clone()), (right, einsum.right.clone())];
        // One puts its shared axes in the order of the other. A permuted weight would cost memory.
        let keeps_its_order = usize::from(self.nodes[right].role == Role::Weight);
        let order = sides[keeps_its_order].1.clone();
        let mut shared = order.into_iter().filter(|&label| einsum.is_shared(label));
        let mut nodes = values.map(|value| value.node);
        let (labels, node) = (&mut sides[1 - keeps_its_order].1, &mut nodes[1 - keeps_its_order]);
        let reorder = |&label: &u8| match einsum.is_shared(label) {
            true => shared.next().unwrap_or(label),
            false => label,
        };
        let reordered: Vec<u8> = labels.iter().map(reorder).collect();
        *node = self.graph.permute(*node, &positions(labels, &reordered));
        *labels = reordered;

        let [(_, of_left), (_, of_right)] = sides;
        let node = if of_left == of_right {
            self.hadamard(nodes, &of_left, &einsum.output)
        } else {
            let einsum = Einsum::new(of_left, of_right, einsum.output.clone());
            self.graph.einsum(einsum, nodes[0], nodes[1])
        };
        let [left, right] = values;
        let masks =
            |mask: Fixed, other: Fixed| mask.fraction == 0 && other.is_final && !sums(einsum);
        let is_final = masks(left, right) || masks(right, left);
        Ok(Fixed { is_final, ..Fixed::new(node, left.fraction + right.fraction) })
    }

    /// The `value` of `id` as a factor of `other`. Exact weights can be too fine to multiply with each other.
    fn operand(&mut self, id: Id, value: Fixed, other: Fixed) -> Result<Fixed> {
        let is_too_fine =
            value.fraction > FACTOR_FRACTION && value.fraction + other.fraction > FINEST_PRODUCT;
        if self.nodes[id].role != Role::Weight || !is_too_fine {
            return Ok(value);
        }
        self.round(id, value, self.weight_format(FACTOR_FRACTION))
    }

    /// A product whose operands both have the axes `labels`, summed down to `output`.
    fn hadamard(&mut self, mut nodes: [NodeId; 2], labels: &[u8], output: &[u8]) -> NodeId {
        // Every claim on it passes to the left operand, and only one to the right.
        nodes.sort_by_cached_key(|&node| self.fan_out.of(&self.graph, node).reach);
        let product = self.graph.hadamard(nodes[0], nodes[1]);
        let (kept, summed): (Vec<u8>, Vec<u8>) = labels.iter().partition(|it| output.contains(it));
        let total = self.graph.total(product, &positions(labels, &summed));
        self.graph.permute(total, &positions(&kept, output))
    }
}
