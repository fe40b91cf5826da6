//! Rounding, division and roots, which commit bits. Each leaves the prover exactly one choice of them, and says why.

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
    const CERTAIN: &str = "this cannot happen unless zkdl has a bug; please report it";

    /// An unsigned range that only a cheating prover can leave.
    pub fn certain(width: u32) -> Self {
        Self { width, signed: false, fix: Self::CERTAIN }
    }

    /// Training without a proof need not compute what is certain.
    pub fn is_certain(self) -> bool {
        self.fix == Self::CERTAIN
    }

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
        let remainder = self.bits(remainder, Range::certain(divisor_width + 1));
        let remainder = self.whole(remainder);
        let slack = self.affine(&[(1, d), (-1, remainder)], -1);
        self.bits(slack, Range::certain(divisor_width + 1));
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

    /// Half the square root of `input / 2^shift`, to the nearest integer in the unsigned `range`.
    ///
    /// It proves z² ≤ `input` / 2^`shift` < (z + 1)², by the two distances to those squares. Only
    /// one unsigned z does that, and none if `input` is negative. The result is z / 2, ties up.
    pub fn half_root(&mut self, input: NodeId, shift: u32, range: Range) -> NodeId {
        let bits = self.advice(Hint::Root(input, shift), range.widened(1));
        let root = self.whole(bits);
        let square = self.hadamard(root, root);
        let distance = Range::certain(range.width + 2 + shift);
        let above = self.sum(&[(1, input), (-1 << shift, square)]);
        let above = self.bits(above, distance);
        let above = self.whole(above);
        let below = self.affine(&[(2 << shift, root), (-1, above)], (1 << shift) - 1);
        self.bits(below, distance);
        self.field(bits, BitField { low: 1, width: range.width, signed: false, round: true })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Part;

    const BYTE: Range = Range { width: 8, signed: true, fix: "" };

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
}
