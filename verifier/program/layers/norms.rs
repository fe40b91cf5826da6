//! Batch, layer, RMS and group norm.

use super::{Built, Call, Form, Key, Kind};
use crate::program::seeded::Rule;
use crate::program::value::Value;

const EPSILON: Form = Form::Real(1e-15, 1.0);
const LAST_AXES: Key = Form::Whole(1, 7).or("axes", 1.0);
const AFFINE: Key = Key::flag("affine", true);

pub(super) const KINDS: &[Kind] = &[
    Kind::new(
        "batch_norm",
        &[
            EPSILON.or("epsilon", 1e-5),
            Form::SHARE.or("momentum", 0.1),
            AFFINE,
            Form::Word(&["tracked", "batch", "stored"]).or("statistics", 0.0),
        ],
        batch_norm,
    ),
    Kind::new(
        "layer_norm",
        &[LAST_AXES, EPSILON.or("epsilon", 1e-5), AFFINE, Key::flag("bias", true)],
        |call| over_last_axes(call, true),
    ),
    Kind::new("rms_norm", &[LAST_AXES, EPSILON.or("epsilon", 1.1920929e-7), AFFINE], |call| {
        over_last_axes(call, false)
    }),
    Kind::new(
        "group_norm",
        &[Form::WIDTH.required("groups"), EPSILON.or("epsilon", 1e-5), AFFINE],
        group_norm,
    ),
];

/// A mean has this many more fractional bits, as its error is the same in all its entries.
const MEAN_BITS: u32 = 8;

struct Normalized<'p> {
    value: Value<'p>,
    /// No gradient passes through these. The variance is the biased one, and is not rounded.
    mean: Value<'p>,
    variance: Value<'p>,
}

fn normalize<'p>(x: Value<'p>, axes: Vec<usize>, epsilon: f64, centres: bool) -> Normalized<'p> {
    let input = x.rounded().detach();
    let mean = input.mean(&axes).finer(MEAN_BITS);
    let centred = if centres { input - mean } else { input };
    let variance = (centred * centred).sum(&axes).exact() / x.entries_along(&axes) as f64;
    let inverse = (variance + epsilon).inverse_root();
    let y = (centred * inverse).rounded();
    let value = y.with_gradient(x, [y, inverse], move |gradient, [y, inverse]| {
        let across = gradient - y * (gradient * y).mean(&axes).finer(MEAN_BITS);
        let shift = || gradient.mean(&axes).finer(MEAN_BITS);
        (if centres { across - shift() } else { across }).exact() * inverse
    });
    Normalized { value, mean, variance }
}

/// The layer's weight and any bias, as a function of what they scale and shift. They have `shape`,
/// and are seen as `view`.
fn affine<'p>(
    call: &mut Call<'_, 'p>,
    shape: &[usize],
    view: &[usize],
    has_bias: bool,
) -> Result<impl Fn(Value<'p>) -> Value<'p> + use<'p>, String> {
    let is_affine = call.flag("affine");
    let mut tensor = |name, value| {
        Ok::<_, String>(call.tensor(name, shape, Rule::Constant(value))?.reshape(view))
    };
    let weight = is_affine.then(|| tensor("weight", 1.0)).transpose()?;
    let bias = (is_affine && has_bias).then(|| tensor("bias", 0.0)).transpose()?;
    Ok(move |y: Value<'p>| {
        let scaled = weight.map_or(y, |weight| y * weight);
        bias.map_or(scaled, |bias| scaled + bias)
    })
}

/// The shape in which a value for each channel broadcasts over `x`.
fn per_channel(x: Value<'_>) -> Vec<usize> {
    [vec![x.shape()[1]], vec![1; x.rank() - 2]].concat()
}

fn over_last_axes<'p>(call: &mut Call<'_, 'p>, centres: bool) -> Built<'p> {
    let x = call.input_of_rank(call.length("axes"))?;
    let first = x.rank() - call.length("axes");
    let shape = &x.shape()[first..];
    let affine = affine(call, shape, shape, call.flag("bias"))?;
    Ok(affine(normalize(x, (first..x.rank()).collect(), call.real("epsilon"), centres).value))
}

fn group_norm<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let (x, groups) = (call.input_of_rank(2)?, call.length("groups"));
    let channels = x.shape()[1];
    if !channels.is_multiple_of(groups) {
        return Err(format!("its {groups} groups do not divide its {channels} channels"));
    }
    let affine = affine(call, &[channels], &per_channel(x), true)?;
    let grouped = x.split(1, &[groups, channels / groups]);
    let y = normalize(grouped, (2..grouped.rank()).collect(), call.real("epsilon"), true).value;
    Ok(affine(y.merge(1, 2)))
}

fn batch_norm<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let (x, epsilon) = (call.input_of_rank(2)?, call.real("epsilon"));
    let (channels, view, statistics) = ([x.shape()[1]], per_channel(x), call.word("statistics"));
    let affine = affine(call, &channels, &view, true)?;
    let mut running = None;
    if statistics != "batch" {
        let mean = call.tensor("running_mean", &channels, Rule::Constant(0.0))?;
        running = Some([mean, call.tensor("running_var", &channels, Rule::Constant(1.0))?]);
    }
    if let Some(running) = running.filter(|_| statistics == "stored" || call.training.is_none()) {
        let [mean, variance] = running.map(|it| call.current(it).detach().reshape(&view));
        return Ok(affine((x - mean) * (variance + epsilon).inverse_root()));
    }

    let axes: Vec<usize> = (0..x.rank()).filter(|&axis| axis != 1).collect();
    let entries = x.entries_along(&axes) as f64;
    if entries < 2.0 {
        return Err("it gets one value for each channel; raise training.batch_size".into());
    }
    let Normalized { value, mean, variance } = normalize(x, axes, epsilon, true);
    if let Some([running_mean, running_variance]) = running {
        let unbiased = (variance.finer(MEAN_BITS) * (entries / (entries - 1.0))).exact();
        call.track(running_mean, mean.reshape(&channels), call.real("momentum"))?;
        call.track(running_variance, unbiased.reshape(&channels), call.real("momentum"))?;
    }
    Ok(affine(value))
}
