//! Provers that follow the protocol on a trace with one chosen lie in it.

use zkdl_verifier::crypto::encoding::encode_point;
use zkdl_verifier::crypto::generators::{Generators, to_arkworks};
use zkdl_verifier::graph::{Hint, Node, NodeId, Op, Part};
use zkdl_verifier::spec::{Length, Spec};
use zkdl_verifier::statement::setup::Version;

use super::forger::{Case, Cheat, Moment, at, edit_first, honestly, in_chunk};
use super::{all_kinds, data_for, public, spec};
use crate::Rejection::{Opening, Relations};
use crate::prover::Examples;
use crate::run::training::steps::final_model;
use crate::{Array, Dataset, Run};

const FIRST_LAYER: &str = "layers[0] (linear)";
const LOSS: &str = "the loss";

fn dense() -> Case {
    Case::new(&all_kinds()[0])
}

fn with_steps(steps: usize, spec: Spec) -> Spec {
    Spec { length: Length::Steps(steps), ..spec }
}

fn with_momentum() -> Case {
    Case::new(&spec(
        "[3]",
        "{ type = 'linear', out = 2 }",
        "loss = 'mse'; learning_rate = 0.1; momentum = 0.5",
    ))
}

/// One step of `layer`, then a linear layer, on three images that are each the row `pixels`.
fn pooled(layer: &str, pixels: [u8; 3]) -> Case {
    let layers = format!(
        "{{ type = '{layer}', kernel = [1, 3] }}, {{ type = 'flatten' }}, {{ type = 'linear', out = 1 }}"
    );
    let spec = with_steps(1, spec("[1, 1, 3]", &layers, "loss = 'mse'; learning_rate = 0.1"));
    let images = pixels.repeat(3);
    let data = Dataset::from_arrays(
        Array::from_u8(&images, &[3, 3]),
        Array::from_f64(&[0.5; 3], &[3]),
        false,
    );
    // Format 2 averages by a product, and only format 1 by a quotient.
    let version = if layer == "avg_pool2d" { Version::One } else { Version::Two };
    Case::with(&spec, data.unwrap(), None).in_version(version)
}

/// Asserts that `cheat` makes exactly one relation false, and is caught. Returns that relation.
fn breaks_one_relation(case: &Case, cheat: Cheat<'_>) -> NodeId {
    let forger = case.forger();
    let broken = Vec::from_iter(forger.rehearse(cheat).broken);
    assert_eq!(broken.len(), 1);
    assert_eq!(forger.verdict(cheat), in_chunk(0, Relations));
    broken[0]
}

/// The position of the lowest bit of the quotient in the bits of a rounding.
pub(super) fn shift_of(case: &Case, bits: NodeId) -> u32 {
    let shift = case.graph().nodes.iter().find_map(|node| match node.op {
        Op::Field { bits: source, field } if source == bits && field.round => Some(field.low),
        _ => None,
    });
    shift.unwrap()
}

#[test]
fn the_forger_without_a_cheat_is_an_honest_prover() {
    for spec in &all_kinds()[..2] {
        let case = Case::new(spec);
        let forgery = case.forger().forge(&honestly);
        assert_eq!(forgery.verdict(), Ok(()));
        assert_eq!(
            final_model(&case.setup, &forgery.states).unwrap(),
            Run::new(public(spec), &case.data).train().unwrap().parameters
        );
    }
}

#[test]
fn a_tiny_table_budget_gives_the_same_bytes() {
    for spec in all_kinds() {
        let case = Case::new(&with_steps(2, spec));
        let mut forger = case.forger();
        let expected = forger.forge(&honestly).bytes();
        for budget in [0, 100] {
            forger.prover.table_budget = budget;
            assert!(forger.forge(&honestly).bytes() == expected);
        }
    }
}

#[test]
fn an_activation_or_gradient_off_by_one_is_caught_in_whichever_chunk() {
    let case = dense();
    let forger = case.forger();
    for place in [FIRST_LAYER, "layers[2] (linear)", LOSS, "the backward pass of layers[1] (relu)"]
    {
        let bits = *case.bits(place, |hint| matches!(hint, Hint::Copy(_))).last().unwrap();
        let unit = 1 << shift_of(&case, bits);
        for step in [1, 2, 4] {
            let cheat = at(step, bits, |values| values[1] += unit);
            assert_eq!(forger.verdict(&cheat), in_chunk(step / 2, Relations), "{place}");
        }
    }
}

#[test]
fn a_rounding_or_a_relu_mask_the_other_way_is_caught() {
    let case = dense();
    let bits = case.bits(FIRST_LAYER, |_| true)[0];
    let half = 1 << (shift_of(&case, bits) - 1);
    breaks_one_relation(&case, &at(0, bits, |values| values[0] ^= half));
    let is_mask = |node: &Node| matches!(node.op, Op::Field { bits: source, field } if source == bits && field.width == 1);
    let mask = case.graph().nodes.iter().position(is_mask).unwrap();
    let cheat = at(0, mask, |values| values[0] ^= 1);
    assert_eq!(case.forger().verdict(&cheat), in_chunk(0, Relations));
}

#[test]
fn two_lies_that_cancel_in_a_plain_sum_are_caught() {
    let case = dense();
    let (forger, bits) = (case.forger(), case.bits(FIRST_LAYER, |_| true)[0]);
    let other_tensor = case.bits(LOSS, |hint| matches!(hint, Hint::Copy(_)))[0];
    // Along units, examples, steps and relations. Only remainders change, so nothing else is false.
    for second in [(0, bits, 1), (0, bits, 5), (1, bits, 0), (0, other_tensor, 0)] {
        let cheat = |moment: Moment<'_>| {
            let Moment::Value(step, node, values) = moment else { return };
            for (index, value) in values.iter_mut().enumerate() {
                let here = (step, node, index);
                *value += i128::from(here == (0, bits, 0)) - i128::from(here == second);
            }
        };
        assert_eq!(forger.verdict(&cheat), in_chunk(0, Relations));
    }
}

#[test]
fn two_relations_on_single_values_cannot_cancel() {
    let spec = spec("[1]", "{ type = 'linear', out = 1 }", "loss = 'mse'; learning_rate = 0.1");
    let cheat = |moment: Moment<'_>| {
        if let Moment::Boundary(1, states) = moment {
            edit_first(&mut states[0], |weight| weight + 1);
            edit_first(&mut states[1], |bias| bias - 1);
        }
    };
    assert_eq!(Case::new(&spec).forger().verdict(&cheat), in_chunk(0, Relations));
}

#[test]
fn a_value_that_wraps_around_its_range_is_caught() {
    let mut spec = with_steps(1, all_kinds().remove(0));
    spec.precision.activation_bits = 18;
    let features = Array::from_f64(&[9.0; 21], &[3, 7]);
    let data = Dataset::from_arrays(features, Array::from_i64(&[0, 1, 2], &[3]), false).unwrap();
    assert!(Run::new(public(&spec), &data).train().is_err());
    assert_eq!(Case::with(&spec, data, None).forger().verdict(&honestly), in_chunk(0, Relations));
}

#[test]
fn the_mask_is_the_sign_of_the_unrounded_value_and_zero_at_zero() {
    let layers = "{ type = 'linear', out = 1 }, { type = 'relu' }";
    let spec = with_steps(1, spec("[1]", layers, "loss = 'mse'; learning_rate = 0.1"));
    let data = Dataset::from_arrays(
        Array::from_f64(&[0.0; 3], &[3, 1]),
        Array::from_f64(&[0.5; 3], &[3]),
        false,
    );
    let mut case = Case::private(&spec, data.unwrap());
    // Each of these biases gives an activation that rounds to zero.
    for (bias, learns) in [(-1, false), (0, false), (1, true)] {
        edit_first(&mut case.initial[1], |_| bias);
        let forgery = case.forger().forge(&honestly);
        assert_eq!((forgery.verdict(), forgery.states != case.initial), (Ok(()), learns));
    }
}

#[test]
fn an_update_off_by_one_is_caught_for_every_state_at_every_boundary() {
    for case in [dense(), with_momentum()] {
        let forger = case.forger();
        // Boundary 0 holds other initial weights than the seed's, or a velocity that is not zero.
        for boundary in 0..=case.setup.chunks() {
            for state in 0..case.initial.len() {
                let cheat = |moment: Moment<'_>| match moment {
                    Moment::Boundary(here, states) if here == boundary => {
                        edit_first(&mut states[state], |value| value + 1)
                    }
                    _ => {}
                };
                assert_eq!(forger.verdict(&cheat), in_chunk(boundary.saturating_sub(1), Relations));
            }
        }
    }
}

#[test]
fn a_weight_or_velocity_changed_between_chunks_is_caught() {
    let case = with_momentum();
    let forger = case.forger();
    for (state, definition) in case.graph().states.iter().enumerate() {
        let opens_other_values = |moment: Moment<'_>| {
            if let Moment::Start(1, states) = moment {
                edit_first(&mut states[state], |value| value + 1);
            }
        };
        assert_eq!(forger.verdict(&opens_other_values), in_chunk(1, Opening));
        let uses_other_values = at(2, definition.node, |values| values[0] += 1);
        assert_eq!(forger.verdict(&uses_other_values), in_chunk(1, Relations));
    }
}

#[test]
fn private_initial_weights_must_be_in_range_and_the_first_velocity_still_zero() {
    let mut spec = with_steps(1, with_momentum().setup.model.spec);
    spec.precision.weight_integer_bits = 3;
    let verdict = |spec: &Spec, state: usize, value: &dyn Fn(i128) -> i128| {
        let mut case = Case::private(spec, data_for(spec, 3, 0));
        let limit = 1 << (case.setup.model.formats.weight.range.width - 1);
        edit_first(&mut case.initial[state], |_| value(limit));
        case.forger().verdict(&honestly)
    };
    assert_eq!(verdict(&spec, 2, &|_| 0), Ok(()));
    assert_eq!(verdict(&spec, 2, &|_| 1), in_chunk(0, Relations));

    // With exact updates, nothing else checks a weight's range.
    spec.optimizer.settings.momentum = 0.0;
    for state in [0, 1] {
        assert_eq!(verdict(&spec, state, &|limit| limit - 1), Ok(()));
        assert_eq!(verdict(&spec, state, &|limit| limit), in_chunk(0, Relations));
        assert_eq!(verdict(&spec, state, &|limit| -limit), Ok(()));
        assert_eq!(verdict(&spec, state, &|limit| -limit - 1), in_chunk(0, Relations));
    }
}

#[test]
fn a_batch_from_outside_the_data_set_or_out_of_order_is_caught() {
    let case = dense();
    let (forger, outside) = (case.forger(), data_for(&case.setup.model.spec, 11, 9));
    let (due, next) = (case.setup.batches(3..4), case.setup.batches(4..5));
    let reversed: Vec<usize> = due.iter().rev().copied().collect();
    let repeated = [due[0], due[1], due[0]];
    let verdict = |data: &Dataset, batch: &[usize], parts: &[Part]| {
        forger.verdict(&|moment| {
            if let Moment::Value(3, node, values) = moment
                && let Op::Batch(part) = case.graph().nodes[node].op
                && parts.contains(&part)
            {
                *values = data.read(part, batch).iter().collect();
            }
        })
    };
    assert_eq!(verdict(&case.data, &due, &Part::ALL), Ok(()));
    for part in Part::ALL {
        assert_eq!(verdict(&outside, &due, &[part]), in_chunk(1, Relations));
    }
    for batch in [&next[..], &reversed, &repeated] {
        assert_eq!(verdict(&case.data, batch, &Part::ALL), in_chunk(1, Relations));
    }
}

#[test]
fn the_first_chunk_must_open_every_data_row_even_those_that_no_batch_uses() {
    let spec = with_steps(1, all_kinds().remove(1));
    let case = Case::new(&spec);
    let (forger, unknown) = (case.forger(), to_arkworks(&[Generators::new(0).product])[0]);
    for (part, rows) in case.setup.data_rows().into_iter().enumerate() {
        for row in [0, rows - 1] {
            let cheat = |moment: Moment<'_>| {
                if let Moment::DataRows(commitment) = moment {
                    commitment.rows[part][row] = encode_point(unknown);
                }
            };
            assert_eq!(forger.verdict(&cheat), in_chunk(0, Opening));
        }
    }
}

#[test]
fn a_wrong_maximum_or_a_wrong_tie_is_caught() {
    let place = "layers[0] (max_pool2d)";
    // Keys are a value, then two bits that fall with its position.
    let key = |pixel: i128, position: i128| 4 * 257 * pixel + 3 - position;
    let case = pooled("max_pool2d", [7, 5, 7]).in_version(Version::One);
    let best = case.bits(place, |hint| matches!(hint, Hint::Max(..)))[0];
    let selector = case.bits(place, |hint| matches!(hint, Hint::IsZero(_)))[0];
    assert_eq!(case.forger().rehearse(&honestly).values[best][0], key(7, 0));

    let negative_gap = breaks_one_relation(&case, &at(0, best, |keys| keys[0] = key(5, 1)));
    let later_tie = breaks_one_relation(&case, &at(0, best, |keys| keys[0] = key(7, 2)));
    let none_selected = breaks_one_relation(&case, &at(0, best, |keys| keys[0] = key(8, 0)));
    let tie_selected = breaks_one_relation(&case, &at(0, selector, |bits| bits.swap(0, 2)));
    assert_eq!(negative_gap, later_tie);
    assert!(negative_gap < none_selected && none_selected < tie_selected);
}

#[test]
fn a_wrong_winner_in_any_round_of_a_tournament_is_caught() {
    let case = pooled("max_pool2d", [7, 5, 7]);
    let leads = case.bits("layers[0] (max_pool2d)", |hint| matches!(hint, Hint::Copy(_)));
    assert_eq!(leads.len(), 2);
    for lead in leads {
        // The later entry wins where these bits are negative. In the second round it ties.
        breaks_one_relation(&case, &at(0, lead, |bits| bits[0] = -1));
    }
}

#[test]
fn a_maximum_near_the_end_of_its_range_keeps_its_top_bit() {
    let wide = pooled("max_pool2d", [255, 0, 0]);
    let mut spec = wide.setup.model.spec.clone();
    spec.precision.activation_bits = 18;
    let narrow = Case::with(&spec, wide.data.clone(), None);
    assert!(narrow.forger().rehearse(&honestly).states == wide.forger().rehearse(&honestly).states);
}

#[test]
fn a_quotient_off_by_one_is_caught_by_one_range_check_or_the_other() {
    // These leave each possible remainder: 2, 0 and 4, of 6.
    for pixel in 0..3 {
        assert_eq!(pooled("avg_pool2d", [0, 0, pixel]).forger().verdict(&honestly), Ok(()));
    }
    // With a quotient that is one less, a remainder of 0 becomes 6, which still fits its three bits.
    let case = pooled("avg_pool2d", [0, 0, 1]);
    let quotient =
        case.bits("layers[0] (avg_pool2d)", |hint| matches!(hint, Hint::Quotient(..)))[0];
    let too_small = breaks_one_relation(&case, &at(0, quotient, |values| values[0] -= 1));
    let remainder = case.bits("layers[0] (avg_pool2d)", |hint| matches!(hint, Hint::Copy(_)))[0];
    let too_large = breaks_one_relation(&case, &|moment| match moment {
        Moment::Value(0, node, values) if node == quotient => values[0] += 1,
        Moment::Value(0, node, values) if node == remainder => values[0] = 0,
        _ => {}
    });
    assert_ne!(too_small, too_large);
}

#[test]
fn a_wrong_maximum_or_quotient_in_softmax_is_caught() {
    let spec =
        spec("[2]", "{ type = 'linear', out = 3 }", "loss = 'cross_entropy'; learning_rate = 0.1");
    let case = Case::new(&with_steps(1, spec));
    let forger = case.forger();
    assert_eq!(forger.verdict(&honestly), Ok(()));
    for node in case.bits(LOSS, |hint| matches!(hint, Hint::Max(..) | Hint::Quotient(..))) {
        for change in [-1, 1] {
            let cheat = at(0, node, |values| values[0] += change);
            assert_eq!(forger.verdict(&cheat), in_chunk(0, Relations));
        }
    }
}

#[test]
fn a_label_outside_the_classes_is_caught_whichever_class_is_selected() {
    let spec = with_steps(
        1,
        spec(
            "[1]",
            "{ type = 'linear', out = 3 }",
            "loss = 'mse'; learning_rate = 0.1; shuffle = false",
        ),
    );
    for (label, selector) in
        [(3.0, [0, 0, 0]), (3.0, [0, 0, 1]), (-1.0, [1, 0, 0]), (0.5, [1, 1, 0])]
    {
        let labels = [label, 1.0, 2.0];
        let data = Dataset::from_arrays(
            Array::from_f64(&[0.5; 3], &[3, 1]),
            Array::from_f64(&labels, &[3]),
            false,
        );
        let case = Case::with(&spec, data.unwrap(), None);
        let one_hot = case.bits(LOSS, |hint| matches!(hint, Hint::IsZero(_)))[0];
        let cheat = at(0, one_hot, |bits| bits[..3].copy_from_slice(&selector));
        assert_eq!(case.forger().verdict(&cheat), in_chunk(0, Relations));
        let case = case.in_version(Version::One);
        let one_hot = case.bits(LOSS, |hint| matches!(hint, Hint::IsZero(_)))[0];
        breaks_one_relation(&case, &at(0, one_hot, |bits| bits[..3].copy_from_slice(&selector)));
    }
}
