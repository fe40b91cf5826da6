//! The prover's tables: nodes of the trace, contracted along some axes before any field element is made.

use ark_ff::Field;
use zkdl_verifier::crypto::multilinear::tensor_product;
use zkdl_verifier::graph::{AxisMap, Drift, NodeId, Op};
use zkdl_verifier::protocol::Chunk;
use zkdl_verifier::protocol::claims::Instance;
use zkdl_verifier::protocol::term::{Term, Weights};

use super::rows::Witness;
use super::sumcheck::Tables;
use super::trace::{OuterProducts, Trace, multiple};
use crate::Result;
use crate::backend::{Axis, Backend, Fr, SparseMatrix, View};

/// For each axis, the weights to contract it with, or `None` to keep it.
type Contraction = [Option<Weights>];

/// The shape that is left of `shape`, with the contracted axes at length 1.
fn kept(shape: &[usize], contraction: &Contraction) -> Vec<usize> {
    shape
        .iter()
        .zip(contraction)
        .map(|(&len, weights)| if weights.is_some() { 1 } else { len })
        .collect()
}

pub(super) struct TableBuilder<'a, B: Backend> {
    pub backend: &'a B,
    pub chunk: &'a Chunk<'a>,
    pub trace: &'a Trace<'a, B>,
    pub witness: &'a Witness<'a, B>,
}

impl<B: Backend> TableBuilder<'_, B> {
    pub fn instance(&self, instance: &Instance) -> Result<Tables<B::Table>> {
        let operand = |side, node| self.node(node, Fr::ONE, &instance.free_weights(side));
        let weights: Vec<_> = instance.terms.iter().map(|it| instance.shared_weights(it)).collect();
        let shape: Vec<usize> = weights[0].iter().map(|weights| weights.len()).collect();
        let cost = |&split: &usize| {
            let axis = Axis::of(&shape, 0..split);
            axis.len + axis.inner
        };
        let split = (0..shape.len()).min_by_key(cost).unwrap_or(0);
        let halves = |(term, weights): (&Term, Vec<Weights>)| {
            (
                tensor_product(term.scale, &weights[..split]),
                tensor_product(Fr::ONE, &weights[split..]),
            )
        };
        let mut left = match instance.product.left {
            Some(left) => operand(0, left)?,
            None => {
                let Axis { len, inner, .. } = Axis::of(&shape, 0..split);
                self.repeat(&self.backend.table(&vec![Fr::ONE; inner])?, inner, len)?
            }
        };
        self.backend
            .weigh(&mut left, &Vec::from_iter(instance.terms.iter().zip(weights).map(halves)))?;
        let right = operand(1, instance.product.right)?;
        Ok(Tables { left, right, shape: instance.shape.clone(), rest: 1 })
    }

    /// The `len` entries of `table`, so many `times` in a row.
    fn repeat(&self, table: &B::Table, len: usize, times: usize) -> Result<B::Table> {
        let copies = SparseMatrix { rows: vec![vec![(0, Fr::ONE)]; times] };
        self.backend.map_axis(table, Axis { outer: 1, len: 1, inner: len }, &copies)
    }

    /// `scale` times `node`, contracted.
    fn node(&self, node: NodeId, scale: Fr, contraction: &Contraction) -> Result<B::Table> {
        let graph = &self.chunk.circuit.graph;
        if let Some((factor, view)) = self.trace.view(node) {
            self.integers(view, &self.chunk.shape(node), scale * factor, contraction)
        } else if let Some((factor, input)) = multiple(graph, node) {
            self.node(input, scale * Fr::from(factor), contraction)
        } else if let Op::Map { input, axis, map } = &graph.nodes[node].op {
            self.mapped(*input, 1 + axis, map, scale, contraction)
        } else {
            let Op::State(index) = graph.nodes[node].op else {
                unreachable!("the trace holds every other operand")
            };
            let (steps, contraction) = (self.chunk.steps.len(), &contraction[1..]);
            let inner = kept(graph.shape(node), contraction).iter().product();
            let history = self.history(index, scale, contraction)?;
            let rows = (0..steps).map(|time| vec![(time, Fr::ONE)]).collect();
            let times = Axis { outer: 1, len: steps + 1, inner };
            self.backend.map_axis(&history, times, &SparseMatrix { rows })
        }
    }

    /// State `index` as each step begins, and after the last.
    fn history(&self, index: usize, scale: Fr, contraction: &Contraction) -> Result<B::Table> {
        let (backend, graph) = (self.backend, &self.chunk.circuit.graph);
        let (state, steps) = (&graph.states[index], self.chunk.steps.len());
        let (shape, first) = (graph.shape(state.node), self.witness.first_value(self.chunk, index));
        let inner = kept(shape, contraction).iter().product();
        let first = self.integers(first, shape, scale, contraction)?;
        if state.is_still() {
            return self.repeat(&first, inner, steps + 1);
        }
        // Row t of the result combines some of the `len` rows of `table`.
        let mix = |table: &B::Table, len: usize, row: &dyn Fn(usize) -> Vec<(usize, Fr)>| {
            let matrix = SparseMatrix { rows: (0..=steps).map(row).collect() };
            backend.map_axis(table, Axis { outer: 1, len, inner }, &matrix)
        };
        let back = |t: usize, by: usize| Vec::from_iter(t.checked_sub(by).map(|it| (it, Fr::ONE)));

        // First the start and what each step adds, then their running sums.
        let mut sums = mix(&first, 1, &|t| Vec::from_iter((t == 0).then_some((0, Fr::ONE))))?;
        if let Some(sum) = OuterProducts::of(graph, index) {
            let changes = self.outer_products(&sum, scale, contraction)?;
            backend.add(&mut sums, &mix(&changes, steps, &|t| back(t, 1))?)?;
        }
        if let Some(Drift { source, before, after }) = &state.drift {
            let drift = |t: usize| {
                let Some(last) = t.checked_sub(1) else { return vec![] };
                let step = self.chunk.steps.start + last;
                let before = before.iter().map(|it| (last, -Fr::from((it.at_step)(step))));
                before.chain(after.iter().map(|it| (t, (it.at_step)(step).into()))).collect()
            };
            let source = self.history(*source, scale, contraction)?;
            backend.add(&mut sums, &mix(&source, steps + 1, &drift)?)?;
        }
        for doubling in (0..).map(|round| 1 << round).take_while(|&by| by <= steps) {
            sums = mix(&sums, steps + 1, &|t| [back(t, 0), back(t, doubling)].concat())?;
        }
        Ok(sums)
    }

    /// Contracts the largest run of adjacent axes while the entries are still integers.
    fn integers(
        &self,
        view: View<'_, B::Planes>,
        shape: &[usize],
        scale: Fr,
        contraction: &Contraction,
    ) -> Result<B::Table> {
        let run_from = |start: usize| {
            start..start + contraction[start..].iter().take_while(|axis| axis.is_some()).count()
        };
        let run = (0..shape.len())
            .rev()
            .map(run_from)
            .max_by_key(|run| Axis::of(shape, run.clone()).len)
            .unwrap_or(0..0);
        let weights: Vec<Weights> = contraction[run.clone()].iter().flatten().cloned().collect();
        let weights = self.backend.table(&tensor_product(scale, &weights))?;
        let table = self.backend.contract(view, Axis::of(shape, run.clone()), &weights)?;

        let (mut shape, mut rest) = (shape.to_vec(), contraction.to_vec());
        shape.drain(run.clone());
        rest.drain(run);
        self.contract(table, shape, &rest)
    }

    fn contract(
        &self,
        mut table: B::Table,
        mut shape: Vec<usize>,
        contraction: &Contraction,
    ) -> Result<B::Table> {
        for (axis, weights) in contraction.iter().enumerate() {
            let Some(weights) = weights else { continue };
            table = self.backend.map_axis(
                &table,
                Axis::of(&shape, axis..axis + 1),
                &SparseMatrix::row(weights),
            )?;
            shape[axis] = 1;
        }
        Ok(table)
    }

    /// A map is applied last, to the contracted table. So a convolution's patches never exist.
    fn mapped(
        &self,
        input: NodeId,
        axis: usize,
        map: &AxisMap,
        scale: Fr,
        contraction: &Contraction,
    ) -> Result<B::Table> {
        let (shape, output_shape) = (self.chunk.shape(input), map.output_shape());
        let input_axes = axis..axis + map.axes_read();
        let input_len = Axis::of(&shape, input_axes.clone()).len;
        let mut inner = contraction.to_vec();
        let outputs: Vec<_> =
            inner.splice(axis..axis + output_shape.len(), vec![None; map.axes_read()]).collect();

        if let Some(weights) = outputs.iter().cloned().collect() {
            let term = Term { scale, weights }.before(map, 0, input_len);
            inner.splice(input_axes, term.weights.into_iter().map(Some));
            return self.node(input, term.scale, &inner);
        }
        let mut matrix =
            SparseMatrix { rows: vec![vec![]; kept(&output_shape, &outputs).iter().product()] };
        for (mut output, input) in map.ones(input_len) {
            let (mut row, mut stride, mut weight) = (0, 1, Fr::ONE);
            for (len, weights) in output_shape.iter().zip(&outputs).rev() {
                match weights {
                    Some(weights) => weight *= weights[output % len],
                    None => (row, stride) = (row + stride * (output % len), stride * len),
                }
                output /= len;
            }
            matrix.rows[row].push((input, weight));
        }
        let table = self.node(input, scale, &inner)?;
        self.backend.map_axis(&table, Axis::of(&kept(&shape, &inner), input_axes), &matrix)
    }

    /// Σ_b first[t, b, ·] ⊗ second[t, b, ·] for every step t, where all the axes of one factor are
    /// contracted.
    fn outer_products(
        &self,
        sum: &OuterProducts,
        scale: Fr,
        contraction: &Contraction,
    ) -> Result<B::Table> {
        let (backend, graph) = (self.backend, &self.chunk.circuit.graph);
        let ([first, second], summed) = (sum.factors, 1..1 + sum.summed);
        let (of_first, of_second) = contraction.split_at(sum.axes_of_first(graph));
        let mut sides = [(first, of_first), (second, of_second)];
        if of_first.iter().any(Option::is_none) {
            sides.reverse();
        }
        let [(whole, of_whole), (other, of_other)] = sides;
        let (factor, view) = self.trace.view(other).expect("the trace holds both factors");
        let per_example =
            self.node(whole, scale * factor, &[&vec![None; summed.end], of_whole].concat())?;
        let mut shape = self.chunk.shape(other);
        let changes = backend.contract(view, Axis::of(&shape, summed.clone()), &per_example)?;
        shape.drain(summed);
        self.contract(changes, shape, &[&[None], of_other].concat())
    }
}
