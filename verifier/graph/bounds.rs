//! Worst-case sizes, which show that a relation modulo the field's prime holds over the integers.

use ark_ff::PrimeField;
use num_bigint::BigUint;

use super::{AxisMap, Drift, Graph, NodeId, Op, Renewal, Update};
use crate::crypto::Fr;

/// The widest data format. The graph range-checks each batch, or equates it with a class, before it computes with it.
const DATA_WIDTH: u32 = 32;

impl Graph {
    /// For each node, the bits of two's complement that hold it whatever bits a prover commits to,
    /// in a run of `steps` steps from initial weights in range.
    pub fn worst_case_widths(&self, steps: usize) -> Vec<u64> {
        self.bounds(steps).iter().map(|bound| bound.bits() + 1).collect()
    }

    /// A node that could reach half the prime, or a state whose renewal could, if there is one.
    pub fn node_that_could_wrap(&self, steps: usize) -> Option<NodeId> {
        let (limit, widths) = (u64::from(Fr::MODULUS_BIT_SIZE) - 1, self.worst_case_widths(steps));
        let wraps = |renewal: Renewal| {
            let factor = u128::BITS - renewal.factor.unsigned_abs().leading_zeros();
            widths[self.states[renewal.source].node] + u64::from(factor) >= limit
        };
        let renewed = self.states.iter().find(|state| state.renewal.is_some_and(wraps));
        widths.iter().position(|&width| width > limit).or(renewed.map(|state| state.node))
    }

    /// Bounds on absolute values.
    fn bounds(&self, steps: usize) -> Vec<BigUint> {
        let mut known = vec![None; self.nodes.len()];
        for node in self.with_states_after_updates() {
            if known[node].is_none() {
                known[node] = self.bound(node, steps, &known);
            }
        }
        known.into_iter().map(|bound| bound.expect("no update reads a state")).collect()
    }

    fn bound(&self, node: NodeId, steps: usize, known: &[Option<BigUint>]) -> Option<BigUint> {
        let power = |bits: u32| BigUint::from(1u8) << bits;
        let of = |input: NodeId| known[input].as_ref();
        let bound = match &self.nodes[node].op {
            Op::Batch(_) | Op::Public(_) => power(DATA_WIDTH),
            Op::Mask(_) => power(0),
            Op::Bits { range, .. } => power(range.width),
            Op::Field { field, .. } => power(field.width - u32::from(field.signed)),
            Op::Lookup { weights, .. } => weights.iter().map(|it| it.unsigned_abs()).sum(),
            Op::Constant(values) => {
                values.iter().map(|v| v.unsigned_abs()).max().unwrap_or(0).into()
            }
            Op::State(index) => {
                let state = &self.states[*index];
                let initial = power(state.range.width - 1);
                // A renewal puts it back in its range.
                let steps = state.renewal.and(self.period).map_or(steps, |it| it.min(steps));
                let drift = match &state.drift {
                    Some(Drift { source, before, after }) => {
                        let rates = before.iter().chain(after).map(|it| it.max.unsigned_abs());
                        of(self.states[*source].node)? * rates.sum::<BigUint>()
                    }
                    None => BigUint::ZERO,
                };
                match state.update {
                    Update::Accumulate(change) => initial + (drift + of(change)?) * steps,
                    Update::Replace(next) => initial.max(of(next)?.clone()),
                    Update::Keep => initial + drift * steps,
                }
            }
            Op::Sum { terms, constant } => {
                let term = |&(factor, input): &(i128, _)| Some(of(input)? * factor.unsigned_abs());
                terms.iter().map(term).sum::<Option<BigUint>>()? + constant.unsigned_abs()
            }
            Op::Map { input, axis, map: AxisMap::Total } => of(*input)? * self.shape(*input)[*axis],
            Op::Map { input, .. } | Op::Permute { input, .. } | Op::Reshape { input } => {
                of(*input)?.clone()
            }
            Op::Scale { input, multiplier } => of(*input)? * multiplier.max.unsigned_abs(),
            Op::Product { left, right, einsum } => {
                of(*left)? * of(*right)? * einsum.depth(self.shape(*left))
            }
        };
        // A chain of squares would otherwise double the digits at every node. This wraps already.
        Some(bound.min(power(Fr::MODULUS_BIT_SIZE)))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use crate::graph::{BitField, Drift, Graph, Multiplier, Part, Range, Renewal, Update};

    #[test]
    fn each_operation_is_bounded_by_its_worst_case() {
        const STEPS: usize = 10;
        let range = Range { width: 8, signed: true, fix: "" };
        let mut graph = Graph::default();
        let data = graph.batch(Part::Features, 2, 3);
        let bits = graph.bits(data, range);
        let (byte, seven) = (graph.whole(bits), graph.constant(vec![5, -7, 1], 1, &[2, 3]));
        let sum = graph.affine(&[(3, byte), (-5, seven)], -11);
        let [accumulated, raised, lowered] =
            [Update::Accumulate(seven), Update::Replace(sum), Update::Replace(seven)].map(
                |update| {
                    let state = graph.state(&[2, 3], range, false);
                    graph.set_update(state, update);
                    state
                },
            );
        let kept = graph.state(&[2, 3], range, false);
        let expected: [(_, u64); 18] = [
            (kept, 128),
            (graph.mask(Arc::new(|_, _| vec![]), &[2]), 1),
            (graph.lookup(bits, [1, -2, 3, -4, 5, -6, 7, -8]), 36),
            (graph.permute(byte, &[1, 0]), 128),
            (graph.reshape(byte, &[6]), 128),
            (graph.product("bi,bi->b", byte, seven), 3 * 128 * 7),
            (data, 1 << 32),
            (byte, 128),
            (graph.field(bits, BitField::whole(3, false)), 8),
            (seven, 7),
            (sum, 3 * 128 + 5 * 7 + 11),
            (graph.total(byte, &[1]), 3 * 128),
            (graph.scale(byte, Multiplier { at_step: Arc::new(|_| 1), max: 9 }), 9 * 128),
            (graph.hadamard(byte, seven), 128 * 7),
            (graph.product("bi,oi->bo", byte, seven), 3 * 128 * 7),
            (accumulated, 128 + 7 * STEPS as u64),
            (raised, 3 * 128 + 5 * 7 + 11),
            (lowered, 128),
        ];
        let widths = graph.worst_case_widths(STEPS);
        for (node, bound) in expected {
            assert_eq!(graph.bounds(STEPS)[node], bound.into());
            assert_eq!(widths[node], u64::from(bound.ilog2()) + 2);
        }
    }

    #[test]
    fn a_drift_is_bounded_by_its_source_and_that_by_its_period() {
        let (range, mut graph) = (Range { width: 8, signed: true, fix: "" }, Graph::default());
        let [weight, velocity, decayed] = [(); 3].map(|()| graph.state(&[1], range, false));
        let seven = graph.constant(vec![7], 0, &[1]);
        graph.set_update(velocity, Update::Accumulate(seven));
        let up_to = |max| Some(Multiplier { at_step: Arc::new(|_| 1), max });
        graph.states[0].drift = Some(Drift { source: 1, before: up_to(2), after: up_to(3) });
        graph.states[1].drift = Some(Drift { source: 2, before: up_to(9), after: None });
        let renewal = Renewal { source: 1, factor: 1, field: range.whole() };
        (graph.states[1].renewal, graph.period) = (Some(renewal), Some(4));
        let fastest: u64 = 128 + 4 * (7 + 9 * 128);
        for (node, bound) in [(decayed, 128), (velocity, fastest), (weight, 128 + 10 * 5 * fastest)]
        {
            assert_eq!(graph.bounds(10)[node], bound.into());
        }
        assert_eq!(graph.node_that_could_wrap(10), None);

        graph.states[0].drift = Some(Drift { source: 1, before: None, after: up_to(1 << 120) });
        assert_eq!(graph.node_that_could_wrap(10), None);
        graph.states[2].renewal = Some(Renewal { source: 0, factor: 1 << 120, ..renewal });
        assert_eq!(graph.node_that_could_wrap(10), Some(decayed));
    }

    #[test]
    fn a_running_sum_is_refused_once_enough_steps_could_wrap_it() {
        let range = Range { width: 121, signed: true, fix: "" };
        let mut graph = Graph::default();
        let state = graph.state(&[1, 1], range, false);
        let data = graph.batch(Part::Features, 1, 1);
        let bits = graph.bits(data, range);
        let value = graph.whole(bits);
        let square = graph.hadamard(value, value);
        graph.set_update(state, Update::Accumulate(square));
        // The square is at most 2^240, and half the prime is just under 2^254.
        assert_eq!(graph.node_that_could_wrap(1 << 12), None);
        assert_eq!(graph.node_that_could_wrap((1 << 14) - 1), Some(state));
    }
}
