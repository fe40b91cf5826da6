//! All that follows from a spec and the shape of its data: the circuit, the chunks and the sizes.

use std::collections::BTreeMap;
use std::ops::Range;

use super::division::Division;
use crate::crypto::encoding::{POINT_BYTES, PointBytes};
use crate::graph::{Graph, NodeId, Part, State};
pub use crate::model::Version;
use crate::model::{Compiled, Model};
use crate::program::layers::Parameter;
use crate::protocol::{Chunk, Circuit, DataShape, Initial, Layout, Plan, Release, Scheme, Size};
use crate::spec::{Spec, limits};
use crate::{Error, Result, v1};

/// Where a parameter's initial value comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Seed = 0,
    /// The prover chose it. It can hold anything in range.
    Private = 1,
}

/// What a statement of training declares, besides its spec and its commitments.
#[derive(Clone, Debug, PartialEq)]
pub struct Declaration {
    pub version: Version,
    pub data: DataShape,
    /// One for each parameter.
    pub sources: Vec<Source>,
}

impl Declaration {
    /// All parameters are private, or all are seeded.
    pub fn new(version: Version, spec: &Spec, data: DataShape, is_private: bool) -> Self {
        let source = if is_private { Source::Private } else { Source::Seed };
        Self {
            version,
            data,
            sources: vec![source; spec.network().map_or(0, |it| it.parameters.len())],
        }
    }
}

pub struct Setup {
    pub version: Version,
    pub sources: Vec<Source>,
    pub model: Model,
    pub circuit: Circuit,
    pub output: NodeId,
    pub steps_per_chunk: usize,
    division: Division,
    /// By [`Division::alike`].
    plans: BTreeMap<usize, Plan>,
}

impl Setup {
    /// `spec` must state its chunk size: the default is the prover's affair, and may change.
    pub fn new(spec: &Spec, declaration: &Declaration) -> Result<Self> {
        let setup = Self::compile(spec, declaration)?;
        if setup.has_too_many_lines() {
            return Err(Error::Spec(format!(
                "a verifier would have to weigh more than the limit of {} lines of a chunk's tensors; \
                 lower proof.steps_per_chunk or training.batch_size, or use narrower layers",
                limits::CHUNK_LINES
            )));
        }
        Ok(setup)
    }

    pub fn has_too_many_lines(&self) -> bool {
        self.plans().any(|plan| plan.lines() > limits::CHUNK_LINES)
    }

    /// As [`new`](Self::new), but for the limit on lines.
    pub fn compile(spec: &Spec, declaration: &Declaration) -> Result<Self> {
        let Declaration { version, data, sources } = declaration.clone();
        let mut model = Model::new(version, spec, data)?;
        if sources.len() != model.parameters.len() {
            return Err(Error::Spec("there is not one source for each initial tensor".into()));
        }
        let Compiled { graph, output } = model.training()?;
        let longest = spec
            .steps_per_chunk
            .ok_or_else(|| Error::Spec("the spec lacks steps_per_chunk".into()))?;
        let division = Division::new(model.steps, longest, graph.period);
        let steps_per_chunk = division.steps_per_chunk;
        model.spec.steps_per_chunk = Some(steps_per_chunk);
        check_chunk_size(&graph, spec.batch_size, steps_per_chunk)?;

        let shift = model.formats.weight.fraction - model.formats.released().fraction;
        let release = (version == Version::Two).then(|| Release::new(&graph, sources.len(), shift));
        let size = Size::new(&graph, data, release.as_ref(), steps_per_chunk);
        let circuit = Circuit {
            initial: initial_conditions(&model, &graph, &sources)?,
            graph,
            data,
            batch_size: spec.batch_size,
            steps: model.steps,
            release,
            scheme: if version == Version::One { v1::scheme(&size) } else { Scheme::new(&size) },
        };
        let plan = |(index, _)| (index, Plan::new(&circuit, division.steps_of(index)));
        let plans = division.kinds(division.chunks()).into_iter().map(plan).collect();
        Ok(Self { version, sources, model, circuit, output, steps_per_chunk, division, plans })
    }

    pub fn has_private_initial_weights(&self) -> bool {
        self.sources.contains(&Source::Private)
    }

    pub fn chunks(&self) -> usize {
        self.division.chunks()
    }

    /// The step at which chunk `boundary` begins, or the run's end.
    pub fn step_at(&self, boundary: usize) -> usize {
        self.division.step_at(boundary)
    }

    pub fn steps_of(&self, index: usize) -> Range<usize> {
        self.division.steps_of(index)
    }

    pub fn batches(&self, steps: Range<usize>) -> Vec<usize> {
        self.model.batches(steps)
    }

    pub fn chunk(&self, index: usize) -> Chunk<'_> {
        Chunk::new(&self.circuit, self.steps_of(index), self.batches(self.steps_of(index)))
    }

    pub fn plan(&self, index: usize) -> &Plan {
        &self.plans[&self.division.alike(index)]
    }

    /// Every plan that some chunk has.
    pub fn plans(&self) -> impl Iterator<Item = &Plan> {
        self.plans.values()
    }

    pub fn generators(&self) -> usize {
        self.plans().map(Plan::generators).fold(0, usize::max)
    }

    /// The keys that the widest grid needs.
    pub fn grid_columns(&self) -> usize {
        self.plans().filter_map(|plan| plan.grid).map(|grid| grid.columns).fold(0, usize::max)
    }

    /// The rows of each part of the data commitment.
    pub fn data_rows(&self) -> [usize; 2] {
        Part::ALL.map(|part| self.model.data.layout(part).rows())
    }

    /// The rows of all states at a boundary.
    pub fn boundary_rows(&self) -> usize {
        self.circuit.state_layouts().into_iter().map(Layout::rows).sum()
    }

    /// The rows that chunk `index` ends at: a boundary, and after the last one any released model.
    pub fn end_rows(&self, index: usize) -> usize {
        let released = self.circuit.released_layouts().iter().map(|layout| layout.rows());
        self.boundary_rows() + if index + 1 == self.chunks() { released.sum() } else { 0 }
    }

    /// The layouts of the model that the run ends in. In version 1 that is the last boundary's start.
    pub fn model_layouts(&self) -> Vec<Layout> {
        match &self.circuit.release {
            Some(release) => release.layouts.clone(),
            None => self.circuit.state_layouts()[..self.model.parameters.len()].to_vec(),
        }
    }

    /// That model's rows, among those that the last chunk ends at.
    pub fn model_rows<'a>(&self, end: &'a [PointBytes]) -> &'a [PointBytes] {
        let start = if self.circuit.release.is_some() { self.boundary_rows() } else { 0 };
        &end[start..][..self.model_layouts().into_iter().map(Layout::rows).sum()]
    }

    /// The bytes of the first `chunks` chunks, each with the rows that it ends at.
    pub fn bytes_of_chunks(&self, chunks: usize) -> u64 {
        self.sum_over_chunks(chunks, |index| {
            (self.end_rows(index) * POINT_BYTES + self.plan(index).proof_bytes()) as u64
        })
    }

    /// The sum of `measure` over the first `chunks` chunks. It must agree on those with one plan.
    pub fn sum_over_chunks(&self, chunks: usize, measure: impl Fn(usize) -> u64) -> u64 {
        let kinds = self.division.kinds(chunks).into_iter();
        let sums = kinds.map(|(index, count)| measure(index).saturating_mul(count as u64));
        sums.fold(0, u64::saturating_add)
    }
}

fn check_chunk_size(graph: &Graph, batch_size: usize, steps: usize) -> Result<()> {
    let (examples, bytes) =
        (steps * batch_size, steps as u64 * Circuit::committed_bytes_per_step(graph));
    if examples > limits::CHUNK_EXAMPLES || bytes > limits::CHUNK_BYTES {
        return Err(Error::Spec(format!(
            "a chunk would train on {examples} examples and commit to {bytes} bytes, but the limits are {} and {}; \
             lower proof.steps_per_chunk or training.batch_size",
            limits::CHUNK_EXAMPLES,
            limits::CHUNK_BYTES
        )));
    }
    Ok(())
}

/// The parameters come first among the states, and the optimizer's start at zero.
fn initial_conditions(model: &Model, graph: &Graph, sources: &[Source]) -> Result<Vec<Initial>> {
    let (seed, fraction) = (model.spec.seed, model.formats.weight.fraction);
    let initial = |(index, state): (usize, &State)| match state.starts_at_zero {
        true => Ok(Initial::Zero),
        false if sources[index] == Source::Private => Ok(Initial::Private),
        false => {
            let Parameter { name, initial, zeros, .. } = &model.parameters[index];
            initial.tensor(seed, index, zeros.clone(), fraction).map(Initial::Public).ok_or_else(|| {
                Error::Spec(format!(
                    "`{name}` cannot start from the seed, as training.initial calls it private; pass initial weights, or give it a rule"
                ))
            })
        }
    };
    graph.states.iter().enumerate().map(initial).collect()
}
