//! Which values are computed, and which of them are rounded.

use crate::graph::Einsum;
use crate::program::ops::{Id, Node, Op, Rounding, count};

pub(super) struct Demands {
    /// How often each value is read. One that never is has no nodes in the graph.
    pub users: Vec<usize>,
    pub is_rounded: Vec<bool>,
}

impl Demands {
    /// For a program that computes `results`. It also checks each batch that it names.
    pub fn new(nodes: &[Node], results: impl Iterator<Item = Id>) -> Self {
        let (mut users, mut is_rounded) = (vec![0; nodes.len()], vec![false; nodes.len()]);
        let batches = (0..nodes.len()).filter(|&id| matches!(nodes[id].op, Op::Batch(_)));
        results.chain(batches).for_each(|id| users[id] += 1);
        for id in (0..nodes.len()).rev() {
            if users[id] > 0 {
                nodes[id].op.inputs().into_iter().for_each(|input| users[input] += 1);
                let inputs = rounded_inputs(nodes, &nodes[id], is_rounded[id]);
                inputs.into_iter().for_each(|input| is_rounded[input] = true);
            }
        }
        Self { users, is_rounded }
    }
}

/// The inputs that `node` needs rounded, given whether it `is_rounded` itself.
fn rounded_inputs(nodes: &[Node], node: &Node, is_rounded: bool) -> Vec<Id> {
    let only_if = |condition: bool, input: Id| Vec::from_iter(condition.then_some(input));
    match node.op {
        // Masking before rounding leaves many bits zero, and zeros are free to commit.
        Op::Product(left, right, ref einsum) if !sums(einsum) => {
            [only_if(!nodes[right].is_whole, left), only_if(!nodes[left].is_whole, right)].concat()
        }
        Op::Product(left, right, _) => vec![left, right],
        // Otherwise every copy would be rounded.
        Op::Gather(input, ..) | Op::Broadcast(input, _) => {
            only_if(count(&node.shape) > count(&nodes[input].shape), input)
        }
        // The same numbers are rounded at their source, where all their users share that.
        Op::Reshape(input) | Op::Alias { value: input, .. } => {
            only_if(is_rounded && nodes[input].role == node.role, input)
        }
        Op::Max(input, _)
        | Op::Positive(input)
        | Op::Quotient { divisor: input, .. }
        | Op::Round(input, Rounding::Usual) => vec![input],
        _ => vec![],
    }
}

pub(super) fn sums(einsum: &Einsum) -> bool {
    einsum.left.iter().any(|label| !einsum.output.contains(label))
}
