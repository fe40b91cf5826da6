//! The shapes of version 1's layers, and its limits where they are narrower than version 2's.

use super::spec::{Convolution, Layer, Size, Spec};
use crate::spec::limits;
use crate::{Error, Result};

/// Over all layers, the sides of their images times those of their kernels, and the lengths of the
/// axes that they read.
const TAPS: usize = 1 << 21;
const AXIS_LENGTHS: usize = 1 << 20;

/// One layer's shapes, without the batch axis.
pub(super) struct LayerShapes {
    pub output: Vec<usize>,
    /// Its weight and its bias, if it has them.
    pub parameters: Vec<Vec<usize>>,
    /// Its share of [`TAPS`].
    taps: usize,
}

fn count(shape: &[usize]) -> usize {
    shape.iter().copied().fold(1, usize::saturating_mul)
}

/// How errors name the layer at `index`.
pub(super) fn place(index: usize, layer: Layer) -> String {
    format!("layers[{index}] ({})", layer.name())
}

/// How many windows of `kernel` fit along an axis of `len` entries.
pub(super) fn windows(len: usize, kernel: usize, stride: usize, padding: usize) -> Option<usize> {
    Some((len + 2 * padding).checked_sub(kernel)? / stride + 1)
}

pub(super) fn of_layers(spec: &Spec) -> Result<Vec<LayerShapes>> {
    let refuse = |problem: String| Err(Error::Spec(problem));
    let mut all: Vec<LayerShapes> = Vec::new();
    for (index, &layer) in spec.layers.iter().enumerate() {
        let input = all.last().map_or(&spec.input, |previous| &previous.output);
        let shapes = of_layer(layer, input, spec.batch_size);
        all.push(
            shapes.map_err(|problem| Error::Spec(format!("{}: {problem}", place(index, layer))))?,
        );
    }
    let taps: usize = all.iter().map(|layer| layer.taps).fold(0, usize::saturating_add);
    let inputs = all.iter().map(|layer| &layer.output).rev().skip(1).chain([&spec.input]);
    let lengths: usize = inputs
        .map(|shape| spec.batch_size + shape.iter().sum::<usize>())
        .fold(0, usize::saturating_add);
    match all[all.len() - 1].output[..] {
        _ if taps > TAPS => refuse(format!(
            "the layers' image sides times their kernel sides come to {taps}, over the limit of {TAPS}; use smaller images or kernels"
        )),
        _ if lengths > AXIS_LENGTHS => refuse(format!(
            "the lengths of the layers' axes come to {lengths}, over the limit of {AXIS_LENGTHS}; use a smaller training.batch_size, or fewer or narrower layers"
        )),
        [outputs] if outputs <= limits::CLASSES => Ok(all),
        [outputs] => refuse(format!(
            "the model has {outputs} outputs, over the limit of {}",
            limits::CLASSES
        )),
        ref image => refuse(format!(
            "the model ends in shape {image:?}, but the loss needs [{}]; add a flatten layer",
            count(image)
        )),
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
