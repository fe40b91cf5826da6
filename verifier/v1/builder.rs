//! What layers, losses and optimizers build with: a graph, and fixed-point values on it.

use super::formats::Formats;
use super::spec::Spec;
use crate::graph::{BitField, Gather, Graph, NodeId, Part, Range, Rounding, Watch};
use crate::program::formats::Format;
use crate::protocol::DataShape;

/// A node whose integers stand for multiples of 2^−`fraction`. Its first axis is the batch.
///
/// Rounding commits bits, so a value stays exact until a layer needs it narrower.
#[derive(Clone, Copy)]
pub(super) struct Value {
    pub node: NodeId,
    pub fraction: u32,
}

/// Builds a layer's backward pass: from the gradient at its output to that at its input.
///
/// Gradients point downhill, the opposite of PyTorch's, so that an update is an addition.
pub(super) type Backward = Box<dyn FnOnce(&mut Builder<'_>, Value) -> Value>;

pub(super) struct Builder<'a> {
    pub graph: Graph,
    pub spec: &'a Spec,
    pub formats: &'a Formats,
}

impl Builder<'_> {
    /// A new tensor of weights. Create them in the order of PyTorch's `state_dict`.
    pub fn parameter(&mut self, shape: &[usize]) -> NodeId {
        self.graph.state(shape, self.formats.weight.range, false)
    }

    /// Rounds `value` to `format`, which checks its range too. Errors name the layer that made it.
    pub fn round(&mut self, value: Value, format: Format) -> Rounding {
        let place = self.graph.nodes[value.node].place.clone();
        let current = self.graph.enter(place);
        let fraction = value.fraction.max(format.fraction);
        let exact = self.graph.sum(&[(1 << (fraction - value.fraction), value.node)]);
        let rounding = self.graph.round(exact, fraction - format.fraction, format.range);
        self.graph.enter(current);
        rounding
    }

    /// `value` with the fraction of `format`, rounded only if it has more.
    pub fn convert(&mut self, value: Value, format: Format) -> NodeId {
        match format.fraction.checked_sub(value.fraction) {
            Some(shift) => self.graph.sum(&[(1 << shift, value.node)]),
            None => self.round(value, format).rounded,
        }
    }

    /// `value` in the format of activations.
    pub fn activation(&mut self, value: Value) -> Value {
        Value {
            node: self.convert(value, self.formats.activation),
            fraction: self.formats.activation.fraction,
        }
    }

    /// `value` in the format of gradients. The trainer warns if rounding leaves nothing of it.
    pub fn gradient(&mut self, value: Value) -> Value {
        let format = self.formats.gradient;
        let node = self.convert(value, format);
        if value.fraction > format.fraction {
            self.graph.watches.push(Watch { exact: value.node, rounded: node });
        }
        Value { node, fraction: format.fraction }
    }

    /// The bits of a batch, which show that the data it uses is in its declared format.
    pub fn checked_batch(&mut self, data: DataShape, part: Part) -> NodeId {
        let batch = self.graph.batch(part, self.spec.batch_size, data.values_per_example(part));
        let BitField { width, signed, .. } = data.format(part);
        self.graph
            .bits(batch, Range { width, signed, fix: "the data is not in its declared format" })
    }

    /// The batch's features, in the shape of the model's input if `as_images`.
    pub fn features(&mut self, data: DataShape, as_images: bool) -> Value {
        let bits = self.checked_batch(data, Part::Features);
        let mut node = self.graph.whole(bits);
        if data.bytes {
            // b / 255 · 2^16 = 257b + b / 255, and that last term rounds to the top bit of b.
            let top_bit = self.graph.field(bits, BitField::bit(7));
            node = self.graph.sum(&[(257, node), (1, top_bit)]);
        }
        if as_images {
            node = self.graph.gather(node, 1, Gather::split(&self.spec.input));
        }
        Value { node, fraction: DataShape::FRACTION }
    }
}
