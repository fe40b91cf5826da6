//! The operations that commit a choice of one among several. Each leaves the prover exactly one
//! choice of its bits, and says why.

use super::{BitField, Einsum, Gather, Graph, Hint, NodeId, Range};

/// A selector takes a byte for each position, so a longer one is the product of two.
const LONGEST_SELECTOR: usize = 256;

impl Graph {
    /// A selector of the zeros of `input`, which must have exactly one in each group. `total` sums
    /// a tensor of the input's shape over each group.
    ///
    /// Each group's selector bits sum to 1, so one is set, and their products with the input sum
    /// to 0, so it is set at a zero. The caller sees to it that a group's values are distinct.
    pub fn select_zero(
        &mut self,
        input: NodeId,
        total: impl Fn(&mut Self, NodeId) -> NodeId,
    ) -> NodeId {
        let selector = self.advice(Hint::IsZero(input), Range::certain(1));
        let selector = self.whole(selector);
        let count = total(self, selector);
        self.require_zero(&[(1, count)], -1);
        let selected = self.hadamard(selector, input);
        let selected = total(self, selected);
        self.require_zero(&[(1, selected)], 0);
        selector
    }

    /// The largest of each group of values in the signed `range`, with ties going to the first.
    ///
    /// A key is a value followed by bits that rank its position, so a group's keys are distinct.
    /// The committed key is at least each of them, as the gaps are unsigned, and is one of them,
    /// as one gap is zero.
    pub fn max(&mut self, input: NodeId, groups: &impl Groups, range: Range) -> Maximum {
        let rank_width = groups.size().next_power_of_two().ilog2();
        let positions = groups.positions(self, input);
        let keys = self.affine(&[(1 << rank_width, input), (-1, positions)], (1 << rank_width) - 1);
        let key_range = range.widened(rank_width + 1);

        let (grouped, axes) = groups.expose(self, keys);
        let best_bits = self.advice(Hint::Max(grouped, axes, 0), key_range);
        let best = self.whole(best_bits);
        let spread = groups.spread(self, best);
        let gaps = self.sum(&[(1, spread), (-1, keys)]);
        let gaps = self.bits(gaps, range.unsigned(key_range.width));
        let gaps = self.whole(gaps);
        let selector = self.select_zero(gaps, |graph, node| groups.total(graph, node));

        let value =
            BitField { low: rank_width, width: range.width + 1, signed: true, round: false };
        Maximum { value: self.field(best_bits, value), selector }
    }

    /// A new last axis of `count` zeros, with a 1 at `input / 2^fraction`. That must be a whole
    /// number below `count`, or there is no selector.
    pub fn one_hot(
        &mut self,
        input: NodeId,
        fraction: u32,
        count: usize,
        fix: &'static str,
    ) -> NodeId {
        let shape = [self.shape(input), &[count]].concat();
        let (last, unsigned) = (shape.len() - 1, |width| Range { width, signed: false, fix });
        if count <= LONGEST_SELECTOR {
            let positions = self.constant((0..count as i128).collect(), last, &shape);
            let spread = self.broadcast(input, &Vec::from_iter(0..last), &shape);
            let gaps = self.sum(&[(1 << fraction, positions), (-1, spread)]);
            let selector = self.select_zero(gaps, |graph, node| graph.total(node, &[last]));
            // The proof shows this already. It is here for the trainer, which checks only ranges.
            let ones = self.total(selector, &[last]);
            let others = self.affine(&[(1, ones)], -1);
            self.bits(others, unsigned(1));
            return selector;
        }
        // The product of a selector for the index's high bits and one for its low bits.
        let index_width = count.next_power_of_two().ilog2();
        let (width, low_width) = (fraction + index_width, index_width / 2);
        let room = self.affine(&[(-1, input)], (count as i128 - 1) << fraction);
        self.bits(room, unsigned(width));
        let bits = self.bits(input, unsigned(width));
        let low = self.field(bits, BitField::whole(fraction + low_width, false));
        let high = BitField::whole(index_width - low_width, false);
        let high = self.field(bits, BitField { low: fraction + low_width, ..high });
        let highs = count.div_ceil(1 << low_width);
        let high = self.one_hot(high, 0, highs, fix);
        let low = self.one_hot(low, fraction, 1 << low_width, fix);
        let Einsum { output: both, .. } = Einsum::elementwise(last + 2);
        let of_low = [&both[..last], &both[last + 1..]].concat();
        let pairs = self.einsum(Einsum::new(both[..=last].into(), of_low, both), high, low);
        let merged = self.reshape(pairs, &[&shape[..last], &[highs << low_width]].concat());
        self.gather(merged, last, Gather::resize(count))
    }
}

/// The result of [`Graph::max`].
pub struct Maximum {
    /// One value per group.
    pub value: NodeId,
    /// The input's shape, with a 1 at the first maximum of each group.
    pub selector: NodeId,
}

/// A partition of a tensor's entries into groups of one size.
pub trait Groups {
    fn size(&self) -> usize;
    /// Each entry's position in its group, from 0.
    fn positions(&self, graph: &mut Graph, like: NodeId) -> NodeId;
    /// Rearranges `node` so that the returned axes run over the entries of a group.
    fn expose(&self, graph: &mut Graph, node: NodeId) -> (NodeId, Vec<usize>);
    /// Copies one value per group to each of the group's entries.
    fn spread(&self, graph: &mut Graph, node: NodeId) -> NodeId;

    /// Sums each group.
    fn total(&self, graph: &mut Graph, node: NodeId) -> NodeId {
        let (exposed, axes) = self.expose(graph, node);
        graph.total(exposed, &axes)
    }
}

/// The entries of a tensor of `shape` that differ only along `axes`, which are in increasing order.
pub struct Axes {
    pub shape: Vec<usize>,
    pub axes: Vec<usize>,
}

impl Groups for Axes {
    fn size(&self) -> usize {
        self.axes.iter().map(|&axis| self.shape[axis]).product()
    }

    fn positions(&self, graph: &mut Graph, _: NodeId) -> NodeId {
        let mut step = self.size();
        let along = |&axis: &usize| {
            step /= self.shape[axis];
            let positions = (0..self.shape[axis] as i128).collect();
            (step as i128, graph.constant(positions, axis, &self.shape))
        };
        let terms: Vec<_> = self.axes.iter().map(along).collect();
        graph.sum(&terms)
    }

    fn expose(&self, _: &mut Graph, node: NodeId) -> (NodeId, Vec<usize>) {
        (node, self.axes.clone())
    }

    fn spread(&self, graph: &mut Graph, node: NodeId) -> NodeId {
        let kept: Vec<_> = (0..self.shape.len()).filter(|axis| !self.axes.contains(axis)).collect();
        graph.broadcast(node, &kept, &self.shape)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::{Op, Part};

    const BYTE: Range = Range { width: 8, signed: true, fix: "" };

    #[test]
    fn a_maximum_holds_the_largest_result_of_a_rounding() {
        let mut graph = Graph::default();
        let input = graph.batch(Part::Features, 1, 1);
        let value = graph.max(input, &Axes { shape: vec![1, 1], axes: vec![1] }, BYTE).value;
        let Op::Field { field, .. } = graph.nodes[value].op else { panic!("not a field") };
        // A rounding negates a signed byte, so it can reach 128.
        assert_eq!([-128, 128].map(|key| field.of(key)), [-128, 128]);
    }
}
