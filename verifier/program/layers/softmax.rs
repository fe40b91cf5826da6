//! Softmax, its logarithm, and attention.

use super::call::{broadcast, check_fits};
use super::{Built, Call, Form, Key, Kind};
use crate::program::curves::{ARGUMENT_BITS, Curve};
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

/// The fractional bits of probabilities, and of the inverse of a row's total.
pub(in crate::program) const PROBABILITY_FRACTION: u32 = 24;
const SHARE_FRACTION: u32 = 28;
/// A row's mean gradient has this many more fractional bits, as its error adds up along the row.
const MEAN_BITS: u32 = 8;

/// The significant bits of attention's scale. Each is committed with the queries and their gradient.
const SCALE_BITS: u32 = 16;
/// A masked entry is so far below any activation that its exponential is 0.
const MASKED: f64 = 16.0;

/// exp(½ − x), which is at least 1 in its first piece, and exactly 0 from 15.5 on.
pub(super) static DECAY: Curve = Curve::from_zero(|x| (-x + 0.5).exp(), 1).closed().reaching(5);
/// The logarithm of x, held within 1 and 2.
pub(super) static OCTAVE: Curve =
    Curve::from_zero(|x| x.clone().clamp(Real::whole(1), Real::whole(2)).ln(), 3).reaching(24);

/// The next input, if there is one, as 1 for the entries that take part.
fn mask<'p>(call: &mut Call<'_, 'p>, shape: &[usize]) -> Result<Option<Value<'p>>, String> {
    call.optional_input().map(|mask| check_fits(mask, shape).and(Ok(mask.positive()))).transpose()
}

/// No gradient passes through these.
struct Exponentials<'p> {
    /// What is taken from each row first: its largest entry, rounded down to a half.
    peaks: Value<'p>,
    totals: Value<'p>,
    probabilities: Value<'p>,
}

fn exponentials<'p>(x: Value<'p>, axis: usize, mask: Option<Value<'p>>) -> Exponentials<'p> {
    let (x, activation) = (x.detach(), x.program.activation);
    let (bits, fix) = (x.shape()[axis].ilog2() + 2, activation.range.fix);
    let usual = Format::signed(activation.integer_bits().min(ARGUMENT_BITS), 1, fix);
    let lift = (1u64 << (usual.integer_bits() - 1)) as f64 + MASKED;
    let lifted = mask.map_or(x, |mask| mask * (x + lift) - lift);
    let [peaks, weights] = lifted.below_peaks(axis, &DECAY);
    let totals = weights.sum(&[axis]);
    // The largest entry alone gives about 1 or more, and none gives 2.
    let share = Format::signed(2, SHARE_FRACTION, fix);
    let mut shares = x.program.filled(1.0, &totals.shape()).over(totals, bits, None, share);
    if let Some(mask) = mask {
        let count = mask.broadcast(&x.shape()).sum(&[axis]);
        let is_used = count.in_format(Format::signed(bits, 0, fix)).positive();
        // A peak in range is far above the masked entries. The term of 0 keeps that check alive.
        let checked = (is_used * peaks).in_format(usual);
        shares = sum(&[(1.0, is_used * shares), (0.0, checked)], 0.0);
    }
    let format = Format::signed(2, PROBABILITY_FRACTION, fix);
    Exponentials { peaks, totals, probabilities: (weights * shares).in_format(format) }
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
    let x = call.input()?.rounded();
    let axis = call.axis(x)?;
    let Exponentials { peaks, totals, probabilities } = exponentials(x, axis, None);
    // A total lies between 1 and twice the row's length, and each octave of that adds its part.
    let octave = |k: u32| {
        (1.0, (totals / (1u64 << k) as f64).on_curve(&OCTAVE, false, PROBABILITY_FRACTION))
    };
    let logarithms = sum(&(0..x.shape()[axis].ilog2() + 2).map(octave).collect::<Vec<_>>(), 0.0);
    let y = x.detach() - (peaks + logarithms).in_format(x.program.activation);
    Ok(y.with_gradient(x, [probabilities], move |gradient, [p]| {
        gradient.rounded() - p * gradient.sum(&[axis])
    }))
}

/// `number` with [`SCALE_BITS`] significant bits, ties away from 0.
fn with_few_bits(number: f64) -> f64 {
    let dropped = f64::MANTISSA_DIGITS - SCALE_BITS;
    f64::from_bits((number.to_bits() + (1 << (dropped - 1))) >> dropped << dropped)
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
    let (scale, [queries, keys, values]) = (with_few_bits(scale), inputs);
    let weights =
        softmax((queries * scale).batched(b"le", keys, b"se", b"ls"), shape.len() - 1, mask);
    Ok(match call.dropout(call.real("dropout"), &shape) {
        None => weights.matmul(values),
        Some((kept, factor)) => (kept * weights).matmul(values) * factor,
    })
}
