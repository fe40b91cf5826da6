//! Softmax, its logarithm, and attention.

use super::call::{broadcast, check_fits};
use super::{Built, Call, Form, Key, Kind};
use crate::program::curves::Curve;
use crate::program::formats::Format;
use crate::program::real::Real;
use crate::program::value::{Value, sum};

pub(super) const KINDS: &[Kind] = &[
    Kind::new("softmax", &[Form::AXIS.or("axis", -1.0)], |call| {
        let x = call.input()?;
        Ok(softmax(x, call.axis(x)?, mask(call, &x.shape())?))
    }),
    Kind::new("log_softmax", &[Form::AXIS.or("axis", -1.0)], log_softmax),
    Kind::new(
        "attention",
        &[
            Key::flag("causal", false),
            Form::SHARE.or("dropout", 0.0),
            Form::NUMBER.optional("scale"),
        ],
        attention,
    ),
];

/// The fractional bits of exponentials and of probabilities.
pub(in crate::program) const PROBABILITY_FRACTION: u32 = 24;
/// A row's mean gradient has this many more fractional bits, as its error adds up along the row.
const MEAN_BITS: u32 = 8;

/// exp(−x), which is exactly 1 at 0, and exactly 0 from 15 on.
pub(super) static DECAY: Curve = Curve::new(|x| (-x).min(Real::whole(0)).exp(), 1, 0);
/// The logarithm of x, held within 1 and 2.
pub(super) static OCTAVE: Curve =
    Curve::new(|x| x.clone().clamp(Real::whole(1), Real::whole(2)).ln(), 3, 0).reaching(24);

/// The next input, if there is one, as 1 for the entries that take part.
fn mask<'p>(call: &mut Call<'_, 'p>, shape: &[usize]) -> Result<Option<Value<'p>>, String> {
    call.optional_input().map(|mask| check_fits(mask, shape).and(Ok(mask.positive()))).transpose()
}

/// No gradient passes through these.
struct Exponentials<'p> {
    /// How far each entry is below its row's largest.
    gaps: Value<'p>,
    totals: Value<'p>,
    probabilities: Value<'p>,
}

fn exponentials<'p>(x: Value<'p>, axis: usize, mask: Option<Value<'p>>) -> Exponentials<'p> {
    let (x, activation) = (x.detach(), x.program.activation);
    let below_largest = |x: Value<'p>| x.max(&[axis]).reshape(&x.shape_reduced(&[axis])) - x;
    let gaps = match mask {
        None => below_largest(x.rounded()),
        Some(mask) => {
            // No entry is then below a masked one, which is 0. Its gap is arbitrary, but in range.
            let lift = (1u64 << (activation.integer_bits() - 1)) as f64;
            below_largest(mask * (x.in_format(activation) + lift)) - (1.0 - mask) * lift
        }
    };
    let mut weights = gaps.on_curve(&DECAY, false, PROBABILITY_FRACTION);
    weights = mask.map_or(weights, |mask| mask * weights);
    // The largest entry gives exactly 1, so only a row that is all masked has a total below that.
    let mut totals = weights.sum(&[axis]);
    let bits = x.shape()[axis].ilog2() + 2;
    if mask.is_some() {
        let format = Format::signed(bits + 1, PROBABILITY_FRACTION, activation.range.fix);
        totals = totals + (0.5 - totals).in_format(format).positive();
    }
    let format = Format::signed(2, PROBABILITY_FRACTION, activation.range.fix);
    Exponentials { gaps, totals, probabilities: (weights * totals.inverse(bits)).in_format(format) }
}

/// Softmax along `axis`, through which no gradient passes.
pub(in crate::program) fn probabilities<'p>(
    x: Value<'p>,
    axis: usize,
    mask: Option<Value<'p>>,
) -> Value<'p> {
    exponentials(x, axis, mask).probabilities
}

fn softmax<'p>(x: Value<'p>, axis: usize, mask: Option<Value<'p>>) -> Value<'p> {
    let p = probabilities(x, axis, mask);
    p.with_gradient(x, [p], move |gradient, [p]| {
        p * (gradient - (p * gradient).sum(&[axis]).finer(MEAN_BITS))
    })
}

fn log_softmax<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let x = call.input()?;
    let axis = call.axis(x)?;
    let Exponentials { gaps, totals, probabilities } = exponentials(x, axis, None);
    // A total lies between 1 and the row's length, and each octave of that adds its part.
    let octave = |k: u32| {
        (1.0, (totals / (1u64 << k) as f64).on_curve(&OCTAVE, false, PROBABILITY_FRACTION))
    };
    let logarithms = sum(&(0..=x.shape()[axis].ilog2()).map(octave).collect::<Vec<_>>(), 0.0);
    let y = -gaps - logarithms.in_format(x.program.activation);
    Ok(y.with_gradient(x, [probabilities], move |gradient, [p]| {
        gradient.rounded() - p * gradient.sum(&[axis])
    }))
}

fn attention<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let [queries, keys, values] = [(); 3].map(|()| call.input_of_rank(2));
    let inputs = [queries?, keys?, values?];
    let shapes = inputs.map(Value::shape);
    let [(of_queries, [rows, width]), (of_keys, [columns, key_width]), (of_values, [count, _])] =
        shapes
            .each_ref()
            .map(|shape| shape.split_last_chunk().map(|(a, b)| (a, *b)).expect("two axes"));
    if (width, columns) != (key_width, count) {
        return Err(format!(
            "it needs shapes […, L, E], […, S, E] and […, S, V], but gets {shapes:?}"
        ));
    }
    let leading = broadcast(of_queries, of_keys)?;
    broadcast(&leading, of_values)?;
    let shape = [leading, vec![rows, columns]].concat();

    let mut mask = mask(call, &shape)?;
    if call.flag("causal") {
        let earlier = call.program.triangle(rows, columns, 0);
        mask = Some(mask.map_or(earlier, |mask| mask * earlier));
    }
    let scale = call.reals("scale").first().map_or(1.0 / (width as f64).sqrt(), |&scale| scale);
    let [queries, keys, values] = inputs;
    let weights =
        softmax((queries * scale).batched(b"le", keys, b"se", b"ls"), shape.len() - 1, mask);
    Ok(match call.dropout(call.real("dropout"), &shape) {
        None => weights.matmul(values),
        Some((kept, factor)) => (kept * weights).matmul(values) * factor,
    })
}
