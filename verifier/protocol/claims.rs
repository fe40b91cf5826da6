//! The one running claim, and how it is rewritten through the graph's linear operations.

use std::collections::BTreeMap;
use std::mem::take;
use std::sync::Arc;

use ark_ff::{AdditiveGroup, Field};

use super::chunk::Chunk;
use super::circuit::{Initial, PublicTensor, Release, Total};
use super::openings::{MatrixTerm, Outer, Reading};
use super::plan::Tensor;
use super::term::{Term, Weights};
use crate::crypto::Fr;
use crate::crypto::hiding::Hidden;
use crate::crypto::multilinear::{dot, tensor_product};
use crate::crypto::sumcheck::Rounds;
use crate::crypto::transcript::Transcript;
use crate::graph::{BitField, Drift, InnerProduct, Multiplier, NodeId, Op, Part, State, Update};

/// One inner product of a stage: `terms` of the product of two nodes.
///
/// The right table is the right operand, contracted along the axes that it alone has. The left one
/// is the left operand, likewise, times the terms' weights on the shared axes. Terms that differ
/// only on shared axes can therefore share an instance, and those of an element-wise product do.
///
/// The terms of a reshape have its new shape, and its tables the old one.
pub struct Instance {
    pub product: InnerProduct,
    pub terms: Vec<Term>,
    /// The step axis and the shared axes.
    pub shape: Vec<usize>,
}

impl Instance {
    /// The weights of the first term on each axis of an operand, or `None` on the shared ones.
    pub fn free_weights(&self, side: usize) -> Vec<Option<Weights>> {
        let einsum = &self.product.einsum;
        let free = |&label: &u8| {
            let axis = einsum.output_axis(label).filter(|_| !einsum.is_shared(label))?;
            Some(self.terms[0].weights[1 + axis].clone())
        };
        std::iter::once(None).chain([&einsum.left, &einsum.right][side].iter().map(free)).collect()
    }

    /// The weights of `term` on the step axis and the shared axes. An axis that is summed has ones.
    pub fn shared_weights(&self, term: &Term) -> Vec<Weights> {
        let einsum = &self.product.einsum;
        if einsum.is_elementwise() {
            return term.weights.clone();
        }
        let shared = einsum.left.iter().filter(|&&label| einsum.is_shared(label));
        let weights = shared.zip(&self.shape[1..]).map(|(&label, &len)| {
            let batch = einsum.output_axis(label).map(|axis| term.weights[1 + axis].clone());
            batch.unwrap_or_else(|| vec![Fr::ONE; len].into())
        });
        std::iter::once(term.weights[0].clone()).chain(weights).collect()
    }

    /// A term on one operand, with `shared` on the shared axes.
    fn operand_term(
        &self,
        side: usize,
        scale: Fr,
        shared: impl IntoIterator<Item = Vec<Fr>>,
    ) -> Term {
        let mut shared = shared.into_iter();
        let axes = self.free_weights(side).into_iter();
        Term {
            scale,
            weights: axes
                .filter_map(|free| free.or_else(|| shared.next().map(Into::into)))
                .collect(),
        }
    }
}

/// The claim that `value` is the sum of all the terms that wait here.
pub struct Claims<'a> {
    chunk: &'a Chunk<'a>,
    pub value: Hidden,
    on_products: BTreeMap<NodeId, Vec<Term>>,
    on_matrices: Vec<MatrixTerm>,
    rates: Vec<(&'a Multiplier, Weights)>,
}

impl<'a> Claims<'a> {
    /// A random combination of every relation of the chunk, each of which says that something is zero.
    pub fn new(chunk: &'a Chunk<'a>, transcript: &mut Transcript) -> Self {
        let mut claims = Self {
            chunk,
            value: Hidden::default(),
            on_products: BTreeMap::new(),
            on_matrices: Vec::new(),
            rates: Vec::new(),
        };
        let graph = &chunk.circuit.graph;
        for &node in &graph.zeros {
            claims.add(node, Term::random(transcript, &chunk.shape(node)));
        }
        for (index, state) in graph.states.iter().enumerate() {
            if !state.is_fixed() {
                // The state that a step after the last would begin with is the one committed as the end.
                let term = Term::random(transcript, graph.shape(state.node));
                claims.add_committed(Tensor::End(index), None, term.times(-1));
                let mut after_last = vec![Fr::ZERO; chunk.steps.len()];
                after_last.push(Fr::ONE);
                claims.add_state(index, &after_last, term);
            }
            if chunk.plan.is_first {
                claims.add_initial_condition(index, transcript);
            }
        }
        for (&index, renewal) in &chunk.renewals {
            let term = Term::random(transcript, graph.shape(graph.states[index].node));
            let whole = Some(Reading::Field(renewal.whole()));
            claims.add_committed(Tensor::Renewal(index), whole, term.times(-1));
            claims.add_committed(Tensor::Start(renewal.source), None, term.times(renewal.factor));
        }
        if chunk.plan.is_last {
            if let Some(release) = &chunk.circuit.release {
                chunk
                    .circuit
                    .rounded()
                    .for_each(|(at, _)| claims.add_release(at, release, transcript));
            }
            chunk.circuit.totals.iter().for_each(|total| claims.add_total(total, transcript));
        }
        claims
    }

    fn add_initial_condition(&mut self, index: usize, transcript: &mut Transcript) {
        let (circuit, graph) = (self.chunk.circuit, &self.chunk.circuit.graph);
        let (shape, bits) = (graph.shape(graph.states[index].node), Tensor::InitialBits(index));
        let (term, whole) = (Term::random(transcript, shape), circuit.initial_bits(index));
        let whole = whole.map(Reading::Field);
        match &circuit.initial[index] {
            Initial::Zero => {}
            Initial::Public(tensor) => self.add_known(-term.of_public(tensor)),
            Initial::Awaited => unreachable!("a chain refuses its first chunk until then"),
            Initial::Private => self.add_committed(bits, whole, term.times(-1)),
            // The bits are the earlier tensor's own. Those of a multiple would let it be a fraction.
            Initial::Earlier { shift, .. } => {
                self.add_committed(Tensor::Earlier(index), None, term.times(-1i128 << shift));
                let term = Term::random(transcript, shape);
                self.add_committed(bits, whole, term.times(-1));
                self.add_committed(Tensor::Earlier(index), None, term);
            }
        }
        self.add_committed(Tensor::start(graph, index), None, term);
    }

    /// Two unsigned numbers are the total less its least value, and its greatest less the total.
    fn add_total(&mut self, &Total { state, least, most }: &Total, transcript: &mut Transcript) {
        let term = Term::random(transcript, &[2]);
        let [above, below] = [0, 1].map(|side| term.scale * term.weights[0][side]);
        let margins = Some(Reading::Field(BitField::whole(Total::WIDTH, false)));
        self.add_committed(Tensor::Margins(state), margins, term.times(-1));
        self.add_known(below * Fr::from(most) - above * Fr::from(least));
        self.add_committed(
            Tensor::End(state),
            None,
            Term { scale: above - below, weights: vec![] },
        );
    }

    /// The final bits spell the last weights plus the offset, and their top field is released.
    fn add_release(&mut self, index: usize, release: &Release, transcript: &mut Transcript) {
        let graph = &self.chunk.circuit.graph;
        let (state, bits) = (&graph.states[index], Tensor::FinalBits(index));
        let term = Term::random(transcript, graph.shape(state.node));
        self.add_committed(bits, Some(Reading::Field(state.range.whole())), term.times(-1));
        self.add_known(term.of_constant(release.offset()));
        self.add_committed(Tensor::End(index), None, term);

        let term = Term::random(transcript, graph.shape(state.node));
        self.add_committed(bits, Some(Reading::Field(release.field)), term.times(-1));
        self.add_committed(Tensor::Released(index), None, term);
    }

    /// The value of `multiplier` at each of the chunk's steps. Many nodes share one, and a
    /// schedule's is slow to compute.
    fn rates(&mut self, multiplier: &'a Multiplier) -> Weights {
        let known = self.rates.iter().find(|(it, _)| Arc::ptr_eq(&it.at_step, &multiplier.at_step));
        known.map(|(_, rates)| rates.clone()).unwrap_or_else(|| {
            let rates: Weights =
                self.chunk.steps.clone().map(|step| (multiplier.at_step)(step).into()).collect();
            self.rates.push((multiplier, rates.clone()));
            rates
        })
    }

    /// Adds a term whose value everyone can compute, by moving it to the other side.
    fn add_known(&mut self, value: Fr) {
        self.value = take(&mut self.value) - &value.into();
    }

    /// Adds `term` of `node`, whose first axis is the step.
    fn add(&mut self, node: NodeId, term: Term) {
        let graph = &self.chunk.circuit.graph;
        match &graph.nodes[node].op {
            Op::Batch(part) => self.add_batch(*part, term),
            Op::State(index) => {
                let (steps, weights) = (&term.weights[0], term.weights[1..].to_vec());
                self.add_state(
                    *index,
                    &[steps, &[Fr::ZERO][..]].concat(),
                    Term { scale: term.scale, weights },
                );
            }
            Op::Constant(values) => {
                let values: Vec<Fr> = values.iter().map(|&value| value.into()).collect();
                self.add_known(
                    term.scale
                        * term.weights[0].iter().sum::<Fr>()
                        * dot(&term.weights[1], &values),
                );
            }
            Op::Mask(mask) | Op::Public(mask) => {
                for (step, weight) in self.chunk.steps.clone().zip(term.weights[0].iter()) {
                    let mask = mask.clone();
                    let values = Arc::new(move |positions| mask(step, positions));
                    let in_step =
                        Term { scale: term.scale * weight, weights: term.weights[1..].into() };
                    self.add_known(in_step.of_public(&PublicTensor { values, shift: 0 }));
                }
            }
            Op::Sum { terms, constant } => {
                self.add_known(term.of_constant(*constant));
                terms.iter().for_each(|&(factor, input)| self.add(input, term.times(factor)));
            }
            Op::Map { input, axis, map } => {
                let input_len = graph.shape(*input)[*axis..axis + map.axes_read()].iter().product();
                self.add(*input, term.before(map, 1 + axis, input_len));
            }
            Op::Permute { input, axes } => {
                let mut weights = term.weights.clone();
                for (&axis, own) in axes.iter().zip(&term.weights[1..]) {
                    weights[1 + axis] = own.clone();
                }
                self.add(*input, Term { scale: term.scale, weights });
            }
            Op::Scale { input, multiplier } => {
                let rates = self.rates(multiplier);
                let steps =
                    rates.iter().zip(term.weights[0].iter()).map(|(rate, weight)| *rate * weight);
                self.add(*input, term.with_steps(steps.collect()));
            }
            Op::Product { .. } | Op::Reshape { .. } => {
                self.on_products.entry(node).or_default().push(term)
            }
            Op::Field { bits, field } => {
                self.add_committed(Tensor::Aux(*bits), Some(Reading::Field(*field)), term)
            }
            Op::Lookup { bits, .. } => {
                self.add_committed(Tensor::Aux(*bits), Some(Reading::Lookup(node)), term)
            }
            Op::Bits { .. } => unreachable!("bits are read through fields"),
        }
    }

    /// Adds `Σ_t times[t] · term(state as step t begins)`, for t from 0 to the number of steps.
    fn add_state(&mut self, index: usize, times: &[Fr], term: Term) {
        let State { update, drift, .. } = &self.chunk.circuit.graph.states[index];
        let mut times = times.to_vec();
        if let Update::Accumulate(_) | Update::Keep = update {
            // The start and each change count at every later time.
            (1..times.len()).rev().for_each(|t| times[t - 1] = times[t - 1] + times[t]);
        }
        let (first, reading) = match self.chunk.renewals.get(&index) {
            Some(renewal) => (Tensor::Renewal(index), Some(Reading::Field(renewal.field))),
            None => (Tensor::start(&self.chunk.circuit.graph, index), None),
        };
        self.add_committed(first, reading, term.times(times[0]));
        if let Some(Drift { source, before, after }) = drift {
            // The drift of step t counts as its update does. It reads the source at times t and t + 1.
            let mut of_source = vec![Fr::ZERO; times.len()];
            for (multiplier, later, sign) in [(before, 0, -Fr::ONE), (after, 1, Fr::ONE)] {
                let Some(multiplier) = multiplier else { continue };
                for (t, rate) in self.rates(multiplier).iter().enumerate() {
                    of_source[t + later] += sign * rate * times[t + 1];
                }
            }
            self.add_state(*source, &of_source, term.clone());
        }
        if let Some(node) = update.node() {
            let weights = [&[times[1..].into()], &term.weights[..]].concat();
            self.add(node, Term { scale: term.scale, weights });
        }
    }

    /// Moves the weight of each place in each batch to the example that the public order puts there.
    fn add_batch(&mut self, part: Part, term: Term) {
        let places = tensor_product(term.scale, &term.weights[..2]);
        let positions =
            self.chunk.examples.iter().map(|&example| self.chunk.position(part, example));
        self.on_matrices.push(MatrixTerm {
            matrix: self.chunk.matrix(Tensor::Data(part)),
            reading: None,
            outer: Outer::Sparse(positions.zip(places).collect()),
            inner: term.weights[2..].to_vec(),
        });
    }

    fn add_committed(&mut self, tensor: Tensor, reading: Option<Reading>, mut term: Term) {
        let matrix = self.chunk.matrix(tensor);
        let inner = term
            .weights
            .split_off(term.weights.len() - self.chunk.matrices[matrix].layout.inner_axes);
        self.on_matrices.push(MatrixTerm { matrix, reading, outer: Outer::Product(term), inner });
    }

    /// Removes the terms on `products`. The caller takes their total out of `value`.
    pub fn take_instances(&mut self, products: &[NodeId]) -> Vec<Instance> {
        let graph = &self.chunk.circuit.graph;
        let mut instances = Vec::new();
        for &node in products {
            let Some(product) = graph.inner_product(node) else { continue };
            let terms = self.on_products.remove(&node).unwrap_or_default();
            let groups = if product.einsum.is_elementwise() {
                vec![terms]
            } else {
                terms.into_iter().map(|term| vec![term]).collect()
            };
            let shape = [&[self.chunk.steps.len()], &product.shared[..]].concat();
            let instance =
                |terms| Instance { product: product.clone(), terms, shape: shape.clone() };
            instances.extend(groups.into_iter().map(instance));
        }
        instances
    }

    /// Adds the claims that `values` are what `rounds` left of the two tables of `instance`.
    pub fn add_operands(
        &mut self,
        instance: &Instance,
        rounds: &Rounds,
        values: &[Hidden; 2],
        transcript: &mut Transcript,
    ) {
        let (eq, factor) = rounds.weights(&instance.shape);
        let (alpha, beta) = (transcript.challenge(), transcript.challenge());
        self.value = take(&mut self.value) + &(&values[0] * alpha) + &(&values[1] * beta);
        for term in &instance.terms {
            let Some(left) = instance.product.left else {
                self.add_known(alpha * factor * term.of_product(&eq));
                continue;
            };
            let weighted = instance.shared_weights(term).into_iter().zip(&eq);
            let weighted = weighted
                .map(|(weights, eq)| weights.iter().zip(eq).map(|(w, eq)| *w * eq).collect());
            self.add(left, instance.operand_term(0, alpha * factor * term.scale, weighted));
        }
        self.add(instance.product.right, instance.operand_term(1, beta * factor, eq));
    }

    /// The claim, now on committed tensors alone. A term left on a product would go unproved.
    pub fn finish(self) -> (Hidden, Vec<MatrixTerm>) {
        assert!(self.on_products.is_empty(), "the plan has a stage for every product");
        (self.value, self.on_matrices)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Graph;
    use crate::protocol::{Circuit, DataShape, Scheme, Size};

    #[test]
    #[should_panic(expected = "a stage for every product")]
    fn a_claim_on_a_product_that_no_stage_took_is_not_dropped() {
        let mut graph = Graph::default();
        let data = graph.batch(Part::Features, 1, 1);
        let square = graph.hadamard(data, data);
        graph.bits(data, crate::graph::Range { width: 8, signed: false, fix: "" });
        graph.require_zero(&[(1, square)], 0);
        let shape = DataShape::plain(1, 1, true);
        let scheme = Scheme::new(&Size::new(&graph, shape, None, 1));
        let circuit = Circuit {
            graph,
            data: shape,
            batch_size: 1,
            steps: 1,
            initial: vec![],
            release: None,
            totals: vec![],
            scheme,
        };
        Claims::new(&Chunk::new(&circuit, 0..1, vec![0]), &mut Transcript::new(b"test", &[]))
            .finish();
    }
}
