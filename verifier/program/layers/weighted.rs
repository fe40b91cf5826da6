//! Linear layers, convolutions and embeddings.

use super::windows::{Slide, gather_sides};
use super::{Built, Call, Form, Key, Kind};
use crate::graph::Part;
use crate::program::limits;
use crate::program::ops::{Op, count};
use crate::program::seeded::Rule;
use crate::program::value::Value;

const OUT: Key = Form::WIDTH.required("out");
const BIAS: Key = Key::flag("bias", true);

const fn convolution_keys(sides: usize) -> [Key; 7] {
    [
        OUT,
        Form::window(sides, 1).required("kernel"),
        Form::window(sides, 1).or("stride", 1.0),
        Form::window(sides, 0).or("padding", 0.0),
        BIAS,
        Form::window(sides, 1).unspoken("dilation", 1.0),
        Form::WIDTH.unspoken("groups", 1.0),
    ]
}

pub(super) const KINDS: &[Kind] = &[
    Kind::new("linear", &[OUT, BIAS], linear),
    Kind::new("conv1d", &convolution_keys(1), convolution),
    Kind::new("conv2d", &convolution_keys(2), convolution),
    Kind::new(
        "embedding",
        &[
            Form::WIDTH.required("rows"),
            OUT,
            Form::Whole(0, limits::WIDTH as i64).optional("padding_index"),
        ],
        embedding,
    ),
    Kind::new("tensor", &[Form::SHAPE.required("shape")], |call| {
        Ok(call.new_tensor(call.known_as(call.index), &call.lengths("shape"), Rule::Constant(0.0)))
    }),
];

/// A weight of `shape`, which starts He-uniform, and a bias if the layer has one.
fn weight_and_bias<'p>(
    call: &mut Call<'_, 'p>,
    shape: &[usize],
) -> Result<(Value<'p>, Option<Value<'p>>), String> {
    let rule = |gain| Rule::FanIn { gain, fan_in: count(&shape[1..]) };
    let weight = call.tensor("weight", shape, rule(6))?;
    Ok((weight, call.flag("bias").then(|| call.tensor("bias", &shape[..1], rule(1))).transpose()?))
}

fn linear<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let x = call.input_of_rank(1)?;
    let (weight, bias) = weight_and_bias(call, &[call.length("out"), x.shape()[x.rank() - 1]])?;
    let y = x.batched(b"i", weight, b"oi", b"o");
    Ok(bias.map_or(y, |bias| y + bias))
}

/// Patches are public maps of the input, so they are never committed.
fn convolution<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let (x, out, groups) = (call.input()?, call.length("out"), call.length("groups"));
    let slides = Slide::all(call, x)?;
    let (channels, sides) = (x.shape()[1], slides.len());
    if !channels.is_multiple_of(groups) || !out.is_multiple_of(groups) {
        return Err(format!(
            "its {groups} groups must divide its {channels} channels in and {out} out"
        ));
    }
    let (weight, bias) =
        weight_and_bias(call, &[vec![out, channels / groups], call.lengths("kernel")].concat())?;

    // One group has no axis of its own, so that its weights are used as they are stored.
    let g = if groups > 1 { "g" } else { "" };
    let in_groups = |value: Value<'p>, axis: usize| match groups {
        1 => value,
        _ => value.split(axis, &[groups, value.shape()[axis] / groups]),
    };
    let labels = move |[of_batch, channel]: [&str; 2], sides_of: &str, per_side: usize| {
        format!("{of_batch}{g}{channel}{}", &sides_of[..sides * per_side]).into_bytes()
    };
    let (x, weight, of_weight) =
        (in_groups(x, 1), in_groups(weight, 0), labels(["", "oc"], "ij", 1));
    let patches = gather_sides(x.detach(), &slides, Slide::windows);
    let y = patches.einsum(
        &labels(["b", "c"], "yixj", 2),
        weight,
        &of_weight,
        &labels(["b", "o"], "yx", 1),
    );
    // The gradient of the patches would have to be rounded, and is many times larger.
    let y = y.with_gradient(x, [weight], move |gradient, [weight]| {
        let readers = gather_sides(gradient, &slides, Slide::readers);
        readers.einsum(
            &labels(["b", "o"], "yixj", 2),
            weight,
            &of_weight,
            &labels(["b", "c"], "yx", 1),
        )
    });
    let y = y.merge(1, y.rank() - sides - 1);
    Ok(bias.map_or(y, |bias| y + bias.reshape(&[vec![out], vec![1; sides]].concat())))
}

/// A private index is a one-hot row, so looking it up is a product.
fn embedding<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let (indices, rows, out) = (call.input()?, call.length("rows"), call.length("out"));
    let weight = call.tensor("weight", &[rows, out], Rule::Normal(1.0))?;
    if is_view_of_examples(indices) {
        call.tensors.vocabulary = Some(call.tensors.vocabulary.map_or(rows, |it| it.min(rows)));
    }
    let fix = "an index is not a whole number below the embedding's `rows`; raise that, or check the data";
    let selectors = indices.one_hot(rows, fix);
    let look_up = |weight| selectors.batched(b"r", weight, b"ro", b"o");
    let Some(&padding) = call.lengths("padding_index").first() else { return Ok(look_up(weight)) };
    if padding >= rows {
        return Err(format!("its padding_index must be below its {rows} rows"));
    }
    if let Some(index) = call.index_of(weight) {
        call.tensors.parameters[index].zeros =
            padding.saturating_mul(out)..(padding + 1).saturating_mul(out);
    }
    let is_token = 1.0 - selectors.slice(indices.rank(), padding as i64, 1);
    let y = look_up(weight);
    Ok(y.detach().with_gradient(y, [is_token], |gradient, [is_token]| is_token * gradient))
}

fn is_view_of_examples(value: Value<'_>) -> bool {
    let (nodes, mut id) = (value.program.nodes(), value.id);
    while let Op::Reshape(input) | Op::Permute(input, _) = nodes[id].op {
        id = input;
    }
    matches!(nodes[id].op, Op::Batch(Part::Features))
}
