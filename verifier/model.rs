//! A spec on data of some shape, and its graphs in either version of the format.

use crate::program::evaluation::Evaluation;
use crate::program::formats::{Format, Formats, too_wide};
use crate::program::layers::Parameter;
use crate::program::losses::Objective;
use crate::program::network::{LayerShapes, Network};
use crate::program::period::Period;
use crate::program::seeded::Order;
pub use crate::program::step::Compiled;
use crate::program::step::Step;
use crate::protocol::{Circuit, DataShape};
use crate::spec::{Spec, limits};
use crate::{Error, Result, v1};

/// A period ends a chunk, which costs about as much as committing to this many bytes.
const BYTES_OF_A_CHUNK: u64 = 1 << 23;

/// A version of the proof's format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    One = 1,
    Two = 2,
}

/// A spec, for a given number of steps on data of a given shape.
pub struct Model {
    pub version: Version,
    pub spec: Spec,
    pub data: DataShape,
    pub layers: Vec<LayerShapes>,
    pub parameters: Vec<Parameter>,
    /// The values that it gives for each example.
    pub outputs: usize,
    /// Their shape.
    output: Vec<usize>,
    vocabulary: Option<usize>,
    pub objective: Objective,
    pub steps: usize,
    pub formats: Formats,
    period: Option<Period>,
}

impl Model {
    pub fn new(version: Version, spec: &Spec, data: DataShape) -> Result<Self> {
        let (network, steps) = (spec.network()?, spec.steps(data.examples)?);
        let inputs: usize = spec.input.iter().product();
        if inputs != data.features {
            return Err(Error::Spec(format!(
                "model.input {:?} takes {inputs} values, but the data has {1} per example; set input = [{1}], or check the data",
                spec.input, data.features
            )));
        }
        let frozen =
            (version == Version::One).then(|| v1::Step::new(spec, data, steps)).transpose()?;
        let objective = spec.objective(&network, data.targets)?;
        let mean = objective.mean_factor(spec.batch_size);
        let formats = frozen.map_or_else(
            || spec.optimizer.formats(spec.precision, mean, objective.gradient_bits(), steps),
            |it| it.formats(),
        );
        let Network { layers, parameters, output, vocabulary } = network;
        let (spec, outputs, period) = (spec.clone(), output.iter().product(), None);
        let mut model = Self {
            version,
            spec,
            data,
            layers,
            parameters,
            outputs,
            output,
            vocabulary,
            objective,
            steps,
            formats,
            period,
        };
        if version == Version::Two {
            model.adopt_a_period()?;
        }
        if model.formats.weight.range.width > limits::WIDEST {
            return Err(too_wide("a weight", model.formats.weight.range.width));
        }
        Ok(model)
    }

    /// Makes the optimizer exact over a period, if the spec asks for that or it commits to fewer bytes.
    fn adopt_a_period(&mut self) -> Result<()> {
        let Spec { optimizer, precision, batch_size, .. } = &self.spec;
        let Some(period) = Period::of(optimizer, precision.period)? else { return Ok(()) };
        let (mean, loss_bits) =
            (self.objective.mean_factor(*batch_size), self.objective.gradient_bits());
        let formats = period.formats(optimizer, *precision, mean, loss_bits, self.steps);
        let bytes = |step: Step<'_>| {
            let fits = step.formats.weight.range.width <= limits::WIDEST;
            let graph = fits.then(|| checked(step.training()?, self.steps))?.ok()?.graph;
            let per_step = Circuit::committed_bytes_per_step(&graph);
            Some(period.steps as u64 * per_step + Circuit::renewed_bytes(&graph))
        };
        let is_cheaper =
            |exact: u64| bytes(self.step()).is_none_or(|it| exact + BYTES_OF_A_CHUNK < it);
        let exact = Step { formats, period: Some(period), ..self.step() };
        if precision.period.is_some() || bytes(exact).is_some_and(is_cheaper) {
            (self.formats, self.period) = (formats, Some(period));
        }
        Ok(())
    }

    pub fn network(&self) -> Network {
        let Self { layers, parameters, output, vocabulary, .. } = self;
        Network {
            layers: layers.clone(),
            parameters: parameters.clone(),
            output: output.clone(),
            vocabulary: *vocabulary,
        }
    }

    /// The tensors that a weights file must hold.
    pub fn names_and_shapes(&self) -> Vec<(String, Vec<usize>)> {
        self.parameters
            .iter()
            .map(|parameter| (parameter.name.clone(), parameter.shape.clone()))
            .collect()
    }

    pub fn order(&self) -> Order {
        let Spec { seed, shuffle, batch_size, .. } = self.spec;
        Order { seed, shuffle, batch_size, examples: self.data.examples }
    }

    /// The format of the weights that a run ends in. Version 1 leaves them as they are.
    pub fn final_format(&self) -> Format {
        if self.version == Version::One { self.formats.weight } else { self.formats.released() }
    }

    /// The forward pass alone, in evaluation. Its states are the parameters in their
    /// [final format](Self::final_format), and never change.
    pub fn inference(&self) -> Result<Compiled> {
        let (architecture, weight) = (self.spec.architecture(), self.formats.released());
        let compiled = match self.version {
            Version::One => v1::Step::new(&self.spec, self.data, self.steps)?.inference(),
            Version::Two => Evaluation { architecture, weight, data: self.data }.outputs()?,
        };
        checked(compiled, self.steps)
    }

    /// A whole step.
    pub fn training(&self) -> Result<Compiled> {
        let compiled = match self.version {
            Version::One => v1::Step::new(&self.spec, self.data, self.steps)?.training(),
            Version::Two => self.step().training()?,
        };
        checked(compiled, self.steps)
    }

    fn step(&self) -> Step<'_> {
        let Self { spec, objective, formats, data, steps, .. } = self;
        Step {
            architecture: spec.architecture(),
            objective: *objective,
            optimizer: &spec.optimizer,
            period: self.period,
            precision: spec.precision,
            formats: *formats,
            data: *data,
            seed: spec.seed,
            steps: *steps,
        }
    }
}

/// Refuses a graph in which a relation could hold in the field but not over the integers, or whose
/// cost would take long even to work out.
pub fn checked(compiled: Compiled, steps: usize) -> Result<Compiled> {
    let graph = &compiled.graph;
    if graph.paths() > limits::PATHS {
        return Err(Error::Spec(format!(
            "the layers' inputs join in over {} ways; let fewer layers add up the same tensors",
            limits::PATHS
        )));
    }
    let renewed = graph.states.iter().filter_map(|it| Some((it.node, it.renewal?.whole().width)));
    let widest = graph.committed().chain(renewed).find(|&(_, width)| width > limits::WIDEST);
    if let Some((node, width)) = widest {
        return Err(too_wide(&format!("a value in {}", graph.nodes[node].place), width));
    }
    if let Some(node) = graph.node_that_could_wrap(steps) {
        let place = &graph.nodes[node].place;
        return Err(Error::Spec(format!(
            "sums in {place} could wrap the field; use fewer bits in [precision], or fewer steps"
        )));
    }
    Ok(compiled)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::{Graph, Part, Range, Update};

    #[test]
    fn no_committed_value_is_wider_than_the_limit() {
        let is_refused = |width: u32| {
            let mut graph = Graph::default();
            let data = graph.batch(Part::Features, 1, 1);
            let output = graph.bits(data, Range { width, signed: true, fix: "" });
            checked(Compiled { graph, output }, 1).is_err()
        };
        assert_eq!([126, 127, 128].map(is_refused), [false, true, true]);
    }

    #[test]
    fn paths_that_multiply_through_a_state_are_refused_before_they_are_walked() {
        let spec = "model = { input = [1], layers = [{ type = 'linear', out = 1 }] }
                    training = { loss = 'mse', learning_rate = 1, batch_size = 1, steps = 1 }";
        let model = Model::new(Version::Two, &spec.parse().unwrap(), DataShape::plain(1, 1, true));
        let model = model.unwrap();
        let refusal = |doublings: usize| {
            let mut graph = Graph::default();
            let state = graph.state(&[1, 1], model.formats.weight.range, false);
            let data = graph.batch(Part::Features, 1, 1);
            let [output, change] = [state, data].map(|node| {
                (0..doublings).fold(node, |node, _| graph.sum(&[(1, node), (1, node)]))
            });
            graph.set_update(state, Update::Accumulate(change));
            graph.zeros.push(output);
            checked(Compiled { graph, output }, 1).err().map(|error| error.to_string())
        };
        assert_eq!(refusal(10), None);
        assert!(refusal(11).unwrap().contains("join in over"));
    }
}
