//! Arithmetic, comparisons and public constants, for what no other layer does.

use super::call::broadcast;
use super::{Built, Call, Form, Key, Kind};
use crate::program::ops::count;
use crate::program::value::Value;

const VALUE: &[Key] = &[Form::NUMBER.required("value")];
const SHAPE: Key = Form::SHAPE.required("shape");
/// What lies between a root or an inverse and its argument has this many more fractional bits in
/// the backward pass, as the two differ so much in size.
const FINER_BITS: u32 = 12;

pub(super) const KINDS: &[Kind] = &[
    Kind::new("add", &[], add),
    Kind::new("sub", &[], |call| call.pair().map(|[x, y]| x - y)),
    Kind::new("mul", &[], |call| call.pair().map(|[x, y]| x * y)),
    Kind::new("div", &[], |call| call.pair().map(|[x, y]| x * inverse(y))),
    Kind::new("matmul", &[], matmul),
    Kind::new("scale", &[Form::NUMBER.or("factor", 1.0), Form::NUMBER.or("offset", 0.0)], |call| {
        Ok(call.input()? * call.real("factor") + call.real("offset"))
    }),
    Kind::new("sqrt", &[], |call| call.input().map(square_root)),
    Kind::new("rsqrt", &[], |call| call.input().map(inverse_root)),
    Kind::new("greater", VALUE, |call| Ok((call.input()? - call.real("value")).positive())),
    Kind::new("equal", VALUE, |call| Ok(call.input()?.equals(call.real("value")))),
    Kind::new("detach", &[], |call| call.input().map(Value::detach)),
    Kind::new("constant", &[SHAPE, Form::Reals.required("values")], constant),
    Kind::new("triangle", &[SHAPE, Form::POSITION.or("diagonal", 0.0)], triangle),
];

fn add<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let [first, second] = call.pair()?;
    call.all_inputs().into_iter().try_fold(first + second, |sum, term| {
        broadcast(&sum.shape(), &term.shape()).map(|_| sum + term)
    })
}

fn matmul<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let (x, y) = (call.input_of_rank(2)?, call.input_of_rank(2)?);
    let (left, right) = (x.shape(), y.shape());
    if left[left.len() - 1] != right[right.len() - 2] {
        return Err(format!("matrices of shapes {left:?} and {right:?} cannot be multiplied"));
    }
    broadcast(&left[..left.len() - 2], &right[..right.len() - 2]).map(|_| x.matmul(y))
}

/// `gradient` times `factor`, so many `times`.
fn times_power<'p>(gradient: Value<'p>, factor: Value<'p>, times: usize) -> Value<'p> {
    (0..times).fold(gradient, |product, _| product.finer(FINER_BITS) * factor)
}

fn inverse(x: Value<'_>) -> Value<'_> {
    let y = x.inverse(x.program.activation.integer_bits() + 1);
    y.with_gradient(x, [y], |gradient, [y]| -times_power(gradient, y, 2))
}

fn square_root(x: Value<'_>) -> Value<'_> {
    x.square_root()
        .with_gradient(x, [x], |gradient, [x]| times_power(gradient, x.inverse_root(), 1) * 0.5)
}

fn inverse_root(x: Value<'_>) -> Value<'_> {
    let y = x.inverse_root();
    y.with_gradient(x, [y], |gradient, [y]| times_power(gradient, y, 3) * -0.5)
}

fn constant<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let (shape, values) = (call.lengths("shape"), call.reals("values"));
    if values.len() != count(&shape) {
        return Err(format!("its {} `values` do not fill the shape {shape:?}", values.len()));
    }
    Ok(call.program.constant(values, &shape))
}

fn triangle<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let [rows, columns] = call.lengths("shape")[..] else {
        return Err("its `shape` must have two axes".into());
    };
    Ok(call.program.triangle(rows, columns, call.integers("diagonal")[0]))
}
