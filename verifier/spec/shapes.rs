//! The shapes that a spec's layers have in PyTorch, and the errors for those that don't fit.

use super::{Convolution, Layer, Loss, Size, Spec, limits};
use crate::{Error, Result};

/// One layer's shapes, without the batch axis.
pub struct LayerShapes {
    pub output: Vec<usize>,
    /// Its weight and its bias, if it has them.
    pub parameters: Vec<Vec<usize>>,
    /// Its share of [`limits::TAPS`].
    taps: usize,
}

impl LayerShapes {
    pub fn parameter_count(&self) -> usize {
        self.parameters.iter().map(|shape| count(shape)).fold(0, usize::saturating_add)
    }
}

fn count(shape: &[usize]) -> usize {
    shape.iter().copied().fold(1, usize::saturating_mul)
}

/// How errors name the layer at `index`.
pub fn place(index: usize, layer: Layer) -> String {
    format!("layers[{index}] ({})", layer.name())
}

/// How many windows of `kernel` fit along an axis of `len` entries.
pub fn windows(len: usize, kernel: usize, stride: usize, padding: usize) -> Option<usize> {
    Some((len + 2 * padding).checked_sub(kernel)? / stride + 1)
}

pub fn of_layers(spec: &Spec) -> Result<Vec<LayerShapes>> {
    let refuse = |problem: String| Err(Error::Spec(problem));
    if count(&spec.input) > limits::WIDTH {
        return refuse(format!(
            "model.input {:?} has more than the limit of {} values",
            spec.input,
            limits::WIDTH
        ));
    }
    let mut all: Vec<LayerShapes> = Vec::new();
    for (index, &layer) in spec.layers.iter().enumerate() {
        let input = all.last().map_or(&spec.input, |previous| &previous.output);
        let shapes = of_layer(layer, input, spec.batch_size);
        all.push(
            shapes.map_err(|problem| Error::Spec(format!("{}: {problem}", place(index, layer))))?,
        );
    }
    let parameters = all.iter().map(LayerShapes::parameter_count).fold(0, usize::saturating_add);
    let taps: usize = all.iter().map(|layer| layer.taps).fold(0, usize::saturating_add);
    let inputs = all.iter().map(|layer| &layer.output).rev().skip(1).chain([&spec.input]);
    let lengths: usize = inputs
        .map(|shape| spec.batch_size + shape.iter().sum::<usize>())
        .fold(0, usize::saturating_add);
    match all[all.len() - 1].output[..] {
        _ if taps > limits::TAPS => refuse(format!(
            "the layers' image sides times their kernel sides come to {taps}, over the limit of {}; use smaller images or kernels",
            limits::TAPS
        )),
        _ if lengths > limits::AXIS_LENGTHS => refuse(format!(
            "the lengths of the layers' axes come to {lengths}, over the limit of {}; use a smaller training.batch_size, or fewer or narrower layers",
            limits::AXIS_LENGTHS
        )),
        _ if parameters == 0 => refuse("the model has nothing to train; add a linear or conv2d layer".into()),
        _ if parameters > limits::PARAMETERS => {
            refuse(format!("the model has {parameters} parameters, over the limit of {}", limits::PARAMETERS))
        }
        [1] if spec.loss == Loss::CrossEntropy => {
            refuse("cross_entropy needs one output per class, but the model has one; give the last layer more, or use mse".into())
        }
        [outputs] if outputs <= limits::CLASSES => Ok(all),
        [outputs] => refuse(format!("the model has {outputs} outputs, over the limit of {}", limits::CLASSES)),
        ref image => refuse(format!("the model ends in shape {image:?}, but the loss needs [{}]; add a flatten layer", count(image))),
    }
}

fn of_layer(layer: Layer, input: &[usize], batch_size: usize) -> Result<LayerShapes, String> {
    let with_bias = |weight: Vec<usize>, bias: bool| {
        let bias = bias.then(|| vec![weight[0]]);
        [Some(weight), bias].into_iter().flatten().collect()
    };
    let mut patch = [1, 1];
    let (output, parameters) = match layer {
        Layer::Relu => (input.to_vec(), vec![]),
        Layer::Flatten => (vec![count(input)], vec![]),
        Layer::Linear { out, bias } => match *input {
            [features] => (vec![out], with_bias(vec![out, features], bias)),
            _ => {
                return Err(format!(
                    "it gets shape {input:?} but needs [{}]; put a flatten layer before it",
                    count(input)
                ));
            }
        },
        Layer::Conv2d(Convolution { out, kernel, stride, padding, bias }) => {
            let [channels, height, width] = slide(input, kernel, stride, padding)?;
            patch = kernel;
            (vec![out, height, width], with_bias(vec![out, channels, kernel[0], kernel[1]], bias))
        }
        Layer::MaxPool2d(kernel) | Layer::AvgPool2d(kernel) => {
            (slide(input, kernel, kernel, [0, 0])?.to_vec(), vec![])
        }
    };
    // Patches pair the channels of one side with the positions of the other.
    let largest: Vec<usize> = input.iter().zip(&output).map(|(a, b)| *a.max(b)).collect();
    let values = count(&[batch_size, count(&patch), count(&largest)]);
    if values > limits::TENSOR {
        return Err(format!(
            "from shape {input:?} to {output:?} it holds {values} values a batch, over the limit of {}; lower training.batch_size",
            limits::TENSOR
        ));
    }
    let taps = largest[1..].iter().zip(patch).map(|(side, kernel)| side * kernel).sum();
    Ok(LayerShapes { output, parameters, taps })
}

/// The channels of an image, and the positions that a window takes on it.
fn slide(input: &[usize], kernel: Size, stride: Size, padding: Size) -> Result<[usize; 3], String> {
    let &[channels, height, width] = input else {
        return Err(format!(
            "it gets shape {input:?} but needs [channels, height, width]; give model.input three axes, and put flatten and linear layers after it"
        ));
    };
    let along = |len: usize, axis: usize| windows(len, kernel[axis], stride[axis], padding[axis]);
    along(height, 0).zip(along(width, 1)).map(|(height, width)| [channels, height, width]).ok_or_else(|| {
        format!("its kernel {kernel:?} does not fit its input of shape {input:?} with padding {padding:?}; use a smaller kernel")
    })
}
