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

static GELU: Curve = Curve::around_zero(|x| x * x.normal_cdf(), 1, 11);
static GELU_TANH: Curve = Curve::around_zero(gelu_tanh, 1, 11);
static SILU: Curve = Curve::around_zero(|x| x * x.sigmoid(), 0, 15);
static TANH: Curve = Curve::around_zero(|x| (x * 2.0).sigmoid() * 2.0 - 1.0, 1, 15);
pub(in crate::program) static SIGMOID: Curve = Curve::around_zero(Real::sigmoid, 0, 15);
static SOFTPLUS: Curve = Curve::around_zero(|x| (x.exp() + 1.0).ln(), 0, 15);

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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::program::layers::softmax::{DECAY, OCTAVE};

    fn sigmoid(x: f64) -> f64 {
        1.0 / (1.0 + (-x).exp())
    }

    /// By Simpson's rule on the density.
    fn normal_cdf(x: f64) -> f64 {
        let (x, density) = (x.clamp(-9.0, 9.0), |t: f64| (-t * t / 2.0).exp());
        let weight = |k: i32| if k % 200 == 0 { 1.0 } else { f64::from(2 + k % 2 * 2) };
        let sum: f64 = (0..=200).map(|k| weight(k) * density(x * f64::from(k) / 200.0)).sum();
        0.5 + sum * x / 600.0 / std::f64::consts::TAU.sqrt()
    }

    /// The errors are those that docs/layer-types.md states.
    #[test]
    fn each_curve_and_its_slope_are_within_their_stated_errors() {
        let gelu_tanh = |x: f64| x * sigmoid(1.5957691216057308 * (x + 0.044715 * x.powi(3)));
        type Function = fn(f64) -> f64;
        let curves: [(_, Function, &[f64]); 8] = [
            (&GELU, |x| x * normal_cdf(x), &[5e-5, 1e-4]),
            (&GELU_TANH, gelu_tanh, &[5e-5, 1e-4]),
            (&SILU, |x| x * sigmoid(x), &[2e-4, 3e-4]),
            (&TANH, f64::tanh, &[2e-4, 4e-4]),
            (&SIGMOID, sigmoid, &[6e-5, 1e-4]),
            (&SOFTPLUS, |x| x.exp().ln_1p(), &[6e-5, 6e-5]),
            (&DECAY, |x| (0.5 - x).exp(), &[6e-5]),
            (&OCTAVE, |x| x.clamp(1.0, 2.0).ln(), &[6e-6]),
        ];
        for (index, (curve, function, errors)) in curves.into_iter().enumerate() {
            for (slope, &error) in [false, true].into_iter().zip(errors) {
                let exact = |x: f64| {
                    if slope {
                        (function(x + 1e-5) - function(x - 1e-5)) / 2e-5
                    } else {
                        function(x)
                    }
                };
                let points =
                    (-2600..2600).map(|k| f64::from(k * 499) / 65536.0).chain([-500.0, 500.0]);
                let points = points.filter(|&x| curve.partition.is_open || x >= 0.0);
                let worst =
                    points.map(|x| (curve.at(x, slope) - exact(x)).abs()).fold(0.0, f64::max);
                assert!(worst < error && worst > error / 4.0, "curve {index}, {slope}: {worst}");
            }
        }
    }

    #[test]
    fn the_exponential_is_never_negative_and_is_exactly_0_far_out() {
        assert!((0..16 << 16).all(|k| DECAY.at(f64::from(k) / 65536.0, false) >= 0.0));
        assert_eq!([0.5, 15.5, 1e4].map(|x| DECAY.at(x, false)), [1.0, 0.0, 0.0]);
        assert_eq!([&GELU, &SILU, &TANH].map(|curve| curve.at(0.0, false)), [0.0; 3]);
    }
}
