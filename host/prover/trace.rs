//! What the prover keeps of a chunk's training: the committed bits, and the operands of products.

use std::collections::{BTreeMap, BTreeSet};

use ark_ff::Field;
use zkdl_verifier::graph::{Graph, InnerProduct, NodeId, Op, Update};
use zkdl_verifier::protocol::planes_for;

use crate::Result;
use crate::backend::{Backend, BitField, Fr, Tensor, View};

/// The widest integer that the trainer produces.
const MAX_WIDTH: u64 = 127;

/// One node's values, for all the steps of a chunk.
struct Recorded<P> {
    planes: P,
    width: u32,
    /// The widest value so far. Reading no more than this skips planes of sign bits.
    widest: u32,
}

pub(crate) struct Trace<'a, B: Backend> {
    graph: &'a Graph,
    nodes: BTreeMap<NodeId, Recorded<B::Planes>>,
}

impl<'a, B: Backend> Trace<'a, B> {
    /// An empty trace of `steps` steps, in a run of `run_steps`.
    pub fn new(backend: &B, graph: &'a Graph, steps: usize, run_steps: usize) -> Result<Self> {
        let allocate = |(node, width): (NodeId, u32)| {
            let planes = backend.planes(steps * graph.nodes[node].len(), planes_for(width))?;
            Ok((node, Recorded { planes, width, widest: 1 }))
        };
        Ok(Self {
            graph,
            nodes: recorded_nodes(graph, run_steps)
                .into_iter()
                .map(allocate)
                .collect::<Result<_>>()?,
        })
    }

    /// The nodes that the trainer must show to [`record`](Self::record).
    pub fn nodes(&self) -> Vec<NodeId> {
        self.nodes.keys().copied().collect()
    }

    /// Keeps `values`, if the proof needs `node`. `step` counts from the chunk's start.
    pub fn record(
        &mut self,
        backend: &B,
        step: usize,
        node: NodeId,
        values: &B::Tensor,
    ) -> Result<()> {
        let Some(recorded) = self.nodes.get_mut(&node) else { return Ok(()) };
        recorded.widest = recorded.widest.max(values.width()).min(recorded.width);
        backend.store(&mut recorded.planes, step * values.len(), values, recorded.width)
    }

    pub(super) fn planes(&self, node: NodeId) -> &B::Planes {
        &self.nodes[&node].planes
    }

    /// `node` as a multiple of integers that the trace holds, if it is one.
    pub(super) fn view(&self, node: NodeId) -> Option<(Fr, View<'_, B::Planes>)> {
        if let Some(recorded) = self.nodes.get(&node) {
            return Some((
                Fr::ONE,
                View { planes: &recorded.planes, field: BitField::whole(recorded.widest, true) },
            ));
        }
        if let Op::Field { bits, field } = self.graph.nodes[node].op {
            return Some((Fr::ONE, View { planes: self.planes(bits), field }));
        }
        if let Op::Reshape { input } = self.graph.nodes[node].op {
            return self.view(input);
        }
        let (factor, input) = multiple(self.graph, node)?;
        self.view(input).map(|(scale, view)| (scale * Fr::from(factor), view))
    }
}

/// The bytes that a trace holds of each node, for each step.
pub(crate) fn trace_bytes_per_step(
    graph: &Graph,
    run_steps: usize,
) -> impl Iterator<Item = (NodeId, usize)> {
    let bytes = |(node, width): (NodeId, u32)| (node, graph.nodes[node].len() * planes_for(width));
    recorded_nodes(graph, run_steps).into_iter().map(bytes)
}

/// If `node` is a constant times another node, those two.
pub(super) fn multiple(graph: &Graph, node: NodeId) -> Option<(i128, NodeId)> {
    match &graph.nodes[node].op {
        Op::Sum { terms, constant: 0 } if terms.len() == 1 => Some(terms[0]),
        _ => None,
    }
}

/// A state that sums outer products of two nodes. It is never stored step by step: contracting the
/// factors first is far cheaper.
pub(super) struct OuterProducts {
    pub factors: [NodeId; 2],
    /// The leading axes of both, which are summed over.
    pub summed: usize,
}

impl OuterProducts {
    /// Those that state `index` sums, if any.
    pub fn of(graph: &Graph, index: usize) -> Option<Self> {
        let Update::Accumulate(change) = graph.states[index].update else { return None };
        let Op::Product { left, right, einsum } = &graph.nodes[change].op else { return None };
        Some(Self { factors: [*left, *right], summed: einsum.axes_of_outer_products()? })
    }

    /// Those that `node` follows from, if it is a state that only they change, directly or by drifts.
    fn behind(graph: &Graph, node: NodeId) -> Option<Vec<Self>> {
        let Op::State(index) = graph.nodes[node].op else { return None };
        let updated =
            graph.drift_chain(index).filter(|&it| graph.states[it].update.node().is_some());
        updated.map(|index| Self::of(graph, index)).collect()
    }

    /// How many of the state's axes come from the first factor.
    pub fn axes_of_first(&self, graph: &Graph) -> usize {
        graph.shape(self.factors[0]).len() - self.summed
    }
}

/// The nodes to keep, with their widths.
fn recorded_nodes(graph: &Graph, run_steps: usize) -> Vec<(NodeId, u32)> {
    let is_lookup = |&node: &NodeId| matches!(graph.nodes[node].op, Op::Lookup { .. });
    let mut operands: BTreeSet<NodeId> = (0..graph.nodes.len()).filter(is_lookup).collect();
    // A table can be built through maps, and of a state that never changes. A view cannot.
    let mut keep = |mut node: NodeId, mut needs_view: bool| {
        loop {
            node = match (&graph.nodes[node].op, multiple(graph, node)) {
                (Op::Field { .. }, _) => return,
                (Op::State(index), _) if !needs_view && graph.states[*index].is_still() => return,
                (Op::Map { input, .. }, _) if !needs_view => *input,
                (Op::Reshape { input }, _) => {
                    needs_view = true;
                    *input
                }
                (_, Some((_, input))) => input,
                _ => break,
            };
        }
        operands.insert(node);
    };
    for node in 0..graph.nodes.len() {
        let Some(InnerProduct { left, right, einsum, .. }) = graph.inner_product(node) else {
            continue;
        };
        for (operand, labels) in [(left, &einsum.left), (Some(right), &einsum.right)] {
            let Some(operand) = operand else { continue };
            let contracts_a_factor = |sum: &OuterProducts| {
                let (first, second) = labels.split_at(sum.axes_of_first(graph));
                [first, second]
                    .iter()
                    .any(|axes| axes.iter().all(|&label| !einsum.is_shared(label)))
            };
            match OuterProducts::behind(graph, operand)
                .filter(|it| it.iter().all(contracts_a_factor))
            {
                Some(sums) => sums.iter().flat_map(|sum| sum.factors).for_each(|it| keep(it, true)),
                None => keep(operand, false),
            }
        }
    }
    let widths = graph.worst_case_widths(run_steps);
    let operands = operands.into_iter().map(|node| (node, widths[node].min(MAX_WIDTH) as u32));
    graph.committed().chain(operands).collect()
}
