//! Layers that rearrange, repeat or add up entries.

use super::call::check_fits;
use super::{Built, Call, Form, Key, Kind};
use crate::graph::Gather;
use crate::program::limits;
use crate::program::ops::count;
use crate::program::value::{Value, sum, without};

const AXIS: Key = Form::AXIS.required("axis");
const SHAPE: Key = Form::Wholes(-1, limits::TENSOR as i64).required("shape");
const MARGIN: Form = Form::Whole(0, limits::WIDTH as i64);
const REDUCTION: &[Key] = &[Form::AXES.required("axes"), Key::flag("keep", false)];

pub(super) const KINDS: &[Kind] = &[
    Kind::new("flatten", &[], |call| call.input_of_rank(1).map(|x| x.merge(1, x.rank() - 1))),
    Kind::new("reshape", &[SHAPE], reshape),
    Kind::new("broadcast", &[SHAPE], broadcast),
    Kind::new("permute", &[Form::AXES.required("axes")], permute),
    Kind::new(
        "slice",
        &[
            AXIS,
            Form::POSITION.or("start", 0.0),
            Form::POSITION.optional("end"),
            Form::WIDTH.or("step", 1.0),
        ],
        slice,
    ),
    Kind::new("pad", &[AXIS, MARGIN.or("before", 0.0), MARGIN.or("after", 0.0)], pad),
    Kind::new("concat", &[AXIS], concat),
    Kind::new("sum", REDUCTION, |call| reduce(call, Value::sum)),
    Kind::new("mean", REDUCTION, |call| reduce(call, Value::mean)),
];

/// The layer's `shape`, with `open` of its distance from the end for each entry of −1.
fn shape(call: &Call<'_, '_>, open: impl Fn(usize) -> usize) -> Vec<usize> {
    let given = call.integers("shape");
    let len = |(axis, &len): (usize, &i64)| match len {
        -1 => open(given.len() - 1 - axis),
        0 => call.batch_size,
        _ => len as usize,
    };
    given.iter().enumerate().map(len).collect()
}

fn reshape<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let x = call.input()?;
    let entries = count(&x.shape());
    let shape = shape(call, |_| entries / count(&shape(call, |_| 1)));
    if count(&shape) != entries || call.integers("shape").iter().filter(|&&it| it == -1).count() > 1
    {
        return Err(format!(
            "its input of shape {:?} does not fit `shape`, in which 0 is the batch size and one −1 is whatever is left",
            x.shape()
        ));
    }
    Ok(x.reshape(&shape))
}

fn broadcast<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let x = call.input()?;
    let shape = shape(call, |back| x.shape().into_iter().nth_back(back).unwrap_or(1));
    check_fits(x, &shape).map(|()| x.broadcast(&shape))
}

fn permute<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let x = call.input()?;
    let axes = call.axes("axes", x)?;
    if axes.len() != x.rank() {
        return Err(format!(
            "`axes` must name every axis of its input, which has shape {:?}",
            x.shape()
        ));
    }
    Ok(x.permute(&axes))
}

fn slice<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let x = call.input()?;
    let (axis, step) = (call.axis(x)?, call.length("step"));
    let len = x.shape()[axis] as i64;
    let bound = |key: &str| {
        call.integers(key)
            .first()
            .map_or(len, |&at| if at < 0 { at + len } else { at }.clamp(0, len))
    };
    let (start, end) = (bound("start"), bound("end"));
    if start >= end {
        return Err(format!(
            "it takes none of the {len} entries of its axis; check `start` and `end`"
        ));
    }
    let taken = ((end - start) as usize).div_ceil(step);
    Ok(x.gather(axis, Gather::strided(&[(taken, step as i64)], start)))
}

fn pad<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let x = call.input()?;
    let (axis, before) = (call.axis(x)?, call.length("before"));
    Ok(x.slice(axis, -(before as i64), before + x.shape()[axis] + call.length("after")))
}

fn concat<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let parts = call.all_inputs();
    let axis = call.axis(parts[0])?;
    let others = |part: &Value<'p>| (part.rank(), without(&part.shape(), &[axis]));
    if let Some(odd) = parts.iter().find(|part| others(part) != others(&parts[0])) {
        let shapes = [parts[0].shape(), odd.shape()];
        return Err(format!(
            "the shapes {shapes:?} of its inputs may differ only along axis {axis}"
        ));
    }
    let len = parts.iter().map(|part| part.shape()[axis]).fold(0, usize::saturating_add);
    let mut end = 0;
    let padded = parts.iter().map(|part| {
        let start = end;
        end += part.shape()[axis] as i64;
        (1.0, part.slice(axis, -start, len))
    });
    Ok(sum(&padded.collect::<Vec<_>>(), 0.0))
}

fn reduce<'p>(
    call: &mut Call<'_, 'p>,
    reduction: fn(Value<'p>, &[usize]) -> Value<'p>,
) -> Built<'p> {
    let x = call.input()?;
    let mut axes = call.axes("axes", x)?;
    axes.sort_unstable();
    let y = reduction(x, &axes);
    Ok(if call.flag("keep") { y } else { y.reshape(&without(&x.shape(), &axes)) })
}
