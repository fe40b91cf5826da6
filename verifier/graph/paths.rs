//! The ways along which claims travel through linear nodes.

use super::{Graph, NodeId, Op};

impl Graph {
    /// The nodes that a claim on `node` is rewritten into claims on, without a message.
    pub fn linear_inputs(&self, node: NodeId) -> Vec<NodeId> {
        match &self.nodes[node].op {
            Op::State(index) => {
                let state = &self.states[*index];
                let source = state.drift.as_ref().map(|drift| self.states[drift.source].node);
                state.update.node().into_iter().chain(source).collect()
            }
            Op::Sum { .. } | Op::Map { .. } | Op::Permute { .. } | Op::Scale { .. } => {
                self.inputs(node)
            }
            Op::Product { .. } | Op::Reshape { .. } => vec![],
            Op::Batch(_) | Op::Constant(_) | Op::Mask(_) | Op::Public(_) => vec![],
            Op::Bits { .. } | Op::Field { .. } | Op::Lookup { .. } => vec![],
        }
    }

    /// The nodes that are visited, if one claim starts at each relation, state and operand.
    pub fn paths(&self) -> u64 {
        let mut visits = vec![0u64; self.nodes.len()];
        for node in self.with_states_after_updates() {
            let below = self.linear_inputs(node).into_iter().map(|input| visits[input]);
            visits[node] = below.fold(1, u64::saturating_add);
        }
        let has_operands =
            |&node: &NodeId| matches!(self.nodes[node].op, Op::Product { .. } | Op::Reshape { .. });
        let operands =
            (0..self.nodes.len()).filter(has_operands).flat_map(|node| self.inputs(node));
        let roots = self.zeros.iter().copied().chain(self.states.iter().map(|state| state.node));
        roots.chain(operands).map(|node| visits[node]).fold(0, u64::saturating_add)
    }
}
