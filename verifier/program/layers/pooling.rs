//! Maxima and means over windows.

use super::windows::{Slide, check_sides};
use super::{Built, Call, Form, Key, Kind};
use crate::graph::Gather;
use crate::program::limits;
use crate::program::value::Value;

/// The most entries in the matrix of an adaptive mean whose windows differ in length.
const UNEVEN_ENTRIES: usize = 1 << 16;

const fn keys(sides: usize, own: Key) -> [Key; 5] {
    [
        Form::window(sides, 1).required("kernel"),
        Form::window(sides, 1).optional("stride"),
        Form::window(sides, 0).unspoken("padding", 0.0),
        Form::Flag.unspoken("ceil", 0.0),
        own,
    ]
}

const fn max_keys(sides: usize) -> [Key; 5] {
    keys(sides, Form::window(sides, 1).unspoken("dilation", 1.0))
}

const fn average_keys(sides: usize) -> [Key; 5] {
    keys(sides, Form::Flag.unspoken("count_padding", 1.0))
}

const fn adaptive_keys(sides: usize) -> [Key; 1] {
    [Form::Size { sides, least: 1, most: limits::WIDTH as i64 }.required("out")]
}

pub(super) const KINDS: &[Kind] = &[
    Kind::new("max_pool1d", &max_keys(1), max),
    Kind::new("max_pool2d", &max_keys(2), max),
    Kind::new("avg_pool1d", &average_keys(1), average),
    Kind::new("avg_pool2d", &average_keys(2), average),
    Kind::new("adaptive_avg_pool1d", &adaptive_keys(1), adaptive),
    Kind::new("adaptive_avg_pool2d", &adaptive_keys(2), adaptive),
];

fn slides(call: &Call<'_, '_>, x: Value<'_>) -> Result<Vec<Slide>, String> {
    let slides = Slide::all(call, x)?;
    if slides.iter().any(|slide| 2 * slide.padding > slide.kernel) {
        return Err("its padding may be at most half its kernel".into());
    }
    Ok(slides)
}

/// How many taps of each window of `slide` read an entry from `-margin` to `margin` past the end.
fn taps_within(slide: Slide, margin: usize) -> impl Iterator<Item = usize> {
    (0..slide.positions).map(move |position| {
        let (start, end) = (position * slide.stride, position * slide.stride + slide.kernel);
        end.min(slide.padding + slide.len + margin) - start.max(slide.padding - margin)
    })
}

fn max<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let x = call.input()?;
    let slides = slides(call, x)?;
    let is_padded = call.flag("ceil") || slides.iter().any(|slide| slide.padding > 0);
    let is_apart = slides.iter().all(|slide| slide.stride >= slide.kernel);
    let activation = x.program.activation;
    Ok(match x.before_relu() {
        // The two commute, and only the winners are then rounded.
        Some(input) if is_apart && !is_padded => largest(input, &slides, 1).relu(),
        // Padding is 0. It wins only against zeros, whose gradient the ReLU stops.
        Some(_) => largest(x, &slides, 0),
        None if is_padded => {
            // Padding then wins only against values that are out of range, and is so itself.
            let lift = (1u64 << activation.integer_bits()) as f64;
            (largest(x.rounded() + lift, &slides, 2) - lift).in_format(activation)
        }
        None => largest(x, &slides, 1),
    })
}

/// The first largest entry of each window. Two entries differ by at most 2^`bits` times an activation.
fn largest<'p>(x: Value<'p>, slides: &[Slide], bits: u32) -> Value<'p> {
    let along = |x: Value<'p>, (side, slide): (usize, &Slide)| {
        let (mut taps, axis) = (slide.windows_of(x, 2 + side), 3 + side);
        let every_other =
            |taps: Value<'p>, start, len| taps.gather(axis, Gather::strided(&[(len, 2)], start));
        // A round of a tournament between neighbours. An odd one out goes on as it is.
        while let len @ 2.. = taps.shape()[axis] {
            let lead = every_other(taps, 1, len / 2) - every_other(taps, 0, len / 2);
            let gain = lead.lossless(bits).relu().slice(axis, 0, len.div_ceil(2));
            taps = every_other(taps, 0, len.div_ceil(2)) + gain;
        }
        taps.total(&[axis])
    };
    slides.iter().enumerate().rfold(x, along).with_rounded_gradient()
}

fn average<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let x = call.input()?;
    let slides = slides(call, x)?;
    let along = |x: Value<'p>, (side, slide): (usize, &Slide)| {
        slide.windows_of(x, 2 + side).total(&[3 + side])
    };
    let totals = slides.iter().enumerate().rfold(x, along);
    let counts = slides.iter().map(|&slide| {
        taps_within(slide, if call.flag("count_padding") { slide.padding } else { 0 }).collect()
    });
    Ok(divide_sides(totals, counts.collect()))
}

/// Divides each of the last axes of `x` by its `counts`.
fn divide_sides(x: Value<'_>, counts: Vec<Vec<usize>>) -> Value<'_> {
    let (mut y, mut divisor) = (x, 1.0);
    for (later, counts) in counts.iter().rev().enumerate() {
        if counts.iter().all(|count| *count == counts[0]) {
            divisor *= counts[0] as f64;
        } else {
            let shares: Vec<f64> = counts.iter().map(|&count| 1.0 / count as f64).collect();
            y = y * x.program.constant(&shares, &[vec![shares.len()], vec![1; later]].concat());
        }
    }
    y / divisor
}

fn adaptive<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let (mut x, mut counts) = (call.input()?, Vec::new());
    check_sides(x, call.lengths("out").len())?;
    for (axis, out) in (2..).zip(call.lengths("out")) {
        let len = x.shape()[axis];
        if len.is_multiple_of(out) {
            x = x.split(axis, &[out, len / out]).total(&[axis + 1]);
            counts.push(vec![len / out]);
            continue;
        }
        if len.saturating_mul(out) > UNEVEN_ENTRIES {
            return Err(format!(
                "a side of {len} is too long for {out} uneven windows; let `out` divide it"
            ));
        }
        let ranges = (0..out).map(|window| window * len / out..((window + 1) * len).div_ceil(out));
        let rows =
            ranges.clone().flat_map(|range| (0..len).map(move |at| f64::from(range.contains(&at))));
        let matrix = x.program.constant(&rows.collect::<Vec<_>>(), &[out, len]);
        let later = &b"z"[..x.rank() - 1 - axis];
        x = x.batched(&[b"i", later].concat(), matrix, b"oi", &[b"o", later].concat());
        counts.push(ranges.map(|range| range.len()).collect());
    }
    Ok(divide_sides(x, counts))
}
