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
        let best_bits = self.advice(Hint::Max(grouped, axes), key_range);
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

    /// Finds the piece that `input / 2^shift`, rounded to the signed `range`, lies in. There are
    /// `count` pieces of 2^`width` values, from piece number `first`, and an endless one on each side.
    ///
    /// The input's bits fix its piece number. One bit of the selector is set, at position p, and
    /// the number is `excess` away from p's. A multiple of that excess is unsigned and below 2^w: the
    /// factor is −1 for the left piece, 1 for the right one, and 2^w between them. So the excess is at
    /// most 0, at least 0, or exactly 0, and only one p fits.
    pub fn pieces(
        &mut self,
        input: NodeId,
        shift: u32,
        range: Range,
        Partition { first, count, width }: Partition,
    ) -> Pieces {
        let centred = self.affine(&[(1, input)], (1 << shift) >> 1);
        let bits = self.bits(centred, range.widened(shift));
        let offset = self.field(bits, BitField { low: shift, ..BitField::whole(width, false) });
        let number = BitField { low: shift + width, ..BitField::whole(range.width - width, true) };
        let number = self.field(bits, number);
        let position = self.affine(&[(1, number)], 1 - i128::from(first));

        let selector = self.advice(Hint::OneHot(position), Range::certain(count + 2));
        let positions = || 0..i64::from(count) + 2;
        let ones = self.lookup(selector, positions().map(|_| 1));
        self.require_zero(&[(1, ones)], -1);
        let selected = self.lookup(selector, positions());
        let excess = self.sum(&[(1, position), (-1, selected)]);

        let farthest = (1u64 << (range.width - width - 1)) + u64::from(first.unsigned_abs());
        let distance_width = farthest.ilog2() + 1;
        let inner = std::iter::repeat_n(1 << distance_width, count as usize);
        let factor = self.lookup(selector, [-1].into_iter().chain(inner).chain([1]));
        let distance = self.hadamard(factor, excess);
        let distance = self.bits(distance, Range::certain(distance_width));
        Pieces { selector, offset, excess, distance: self.whole(distance) }
    }
}

/// `count` pieces of 2^`width` integers each, of which the first begins at `first` · 2^`width`.
#[derive(Clone, Copy)]
pub struct Partition {
    pub first: i32,
    pub count: u32,
    pub width: u32,
}

/// The result of [`Graph::pieces`].
#[derive(Clone, Copy)]
pub struct Pieces {
    /// Bits, of which the piece's is set. Bit 0 is that of the endless piece on the left.
    pub selector: NodeId,
    /// The input's low bits.
    pub offset: NodeId,
    /// How many widths the input lies into an endless piece: negative on the left, and 0 in others.
    pub excess: NodeId,
    /// The absolute value of that.
    pub distance: NodeId,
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
