//! Executes a graph, step after step, in exact integer arithmetic.

use std::sync::Arc;

use super::{Graph, Hint, NodeId, Op, Part, Range, Update, kernels};
use crate::backend::{Axis, Backend, Integers};
use crate::{Error, Result};

/// A rounded gradient that fits this many bits everywhere has lost its signal.
const UNDERFLOW_WIDTH: u32 = 3;

/// Where batches come from.
pub(crate) trait Examples: Sync {
    /// The values of the examples at `indices`, one example after another.
    fn read(&self, part: Part, indices: &[usize]) -> Integers;
}

/// Sees each value as it is computed. Only the cheating provers of the tests replace one.
pub(crate) type Observer<'a> = dyn FnMut(NodeId, &mut Arc<Integers>) -> Result<()> + 'a;

pub(crate) struct Trainer<'a, B> {
    graph: &'a Graph,
    backend: &'a B,
    /// The nodes to compute, in order, each with the nodes whose last use it is.
    schedule: Vec<(NodeId, Vec<NodeId>)>,
    /// For each of [`Graph::watches`], the number of steps in which it underflowed.
    pub underflows: Vec<usize>,
    /// Lets a cheating prover carry on with what fits of a value that is out of range.
    #[cfg(test)]
    pub wraps: bool,
}

impl<'a, B: Backend> Trainer<'a, B> {
    /// Computes the updates, every range check, and the nodes in `observed`.
    pub fn new(graph: &'a Graph, backend: &'a B, observed: &[NodeId]) -> Self {
        let mut last_use: Vec<Option<NodeId>> = vec![None; graph.nodes.len()];
        let committed = graph.committed().map(|(node, _)| node);
        let states = graph.states.iter().flat_map(|state| [state.node, state.update.node()]);
        let watched = graph.watches.iter().flat_map(|watch| [watch.exact, watch.rounded]);
        for node in committed.chain(states).chain(watched).chain(observed.iter().copied()) {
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
        for state in &graph.states {
            let change = state.update.node();
            last_use[change] = last_use[change].max(last_use[state.node]);
        }
        let mut expiring = vec![Vec::new(); graph.nodes.len()];
        for (node, last) in last_use.iter().enumerate() {
            last.iter().for_each(|&last| expiring[last].push(node));
        }
        let schedule =
            expiring.into_iter().enumerate().filter(|&(node, _)| last_use[node].is_some());
        Self {
            graph,
            backend,
            schedule: schedule.collect(),
            underflows: vec![0; graph.watches.len()],
            #[cfg(test)]
            wraps: false,
        }
    }

    /// Runs step number `step` on the examples at `batch`, and updates `states`.
    pub fn step(
        &mut self,
        step: usize,
        states: &mut [Arc<Integers>],
        examples: &dyn Examples,
        batch: &[usize],
        observer: &mut Observer<'_>,
    ) -> Result<()> {
        let graph = self.graph;
        let mut values: Vec<Option<Arc<Integers>>> = vec![None; graph.nodes.len()];
        let mut widths = vec![0; graph.nodes.len()];
        for &(node, ref expiring) in &self.schedule {
            let mut value = match &graph.nodes[node].op {
                Op::Batch(part) => Arc::new(examples.read(*part, batch)),
                Op::State(index) => states[*index].clone(),
                Op::Bits { hint: Hint::Copy(input), .. } => computed(&values, *input).clone(),
                _ => Arc::new(
                    self.compute(step, node, &values)?.ok_or_else(|| self.overflow(step, node))?,
                ),
            };
            if let Op::Bits { range, .. } = graph.nodes[node].op {
                self.check_range(step, node, &value, range)?;
            }
            observer(node, &mut value)?;
            widths[node] = value.width();
            values[node] = Some(value);

            let expired: Vec<_> =
                expiring.iter().map(|&node| (node, values[node].take())).collect();
            let updates = graph.states.iter().enumerate().filter_map(|(index, state)| {
                let (_, value) = expired.iter().find(|(node, _)| *node == state.update.node())?;
                Some((index, value.clone()?))
            });
            let updates: Vec<_> = updates.collect();
            drop(expired);
            for (index, value) in updates {
                self.update(step, index, &mut states[index], value)?;
            }
        }
        for (count, watch) in self.underflows.iter_mut().zip(&graph.watches) {
            *count +=
                usize::from(widths[watch.exact] > 1 && widths[watch.rounded] <= UNDERFLOW_WIDTH);
        }
        Ok(())
    }

    fn compute(
        &self,
        step: usize,
        node: NodeId,
        values: &[Option<Arc<Integers>>],
    ) -> Result<Option<Integers>> {
        let graph = self.graph;
        let value = |input: &NodeId| -> &Integers { computed(values, *input) };
        Ok(match &graph.nodes[node].op {
            Op::Constant(constants) => Some(constants.clone().into()),
            Op::Sum { terms, constant } => {
                let terms: Vec<_> =
                    terms.iter().map(|(factor, input)| (*factor, value(input))).collect();
                kernels::affine(&terms, *constant)
            }
            Op::Map { input, axis, map } => kernels::map(
                value(input),
                Axis::of(graph.shape(*input), *axis..axis + map.axes_read()),
                map,
            ),
            Op::Scale { input, multiplier } => {
                kernels::affine(&[((multiplier.at_step)(step), value(input))], 0)
            }
            Op::Product { left, right, einsum } if einsum.is_elementwise() => {
                kernels::hadamard(value(left), value(right))
            }
            Op::Product { left, right, einsum } => {
                let operand = |input: &NodeId| (value(input), graph.shape(*input));
                kernels::contraction(self.backend, einsum, operand(left), operand(right))?
            }
            Op::Field { bits, field } => Some(kernels::field(value(bits), *field)),
            Op::Bits { hint: Hint::IsZero(input), .. } => {
                let input = value(input);
                Some(Integers::from_fn(input.len(), 2, |i| (input.get(i) == 0).into()))
            }
            Op::Bits { hint: Hint::Quotient(numerator, divisor), .. } => {
                let (numerator, divisor) = (value(numerator), value(divisor));
                let quotient = |i: usize| numerator.get(i).div_euclid(divisor.get(i).max(1));
                Some(Integers::from_fn(numerator.len(), numerator.width(), quotient))
            }
            Op::Bits { hint: Hint::Max(input, axes), .. } => {
                let mut shape = graph.shape(*input).to_vec();
                axes.iter().rev().try_fold(value(input).clone(), |values, &axis| {
                    let along = Axis::of(&shape, axis..axis + 1);
                    shape.remove(axis);
                    kernels::reduce(&values, along, i128::max)
                })
            }
            Op::Batch(_) | Op::State(_) | Op::Bits { hint: Hint::Copy(_), .. } => {
                unreachable!("these nodes are read, not computed")
            }
        })
    }

    fn update(
        &self,
        step: usize,
        index: usize,
        state: &mut Arc<Integers>,
        value: Arc<Integers>,
    ) -> Result<()> {
        let definition = &self.graph.states[index];
        *state = match definition.update {
            Update::Replace(_) => value,
            Update::Accumulate(node) => {
                let old = Arc::unwrap_or_clone(std::mem::replace(state, value.clone()));
                Arc::new(kernels::accumulate(old, &value).ok_or_else(|| self.overflow(step, node))?)
            }
        };
        self.check_range(step, definition.update.node(), state, definition.range)
    }

    fn check_range(
        &self,
        step: usize,
        node: NodeId,
        values: &Integers,
        range: Range,
    ) -> Result<()> {
        let fits = if range.signed {
            values.width() <= range.width
        } else {
            values.width() <= range.width + 1 && values.iter().all(|value| value >= 0)
        };
        #[cfg(test)]
        let fits = fits || self.wraps;
        if fits { Ok(()) } else { Err(self.out_of_range(step, node, range.fix)) }
    }

    fn overflow(&self, step: usize, node: NodeId) -> Error {
        let fix =
            "lower training.learning_rate if training diverged, or use fewer bits in [precision]";
        self.out_of_range(step, node, fix)
    }

    fn out_of_range(&self, step: usize, node: NodeId, fix: &str) -> Error {
        Error::OutOfRange { step, place: self.graph.nodes[node].place.to_string(), fix: fix.into() }
    }
}

fn computed(values: &[Option<Arc<Integers>>], node: NodeId) -> &Arc<Integers> {
    values[node].as_ref().expect("the schedule keeps a value until its last use")
}
