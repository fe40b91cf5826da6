//! The gradient of each loss at the model's output. The loss itself is not part of the proof.

use super::builder::{Builder, Value};
use super::spec::Loss;
use crate::graph::{BitField, Graph, Groups, NodeId, Part, Range};
use crate::program::real::Real;
use crate::protocol::DataShape;

/// The fractional bits of softmax's exponentials, and of its probabilities.
const EXP_FRACTION: u32 = 30;
const PROBABILITY_FRACTION: u32 = 24;
/// exp(−x) is defined as 0 from x = 2^4 on, where it is below 2^−23.
const CUTOFF_BITS: u32 = 4;

/// The downhill gradient at `output`, which is in the format of activations.
pub(super) fn gradient(net: &mut Builder<'_>, data: DataShape, output: Value) -> Value {
    let outputs = Outputs { shape: net.graph.shape(output.node).to_vec() };
    // Both losses have the gradient `target − prediction`, up to their mean factors.
    let prediction = match net.spec.loss {
        Loss::Mse => output,
        Loss::CrossEntropy => {
            softmax(&mut net.graph, output, &outputs, net.formats.activation.range)
        }
    };
    let target = if outputs.size() == 1 {
        regression_target(net, data, &outputs)
    } else {
        one_hot(net, &outputs, output.node)
    };
    let fraction = prediction.fraction.max(target.fraction);
    let unit = |value: Value| 1 << (fraction - value.fraction);
    let error = net.graph.sum(&[(unit(target), target.node), (-unit(prediction), prediction.node)]);
    let rate = &net.formats.at_loss;
    Value {
        node: net.graph.scale(error, rate.multiplier.clone()),
        fraction: fraction + rate.fraction,
    }
}

fn regression_target(net: &mut Builder<'_>, data: DataShape, outputs: &Outputs) -> Value {
    let bits = net.checked_batch(data, Part::Targets);
    let targets = net.graph.whole(bits);
    Value { node: outputs.spread_column(&mut net.graph, targets), fraction: DataShape::FRACTION }
}

/// A label that equals no position has no selector, so this also shows that it is a class.
fn one_hot(net: &mut Builder<'_>, outputs: &Outputs, like: NodeId) -> Value {
    let graph = &mut net.graph;
    let labels = graph.batch(Part::Targets, net.spec.batch_size, 1);
    let (labels, classes) = (outputs.spread_column(graph, labels), outputs.positions(graph, like));
    let difference = graph.sum(&[(1 << DataShape::FRACTION, classes), (-1, labels)]);
    let node = graph.select_zero(difference, |graph, node| outputs.total(graph, node));
    Value { node, fraction: 0 }
}

fn softmax(graph: &mut Graph, logits: Value, outputs: &Outputs, range: Range) -> Value {
    let largest = graph.max(logits.node, outputs, range).value;
    let largest = outputs.spread(graph, largest);
    let gap = graph.sum(&[(1, largest), (-1, logits.node)]);
    let exp = exp_of_negative(graph, Value { node: gap, ..logits }, range);

    // The largest logit gives exactly 1, so the sum is positive.
    let sum = outputs.total(graph, exp);
    let sum = outputs.spread(graph, sum);
    let numerator = graph.sum(&[(1 << PROBABILITY_FRACTION, exp)]);
    let sum_width = EXP_FRACTION + outputs.size().ilog2() + 1;
    let node = graph.divide(numerator, sum, sum_width, range.unsigned(PROBABILITY_FRACTION + 1));
    Value { node, fraction: PROBABILITY_FRACTION }
}

/// exp(−x) for x ≥ 0, as the product of exp(−2^k) over the bits k of x, rounded after each factor.
fn exp_of_negative(graph: &mut Graph, x: Value, range: Range) -> NodeId {
    const ONE: i128 = 1 << EXP_FRACTION;
    let used_bits = x.fraction + CUTOFF_BITS;
    let width = range.width.max(used_bits) + 1;
    let bits = graph.bits(x.node, range.unsigned(width));
    let headroom = graph.affine(&[(-1, x.node)], 1 << used_bits);
    let below_cutoff = graph.round(headroom, 0, Range { width: width + 1, ..range }).positive;

    (0..used_bits).fold(graph.sum(&[(ONE, below_cutoff)]), |product, k| {
        let factor = (-&Real::whole(1).ratio(1 << k, 1 << x.fraction)).exp().to_fixed(EXP_FRACTION);
        let bit = graph.field(bits, BitField::bit(k));
        let if_set = graph.hadamard(bit, product);
        let exact = graph.sum(&[(ONE, product), (factor - ONE, if_set)]);
        graph.round(exact, EXP_FRACTION, Range { width: EXP_FRACTION + 2, ..range }).rounded
    })
}

/// The outputs of each example: all axes of `shape` but the first.
struct Outputs {
    shape: Vec<usize>,
}

impl Outputs {
    /// Repeats a `[batch, 1]` tensor for each output.
    fn spread_column(&self, graph: &mut Graph, column: NodeId) -> NodeId {
        let vector = graph.total(column, &[1]);
        self.spread(graph, vector)
    }
}

impl Groups for Outputs {
    fn size(&self) -> usize {
        self.shape[1..].iter().product()
    }

    fn positions(&self, graph: &mut Graph, _: NodeId) -> NodeId {
        let along = |axis: usize| {
            let step = self.shape[axis + 1..].iter().product::<usize>() as i128;
            (step, graph.constant((0..self.shape[axis] as i128).collect(), axis, &self.shape))
        };
        let terms: Vec<_> = (1..self.shape.len()).map(along).collect();
        graph.sum(&terms)
    }

    fn expose(&self, _: &mut Graph, node: NodeId) -> (NodeId, Vec<usize>) {
        (node, (1..self.shape.len()).collect())
    }

    fn spread(&self, graph: &mut Graph, node: NodeId) -> NodeId {
        graph.broadcast(node, &[0], &self.shape)
    }
}
