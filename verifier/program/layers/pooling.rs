//! Maxima and means over windows.

use super::windows::{Slide, check_sides, gather_sides};
use super::{Built, Call, Form, Key, Kind};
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

/// The windows of `x`, and the axes of their taps.
fn windows<'p>(x: Value<'p>, slides: &[Slide]) -> (Value<'p>, Vec<usize>) {
    let taps = (0..slides.len()).map(|side| 3 + 2 * side).collect();
    if !slides.iter().all(|it| (it.stride, it.padding, it.dilation) == (it.kernel, 0, 1)) {
        return (gather_sides(x, slides, Slide::windows), taps);
    }
    // Windows that adjoin are only another shape, and so is their gradient.
    let (mut covered, mut shape) = (x, x.shape()[..2].to_vec());
    for (side, slide) in slides.iter().enumerate() {
        covered = covered.slice(2 + side, 0, slide.positions * slide.kernel);
        shape.extend([slide.positions, slide.kernel]);
    }
    (covered.reshape(&shape), taps)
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
    // Padding is 0, so the entries are first lifted above that.
    let is_padded = call.flag("ceil") || slides.iter().any(|slide| slide.padding > 0);
    let lift = if is_padded { (1u64 << x.program.activation.integer_bits()) as f64 } else { 0.0 };
    let (windows, taps) = windows(x.rounded() + lift, &slides);
    let largest = windows.max(&taps) - lift;
    // Padding can win only over values that are out of range, and is so itself.
    Ok(if is_padded { largest.in_format(x.program.activation) } else { largest })
}

fn average<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let x = call.input()?;
    let slides = slides(call, x)?;
    let (windows, taps) = windows(x, &slides);
    let counts = slides.iter().map(|&slide| {
        taps_within(slide, if call.flag("count_padding") { slide.padding } else { 0 }).collect()
    });
    Ok(divide_sides(windows.total(&taps), counts.collect()))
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
