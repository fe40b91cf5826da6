//! What verifying a chunk will cost, from its plan alone.
//!
//! It follows the terms through the graph as [`claims`](super::claims) does, and only counts them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::circuit::{Circuit, Initial};
use super::layout::{LANES, Layout};
use super::openings::block_and_period;
use super::plan::{Matrix, Plan, Tensor};
use crate::crypto::Fr;
use crate::graph::{Axis, NodeId, Op, common_runs};

/// The work of some steps, in multiplications of scalars.
const PER_TERM: u64 = 20;
const PER_CHALLENGE: u64 = 50;
const PER_EXAMPLE: u64 = 100;
const PER_LINE: u64 = 10;
const PER_RATE: u64 = 1500;
const PER_OPENED_ROW: u64 = 600;
/// Decoding what the proof carries, and checking that it is in its group.
const PER_BYTE: u64 = 80;
/// The vectors with a weight for each row, or for each column.
const VECTORS: u64 = 10;

const SCALAR_BYTES: u64 = size_of::<Fr>() as u64;
/// A decoded point, and its copies in a multi-scalar multiplication.
pub const DECODED_POINT_BYTES: u64 = 450;

/// An estimate. No sum wraps.
#[derive(Clone, Copy, Default)]
pub struct Cost {
    /// In multiplications of scalars.
    pub work: u64,
    /// At its peak, in bytes.
    pub memory: u64,
}

impl Cost {
    pub fn of_chunk(circuit: &Circuit, plan: &Plan) -> Self {
        let graph = &circuit.graph;
        let mut tally = Tally {
            circuit,
            plan,
            cost: Self::default(),
            on_products: BTreeMap::new(),
            largest_map: 0,
        };
        for &node in &graph.zeros {
            tally.new_terms(graph.shape(node), 1);
            tally.add(node, 1);
        }
        for (state, initial) in graph.states.iter().zip(&circuit.initial) {
            tally.new_terms(graph.shape(state.node), 4);
            tally.add(state.node, 1);
            if plan.is_first && matches!(initial, Initial::Public(_) | Initial::Awaited) {
                tally.cost.add(graph.nodes[state.node].len() as u64 / 2, 1, 0);
            }
        }
        // The links to the boundaries and to the released model put at most two terms on a matrix.
        let linked = plan.matrices.iter().filter(|it| !matches!(it.tensor, Tensor::Aux(_)));
        linked.for_each(|matrix| tally.add_committed(matrix.layout, matrix.planes.is_some(), 2));
        plan.stages.iter().flat_map(|stage| &stage.products).for_each(|&node| tally.reduce(node));

        let mut cost = tally.cost;
        // A map's weights and its table of positions exist only while a term passes through it.
        cost.add(tally.largest_map, 0, 3 * SCALAR_BYTES);
        let carried = if plan.grid.is_some() { 0 } else { plan.bit_rows };
        let vectors = plan.bit_rows + plan.integer_rows + circuit.row_width();
        cost.add(vectors as u64, VECTORS, VECTORS * SCALAR_BYTES);
        cost.add(
            (carried + plan.integer_rows + plan.hidden) as u64,
            PER_OPENED_ROW,
            DECODED_POINT_BYTES,
        );
        cost.add((plan.steps * circuit.batch_size) as u64, PER_EXAMPLE, SCALAR_BYTES);
        let rates = graph.nodes.iter().filter_map(|node| match &node.op {
            Op::Scale { multiplier, .. } => Some(multiplier),
            _ => None,
        });
        let drifts = graph.states.iter().flat_map(|state| &state.drift);
        let rates = rates.chain(drifts.flat_map(|drift| drift.before.iter().chain(&drift.after)));
        let rates = rates.map(|multiplier| Arc::as_ptr(&multiplier.at_step).cast::<()>());
        let rates = rates.collect::<BTreeSet<_>>().len() as u64;
        // Each is looked for among the others.
        cost.add(rates, graph.nodes.len() as u64 / 16, 0);
        cost.add(rates * plan.steps as u64, PER_RATE, SCALAR_BYTES);
        cost.add(plan.proof_bytes() as u64, PER_BYTE, 2);
        cost
    }

    /// Adds `count` times as much.
    pub fn add(&mut self, count: u64, work: u64, memory: u64) {
        self.work = self.work.saturating_add(count.saturating_mul(work));
        self.memory = self.memory.saturating_add(count.saturating_mul(memory));
    }
}

struct Tally<'a> {
    circuit: &'a Circuit,
    plan: &'a Plan,
    cost: Cost,
    on_products: BTreeMap<NodeId, u64>,
    /// The most outputs of any map.
    largest_map: u64,
}

impl Tally<'_> {
    /// Each has its own weights for the steps and for each axis of `shape`.
    fn new_terms(&mut self, shape: &[usize], count: u64) {
        let weights = (self.plan.steps + shape.iter().sum::<usize>()) as u64;
        let challenges = u64::from(weights.ilog2()) * (1 + shape.len() as u64);
        self.cost.add(count, 2 * weights + challenges * PER_CHALLENGE, weights * SCALAR_BYTES);
    }

    fn add(&mut self, node: NodeId, count: u64) {
        let (graph, steps) = (&self.circuit.graph, self.plan.steps as u64);
        self.cost.add(count, PER_TERM, 0);
        match &graph.nodes[node].op {
            Op::Batch(part) => {
                let examples = steps * self.circuit.batch_size as u64;
                self.cost.add(count * examples, 4, 2 * SCALAR_BYTES);
                let layout = Layout { outer: examples as usize, ..self.circuit.data.layout(*part) };
                self.add_committed(layout, false, count);
            }
            Op::State(index) => {
                self.cost.add(count * steps, 5, SCALAR_BYTES);
                self.add_committed(self.layout(Tensor::start(graph, *index)), false, count);
                graph.linear_inputs(node).into_iter().for_each(|it| self.add(it, count));
            }
            Op::Mask(_) | Op::Public(_) => {
                // The weights are expanded in two halves, and an axis is never cut.
                let (shape, len) = (graph.shape(node), graph.nodes[node].len() as u64);
                let halves = (0..=shape.len()).map(|split| Axis::of(shape, 0..split));
                let half = halves.map(|axis| (axis.len + axis.inner) as u64).min().unwrap_or(len);
                self.largest_map = self.largest_map.max(half);
                self.cost.add(count * steps, len / 2 + PER_LINE * half, 0);
            }
            Op::Constant(values) => self.cost.add(count, 2 * values.len() as u64 + steps, 0),
            Op::Sum { terms, constant } => {
                if *constant != 0 {
                    self.cost.add(count, steps + graph.shape(node).iter().sum::<usize>() as u64, 0);
                }
                terms.iter().for_each(|&(_, input)| self.add(input, count));
            }
            Op::Map { input, axis, map } => {
                let read = &graph.shape(*input)[*axis..axis + map.axes_read()];
                let [inputs, outputs] =
                    [read, &map.output_shape()].map(|axes| axes.iter().product::<usize>() as u64);
                self.largest_map = self.largest_map.max(outputs);
                self.cost.add(count, 3 * outputs + inputs, inputs * SCALAR_BYTES);
                self.add(*input, count);
            }
            Op::Scale { input, .. } => {
                self.cost.add(count * steps, 1, SCALAR_BYTES);
                self.add(*input, count);
            }
            Op::Permute { input, .. } => self.add(*input, count),
            Op::Product { .. } | Op::Reshape { .. } => {
                *self.on_products.entry(node).or_default() += count
            }
            Op::Field { bits, .. } | Op::Lookup { bits, .. } => {
                self.add_committed(self.layout(Tensor::Aux(*bits)), true, count)
            }
            Op::Bits { .. } => unreachable!("bits are read through fields"),
        }
    }

    fn layout(&self, tensor: Tensor) -> Layout {
        self.plan.matrices[Matrix::find(&self.plan.matrices, tensor)].layout
    }

    fn add_committed(&mut self, layout: Layout, is_bits: bool, count: u64) {
        let (block, period) = block_and_period(layout.inner, if is_bits { 1 } else { LANES });
        let binding =
            period.min(layout.per_row) * layout.inner + 2 * block + 2 * layout.row_len() / block;
        let work = 2 * layout.outer as u64 + (3 * layout.per_row + binding) as u64;
        self.cost.add(count, work, 2 * layout.per_row as u64 * SCALAR_BYTES);
    }

    /// Passes the terms on a product to its operands.
    fn reduce(&mut self, node: NodeId) {
        let graph = &self.circuit.graph;
        let Some(product) = graph.inner_product(node) else { return };
        let terms = self.on_products.remove(&node).unwrap_or_default();
        let instances = if product.einsum.is_elementwise() { 1 } else { terms };
        self.new_terms(&product.shared, terms + instances);
        match product.left {
            Some(left) => self.add(left, terms),
            None => {
                for [run, _] in common_runs(&product.shared, graph.shape(node)) {
                    let len = product.shared[run].iter().product::<usize>() as u64;
                    self.largest_map = self.largest_map.max(len);
                    self.cost.add(terms, 3 * len, 0);
                }
            }
        }
        self.add(product.right, instances);
    }
}
