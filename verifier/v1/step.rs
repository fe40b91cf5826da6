//! Version 1's graph of one training step. Each layer builds its own backward pass.

use super::builder::{Backward, Builder, Value};
use super::formats::Formats;
use super::shapes::{self, LayerShapes};
use super::spec::{Layer, Spec};
use super::{layers, losses};
use crate::graph::{Graph, Place, Purpose};
use crate::program::formats;
use crate::program::step::Compiled;
use crate::protocol::DataShape;
use crate::{Error, Result};

/// A spec, for a given number of steps on data of a given shape.
pub struct Step {
    spec: Spec,
    data: DataShape,
    layers: Vec<LayerShapes>,
    formats: Formats,
}

impl Step {
    /// Refuses what version 1 lacks, or what is over its limits.
    pub fn new(spec: &crate::spec::Spec, data: DataShape, steps: usize) -> Result<Self> {
        let spec = Spec::new(spec)?;
        check_data(data)?;
        let layers = shapes::of_layers(&spec)?;
        let formats = Formats::new(&spec, layers[layers.len() - 1].output[0], steps)?;
        Ok(Self { spec, data, layers, formats })
    }

    pub fn formats(&self) -> formats::Formats {
        let Formats { activation, gradient, weight, .. } = self.formats;
        formats::Formats { activation, gradient, weight }
    }

    /// The forward pass alone. Its states are the parameters, and never change.
    pub fn inference(&self) -> Compiled {
        let (net, output, _) = self.forward();
        Compiled { graph: net.graph, output: output.node }
    }

    pub fn training(&self) -> Compiled {
        let (mut net, output, backward) = self.forward();
        net.graph.enter(Place::outside_layers(Purpose::Loss, "the loss"));
        let mut gradient = losses::gradient(&mut net, self.data, output);
        let first_trained =
            self.layers.iter().take_while(|layer| layer.parameters.is_empty()).count();
        for (index, backward) in backward.into_iter().enumerate().skip(first_trained).rev() {
            net.graph.enter(self.place(index, Purpose::Backward));
            gradient = backward(&mut net, gradient);
        }
        Compiled { graph: net.graph, output: output.node }
    }

    fn place(&self, index: usize, purpose: Purpose) -> Place {
        let name = shapes::place(index, self.spec.layers[index]).into();
        Place { purpose, layer: Some(index), name }
    }

    fn forward(&self) -> (Builder<'_>, Value, Vec<Backward>) {
        let mut net = Builder { graph: Graph::default(), spec: &self.spec, formats: &self.formats };
        net.graph.enter(Place::outside_layers(Purpose::Forward, "the input"));
        let on_images = |layer: &Layer| {
            matches!(layer, Layer::Conv2d(_) | Layer::MaxPool2d(_) | Layer::AvgPool2d(_))
        };
        let mut value = net.features(self.data, self.spec.layers.iter().any(on_images));
        let mut backward = Vec::new();
        for (index, &layer) in self.spec.layers.iter().enumerate() {
            net.graph.enter(self.place(index, Purpose::Forward));
            let (output, reverse) = layers::build(&mut net, layer, value);
            value = output;
            backward.push(reverse);
        }
        let output = net.activation(value);
        (net, output, backward)
    }
}

/// Refuses data that version 1's commitment cannot describe.
pub fn check_data(data: DataShape) -> Result<()> {
    let problem = match data {
        DataShape { tokens: true, .. } => "is read as tokens".into(),
        DataShape { targets: 2.., .. } => format!("has {} targets for each example", data.targets),
        _ => return Ok(()),
    };
    Err(Error::Spec(format!("the data set {problem}, which format 1 does not know; use format 2")))
}
