//! Functions of each entry. A smooth one needs only its definition and the width of its bend.

use super::{Built, Call, Form, Kind};
use crate::program::curves::Curve;
use crate::program::real::Real;

pub(super) const KINDS: &[Kind] = &[
    Kind::new("relu", &[], |call| Ok(call.input()?.relu())),
    Kind::new("relu6", &[], |call| Ok(call.input()?.clamp(0.0, 6.0))),
    Kind::new("leaky_relu", &[Form::NUMBER.or("slope", 0.01)], leaky_relu),
    Kind::new("clamp", &[Form::NUMBER.required("min"), Form::NUMBER.required("max")], clamp),
    Kind::new("gelu", &[], |call| Ok(call.input()?.apply(&GELU))),
    Kind::new("gelu_tanh", &[], |call| Ok(call.input()?.apply(&GELU_TANH))),
    Kind::new("silu", &[], |call| Ok(call.input()?.apply(&SILU))),
    Kind::new("tanh", &[], |call| Ok(call.input()?.apply(&TANH))),
    Kind::new("sigmoid", &[], |call| Ok(call.input()?.apply(&SIGMOID))),
    Kind::new("softplus", &[], |call| Ok(call.input()?.apply(&SOFTPLUS))),
    Kind::new(
        "dropout",
        &[Form::SHARE.or("p", 0.5), Form::Whole(0, 7).or("shared_axes", 0.0)],
        dropout,
    ),
];

static GELU: Curve = Curve::around_zero(|x| x * x.normal_cdf(), 1);
static GELU_TANH: Curve = Curve::around_zero(gelu_tanh, 1);
static SILU: Curve = Curve::around_zero(|x| x * x.sigmoid(), 0);
static TANH: Curve = Curve::around_zero(|x| (x * 2.0).sigmoid() * 2.0 - 1.0, 1);
pub(in crate::program) static SIGMOID: Curve = Curve::around_zero(Real::sigmoid, 0);
static SOFTPLUS: Curve = Curve::around_zero(|x| (x.exp() + 1.0).ln(), 0);

fn gelu_tanh(x: &Real) -> Real {
    x * ((Real::whole(8) / Real::pi()).sqrt() * (x + x.power(3) * 0.044715)).sigmoid()
}

fn leaky_relu<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let (x, slope) = (call.input()?, call.real("slope"));
    Ok(x * (x.positive() * (1.0 - slope) + slope).exact())
}

fn clamp<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let (least, most) = (call.real("min"), call.real("max"));
    if most - least < 1e-3 {
        return Err("its `max` must be at least 0.001 above its `min`".into());
    }
    Ok(call.input()?.clamp(least, most))
}

fn dropout<'p>(call: &mut Call<'_, 'p>) -> Built<'p> {
    let shared = call.length("shared_axes");
    let x = call.input_of_rank(shared)?;
    let shape = x.shape_reduced(&Vec::from_iter(x.rank() - shared..x.rank()));
    Ok(call.dropout(call.real("p"), &shape).map_or(x, |(mask, factor)| mask * x * factor))
}
