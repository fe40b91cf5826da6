//! Batch, layer, RMS and group norm.

use super::{Built, Call, Form, Key, Kind};
use crate::program::formats::Format;
use crate::program::ops::Role;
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

/// A number for a whole group has this many more fractional bits, as its error is the same in all
/// the group's entries.
const MEAN_BITS: u32 = 8;
/// The bits of a group's factor before the point. The least ε gives an inverse root below 2²⁵.
const FACTOR_BITS: u32 = 32;

/// A layer's weight and bias, if it has them.
#[derive(Clone, Copy, Default)]
struct Affine<'p> {
    weight: Option<Value<'p>>,
    bias: Option<Value<'p>>,
}

impl<'p> Affine<'p> {
    /// They have `shape`, and are seen as `view`.
    fn new(
        call: &mut Call<'_, 'p>,
        shape: &[usize],
        view: &[usize],
        has_bias: bool,
    ) -> Result<Self, String> {
        let is_affine = call.flag("affine");
        let mut tensor = |name, value| {
            Ok::<_, String>(call.tensor(name, shape, Rule::Constant(value))?.reshape(view))
        };
        let weight = is_affine.then(|| tensor("weight", 1.0)).transpose()?;
        let bias = (is_affine && has_bias).then(|| tensor("bias", 0.0)).transpose()?;
        Ok(Self { weight, bias })
    }

    fn of(self, y: Value<'p>) -> Value<'p> {
        let Some(weight) = self.weight else { return y };
        // Rounded here, the gradient has room for both the weight and the norm's factor.
        let scaled = y * weight;
        self.bias.map_or(scaled, |bias| scaled + bias).with_rounded_gradient()
    }
}

struct Normalized<'p> {
    value: Value<'p>,
    /// No gradient passes through these. The variance is the biased one, and is not rounded.
    mean: Value<'p>,
    variance: Value<'p>,
}

/// What a whole group is multiplied by.
fn in_factor_format(factor: Value<'_>) -> Value<'_> {
    let Format { range, fraction } = factor.program.activation;
    factor.in_format(Format::signed(FACTOR_BITS, fraction + MEAN_BITS, range.fix))
}

/// `shared` has one weight and one bias for each group. They join the group's own factor and offset,
/// so that each entry is multiplied once on its way forward and once on its way back.
fn normalize<'p>(
    x: Value<'p>,
    axes: Vec<usize>,
    epsilon: f64,
    centres: bool,
    shared: Affine<'p>,
) -> Normalized<'p> {
    let (input, entries) = (x.rounded().detach(), x.entries_along(&axes) as f64);
    let mean = input.mean(&axes).finer(MEAN_BITS);
    let centred = if centres { input - mean } else { input };
    let variance = (centred * centred).sum(&axes).exact() / entries;
    let inverse = in_factor_format((variance + epsilon).inverse_root());

    // The mean's finer bits are multiplied apart, or every entry would carry them.
    let coarse = mean.finer(0);
    let near = if centres { input - coarse } else { input };
    let times = |factor: Value<'p>, bias: Option<Value<'p>>| {
        let fine = centres.then(|| (coarse - mean) * factor);
        let offset = fine.into_iter().chain(bias).reduce(|fine, bias| fine + bias);
        let scaled = near * factor;
        offset.map_or(scaled, |offset| scaled + offset.finer(MEAN_BITS))
    };
    let y = times(inverse, None);
    let factor = shared.weight.map_or(inverse, |it| in_factor_format(inverse * it.detach()));
    let value = shared.weight.map_or(y, |_| times(factor, shared.bias));

    // The gradients of a group's weight and bias are the two sums that the gradient of x needs.
    let of_group = |tensor: Option<Value<'p>>| {
        tensor.map_or(mean, |it| it.in_role(Role::Activation).broadcast(&mean.shape()))
    };
    let weight = of_group(shared.weight).with_gradient(x, [y, factor], move |sum, [y, factor]| {
        y.exact() * share(sum, factor, entries)
    });
    let (along, shape) = (axes.clone(), x.shape());
    let mut value = value
        .detach()
        .with_gradient(weight, [y], move |gradient, [y]| (gradient * y.exact()).sum(&along));
    if centres {
        let bias = of_group(shared.bias).with_gradient(x, [factor], move |sum, [factor]| {
            share(sum, factor, entries).broadcast(&shape)
        });
        value = value.with_gradient(bias, [], move |gradient, []| gradient.sum(&axes));
    }
    let value = value.with_gradient(x, [factor], |gradient, [factor]| gradient * factor);
    Normalized { value, mean, variance }
}

/// What each of so many `entries` gives back of a `sum` of gradients.
fn share<'p>(sum: Value<'p>, factor: Value<'p>, entries: f64) -> Value<'p> {
    ((sum / -entries).finer(MEAN_BITS) * factor).finer(MEAN_BITS)
}

/// The shape in which a value for each channel broadcasts over `x`.
fn per_channel(x: Value<'_>) -> Vec<usize> {
    [vec![x.shape()[1]], vec![1; x.rank() - 2]].concat()
}

fn over_last_axes<'p>(call: &mut Call<'_, 'p>, centres: bool) -> Built<'p> {
    let x = call.input_of_rank(call.length("axes"))?;
    let first = x.rank() - call.length("axes");
    let shape = &x.shape()[first..];
    let affine = Affine::new(call, shape, shape, call.flag("bias"))?;
    let (axes, epsilon) = ((first..x.rank()).collect(), call.real("epsilon"));
    Ok(affine.of(normalize(x, axes, epsilon, centres, Affine::default()).value))
}

fn group_norm<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let (x, groups) = (call.input_of_rank(2)?, call.length("groups"));
    let channels = x.shape()[1];
    if !channels.is_multiple_of(groups) {
        return Err(format!("its {groups} groups do not divide its {channels} channels"));
    }
    let affine = Affine::new(call, &[channels], &per_channel(x), true)?;
    let grouped = x.split(1, &[groups, channels / groups]);
    let (axes, epsilon) = ((2..grouped.rank()).collect(), call.real("epsilon"));
    Ok(affine.of(normalize(grouped, axes, epsilon, true, Affine::default()).value.merge(1, 2)))
}

fn batch_norm<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let (x, epsilon) = (call.input_of_rank(2)?, call.real("epsilon"));
    let (channels, view, statistics) = ([x.shape()[1]], per_channel(x), call.word("statistics"));
    let affine = Affine::new(call, &channels, &view, true)?;
    let mut running = None;
    if statistics != "batch" {
        let mean = call.tensor("running_mean", &channels, Rule::Constant(0.0))?;
        running = Some([mean, call.tensor("running_var", &channels, Rule::Constant(1.0))?]);
    }
    if let Some(running) = running.filter(|_| statistics == "stored" || call.training.is_none()) {
        let [mean, variance] = running.map(|it| call.current(it).detach().reshape(&view));
        return Ok(affine.of((x - mean) * in_factor_format((variance + epsilon).inverse_root())));
    }

    let axes: Vec<usize> = (0..x.rank()).filter(|&axis| axis != 1).collect();
    let entries = x.entries_along(&axes) as f64;
    if entries < 2.0 {
        return Err("it gets one value for each channel; raise training.batch_size".into());
    }
    let Normalized { value, mean, variance } = normalize(x, axes, epsilon, true, affine);
    if let Some([running_mean, running_variance]) = running {
        let unbiased = (variance.finer(MEAN_BITS) * (entries / (entries - 1.0))).exact();
        call.track(running_mean, mean.reshape(&channels), call.real("momentum"))?;
        call.track(running_variance, unbiased.reshape(&channels), call.real("momentum"))?;
    }
    Ok(value)
}
