//! The operations that commit bits. Each leaves the prover exactly one choice of them, and says why.

use super::{BitField, Graph, Hint, NodeId, Op};

/// The integers that a tensor may hold.
#[derive(Clone, Copy)]
pub struct Range {
    pub width: u32,
    pub signed: bool,
    /// What the user should change when a value falls outside.
    pub fix: &'static str,
}

impl Range {
    pub fn whole(self) -> BitField {
        BitField::whole(self.width, self.signed)
    }

    /// The range of a number with `bits` more fractional bits.
    pub fn widened(self, bits: u32) -> Self {
        Self { width: self.width + bits, ..self }
    }

    pub fn unsigned(self, width: u32) -> Self {
        Self { width, signed: false, ..self }
    }
}

/// The result of [`Graph::round`].
pub struct Rounding {
    pub rounded: NodeId,
    /// 1 where the unrounded input is above zero, and 0 elsewhere.
    pub positive: NodeId,
}

impl Graph {
    /// All the bits of `bits` as one number.
    pub fn whole(&mut self, bits: NodeId) -> NodeId {
        let Op::Bits { range, .. } = self.nodes[bits].op else { panic!("only bits have fields") };
        self.field(bits, range.whole())
    }

    /// The bits of `input`, which must lie in `range`. A number has only one such expansion.
    pub fn bits(&mut self, input: NodeId, range: Range) -> NodeId {
        let bits = self.advice(Hint::Copy(input), range);
        let recomposed = self.whole(bits);
        self.require_zero(&[(1, recomposed), (-1, input)], 0);
        bits
    }

    /// `input / 2^shift` to the nearest integer in the signed `range`, ties toward −∞.
    ///
    /// It decomposes −`input`. The sign bit is then `input > 0`, which is ReLU's mask, and a zero
    /// keeps all its bits zero, which costs nothing to commit.
    pub fn round(&mut self, input: NodeId, shift: u32, range: Range) -> Rounding {
        let negated = self.sum(&[(-1, input)]);
        let bits = self.bits(negated, range.widened(shift));
        let quotient = BitField { low: shift, width: range.width, signed: true, round: shift > 0 };
        let quotient = self.field(bits, quotient);
        Rounding {
            rounded: self.sum(&[(-1, quotient)]),
            positive: self.field(bits, BitField::bit(shift + range.width - 1)),
        }
    }

    /// `numerator / divisor` to the nearest integer in `range`, ties toward −∞, for a divisor that
    /// is positive and below `2^divisor_width`.
    ///
    /// With n = 2 · numerator + divisor − 1 and d = 2 · divisor, it proves n = q · d + r. Only one
    /// q puts both r and d − 1 − r in an unsigned range.
    pub fn divide(
        &mut self,
        numerator: NodeId,
        divisor: NodeId,
        divisor_width: u32,
        range: Range,
    ) -> NodeId {
        let n = self.affine(&[(2, numerator), (1, divisor)], -1);
        let d = self.sum(&[(2, divisor)]);
        let quotient = self.advice(Hint::Quotient(n, d), range);
        let quotient = self.whole(quotient);
        let multiple = self.hadamard(quotient, d);
        let remainder = self.sum(&[(1, n), (-1, multiple)]);
        let remainder = self.bits(remainder, range.unsigned(divisor_width + 1));
        let remainder = self.whole(remainder);
        let slack = self.affine(&[(1, d), (-1, remainder)], -1);
        self.bits(slack, range.unsigned(divisor_width + 1));
        quotient
    }

    /// [`divide`](Self::divide) by a public constant.
    pub fn divide_by(&mut self, numerator: NodeId, divisor: usize, range: Range) -> NodeId {
        if divisor.is_power_of_two() {
            return self.round(numerator, divisor.ilog2(), range).rounded;
        }
        let shape = self.shape(numerator).to_vec();
        let vector = self.constant(vec![divisor as i128], 0, &[1]);
        let scalar = self.total(vector, &[0]);
        let constant = self.broadcast(scalar, &[], &shape);
        self.divide(numerator, constant, divisor.ilog2() + 1, range)
    }

    /// A selector of the zeros of `input`, which must have exactly one in each group. `total` sums
    /// a tensor of the input's shape over each group.
    ///
    /// Each group's selector bits sum to 1, so one is set, and their products with the input sum
    /// to 0, so it is set at a zero. The caller sees to it that a group's values are distinct.
    pub fn select_zero(
        &mut self,
        input: NodeId,
        fix: &'static str,
        total: impl Fn(&mut Self, NodeId) -> NodeId,
    ) -> NodeId {
        let selector = self.advice(Hint::IsZero(input), Range { width: 1, signed: false, fix });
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
        let selector = self.select_zero(gaps, range.fix, |graph, node| groups.total(graph, node));

        let value =
            BitField { low: rank_width, width: range.width + 1, signed: true, round: false };
        Maximum { value: self.field(best_bits, value), selector }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Part;

    const BYTE: Range = Range { width: 8, signed: true, fix: "" };

    /// Every value is a group of its own.
    struct Singles;

    impl Groups for Singles {
        fn size(&self) -> usize {
            1
        }

        fn positions(&self, graph: &mut Graph, like: NodeId) -> NodeId {
            graph.sum(&[(0, like)])
        }

        fn expose(&self, _: &mut Graph, node: NodeId) -> (NodeId, Vec<usize>) {
            (node, vec![])
        }

        fn spread(&self, _: &mut Graph, node: NodeId) -> NodeId {
            node
        }
    }

    /// What is committed is part of the proof format, and no fixture divides by a power of two.
    #[test]
    fn a_division_commits_a_rounding_if_it_can_and_a_quotient_and_two_remainders_if_not() {
        let widths = |divisor: usize| {
            let mut graph = Graph::default();
            let input = graph.batch(Part::Features, 1, 1);
            graph.divide_by(input, divisor, BYTE);
            Vec::from_iter(graph.committed().map(|(_, width)| width))
        };
        assert_eq!([1, 4, 6].map(widths), [vec![8], vec![10], vec![8, 4, 4]]);
    }

    #[test]
    fn a_maximum_holds_the_largest_result_of_a_rounding() {
        let mut graph = Graph::default();
        let input = graph.batch(Part::Features, 1, 1);
        let value = graph.max(input, &Singles, BYTE).value;
        let Op::Field { field, .. } = graph.nodes[value].op else { panic!("not a field") };
        // A rounding negates a signed byte, so it can reach 128.
        assert_eq!([-128, 128].map(|key| field.of(key)), [-128, 128]);
    }
}
