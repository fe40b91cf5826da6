//! Provers whose commitments hold more than a trace: entries that are not bits, and content in
//! positions that no tensor uses.

use zkdl_verifier::crypto::generators::{Generators, to_arkworks};
use zkdl_verifier::graph::{Hint, NodeId, Op, Part};
use zkdl_verifier::spec::{Length, Spec};

use super::crooked::{Crooked, Stray};
use super::false_traces::shift_of;
use super::forger::{Case, Moment, Verdict, edit_first, honestly, in_chunk};
use super::{VERSIONS, data_for, spec};
use crate::Rejection::{Opening, Relations};
use crate::{Array, Dataset};

/// One chunk of `steps` steps. No length is a power of two.
pub(super) fn odd_spec(steps: usize) -> Spec {
    let spec = spec("[3]", "{ type = 'linear', out = 5 }", "loss = 'mse'; learning_rate = 0.1");
    Spec { length: Length::Steps(steps), steps_per_chunk: Some(steps), ..spec }
}

/// The verdict when `node` gets `stray` in step 0, and its first entry is changed by `change`.
fn with_stray_in_bits(case: &Case, node: NodeId, change: i128, stray: Stray) -> (Verdict, bool) {
    let backend = Crooked::default();
    let forger = case.forger_on(&backend);
    let forgery = forger.forge(&|moment| match moment {
        Moment::Value(0, here, values) if here == node => {
            values[0] += change;
            backend.plant(0, stray);
        }
        _ => {}
    });
    (forgery.verdict(), forgery.states == forger.rehearse(&honestly).states)
}

#[test]
fn a_remainder_that_takes_a_unit_from_the_quotient_is_caught_though_the_sum_is_right() {
    for version in VERSIONS {
        let case = Case::new(&odd_spec(1)).in_version(version);
        let bits = *case.bits("the loss", |hint| matches!(hint, Hint::Copy(_))).last().unwrap();
        let unit = 1 << shift_of(&case, bits);
        let cheat = |units: i128| {
            with_stray_in_bits(
                &case,
                bits,
                -units * unit,
                Stray::Bit { entry: 0, bit: 0, amount: units * unit },
            )
        };
        assert_eq!(cheat(0), (Ok(()), true));
        assert_eq!(cheat(1), (in_chunk(0, Relations), false));
        assert_eq!(cheat(-1), (in_chunk(0, Relations), false));
    }
}

#[test]
fn a_spare_bit_is_read_by_no_relation_but_must_still_be_a_bit() {
    for version in VERSIONS {
        let case = Case::new(&odd_spec(1)).in_version(version);
        let selector = case.bits("the loss", |hint| matches!(hint, Hint::IsZero(_)))[0];
        let last = case.graph().nodes[selector].len() - 1;
        for (entry, bit) in [(0, 1), (last, 7)] {
            let cheat =
                |amount| with_stray_in_bits(&case, selector, 0, Stray::Bit { entry, bit, amount });
            assert_eq!(cheat(1), (Ok(()), true));
            assert_eq!(cheat(2), (in_chunk(0, Relations), true));
        }
    }
}

#[test]
fn a_private_initial_weight_cannot_leave_its_range_through_a_bit_that_is_not_one() {
    for version in VERSIONS {
        let mut spec = odd_spec(1);
        spec.precision.weight_integer_bits = 3;
        let mut case = Case::private(&spec, data_for(&spec, 3, 0)).in_version(version);
        let width = case.setup.model.formats.weight.range.width;
        edit_first(&mut case.initial[0], |_| 1 << (width - 1));
        let backend = Crooked::default();
        let verdict = case.forger_on(&backend).verdict(&|moment| {
            if let Moment::Start(..) = moment {
                backend.plant(0, Stray::Bit { entry: 0, bit: 0, amount: 1 << width });
            }
        });
        assert_eq!(verdict, in_chunk(0, Relations));
    }
}

#[test]
fn content_in_the_padding_of_a_sumcheck_is_caught() {
    for version in VERSIONS {
        // With one step, a table's next entry pads its inputs or its batch. With three, its steps.
        for steps in [1, 3] {
            let (case, backend) =
                (Case::new(&odd_spec(steps)).in_version(version), Crooked::default());
            let forger = case.forger_on(&backend);
            for table in 0.. {
                *backend.padded.lock().unwrap() = Some(table);
                let verdict = forger.verdict(&honestly);
                if backend.padded.lock().unwrap().is_some() {
                    assert!(table >= 3 && verdict.is_ok());
                    break;
                }
                assert_eq!(verdict, in_chunk(0, Relations));
            }
        }
    }
}

#[test]
fn content_in_an_unused_position_of_the_data_set_is_caught() {
    for version in VERSIONS {
        let (case, backend) = (Case::new(&odd_spec(1)).in_version(version), Crooked::default());
        let (forger, width) = (case.forger_on(&backend), case.setup.circuit.row_width());
        for part in Part::ALL {
            let layout = case.setup.model.data.layout(part);
            let verdict = |stray: Stray| {
                forger.verdict(&|moment| {
                    if let Moment::ReadingData = moment {
                        backend.plant(part as usize, stray);
                    }
                })
            };
            // An example that no batch uses may hold anything, which shows that strays are opened truthfully.
            let unused =
                (0..11).find(|example| !case.setup.batches(0..1).contains(example)).unwrap();
            assert_eq!(verdict(Stray::Entry { entry: unused * layout.inner, amount: 1 }), Ok(()));
            for entry in [layout.len(), layout.rows() * layout.row_len() - 1] {
                assert!(entry >= layout.len());
                assert_eq!(verdict(Stray::Entry { entry, amount: 1 }), in_chunk(0, Relations));
            }
            for column in [layout.row_len(), width - 1] {
                assert_eq!(verdict(Stray::Column(column)), in_chunk(0, Relations));
            }
        }
    }
}

#[test]
fn content_in_an_unused_position_of_the_final_weights_is_caught() {
    for version in VERSIONS {
        let (case, backend) = (
            Case::new(&Spec { input: vec![45], ..odd_spec(1) }).in_version(version),
            Crooked::default(),
        );
        let (forger, width) = (case.forger_on(&backend), case.setup.circuit.row_width());
        let weights = case.setup.circuit.layout(0);
        assert!(weights.len() < weights.rows() * weights.row_len());
        let strays = [
            (0, Stray::Entry { entry: weights.len(), amount: 1 }),
            (0, Stray::Column(weights.row_len())),
            (1, Stray::Column(width - 1)),
        ];
        for (state, stray) in strays {
            let verdict = forger.verdict(&|moment| {
                if let Moment::Boundary(1, _) = moment {
                    backend.plant(state, stray);
                }
            });
            assert_eq!(verdict, in_chunk(0, Relations));
        }
    }
}

#[test]
fn a_generator_from_outside_a_row_is_caught_in_every_kind_of_row() {
    for version in VERSIONS {
        let (case, backend) = (Case::new(&odd_spec(1)).in_version(version), Crooked::default());
        let (forger, width) = (case.forger_on(&backend), case.setup.circuit.row_width());
        let generators = Generators::new(width + 1);
        let first_bits = case.graph().committed().next().unwrap().0;
        for point in to_arkworks(&[generators.entries[width], generators.product]) {
            for kind in 0..4 {
                let verdict = forger.verdict(&|moment| match (kind, moment) {
                    (0, Moment::Boundary(0, _))
                    | (1, Moment::Boundary(1, _))
                    | (2, Moment::ReadingData) => backend.plant(0, Stray::Point(point)),
                    (3, Moment::Value(_, node, _)) if node == first_bits => {
                        backend.plant(0, Stray::Point(point))
                    }
                    _ => {}
                });
                assert_eq!(verdict, in_chunk(0, Opening));
            }
        }
    }
}

#[test]
fn an_example_outside_its_declared_format_is_caught() {
    for version in VERSIONS {
        let spec = Spec { shuffle: false, ..odd_spec(1) };
        let data = Dataset::from_arrays(
            Array::from_u8(&[9; 9], &[3, 3]),
            Array::from_i64(&[0, 1, 2], &[3]),
            false,
        );
        let (case, backend) =
            (Case::with(&spec, data.unwrap(), None).in_version(version), Crooked::default());
        let verdict = |amount: i128| {
            case.forger_on(&backend).verdict(&|moment| match moment {
                Moment::ReadingData => backend.plant(0, Stray::Entry { entry: 0, amount }),
                Moment::Value(_, node, values)
                    if matches!(case.graph().nodes[node].op, Op::Batch(Part::Features)) =>
                {
                    values[0] += amount
                }
                _ => {}
            })
        };
        assert_eq!([246, -9].map(verdict), [Ok(()), Ok(())]);
        assert_eq!([247, -10].map(verdict), [in_chunk(0, Relations), in_chunk(0, Relations)]);
    }
}
