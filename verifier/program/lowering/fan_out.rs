//! Keeps the work on each claim bounded, so that a proof's cost is linear in its graph.
//!
//! A claim on a node is pushed along every path until it meets committed bits. With residuals, those
//! paths pile up with the depth. A funnel ends them all, and passes on a single claim.

use super::Lowering;
use crate::graph::{Graph, NodeId, Op};
use crate::program::ops::{self, Id};

/// The reach at which a value with several users gets a funnel, and that at which any does.
const SHARED_REACH: u32 = 24;
const LONGEST_REACH: u32 = 128;
/// A claim on a product that sums makes an inner product of its own, and one on a mask is costly
/// for the verifier. They count as this many nodes.
const INNER_PRODUCT: u32 = 8;
const MASK: u32 = 16;

#[derive(Clone, Copy)]
pub(super) struct Paths {
    /// The nodes that one more claim on a node would visit.
    pub reach: u32,
    /// Whether any claim on it comes to a state.
    pub reads_a_state: bool,
}

/// The [`Paths`] of each node so far.
#[derive(Default)]
pub(super) struct FanOut(Vec<Paths>);

impl FanOut {
    pub fn of(&mut self, graph: &Graph, node: NodeId) -> Paths {
        for next in self.0.len()..=node {
            let op = &graph.nodes[next].op;
            let is_committed = matches!(op, Op::Bits { .. } | Op::Field { .. } | Op::Lookup { .. });
            let inputs = if is_committed { vec![] } else { graph.inputs(next) };
            let below =
                inputs.iter().map(|&input| self.0[input].reach).fold(0, u32::saturating_add);
            let reach = match op {
                Op::Mask(_) => MASK,
                Op::Reshape { .. } => 1,
                Op::Product { left, einsum, .. } if einsum.is_elementwise() => {
                    1 + self.0[*left].reach
                }
                Op::Product { .. } => below.saturating_add(INNER_PRODUCT),
                _ => below.saturating_add(1),
            };
            let reads_a_state =
                matches!(op, Op::State(_)) || inputs.iter().any(|&it| self.0[it].reads_a_state);
            self.0.push(Paths { reach, reads_a_state });
        }
        self.0[node]
    }
}

impl Lowering<'_> {
    pub(super) fn limit_fan_out(&mut self, id: Id) {
        let (mut value, users) = (self.value(id), self.demands.users[id]);
        // A funnel's tables have every entry, so one on copies would be dear.
        let has_copies = matches!(self.nodes[id].op, ops::Op::Gather(..) | ops::Op::Broadcast(..));
        let limit = if users > 1 && !has_copies { SHARED_REACH } else { LONGEST_REACH };
        if self.fan_out.of(&self.graph, value.node).reach > limit {
            value.node = self.graph.funnel(value.node);
            self.values[id] = Some(value);
        }
    }
}
