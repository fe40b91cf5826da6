//! Executes a graph, step after step, in exact integer arithmetic on the back end.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;
use zkdl_verifier::graph::{
    AxisMap, Gather, Graph, Hint, Mask, NodeId, Op, Part, Range, Renewal, Update,
};

use super::checks::{Checks, OVERFLOW_FIX};
use super::contraction::{Contraction, broadcast, only_broadcasts};
use super::lifetimes::Lifetimes;
use crate::backend::{
    Axis, BitField, Gauge, Integers, MAX_BOUND, Operation, Recycling, Tensor, Tensors,
};
use crate::{Error, Result};

/// A rounded gradient that fits this many bits everywhere has lost its signal.
const UNDERFLOW_WIDTH: u32 = 3;

/// Where batches come from.
pub(crate) trait Examples: Sync {
    /// The values of the examples at `indices`, one example after another.
    fn read(&self, part: Part, indices: &[usize]) -> Integers;
}

/// Sees each value as it is computed. Only the cheating provers of the tests replace one.
pub(crate) type Observer<'a, T> = dyn FnMut(NodeId, &mut Arc<T>) -> Result<()> + 'a;

pub(crate) struct Trainer<'a, B> {
    graph: &'a Graph,
    backend: &'a B,
    lifetimes: Lifetimes,
    checks: RefCell<Checks>,
    /// For each node, a width that holds it while no check fails. Only the GPU asks for these.
    bounds: OnceCell<Vec<u64>>,
    /// For each of [`Graph::watches`], the number of steps in which it underflowed.
    pub underflows: Vec<usize>,
    _recycling: Recycling,
    /// Lets a cheating prover carry on with what fits of a value that is out of range.
    #[cfg(test)]
    pub wraps: bool,
}

impl<'a, B: Tensors> Trainer<'a, B> {
    /// Computes the updates, every range check that can fail, and the nodes in `observed`.
    pub fn new(graph: &'a Graph, backend: &'a B, observed: &[NodeId]) -> Self {
        Self {
            graph,
            backend,
            lifetimes: Lifetimes::new(graph, observed),
            checks: RefCell::default(),
            bounds: OnceCell::new(),
            underflows: vec![0; graph.watches.len()],
            _recycling: Recycling::begin(),
            #[cfg(test)]
            wraps: false,
        }
    }

    /// Runs step number `step` on the examples at `batch`, and updates `states`.
    pub fn step(
        &mut self,
        step: usize,
        states: &mut [Arc<B::Tensor>],
        examples: &dyn Examples,
        batch: &[usize],
        observer: &mut Observer<'_, B::Tensor>,
    ) -> Result<()> {
        let graph = self.graph;
        for (index, bits) in self.renewal_bits(step, states)? {
            let field = graph.states[index].renewal.expect("it is renewed").field;
            states[index] = Arc::new(self.backend.apply(&Operation::Field(&bits, field))?);
        }
        let drifts = graph.states.iter().flat_map(|state| &state.drift);
        let before = drifts.filter(|drift| drift.before.is_some());
        let before = before.map(|drift| (drift.source, states[drift.source].clone())).collect();

        let mut values: Vec<Option<Arc<B::Tensor>>> = vec![None; graph.nodes.len()];
        let mut gauges: Vec<Option<Gauge>> = vec![None; graph.nodes.len()];
        for &(node, ref expiring) in &self.lifetimes.schedule {
            if let Some(index) = self.lifetimes.sole_sum[node]
                && self.try_add(node, &mut states[index], &values)?
            {
                self.check_range(step, node, &states[index], graph.states[index].range)?;
                expiring.iter().for_each(|&node| values[node] = None);
                continue;
            }
            let mut value = match &graph.nodes[node].op {
                Op::Batch(part) => self.backend.upload(Arc::new(examples.read(*part, batch)))?,
                Op::Constant(constants) => {
                    self.backend.upload(Arc::new(constants.clone().into()))?
                }
                Op::Mask(mask) | Op::Public(mask) => {
                    self.backend.upload(Arc::new(draw(mask, step, graph.nodes[node].len())))?
                }
                Op::State(index) => states[*index].clone(),
                Op::Bits { hint: Hint::Copy(input), .. } => computed(&values, *input).clone(),
                _ => match graph.same_entries(node) {
                    Some(input) => computed(&values, input).clone(),
                    None => self.fitting(step, node, || self.compute(step, node, &values))?,
                },
            };
            value.assume_width(|| {
                let bounds = self.bounds.get_or_init(|| graph.worst_case_widths(1));
                bounds[node].min(MAX_BOUND.into()) as u32
            });
            if let Op::Bits { range, .. } = graph.nodes[node].op {
                self.check_range(step, node, &value, range)?;
            }
            observer(node, &mut value)?;
            gauges[node] = Some(value.gauge());
            values[node] = Some(value);

            let mut updates = Vec::new();
            for &node in expiring {
                let value = values[node].take().expect("a value expires once");
                updates.extend(
                    self.lifetimes.updated[node].iter().map(|&index| (index, node, value.clone())),
                );
            }
            updates.into_iter().try_for_each(|update| self.update(step, update, states))?;
        }
        self.drift(step, states, &before)?;
        self.settle(step)?;
        let width = |node: NodeId| gauges[node].as_ref().and_then(Gauge::read).map(|it| it.width);
        for (count, watch) in self.underflows.iter_mut().zip(&graph.watches) {
            let is_lost = width(watch.rounded) <= Some(UNDERFLOW_WIDTH);
            *count += usize::from(width(watch.exact) > Some(1) && is_lost);
        }
        Ok(())
    }

    /// The numbers whose bits renew some of `states` before `step`, by index. Only
    /// [`step`](Self::step) is sure to check their range.
    pub fn renewal_bits(
        &self,
        step: usize,
        states: &[Arc<B::Tensor>],
    ) -> Result<Vec<(usize, Arc<B::Tensor>)>> {
        let bits = |(index, renewal): (usize, Renewal)| {
            let (state, source) = (&self.graph.states[index], &states[renewal.source]);
            let bits = match renewal.factor {
                1 => source.clone(),
                factor => self.sum(step, state.node, &[(factor, source)])?,
            };
            let range = Range { width: renewal.whole().width, ..state.range };
            self.check_range(step, state.node, &bits, range).and(Ok((index, bits)))
        };
        self.graph.renewals(step).map(bits).collect()
    }

    /// Adds each state's drift, sources first. `before` has those that are read as the step found them.
    fn drift(
        &self,
        step: usize,
        states: &mut [Arc<B::Tensor>],
        before: &BTreeMap<usize, Arc<B::Tensor>>,
    ) -> Result<()> {
        for (index, state) in self.graph.states.iter().enumerate().rev() {
            let Some(drift) = &state.drift else { continue };
            let mut terms = vec![(1, &*states[index])];
            terms.extend(drift.after.iter().map(|it| ((it.at_step)(step), &*states[drift.source])));
            terms.extend(
                drift.before.iter().map(|it| (-(it.at_step)(step), &*before[&drift.source])),
            );
            states[index] = self.sum(step, state.node, &terms)?;
            self.check_range(step, state.node, &states[index], state.range)?;
        }
        Ok(())
    }

    /// `Σ factor · tensor`. An error names the place of `node`.
    fn sum(
        &self,
        step: usize,
        node: NodeId,
        terms: &[(i128, &B::Tensor)],
    ) -> Result<Arc<B::Tensor>> {
        self.fitting(step, node, || self.apply_if_it_fits(node, &Operation::Affine(terms, 0)))
    }

    fn apply_if_it_fits(
        &self,
        node: NodeId,
        operation: &Operation<'_, B::Tensor>,
    ) -> Result<Option<B::Tensor>> {
        let fits = self.checks.borrow_mut().allow(node, operation);
        fits.then(|| self.backend.apply(operation)).transpose()
    }

    /// What `attempt` gives, which is nothing if it could outgrow `i128`. Its operands' widths may be
    /// mere bounds, so it is tried again with the true ones.
    fn fitting(
        &self,
        step: usize,
        node: NodeId,
        attempt: impl Fn() -> Result<Option<B::Tensor>>,
    ) -> Result<Arc<B::Tensor>> {
        let value = match attempt()? {
            None => self.settle(step).and_then(|()| attempt())?,
            value => value,
        };
        value.map(Arc::new).ok_or_else(|| self.out_of_range(step, node, OVERFLOW_FIX))
    }

    /// Adds `node` to `state` without computing it apart, if it is a product and the back end can.
    fn try_add(
        &self,
        node: NodeId,
        state: &mut Arc<B::Tensor>,
        values: &[Option<Arc<B::Tensor>>],
    ) -> Result<bool> {
        Ok(self.contraction(node, values)?.is_some_and(|product| product.try_add_to(state)))
    }

    /// `node`, if it is a product of matrices.
    fn contraction(
        &self,
        node: NodeId,
        values: &[Option<Arc<B::Tensor>>],
    ) -> Result<Option<Contraction<'a, B>>> {
        let operand = |input: &NodeId| (computed(values, *input), self.graph.shape(*input));
        match &self.graph.nodes[node].op {
            Op::Product { left, right, einsum } if !only_broadcasts(einsum) => {
                Contraction::new(self.backend, einsum, operand(left), operand(right)).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// `None` means that the value could outgrow `i128`.
    fn compute(
        &self,
        step: usize,
        node: NodeId,
        values: &[Option<Arc<B::Tensor>>],
    ) -> Result<Option<B::Tensor>> {
        if let Some(product) = self.contraction(node, values)? {
            return product.compute(|operation| self.checks.borrow_mut().allow(node, operation));
        }
        let graph = self.graph;
        let value = |input: &NodeId| -> &B::Tensor { computed(values, *input) };
        let apply = |operation: Operation<'_, B::Tensor>| self.apply_if_it_fits(node, &operation);
        match &graph.nodes[node].op {
            Op::Sum { terms, constant } => {
                let terms: Vec<_> =
                    terms.iter().map(|(factor, input)| (*factor, value(input))).collect();
                apply(Operation::Affine(&terms, *constant))
            }
            Op::Map { input, axis, map } => {
                let axis = Axis::of(graph.shape(*input), *axis..axis + map.axes_read());
                let input = value(input);
                match map {
                    AxisMap::Total => apply(Operation::Total(input, axis)),
                    AxisMap::Repeat(len) => {
                        apply(Operation::Gather(input, axis, &Gather::strided(&[(*len, 0)], 0)))
                    }
                    AxisMap::Gather(gather) => apply(Operation::Gather(input, axis, gather)),
                }
            }
            Op::Permute { input, axes } => {
                let along = |&axis: &usize| Axis::of(graph.shape(*input), axis..axis + 1);
                let axes: Vec<_> = axes.iter().map(along).map(|it| (it.len, it.inner)).collect();
                apply(Operation::Permute(value(input), &axes))
            }
            Op::Scale { input, multiplier } => {
                apply(Operation::Affine(&[((multiplier.at_step)(step), value(input))], 0))
            }
            Op::Product { left, right, einsum } => {
                let result = (graph.shape(node), &einsum.output[..]);
                let [left, right] =
                    [(left, &einsum.left), (right, &einsum.right)].map(|(input, labels)| {
                        broadcast(self.backend, (computed(values, *input), labels), result)
                    });
                apply(Operation::Hadamard(&*left?, &*right?))
            }
            Op::Field { bits, field } => apply(Operation::Field(value(bits), *field)),
            Op::Lookup { bits, weights } => apply(Operation::WeighBits(value(bits), weights)),
            Op::Bits { hint: Hint::OneHot(input, shift), range } => {
                apply(Operation::OneHot(&self.without_low_bits(value(input), *shift)?, range.width))
            }
            Op::Bits { hint: Hint::Root(input, shift), .. } => {
                apply(Operation::Root(&self.without_low_bits(value(input), *shift)?))
            }
            Op::Bits { hint: Hint::IsZero(input), .. } => apply(Operation::IsZero(value(input))),
            Op::Bits { hint: Hint::Quotient(numerator, divisor), .. } => {
                apply(Operation::Quotient(value(numerator), value(divisor)))
            }
            Op::Bits { hint: Hint::Max(input, axes, shift), .. } => {
                let (mut shape, mut largest) = (graph.shape(*input).to_vec(), None);
                for &axis in axes.iter().rev() {
                    let along = Axis::of(&shape, axis..axis + 1);
                    let so_far = largest.as_ref().unwrap_or(value(input));
                    largest = Some(self.backend.apply(&Operation::Max(so_far, along))?);
                    shape.remove(axis);
                }
                match largest {
                    Some(largest) if *shift > 0 => {
                        self.without_low_bits(&largest, *shift).map(Some)
                    }
                    _ => Ok(largest),
                }
            }
            Op::Batch(_)
            | Op::State(_)
            | Op::Constant(_)
            | Op::Mask(_)
            | Op::Public(_)
            | Op::Reshape { .. }
            | Op::Bits { hint: Hint::Copy(_), .. } => {
                unreachable!("these nodes are read, not computed")
            }
        }
    }

    fn without_low_bits(&self, values: &B::Tensor, low: u32) -> Result<B::Tensor> {
        let width = values.width().saturating_sub(low).max(1);
        self.backend
            .apply(&Operation::Field(values, BitField { low, ..BitField::whole(width, true) }))
    }

    /// Updates state number `index` with the `value` of `node`.
    fn update(
        &self,
        step: usize,
        (index, node, value): (usize, NodeId, Arc<B::Tensor>),
        states: &mut [Arc<B::Tensor>],
    ) -> Result<()> {
        let (definition, state) = (&self.graph.states[index], &mut states[index]);
        *state = match definition.update {
            Update::Accumulate(_) => self.sum(step, node, &[(1, state), (1, &value)])?,
            _ => value,
        };
        self.check_range(step, node, state, definition.range)
    }

    fn check_range(
        &self,
        step: usize,
        node: NodeId,
        values: &B::Tensor,
        range: Range,
    ) -> Result<()> {
        #[cfg(test)]
        if self.wraps {
            return Ok(());
        }
        self.checks.borrow_mut().add_range(node, range, values);
        self.make_checks(step)
    }

    /// Makes the checks that need no wait.
    fn make_checks(&self, step: usize) -> Result<()> {
        let failure = self.checks.borrow_mut().first_failure();
        failure.map_or(Ok(()), |(node, fix)| Err(self.out_of_range(step, node, fix)))
    }

    /// Makes all checks so far.
    fn settle(&self, step: usize) -> Result<()> {
        self.backend.settle()?;
        self.make_checks(step)
    }

    fn out_of_range(&self, step: usize, node: NodeId, fix: &str) -> Error {
        Error::OutOfRange { step, place: self.graph.nodes[node].place.to_string(), fix: fix.into() }
    }
}

fn draw(mask: &Mask, step: usize, len: usize) -> Integers {
    const PIECE: usize = 1 << 14;
    let starts = (0..len).into_par_iter().step_by(PIECE);
    let entries = starts.flat_map_iter(|start| mask(step, start..len.min(start + PIECE)));
    entries.collect::<Vec<i64>>().into()
}

fn computed<T>(values: &[Option<Arc<T>>], node: NodeId) -> &Arc<T> {
    values[node].as_ref().expect("the schedule keeps a value until its last use")
}
