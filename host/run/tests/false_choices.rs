//! Provers that lie in one gadget of format 2, so that all its other relations still hold.

use zkdl_verifier::graph::{Hint, Op};
use zkdl_verifier::spec::{Length, Spec};

use super::forger::{Case, Moment, at, edit_first, honestly, in_chunk};
use super::spec;
use crate::Rejection::Relations;
use crate::{Array, Dataset, Error, Run};

/// One step of `layers` and a linear one, on three examples that are each the number `x`.
fn case(layers: &str, training: &str, x: f64) -> Case {
    let layers =
        format!("{layers}, {{ type = 'flatten' }}, {{ type = 'linear', name = 'head', out = 1 }}");
    let spec = spec("[1]", &layers, &format!("loss = 'mse'; learning_rate = 0.1; {training}"));
    let (features, targets) = ([x; 3], [0.5; 3]);
    let data = Dataset::from_arrays(
        Array::from_f64(&features, &[3, 1]),
        Array::from_f64(&targets, &[3]),
        false,
    );
    Case::with(&Spec { length: Length::Steps(1), ..spec }, data.unwrap(), None)
}

#[test]
fn another_piece_of_a_curve_or_none_or_two_is_caught() {
    // Within a piece, on both sides of the last edge, and far out on the left.
    for x in [0.3, 7.5 - 1.0 / 65536.0, 7.5, -900.0] {
        let case = case("{ type = 'tanh' }", "", x);
        let selector = case.bits("layers[0] (tanh)", |hint| matches!(hint, Hint::OneHot(..)))[0];
        let forger = case.forger();
        assert_eq!(forger.verdict(&honestly), Ok(()));
        let neighbour = |bit: i128| if bit == 1 || bit == 1 << 30 { bit << 1 } else { bit >> 1 };
        let lies: [&dyn Fn(i128) -> i128; 3] = [&neighbour, &|_| 0, &|bit| bit ^ 1];
        for lie in lies {
            let cheat = at(0, selector, |bits| bits[0] = lie(bits[0]));
            assert_eq!(forger.verdict(&cheat), in_chunk(0, Relations), "{x}");
        }
    }
}

#[test]
fn a_root_off_by_one_is_caught_by_one_range_check_or_the_other() {
    let case = case("{ type = 'sqrt' }", "", 2.25);
    let root = case.bits("layers[0] (sqrt)", |hint| matches!(hint, Hint::Root(..)))[0];
    let forger = case.forger();
    let broken = [-1, 1].map(|change| {
        let cheat = at(0, root, |values| values[0] += change);
        assert_eq!(forger.verdict(&cheat), in_chunk(0, Relations));
        forger.rehearse(&cheat).broken
    });
    assert!(broken[0].len() == 1 && broken[0] != broken[1]);
}

#[test]
fn what_has_no_root_no_inverse_or_no_row_stops_the_trainer_and_has_no_proof() {
    let (small, large) = (
        "{ type = 'embedding', rows = 5, out = 1 }",
        "{ type = 'embedding', rows = 300, out = 1 }",
    );
    for (layers, valid, invalid, cause) in [
        ("{ type = 'sqrt' }", 0.0, &[-0.25][..], "square root is negative"),
        ("{ type = 'div', inputs = ['input', 'input'] }", 0.25, &[0.0, -1.0], "not above 0"),
        (small, 4.0, &[5.0, -1.0, 0.5], "not a whole number below"),
        (large, 299.0, &[300.0, 512.0, -1.0, 17.5], "not a whole number below"),
    ] {
        // The review of the data cannot see through this.
        let layers = format!(
            "{{ type = 'scale', offset = 1 }}, {{ type = 'scale', offset = -1 }}, {layers}"
        );
        assert_eq!(case(&layers, "", valid).forger().verdict(&honestly), Ok(()));
        for &x in invalid {
            let case = case(&layers, "", x);
            let error =
                Run::new(super::public(&case.setup.model.spec), &case.data).train().unwrap_err();
            assert!(
                matches!(&error, Error::OutOfRange { fix, .. } if fix.contains(cause)),
                "{error}"
            );
            assert_eq!(case.forger().verdict(&honestly), in_chunk(0, Relations), "{x} in {layers}");
        }
    }
}

#[test]
fn a_dropout_mask_of_another_step_is_caught() {
    let layers = "{ type = 'linear', out = 8 }, { type = 'dropout' }";
    let case = case(layers, "", 0.5);
    let mut nodes = case.graph().nodes.iter().enumerate();
    let (node, mask) = nodes
        .find_map(|(id, it)| if let Op::Mask(mask) = &it.op { Some((id, mask)) } else { None })
        .unwrap();
    for (step, verdict) in [(0, Ok(())), (1, in_chunk(0, Relations))] {
        let other: Vec<i128> = mask(step, 0..24).into_iter().map(Into::into).collect();
        assert_eq!(
            case.forger().verdict(&at(0, node, |values| values.copy_from_slice(&other))),
            verdict
        );
    }
}

#[test]
fn a_frozen_tensor_a_statistic_and_a_moment_cannot_be_changed_at_either_boundary() {
    let layers =
        "{ type = 'linear', out = 2, bias = false }, { type = 'batch_norm', affine = false }";
    let case = case(layers, "optimizer = 'adam'; frozen = ['0.weight', 'head.bias']", 0.5);
    // The weight, two statistics, the head's weight and bias, and the two moments of that weight.
    assert_eq!(case.initial.len(), 7);
    for (boundary, state) in (0..2).flat_map(|boundary| (0..7).map(move |state| (boundary, state)))
    {
        let cheat = |moment: Moment<'_>| match moment {
            Moment::Boundary(here, states) if here == boundary => {
                edit_first(&mut states[state], |it| it + 1)
            }
            _ => {}
        };
        // A frozen tensor has no rows at a later boundary, so the release is still the true one.
        let is_void = boundary > 0 && case.graph().states[state].is_fixed();
        let expected = if is_void { Ok(()) } else { in_chunk(0, Relations) };
        assert_eq!(case.forger().verdict(&cheat), expected);
    }
}

#[test]
fn a_label_that_is_neither_a_class_nor_ignored_has_no_proof() {
    let training = "loss = 'cross_entropy'; ignore_index = -100; learning_rate = 0.1";
    let spec =
        Spec { length: Length::Steps(1), ..spec("[1]", "{ type = 'linear', out = 3 }", training) };
    for (label, is_valid) in
        [(2.0, true), (-100.0, true), (3.0, false), (-1.0, false), (-99.75, false)]
    {
        let labels = [label, 1.0, -100.0];
        let data = Dataset::from_arrays(
            Array::from_f64(&[0.5; 3], &[3, 1]),
            Array::from_f64(&labels, &[3]),
            false,
        );
        let verdict = Case::with(&spec, data.unwrap(), None).forger().verdict(&honestly);
        assert_eq!(verdict, if is_valid { Ok(()) } else { in_chunk(0, Relations) }, "{label}");
    }
}
