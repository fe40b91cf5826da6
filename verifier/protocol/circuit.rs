//! What prover and verifier both know about a run.

use std::ops::Range;
use std::sync::Arc;

use super::layout::{DataShape, LANES, Layout, planes_for, slots_for};
use crate::graph::{Graph, Part};

/// The entries at some positions of the state with some index.
pub type PublicValues = dyn Fn(usize, Range<usize>) -> Vec<i128> + Send + Sync;

/// What the first chunk proves about the states that do not start at zero.
#[derive(Clone)]
pub enum InitialWeights {
    /// They equal these public values.
    Seeded(Arc<PublicValues>),
    /// They are in range.
    Private,
}

/// The part of a statement that is the same for all its chunks.
pub struct Circuit {
    pub graph: Graph,
    pub data: DataShape,
    pub batch_size: usize,
    pub initial: InitialWeights,
    /// The bytes in a row of bits.
    pub slots: usize,
}

impl Circuit {
    pub fn new(
        graph: Graph,
        data: DataShape,
        batch_size: usize,
        initial: InitialWeights,
        steps_per_chunk: usize,
    ) -> Self {
        let weights: usize = graph.states.iter().map(|state| graph.nodes[state.node].len()).sum();
        let entries = Self::committed_bytes_per_step(&graph) * LANES * steps_per_chunk + weights;
        let widest = Part::ALL.map(|part| data.layout(part).row_len());
        Self {
            graph,
            data,
            batch_size,
            initial,
            slots: slots_for(entries, widest[0].max(widest[1])),
        }
    }

    pub fn committed_bytes_per_step(graph: &Graph) -> usize {
        graph.committed().map(|(node, width)| graph.nodes[node].len() * planes_for(width)).sum()
    }

    /// The generators that a row spans.
    pub fn row_width(&self) -> usize {
        self.slots * LANES
    }

    /// The layout of each state at a boundary between chunks.
    pub fn state_layouts(&self) -> Vec<Layout> {
        let layout = |node| Layout::new(self.graph.shape(node), self.row_width());
        self.graph.states.iter().map(|state| layout(state.node)).collect()
    }
}
