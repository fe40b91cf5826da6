//! Layers with weights, and ReLU. Each builds its forward pass and returns its backward pass.

use super::builder::{Backward, Builder, Value};
use super::pooling;
use super::shapes::windows;
use super::spec::{Convolution, Layer};
use crate::graph::{Gather, NodeId};

pub(super) fn build(net: &mut Builder<'_>, layer: Layer, input: Value) -> (Value, Backward) {
    match layer {
        Layer::Linear { out, bias } => linear(net, input, out, bias),
        Layer::Relu => relu(net, input),
        Layer::Conv2d(convolution) => conv2d(net, input, convolution),
        Layer::MaxPool2d(kernel) => pooling::max(net, input, kernel),
        Layer::AvgPool2d(kernel) => pooling::average(net, input, kernel),
        // No map merges axes. The next linear layer's weights take the image's axes instead.
        Layer::Flatten => (input, Box::new(|_, gradient| gradient)),
    }
}

/// The paper's zkReLU: the bits that round the input also give the mask, for both passes.
fn relu(net: &mut Builder<'_>, input: Value) -> (Value, Backward) {
    let format = net.formats.activation;
    let rounding = net.round(input, format);
    let output = Value {
        node: net.graph.hadamard(rounding.positive, rounding.rounded),
        fraction: format.fraction,
    };
    // Masking before rounding leaves half the gradient's bits zero, and zeros are free to commit.
    let backward = move |net: &mut Builder<'_>, gradient: Value| Value {
        node: net.graph.hadamard(rounding.positive, gradient.node),
        ..gradient
    };
    (output, Box::new(backward))
}

fn linear(net: &mut Builder<'_>, input: Value, out: usize, bias: bool) -> (Value, Backward) {
    let input = net.activation(input).node;
    let features = net.graph.shape(input)[1..].to_vec();
    let i = if features.len() == 1 { "i" } else { "chw" };
    let weight = net.parameter(&[&[out], &features[..]].concat());
    let product = net.graph.product(&format!("b{i},o{i}->bo"), input, weight);
    let (output, bias) = add_bias(net, product, bias);

    let backward = move |net: &mut Builder<'_>, gradient: Value| {
        let gradient = net.gradient(gradient);
        let upstream = net.graph.product(&format!("bo,o{i}->b{i}"), gradient.node, weight);
        let change = net.graph.product(&format!("bo,b{i}->o{i}"), gradient.node, input);
        net.descend(weight, change);
        descend_bias(net, bias, gradient.node);
        Value { node: upstream, fraction: gradient.fraction + net.formats.weight.fraction }
    };
    (output, Box::new(backward))
}

/// Patches are public maps of the image, so they are never committed.
fn conv2d(net: &mut Builder<'_>, input: Value, layer: Convolution) -> (Value, Backward) {
    let Convolution { out, kernel, stride, padding, bias } = layer;
    let input = net.activation(input).node;
    let shape = net.graph.shape(input).to_vec();
    // Position y with tap i reads row y · stride + i − padding, and columns likewise.
    let patches = [1, 0].into_iter().fold(input, |node, side| {
        let positions = windows(shape[2 + side], kernel[side], stride[side], padding[side])
            .expect("shapes are checked");
        let axes = [(positions, stride[side] as i64), (kernel[side], 1)];
        net.graph.gather(node, 2 + side, Gather::strided(&axes, -(padding[side] as i64)))
    });
    let weight = net.parameter(&[out, shape[1], kernel[0], kernel[1]]);
    let product = net.graph.product("bcyixj,ocij->boyx", patches, weight);
    let (output, bias) = add_bias(net, product, bias);

    let backward = move |net: &mut Builder<'_>, gradient: Value| {
        let gradient = net.gradient(gradient);
        // Row h with tap i was read by position (h + padding − i) / stride, if that is whole.
        let readers = [1, 0].into_iter().fold(gradient.node, |node, side| {
            let axes = vec![(shape[2 + side], 1), (kernel[side], -1)];
            let gather = Gather {
                axes,
                offset: padding[side] as i64,
                divisor: stride[side] as i64,
                exact: true,
            };
            net.graph.gather(node, 2 + side, gather)
        });
        let upstream = net.graph.product("bohiwj,ocij->bchw", readers, weight);
        let change = net.graph.product("boyx,bcyixj->ocij", gradient.node, patches);
        net.descend(weight, change);
        descend_bias(net, bias, gradient.node);
        Value { node: upstream, fraction: gradient.fraction + net.formats.weight.fraction }
    };
    (output, Box::new(backward))
}

/// Adds a bias along axis 1 of `product`, if `wanted`. It is the weight of an input that is always 1.
fn add_bias(net: &mut Builder<'_>, product: NodeId, wanted: bool) -> (Value, Option<NodeId>) {
    let (shape, input_fraction) =
        (net.graph.shape(product).to_vec(), net.formats.activation.fraction);
    let bias = wanted.then(|| net.parameter(&[shape[1]]));
    let node = bias.map_or(product, |bias| {
        let repeated = net.graph.broadcast(bias, &[1], &shape);
        net.graph.sum(&[(1, product), (1 << input_fraction, repeated)])
    });
    (Value { node, fraction: input_fraction + net.formats.weight.fraction }, bias)
}

fn descend_bias(net: &mut Builder<'_>, bias: Option<NodeId>, gradient: NodeId) {
    let Some(bias) = bias else { return };
    let others: Vec<usize> =
        (0..net.graph.shape(gradient).len()).filter(|&axis| axis != 1).collect();
    let total = net.graph.total(gradient, &others);
    let change = net.graph.sum(&[(1 << net.formats.activation.fraction, total)]);
    net.descend(bias, change);
}
