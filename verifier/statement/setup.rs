//! All that follows from a statement of training: the model, where it starts, and its chain of chunks.

use std::collections::BTreeMap;
use std::ops::{Deref, Range};

use super::base::Base;
use super::chain::Chain;
use super::division::Division;
use super::released::Function;
use crate::crypto::encoding::PointBytes;
use crate::graph::{Graph, State};
pub use crate::model::Version;
use crate::model::{Compiled, Model};
use crate::program::formats::Format;
use crate::program::layers::Parameter;
use crate::protocol::{Circuit, DataShape, Initial, Layout, Release, Scheme, Size};
use crate::spec::Spec;
use crate::{Error, Rejection, Result, v1};

/// Where a parameter's initial value comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Seed = 0,
    /// The prover chose it. It can hold anything in range.
    Private = 1,
    Base = 2,
    /// The tensor of its name and shape in an earlier released model.
    Earlier = 3,
}

impl Source {
    pub const ALL: [Self; 4] = [Self::Seed, Self::Private, Self::Base, Self::Earlier];
}

/// What a statement of training declares, besides its spec and its commitments.
#[derive(Clone)]
pub struct Declaration {
    pub version: Version,
    pub data: DataShape,
    /// One for each parameter.
    pub sources: Vec<Source>,
    /// The SHA-256 of the base, just if that is a source.
    pub base: Option<[u8; 32]>,
    /// Likewise.
    pub earlier: Option<Function>,
}

impl Declaration {
    /// All parameters are private, or all are seeded.
    pub fn new(version: Version, spec: &Spec, data: DataShape, is_private: bool) -> Self {
        let source = if is_private { Source::Private } else { Source::Seed };
        let sources = vec![source; spec.network().map_or(0, |it| it.parameters.len())];
        Self { version, data, sources, base: None, earlier: None }
    }
}

pub struct Setup {
    pub model: Model,
    pub sources: Vec<Source>,
    pub base: Option<[u8; 32]>,
    pub earlier: Option<Function>,
    chain: Chain,
}

impl Deref for Setup {
    type Target = Chain;

    fn deref(&self) -> &Chain {
        &self.chain
    }
}

impl Setup {
    /// `spec` must state its chunk size: the default is the prover's affair, and may change.
    pub fn new(spec: &Spec, declaration: &Declaration) -> Result<Self> {
        let setup = Self::compile(spec, declaration)?;
        setup.check_lines().and(Ok(setup))
    }

    /// As [`new`](Self::new), but for the limit on lines.
    pub fn compile(spec: &Spec, declaration: &Declaration) -> Result<Self> {
        let Declaration { version, data, sources, base, earlier } = declaration.clone();
        let mut model = Model::new(version, spec, data)?;
        if sources.len() != model.parameters.len() {
            return Err(Error::Spec("there is not one source for each initial tensor".into()));
        }
        let Compiled { graph, output } = model.training()?;
        let longest = spec
            .steps_per_chunk
            .ok_or_else(|| Error::Spec("the spec lacks steps_per_chunk".into()))?;
        let division = Division::new(model.steps, longest, graph.period);
        model.spec.steps_per_chunk = Some(division.steps_per_chunk);

        let (exact, released) = (model.formats.weight, model.formats.released());
        let release = (version == Version::Two).then(|| {
            Release::new(
                &graph,
                sources.len(),
                exact.fraction - released.fraction,
                released.range.width,
            )
        });
        let size = Size::new(&graph, data, release.as_ref(), division.steps_per_chunk);
        let circuit = Circuit {
            initial: initial_conditions(&model, &graph, declaration)?,
            graph,
            data,
            batch_size: spec.batch_size,
            steps: model.steps,
            release,
            totals: Vec::new(),
            scheme: if version == Version::One { v1::scheme(&size) } else { Scheme::new(&size) },
        };
        let chain = Chain::new(version, circuit, output, Some(model.order()), division)?;
        Ok(Self { model, sources, base, earlier, chain })
    }

    /// Reads the initial tensors that come from `base`, which must be the declared file.
    pub fn supply(&mut self, base: &Base) -> Result<()> {
        if self.base != Some(base.digest) {
            let wanted = self.base.map_or("from no base".into(), |digest| {
                format!("from the base with the SHA-256 {}", hex::encode(digest))
            });
            let problem =
                format!("the run starts {wanted}, but this file has {}", hex::encode(base.digest));
            return Err(Rejection::Mismatch(problem).into());
        }
        let (spec, parameters) = (&self.model.spec, &self.model.parameters);
        for (index, name) in spec.names_in_base(parameters).into_iter().enumerate() {
            if let Some(name) = name.filter(|_| self.sources[index] == Source::Base) {
                let tensor = base.tensor(name, &parameters[index].shape, self.format_of(index))?;
                self.chain.circuit.initial[index] = Initial::Public(tensor);
            }
        }
        Ok(())
    }

    /// Whether any initial tensor is neither seeded nor public.
    pub fn has_private_initial_weights(&self) -> bool {
        self.sources.iter().any(|source| matches!(source, Source::Private | Source::Earlier))
    }

    /// The format of parameter `index` during the run.
    pub fn format_of(&self, index: usize) -> Format {
        format_of(&self.model, &self.circuit.graph.states[index])
    }

    /// For each parameter that starts from the earlier model: its index, its index there, and its rows there.
    pub fn inherited(&self) -> Vec<(usize, usize, Range<usize>)> {
        let mut theirs = self.earlier.as_ref().map(places).unwrap_or_default();
        let own =
            self.circuit.inherited().map(|(index, _)| (index, &self.model.parameters[index].name));
        let find = |(index, name)| theirs.remove(name).map(|(at, rows)| (index, at, rows));
        own.map(find).collect::<Option<_>>().expect("the setup found them")
    }

    /// The layouts of the model that the run ends in. In version 1 that is the last boundary's start.
    pub fn model_layouts(&self) -> Vec<Layout> {
        match &self.circuit.release {
            Some(release) => release.layouts.clone(),
            None => (0..self.model.parameters.len()).map(|at| self.circuit.layout(at)).collect(),
        }
    }

    /// That model's rows, from the `fixed` ones of the statement and those that the last chunk ends at.
    pub fn model_rows(&self, fixed: &[PointBytes], end: &[PointBytes]) -> Vec<PointBytes> {
        let start = if self.circuit.release.is_some() { self.boundary_rows() } else { 0 };
        let (mut unread, mut rows) = ([end[start..].iter(), fixed.iter()], Vec::new());
        for (state, layout) in self.circuit.graph.states.iter().zip(self.model_layouts()) {
            rows.extend(unread[usize::from(state.is_fixed())].by_ref().take(layout.rows()));
        }
        rows
    }
}

fn format_of(model: &Model, parameter: &State) -> Format {
    if parameter.is_fixed() { model.formats.released() } else { model.formats.weight }
}

/// By name, the index of each tensor of `function`, and its rows.
fn places(function: &Function) -> BTreeMap<&String, (usize, Range<usize>)> {
    let (tensors, mut end) = (function.network.parameters.iter().zip(function.rows()), 0);
    let placed = tensors.enumerate().map(|(index, (parameter, rows))| {
        end += rows;
        (&parameter.name, (index, end - rows..end))
    });
    placed.collect()
}

/// The parameters come first among the states, and the optimizer's start at zero.
fn initial_conditions(
    model: &Model,
    graph: &Graph,
    declaration: &Declaration,
) -> Result<Vec<Initial>> {
    let in_base = model.spec.names_in_base(&model.parameters);
    let earlier = declaration.earlier.as_ref().map(|function| (function, places(function)));
    let initial = |(index, state): (usize, &State)| {
        if state.starts_at_zero {
            return Ok(Initial::Zero);
        }
        let Parameter { name, shape, initial, zeros, .. } = &model.parameters[index];
        let format = format_of(model, state);
        let refuse = |problem: &str| Error::Spec(format!("`{name}` cannot start from {problem}"));
        match declaration.sources[index] {
            Source::Private => Ok(Initial::Private),
            Source::Seed if !model.spec.base.is_empty() && in_base[index].is_some() => {
                Err(refuse("the seed, as training.base lists it; pass that file with --base"))
            }
            Source::Seed => {
                let tensor = initial.tensor(model.spec.seed, index, zeros.clone(), format.fraction);
                tensor.map(Initial::Public).ok_or_else(|| {
                    refuse("the seed, as training.initial calls it private; pass initial weights, or give it a rule")
                })
            }
            Source::Base => in_base[index]
                .and(Some(Initial::Awaited))
                .ok_or_else(|| refuse("the base, as training.base does not list it")),
            Source::Earlier => {
                let weight = earlier.as_ref().and_then(|(function, places)| {
                    let theirs = &function.network.parameters[places.get(name)?.0];
                    (theirs.shape == *shape).then_some(function.weight)
                });
                let weight =
                    weight.ok_or_else(|| refuse("the earlier model, which has no such tensor"))?;
                let shift = format.fraction.checked_sub(weight.fraction).ok_or_else(|| {
                    refuse("the earlier model, whose weights are finer; raise the fractions in [precision]")
                })?;
                Ok(Initial::Earlier {
                    shift,
                    width: weight.range.width.min(format.range.width - shift),
                })
            }
        }
    };
    graph.states.iter().enumerate().map(initial).collect()
}
