//! The forward pass of a list of layers.

use std::collections::BTreeMap;

use super::formats::Format;
use super::layers::{Call, Layer, Parameter, Tensors};
use super::limits;
use super::ops::{Op, Program, Role, count};
use super::seeded::Rule;
use super::value::Value;
use crate::graph::{Part, Place, Purpose};
use crate::{Error, Result};

/// What `inputs` calls the examples.
const EXAMPLES: &str = "input";

/// All that a forward pass depends on.
#[derive(Clone, Copy)]
pub struct Architecture<'a> {
    /// The shape of one example.
    pub input: &'a [usize],
    pub layers: &'a [Layer],
    pub batch_size: usize,
    pub activation: Format,
}

/// What an architecture comes to.
#[derive(Clone)]
pub struct Network {
    pub layers: Vec<LayerShapes>,
    pub parameters: Vec<Parameter>,
    /// The shape of the output for one example.
    pub output: Vec<usize>,
    /// If the examples' values are indices, a number that they must all be below.
    pub vocabulary: Option<usize>,
}

#[derive(Clone)]
pub struct LayerShapes {
    /// Its shape for one example, or its whole shape if it does not begin with the batch.
    pub output: Vec<usize>,
    /// The layers whose outputs or tensors it reads. `None` stands for the examples.
    pub inputs: Vec<Option<usize>>,
    /// The entries of its own tensors.
    pub parameters: usize,
}

pub(super) struct Forward<'p> {
    pub network: Network,
    /// The value of each parameter, and by index the next values of statistics.
    pub tensors: Vec<Value<'p>>,
    pub stored: BTreeMap<usize, Value<'p>>,
    pub output: Value<'p>,
}

/// A value, and the layer that it came from.
type Source<'p> = (Value<'p>, Option<usize>);

impl Architecture<'_> {
    /// Its shapes, or the first that does not fit.
    pub fn network(self) -> Result<Network> {
        Ok(self.forward(&Program::new(self.activation), Some(0))?.network)
    }

    pub(super) fn place(self, index: usize) -> Place {
        Place {
            purpose: Purpose::Forward,
            layer: Some(index),
            name: self.layers[index].place(index).into(),
        }
    }

    /// `training` has the seed of a run, and is `None` for evaluation.
    pub(super) fn forward(self, program: &Program, training: Option<u64>) -> Result<Forward<'_>> {
        let (batch_size, features) = (self.batch_size, count(self.input));
        if features > limits::WIDTH {
            let (input, limit) = (self.input, limits::WIDTH);
            return Err(Error::Spec(format!(
                "model.input {input:?} has more than the limit of {limit} values"
            )));
        }
        program.enter(Place::outside_layers(Purpose::Forward, "the input"));
        let examples =
            program.source(Op::Batch(Part::Features), &[batch_size, features], Role::Activation);
        let mut last: Source<'_> = (examples.reshape(&[&[batch_size], self.input].concat()), None);
        let mut named = BTreeMap::from([(EXAMPLES.to_owned(), last)]);
        let (mut tensors, mut layers, mut lengths) = (Tensors::default(), Vec::new(), 0usize);

        for (index, layer) in self.layers.iter().enumerate() {
            program.enter(self.place(index));
            let refuse =
                |problem: String| Error::Spec(format!("{}: {problem}", layer.place(index)));
            let sources = find_inputs(layer, &named, last).map_err(refuse)?;
            let inputs: Vec<_> = sources.iter().map(|source| source.0).collect();
            let axes = inputs.iter().flat_map(|input| input.shape());
            lengths = axes.fold(lengths, usize::saturating_add);
            check_lengths(lengths)?;

            let first_tensor = tensors.values.len();
            let mut call = Call {
                program,
                layer,
                index,
                batch_size,
                training,
                inputs: &inputs,
                taken: 0,
                tensors: &mut tensors,
            };
            let output = (layer.kind.forward)(&mut call).map_err(refuse)?;
            let taken = call.taken;
            check_call(layer, taken, output)
                .and_then(|()| program.check_limits())
                .map_err(refuse)?;

            last = (output, Some(index));
            let own = &tensors.parameters[first_tensor..];
            named.insert(layer.known_as(index), last);
            // A name that is a layer's and a tensor's means the later one.
            let values = tensors.values[first_tensor..].iter().map(|&value| (value, Some(index)));
            named.extend(own.iter().map(|parameter| parameter.name.clone()).zip(values));
            let mut shape = output.shape();
            if output.role() >= Role::Activation && shape.first() == Some(&batch_size) {
                shape.remove(0);
            }
            layers.push(LayerShapes {
                output: shape,
                inputs: sources[..taken].iter().map(|source| source.1).collect(),
                parameters: own.iter().map(Parameter::len).fold(0, usize::saturating_add),
            });
        }
        check_lengths(last.0.shape().into_iter().fold(lengths, usize::saturating_add) / 2)?;
        let Tensors { mut parameters, values, stored, vocabulary } = tensors;
        check_parameters(&parameters)?;
        soften_last_layer(&mut parameters);
        let output = self.output(last.0)?;
        let network =
            Network { layers, parameters, output: output.shape()[1..].into(), vocabulary };
        Ok(Forward { network, tensors: values, stored, output })
    }

    /// One number for each example counts as a row of one.
    fn output(self, last: Value<'_>) -> Result<Value<'_>> {
        let shape = last.shape();
        if shape.first() != Some(&self.batch_size) {
            return Err(Error::Spec(format!(
                "the model ends in shape {shape:?}, but its first axis must be the batch of {}; permute or reshape it",
                self.batch_size
            )));
        }
        let last = last.in_role(Role::Activation);
        Ok(if shape.len() == 1 { last.reshape(&[shape[0], 1]) } else { last })
    }
}

fn find_inputs<'p>(
    layer: &Layer,
    named: &BTreeMap<String, Source<'p>>,
    last: Source<'p>,
) -> Result<Vec<Source<'p>>, String> {
    let find = |name: &String| {
        named.get(name).copied().ok_or_else(|| {
            format!("its input `{name}` is not `{EXAMPLES}`, an earlier layer, or a tensor of one")
        })
    };
    if layer.inputs.is_empty() { Ok(vec![last]) } else { layer.inputs.iter().map(find).collect() }
}

fn check_call(layer: &Layer, taken: usize, output: Value<'_>) -> Result<(), String> {
    if taken < layer.inputs.len() {
        return Err(format!("it has {} `inputs`, but uses only {taken}", layer.inputs.len()));
    }
    if output.rank() > limits::AXES {
        return Err(format!("its output has more than the limit of {} axes", limits::AXES));
    }
    Ok(())
}

fn check_lengths(lengths: usize) -> Result<()> {
    if lengths > limits::AXIS_LENGTHS {
        return Err(Error::Spec(format!(
            "the lengths of the layers' axes come to over the limit of {}; use a smaller training.batch_size, or fewer or narrower layers",
            limits::AXIS_LENGTHS
        )));
    }
    Ok(())
}

fn check_parameters(parameters: &[Parameter]) -> Result<()> {
    let mut names: Vec<&str> = parameters.iter().map(|parameter| &parameter.name[..]).collect();
    names.sort_unstable();
    let entries = parameters.iter().map(Parameter::len).fold(0, usize::saturating_add);
    Err(Error::Spec(match names.windows(2).find(|pair| pair[0] == pair[1]) {
        Some(pair) => {
            format!("two tensors are named `{}`; to tie them, name the first in `inputs`", pair[0])
        }
        None if entries == 0 => {
            "the model has nothing to train; add a linear or conv2d layer".into()
        }
        None if entries > limits::PARAMETERS => {
            format!("the model has {entries} parameters, over the limit of {}", limits::PARAMETERS)
        }
        None => return Ok(()),
    }))
}

/// The last linear layer or convolution starts as PyTorch's do, not He-uniform.
fn soften_last_layer(parameters: &mut [Parameter]) {
    let mut gains =
        parameters.iter_mut().rev().filter_map(|parameter| match &mut parameter.initial {
            Rule::FanIn { gain, .. } => Some(gain),
            _ => None,
        });
    gains.find(|gain| **gain > 1).into_iter().for_each(|gain| *gain = 1);
}
