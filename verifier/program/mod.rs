//! From a spec to the graph of one training step.
//!
//! A layer, loss or optimizer is a function that adds nodes. None of them touches proof code.

mod builder;
mod formats;
mod layers;
mod losses;
mod optimizer;
mod pooling;
mod real;
pub mod seeded;

use self::builder::{Backward, Builder, Value};
pub use self::formats::{Format, Formats};
use self::seeded::Uniform;
use crate::graph::{Graph, NodeId};
use crate::protocol::DataShape;
use crate::spec::shapes::{self, LayerShapes};
use crate::spec::{Layer, Spec};
use crate::{Error, Result};

/// A tensor of weights. The graph's first states are the parameters, in order.
pub struct Parameter {
    /// Its name and shape in the matching `torch.nn.Sequential`.
    pub name: String,
    pub shape: Vec<usize>,
    pub initial: Uniform,
}

/// A spec, for a given number of steps on data of a given shape.
pub struct Model {
    pub spec: Spec,
    pub data: DataShape,
    pub layers: Vec<LayerShapes>,
    pub parameters: Vec<Parameter>,
    pub outputs: usize,
    pub steps: usize,
    pub formats: Formats,
}

/// A graph, and the node that holds the model's output in the format of activations.
pub struct Compiled {
    pub graph: Graph,
    pub output: NodeId,
}

impl Model {
    pub fn new(spec: &Spec, data: DataShape) -> Result<Self> {
        let (layers, steps) = (shapes::of_layers(spec)?, spec.steps(data.examples)?);
        let inputs: usize = spec.input.iter().product();
        if inputs != data.features {
            return Err(Error::Spec(format!(
                "model.input {:?} takes {inputs} values, but the data has {1} per example; set input = [{1}], or check the data",
                spec.input, data.features
            )));
        }
        let outputs = layers[layers.len() - 1].output[0];
        let formats = Formats::new(spec, outputs, steps)?;
        Ok(Self {
            spec: spec.clone(),
            data,
            parameters: parameters(spec, &layers),
            layers,
            outputs,
            steps,
            formats,
        })
    }

    /// The tensors that a weights file must hold.
    pub fn names_and_shapes(&self) -> Vec<(String, Vec<usize>)> {
        self.parameters
            .iter()
            .map(|parameter| (parameter.name.clone(), parameter.shape.clone()))
            .collect()
    }

    /// The forward pass alone. Its states are the parameters, and never change.
    pub fn inference(&self) -> Compiled {
        let (net, output, _) = self.forward();
        Compiled { graph: net.graph, output: output.node }
    }

    /// A whole step. Refuses formats in which a relation could hold in the field but not over the integers.
    pub fn training(&self) -> Result<Compiled> {
        let (mut net, output, backward) = self.forward();
        net.graph.enter("the loss");
        let mut gradient = losses::gradient(&mut net, self.data, output);
        let first_trained =
            self.layers.iter().take_while(|layer| layer.parameters.is_empty()).count();
        for (index, backward) in backward.into_iter().enumerate().skip(first_trained).rev() {
            net.graph.enter(&format!(
                "the backward pass of {}",
                shapes::place(index, self.spec.layers[index])
            ));
            gradient = backward(&mut net, gradient);
        }

        let graph = net.graph;
        if let Some((node, width)) = graph.committed().find(|&(_, width)| width > formats::WIDEST) {
            return Err(formats::too_wide(
                &format!("a value in {}", graph.nodes[node].place),
                width,
            ));
        }
        if let Some(node) = graph.node_that_could_wrap(self.steps) {
            let place = &graph.nodes[node].place;
            return Err(Error::Spec(format!(
                "sums in {place} could wrap the field; use fewer bits in [precision], or fewer steps"
            )));
        }
        Ok(Compiled { graph, output: output.node })
    }

    fn forward(&self) -> (Builder<'_>, Value, Vec<Backward>) {
        let mut net = Builder { graph: Graph::default(), spec: &self.spec, formats: &self.formats };
        net.graph.enter("the input");
        let on_images = |layer: &Layer| {
            matches!(layer, Layer::Conv2d(_) | Layer::MaxPool2d(_) | Layer::AvgPool2d(_))
        };
        let mut value = net.features(self.data, self.spec.layers.iter().any(on_images));
        let mut backward = Vec::new();
        for (index, &layer) in self.spec.layers.iter().enumerate() {
            net.graph.enter(&shapes::place(index, layer));
            let (output, reverse) = layers::build(&mut net, layer, value);
            value = output;
            backward.push(reverse);
        }
        let output = net.activation(value);
        (net, output, backward)
    }
}

/// Hidden layers' weights start He-uniform. The last layer's, and all biases, start as PyTorch's do.
fn parameters(spec: &Spec, layers: &[LayerShapes]) -> Vec<Parameter> {
    let last = layers.iter().rposition(|layer| !layer.parameters.is_empty());
    let mut parameters = Vec::new();
    for (index, layer) in layers.iter().enumerate() {
        for (shape, kind) in layer.parameters.iter().zip(["weight", "bias"]) {
            let gain = if kind == "weight" && Some(index) != last { 6 } else { 1 };
            let initial = Uniform { gain, fan_in: layer.parameters[0][1..].iter().product() };
            parameters.push(Parameter {
                name: format!("{}.{kind}", spec.prefix(index)),
                shape: shape.clone(),
                initial,
            });
        }
    }
    parameters
}
