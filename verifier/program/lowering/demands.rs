//! Which values are computed, which of them are rounded, and what their fractional bits cost.

use crate::graph::Einsum;
use crate::program::ops::{Id, Node, Op, Rounding, count};

/// An update that is too fine has all its bits committed, where it would have had none.
const RESULT_PRICE: u64 = 32;

/// How a value's users want it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Mark {
    AsItIs,
    /// Rounded, if that commits fewer bits than it saves.
    Soft,
    Hard,
}

pub(super) struct Demands {
    /// How often each value is read. One that never is has no nodes in the graph.
    pub users: Vec<usize>,
    pub marks: Vec<Mark>,
    /// The bits that the next roundings commit for each of a value's fractional bits.
    pub prices: Vec<u64>,
}

impl Demands {
    /// For a program that computes `results`. It also checks each batch that it names.
    pub fn new(nodes: &[Node], results: impl Iterator<Item = Id>) -> Self {
        let (mut users, mut prices) = (vec![0; nodes.len()], vec![0u64; nodes.len()]);
        let mut marks = vec![Mark::AsItIs; nodes.len()];
        let entries = |id: Id| count(&nodes[id].shape) as u64;
        let batches = (0..nodes.len()).filter(|&id| matches!(nodes[id].op, Op::Batch(_)));
        for id in results.chain(batches) {
            users[id] += 1;
            prices[id] = RESULT_PRICE * entries(id);
        }
        for (id, node) in nodes.iter().enumerate().rev() {
            if users[id] == 0 {
                continue;
            }
            for (which, input) in node.op.inputs().into_iter().enumerate() {
                let (mark, price) = match node.op {
                    // The same numbers are rounded at their source, where all their users share that.
                    Op::Reshape(_) | Op::Alias { .. } if nodes[input].role == node.role => {
                        (marks[id], prices[id])
                    }
                    Op::Round(_, Rounding::Never) => (Mark::AsItIs, prices[id]),
                    _ if commits(&node.op) => (mark(nodes, node, which), entries(input)),
                    _ if marks[id] == Mark::AsItIs => (mark(nodes, node, which), prices[id]),
                    _ => (mark(nodes, node, which), entries(id)),
                };
                users[input] += 1;
                marks[input] = marks[input].max(mark);
                prices[input] = prices[input].saturating_add(price);
            }
        }
        Self { users, marks, prices }
    }
}

/// Whether `op` commits all the bits of its inputs.
fn commits(op: &Op) -> bool {
    let decomposes =
        matches!(op, Op::Positive(_) | Op::Round(..) | Op::Peak(..) | Op::Curve { .. });
    decomposes || matches!(op, Op::Max(..) | Op::OneHot(..) | Op::Root(..) | Op::Quotient { .. })
}

/// How `node` wants its input number `which`.
fn mark(nodes: &[Node], node: &Node, which: usize) -> Mark {
    match node.op {
        // Squares add up to norms, where a later rounding would lose small ones.
        Op::Product(left, right, _) if left == right => Mark::Hard,
        // Masking before rounding leaves many bits zero, and zeros are free to commit.
        Op::Product(left, right, ref einsum)
            if sums(einsum) || !nodes[[right, left][which]].is_whole =>
        {
            Mark::Soft
        }
        // Otherwise every copy would be rounded.
        Op::Gather(input, ..) | Op::Broadcast(input, _)
            if count(&node.shape) > count(&nodes[input].shape) =>
        {
            Mark::Hard
        }
        Op::Max(..) | Op::Positive(_) | Op::Round(_, Rounding::Usual) => Mark::Hard,
        Op::Quotient { .. } if which == 1 => Mark::Hard,
        _ => Mark::AsItIs,
    }
}

pub(super) fn sums(einsum: &Einsum) -> bool {
    einsum.left.iter().any(|label| !einsum.output.contains(label))
}
