//! Where rounding pays, and where it cannot wait.
//!
//! A rounding commits a value's whole width besides its surplus fraction. A value that is left exact
//! passes only that surplus on, to the roundings after it.

use super::demands::{Mark, sums};
use super::{Fixed, Lowering};
use crate::Result;
use crate::graph::Einsum;
use crate::program::formats::Format;
use crate::program::limits::WIDEST;
use crate::program::ops::{Id, Op, Role, count};

/// A value that is left exact has at most so many bits of activations as further factors, which
/// keeps its worst case far below the field's prime.
const DEFERRED_BITS: u32 = 128;
/// The bits that a product leaves for the sums after it, if it has fewer of its own.
const SUM_BITS: u32 = 8;
const ELEMENTWISE_SUM_BITS: u32 = 18;
/// The most fractional bits of a product whose operands could still be rounded.
const FINEST_PRODUCT: u32 = 110;
/// A weight that is rounded for its products has this many more fractional bits than activations.
const COPY_BITS: u32 = 7;

impl Lowering<'_> {
    /// The fractional bits that value `id` has beyond those of its format.
    pub(super) fn surplus(&self, id: Id) -> u32 {
        self.value(id).fraction.saturating_sub(self.format(id).fraction)
    }

    /// Whether to round value `id` to `format` commits no more bits than it saves.
    fn pays(&self, id: Id, format: Format) -> bool {
        let surplus = self.value(id).fraction.saturating_sub(format.fraction);
        let cost = count(&self.nodes[id].shape) as u64 * u64::from(format.range.width + surplus);
        cost <= self.demands.prices[id].saturating_mul(surplus.into())
    }

    /// Whether value `id` is to be rounded as soon as it is made.
    pub(super) fn is_rounded(&self, id: Id) -> bool {
        let Format { range, fraction } = self.formats.activation;
        let is_too_fine = self.surplus(id) * range.width > DEFERRED_BITS * fraction;
        match self.demands.marks[id] {
            Mark::AsItIs => false,
            Mark::Soft => is_too_fine || self.pays(id, self.format(id)),
            Mark::Hard => true,
        }
    }

    /// The operands of product `id`. Those that were left exact are rounded now if the trainer could
    /// not hold the product.
    pub(super) fn operands(
        &mut self,
        id: Id,
        inputs: [Id; 2],
        einsum: &Einsum,
    ) -> Result<[Fixed; 2]> {
        let depth = einsum.depth(&self.nodes[inputs[0]].shape).next_power_of_two().ilog2();
        let spare = if sums(einsum) { depth.max(SUM_BITS) } else { ELEMENTWISE_SUM_BITS };
        let format = self.format(id);
        let finest = (format.fraction + WIDEST).saturating_sub(format.range.width + spare);
        let finest = finest.min(FINEST_PRODUCT).min(WIDEST.saturating_sub(self.state_bits));

        let mut order = inputs;
        order.sort_by_key(|&input| std::cmp::Reverse(self.surplus(input)));
        for input in order {
            let fraction = self.factor(inputs[0])?.fraction + self.factor(inputs[1])?.fraction;
            if fraction > finest && self.demands.marks[input] == Mark::Soft {
                self.narrow(input)?;
            }
        }
        Ok([self.factor(inputs[0])?, self.factor(inputs[1])?])
    }

    /// A weight's format with so many fractional bits.
    pub(super) fn weight_format(&self, fraction: u32) -> Format {
        let weight = self.formats.weight;
        Format::signed(weight.integer_bits(), fraction, weight.range.fix)
    }

    fn copy_fraction(&self) -> u32 {
        self.formats.activation.fraction + COPY_BITS
    }

    /// Value `id` as products read it. A weight with many uses has a rounded copy for them.
    fn factor(&mut self, id: Id) -> Result<Fixed> {
        let format = self.weight_format(self.copy_fraction());
        if !self.copies.contains_key(&id)
            && self.nodes[id].role == Role::Weight
            && self.pays(id, format)
        {
            let copy = self.round(id, self.value(id), format)?;
            self.copies.insert(id, copy);
        }
        Ok(self.copies.get(&id).map_or(self.value(id), |&copy| copy))
    }

    /// If term `id` of a sum is a bias that is finer than the `others`, and it pays, a rounded copy.
    pub(super) fn coarser_bias(&mut self, id: Id, others: u32) -> Result<Option<Fixed>> {
        let Op::Broadcast(bias, ref axes) = self.nodes[id].op else { return Ok(None) };
        let format = self.weight_format(others.max(self.copy_fraction()));
        if self.nodes[id].role != Role::Weight || !self.pays(bias, format) {
            return Ok(None);
        }
        let copy = self.round(bias, self.value(bias), format)?;
        Ok(Some(Fixed { is_final: false, ..self.repeat(id, copy, axes) }))
    }
}
