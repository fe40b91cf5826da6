//! The shape of a chunk's proof, from the statement alone: its matrices, its stages and its length.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::mem::take;
use std::ops::Range;

use super::circuit::{Circuit, Total};
use super::layout::{LANES, Layout, planes_for};
use crate::crypto::encoding::POINT_BYTES;
use crate::crypto::grid::Grid;
use crate::crypto::multilinear::variables;
use crate::crypto::sumcheck::rounds_for;
use crate::crypto::{hiding, inner_product};
use crate::graph::{Graph, NodeId, Op, Part};

/// A committed tensor. The order is that of the rows in a chunk's opening.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tensor {
    /// The bits of a node, for all the chunk's steps: the paper's `aux`.
    Aux(NodeId),
    /// The bits of a state's initial value, unless that is public.
    InitialBits(usize),
    /// The bits that round a parameter's final value.
    FinalBits(usize),
    /// The bits that renew a state as a period begins.
    Renewal(usize),
    /// The bits of a [`Total`]'s distances to its bounds.
    Margins(usize),
    Start(usize),
    End(usize),
    Released(usize),
    /// A state that never changes. The statement holds its rows.
    Fixed(usize),
    /// The tensor of an earlier model that a state starts from, likewise.
    Earlier(usize),
    Data(Part),
}

/// A tensor's place among the rows that a chunk opens.
#[derive(Clone, Copy)]
pub struct Matrix {
    pub tensor: Tensor,
    pub layout: Layout,
    /// For bits, the number of byte planes. Each has rows of its own, one plane after another, with
    /// bit b of entry s at generator 8s + b. Otherwise entry s stands whole at generator s.
    pub planes: Option<usize>,
    pub first_row: usize,
}

impl Tensor {
    /// State `index` as a chunk begins, before any renewal.
    pub fn start(graph: &Graph, index: usize) -> Self {
        if graph.states[index].is_fixed() { Self::Fixed(index) } else { Self::Start(index) }
    }
}

impl Matrix {
    pub fn append(matrices: &mut Vec<Self>, tensor: Tensor, layout: Layout, planes: Option<usize>) {
        let first_row = matrices.last().map_or(0, |last| last.rows().end);
        matrices.push(Self { tensor, layout, planes, first_row });
    }

    /// The index of `tensor` among `matrices`.
    pub fn find(matrices: &[Self], tensor: Tensor) -> usize {
        let found = matrices.binary_search_by_key(&tensor, |matrix| matrix.tensor);
        found.expect("the plan lists every committed tensor, in order")
    }

    pub fn rows(&self) -> Range<usize> {
        self.first_row..self.first_row + self.layout.rows() * self.planes.unwrap_or(1)
    }
}

/// The products that share one sumcheck: those as many products away from a relation as each other.
pub struct Stage {
    pub products: Vec<NodeId>,
    pub rounds: usize,
    /// The entries of the two tables of each of its inner products.
    table_entries: Vec<usize>,
}

pub struct Plan {
    pub steps: usize,
    pub is_first: bool,
    pub is_last: bool,
    pub matrices: Vec<Matrix>,
    /// The rows of bits, which come first.
    pub bit_rows: usize,
    /// Where they stand, unless the proof carries them.
    pub grid: Option<Grid>,
    /// The most rows of integers, those of the data set included.
    pub integer_rows: usize,
    pub stages: Vec<Stage>,
    /// The rounds that bind the rows of the tallest matrix.
    pub row_rounds: usize,
    /// How many hidden scalars the prover sends.
    pub hidden: usize,
    row_width: usize,
    opening_rounds: u32,
}

impl Plan {
    /// The plan for the chunk of a run's `steps`.
    pub fn new(circuit: &Circuit, steps: Range<usize>) -> Self {
        let (is_first, is_last) = (steps.start == 0, steps.end == circuit.steps);
        let (graph, slots) = (&circuit.graph, circuit.scheme.slots);
        let (renewals, steps) = (graph.renewals(steps.start), steps.len());
        let released: Vec<_> = circuit.rounded().filter(|_| is_last).collect();

        let mut matrices = Vec::new();
        for (node, width) in graph.committed() {
            let layout = Layout::new(&[&[steps], graph.shape(node)].concat(), slots);
            Matrix::append(&mut matrices, Tensor::Aux(node), layout, Some(planes_for(width)));
        }
        let mut append_bits_of = |index: usize, tensor: fn(usize) -> Tensor, width: u32| {
            let layout = Layout::new(graph.shape(graph.states[index].node), slots);
            Matrix::append(&mut matrices, tensor(index), layout, Some(planes_for(width)));
        };
        for index in (0..graph.states.len()).filter(|_| is_first) {
            if let Some(bits) = circuit.initial_bits(index) {
                append_bits_of(index, Tensor::InitialBits, bits.width);
            }
        }
        for &(index, _) in &released {
            append_bits_of(index, Tensor::FinalBits, graph.states[index].range.width);
        }
        renewals.for_each(|(index, it)| append_bits_of(index, Tensor::Renewal, it.whole().width));
        for total in circuit.totals.iter().filter(|_| is_last) {
            let (layout, planes) = (Layout::new(&[2], slots), planes_for(Total::WIDTH));
            Matrix::append(&mut matrices, Tensor::Margins(total.state), layout, Some(planes));
        }
        let bit_rows = matrices.last().map_or(0, |last| last.rows().end);

        let mut append = |tensor: fn(usize) -> Tensor, states: Vec<(usize, Layout)>| {
            for (index, layout) in states {
                Matrix::append(&mut matrices, tensor(index), layout, None);
            }
        };
        append(Tensor::Start, circuit.moving().collect());
        append(Tensor::End, circuit.moving().collect());
        append(Tensor::Released, released);
        append(Tensor::Fixed, circuit.fixed().collect());
        append(Tensor::Earlier, circuit.inherited().filter(|_| is_first).collect());

        let most_data_rows = if is_first { usize::MAX } else { steps * circuit.batch_size };
        let data_rows = Part::ALL.map(|part| circuit.data.layout(part).rows().min(most_data_rows));
        let heights = matrices.iter().map(|matrix| matrix.layout.rows()).chain(data_rows);
        let row_rounds = variables(heights.max().unwrap_or(1));
        let rows = matrices.last().map_or(0, |last| last.rows().end) + data_rows[0] + data_rows[1];
        let integer_rows = rows - bit_rows;
        let grid = circuit.scheme.has_grid.then(|| Grid::new(bit_rows));

        let stages = stages(graph, steps);
        let inner_products: usize = stages.iter().map(|stage| stage.table_entries.len()).sum();
        let product_rounds: usize = stages.iter().map(|stage| stage.rounds).sum();
        let booleanity_rounds = variables(circuit.row_width()) + variables(bit_rows);
        let position_rounds = grid.map_or(0, |grid| variables(grid.positions() + integer_rows));
        let linear_rounds = row_rounds + variables(slots) + variables(LANES) + position_rounds;
        // Each stage sends its total and two values per inner product; booleanity ends in two
        // values, and the last opening needs one.
        let values = stages.len() + 2 * inner_products + 2 + 1;
        let hidden = 2 * (product_rounds + booleanity_rounds + linear_rounds) + values;
        Self {
            steps,
            is_first,
            is_last,
            matrices,
            bit_rows,
            grid,
            integer_rows,
            stages,
            row_rounds,
            hidden,
            row_width: circuit.row_width(),
            opening_rounds: circuit.scheme.opening_rounds,
        }
    }

    /// The exact length of the chunk's proof.
    pub fn proof_bytes(&self) -> usize {
        self.grid.map_or(self.bit_rows * POINT_BYTES, Grid::proof_bytes)
            + hiding::proof_bytes(self.hidden)
            + inner_product::proof_bytes(self.row_width, self.opening_rounds)
    }

    /// The `outer` indices of all its matrices. A verifier computes a weight for each.
    pub fn lines(&self) -> usize {
        self.matrices.iter().map(|matrix| matrix.layout.outer).fold(0, usize::saturating_add)
    }

    /// The generators that rows and pads need.
    pub fn generators(&self) -> usize {
        self.row_width.max(self.hidden)
    }
}

/// The products and reshapes that a claim on `node` comes down to, once for each path to them.
fn products_under(graph: &Graph, node: NodeId) -> Vec<NodeId> {
    if let Op::Product { .. } | Op::Reshape { .. } = graph.nodes[node].op {
        return vec![node];
    }
    graph.linear_inputs(node).into_iter().flat_map(|input| products_under(graph, input)).collect()
}

/// The field elements in the tables of the largest stage, and in those of the largest inner product.
pub fn table_entries(graph: &Graph, steps: usize) -> (usize, usize) {
    let stages = stages(graph, steps);
    let totals = stages.iter().map(|stage| stage.table_entries.iter().sum());
    (
        totals.fold(0, usize::max),
        stages.iter().flat_map(|stage| &stage.table_entries).copied().fold(0, usize::max),
    )
}

/// The stages of a chunk. This counts the inner products that `Claims` will make.
fn stages(graph: &Graph, steps: usize) -> Vec<Stage> {
    let roots = graph.zeros.iter().copied().chain(graph.states.iter().map(|state| state.node));
    let mut terms = vec![0; graph.nodes.len()];
    let mut unvisited: Vec<NodeId> = roots.flat_map(|root| products_under(graph, root)).collect();
    unvisited.iter().for_each(|&product| terms[product] += 1);

    // A product waits for the last stage that can still add a claim on it.
    let (mut below, mut waits) = (BTreeMap::new(), vec![0; graph.nodes.len()]);
    while let Some(node) = unvisited.pop() {
        let (Entry::Vacant(entry), Some(product)) = (below.entry(node), graph.inner_product(node))
        else {
            continue;
        };
        let left = product.left.map_or(vec![], |left| products_under(graph, left));
        let right = products_under(graph, product.right);
        left.iter().chain(&right).for_each(|&product| waits[product] += 1);
        unvisited.extend(left.iter().chain(&right));
        entry.insert((product, left, right));
    }

    let mut ready: Vec<NodeId> = below.keys().copied().filter(|&it| waits[it] == 0).collect();
    let mut stages = Vec::new();
    while !ready.is_empty() {
        ready.sort_unstable();
        let mut stage = Stage { products: take(&mut ready), rounds: 0, table_entries: vec![] };
        for node in &stage.products {
            let ((product, left, right), own) = (&below[node], terms[*node]);
            let instances = if product.einsum.is_elementwise() { 1 } else { own };
            for (operand, added) in [(left, own), (right, instances)] {
                for &next in operand {
                    terms[next] += added;
                    waits[next] -= 1;
                    ready.extend((waits[next] == 0).then_some(next));
                }
            }
            let entries = product.shared.iter().copied().fold(2 * steps, usize::saturating_mul);
            stage.table_entries.extend(vec![entries; instances]);
            stage.rounds = stage.rounds.max(variables(steps) + rounds_for(&product.shared));
        }
        stages.push(stage);
    }
    stages
}
