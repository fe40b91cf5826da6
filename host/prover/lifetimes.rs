//! Which values of a step the trainer computes, and when it can drop each.

use std::collections::BTreeSet;

use zkdl_verifier::graph::{Graph, Hint, NodeId, Op, Update};

pub(super) struct Lifetimes {
    /// The nodes to compute, in order, each with the nodes whose last use it is.
    pub schedule: Vec<(NodeId, Vec<NodeId>)>,
    /// For each node, the states that it updates.
    pub updated: Vec<Vec<usize>>,
    /// For each node that is needed only to be added to a state, that state.
    pub sole_sum: Vec<Option<usize>>,
}

impl Lifetimes {
    /// For the updates, every range check that can fail, and the nodes in `observed`.
    pub fn new(graph: &Graph, observed: &[NodeId]) -> Self {
        let mut last_use: Vec<Option<NodeId>> = vec![None; graph.nodes.len()];
        let is_checked = |&node: &NodeId| match graph.nodes[node].op {
            Op::Bits { range, .. } => !range.is_certain(),
            _ => false,
        };
        let watched = graph.watches.iter().flat_map(|watch| [watch.exact, watch.rounded]);
        let checked = (0..graph.nodes.len()).filter(is_checked);
        let shown: BTreeSet<NodeId> =
            checked.chain(watched).chain(observed.iter().copied()).collect();
        let mut updated = vec![Vec::new(); graph.nodes.len()];
        for (index, state) in graph.states.iter().enumerate() {
            state.update.node().into_iter().for_each(|node| updated[node].push(index));
        }
        let states = graph.states.iter().flat_map(|state| [Some(state.node), state.update.node()]);
        for node in states.flatten().chain(shown.iter().copied()) {
            last_use[node] = Some(node);
        }
        for node in (0..graph.nodes.len()).rev() {
            if last_use[node].is_some() {
                for input in graph.inputs(node) {
                    last_use[input] = last_use[input].max(Some(node));
                }
            }
        }
        // A state is updated once nothing reads it any more, while its change is still in cache.
        let mut sole_sum = vec![None; graph.nodes.len()];
        for (index, state) in graph.states.iter().enumerate() {
            let Update::Accumulate(change) = state.update else { continue };
            last_use[change] = last_use[change].max(last_use[state.node]);
            if updated[change].len() == 1
                && last_use[change] == Some(change)
                && !shown.contains(&change)
            {
                sole_sum[change] = Some(index);
            }
        }
        let mut expiring = vec![Vec::new(); graph.nodes.len()];
        for (node, last) in last_use.iter().enumerate() {
            last.iter().for_each(|&last| expiring[last].push(node));
        }
        let schedule =
            expiring.into_iter().enumerate().filter(|&(node, _)| last_use[node].is_some());
        Self { schedule: schedule.collect(), updated, sole_sum }
    }
}

/// The most bytes that a step's values take at a time, besides the states.
pub(crate) fn peak_bytes_of_step(graph: &Graph) -> usize {
    let (lifetimes, widths) = (Lifetimes::new(graph, &[]), graph.worst_case_widths(1));
    let bytes = |node: NodeId| match graph.nodes[node].op {
        Op::State(_) | Op::Bits { hint: Hint::Copy(_), .. } => 0,
        _ if lifetimes.sole_sum[node].is_some() => 0,
        // Values are usually a good deal narrower than their worst case.
        _ => graph.nodes[node].len() * if widths[node] > 96 { 16 } else { 8 },
    };
    let (mut held, mut peak) = (0, 0);
    for (node, expiring) in &lifetimes.schedule {
        held += bytes(*node);
        peak = peak.max(held);
        held -= expiring.iter().map(|&node| bytes(node)).sum::<usize>();
    }
    peak
}
