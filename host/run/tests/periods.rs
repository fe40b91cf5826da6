//! Momentum and weight decay that are exact over a period.

use zkdl_verifier::graph::Op;
use zkdl_verifier::spec::{Length, Schedule, Spec};

use super::crooked::{Crooked, Stray};
use super::float::assert_tracks;
use super::forger::{Case, Moment, edit_first, honestly, in_chunk};
use super::{all_kinds, data_for, public, spec};
use crate::Rejection::Relations;
use crate::{Format, Run};

const DENSE: &str =
    "{ type = 'linear', out = 3 }, { type = 'relu' }, { type = 'linear', out = 2, bias = false }";

/// In chunks of 2 steps and 1, then of 2.
fn dense(training: &str) -> Spec {
    let training =
        format!("loss = 'mse'; learning_rate = 0.05; {training}; [precision]; period = 3");
    spec("[4]", DENSE, &training)
}

#[test]
fn several_periods_follow_floating_point() {
    for (seed, network) in all_kinds().into_iter().enumerate() {
        let data = data_for(&network, 7, seed as u64);
        for (period, momentum, nesterov, weight_decay, schedule) in [
            (8, 0.9, false, 0.0, Schedule::Constant),
            (5, 0.5, true, 0.0, Schedule::Step { every: 6, factor: 0.3 }),
            (8, 0.9, false, 5e-4, Schedule::Cosine { floor: 0.0 }),
            (3, 0.8, true, 0.01, Schedule::Constant),
            (4, 0.0, false, 0.02, Schedule::Cosine { floor: 0.0 }),
        ] {
            let mut spec = Spec { length: Length::Steps(20), ..network.clone() };
            let settings = &mut spec.optimizer.settings;
            (settings.momentum, settings.nesterov) = (momentum, nesterov);
            (settings.learning_rate, settings.weight_decay) = (0.02, weight_decay);
            (spec.optimizer.schedule, spec.precision.period) = (schedule, Some(period));
            assert_tracks(&Run::new(public(&spec), &data), &spec, &data);
        }
    }
}

#[test]
fn the_weights_do_not_depend_on_the_chunks_and_each_division_verifies() {
    let convolved = "{ type = 'conv2d', out = 2, kernel = 2 }, { type = 'batch_norm' },
        { type = 'conv2d', out = 2, kernel = 2 }, { type = 'flatten' }";
    let grouped = "loss = 'cross_entropy'; learning_rate = 0.05; momentum = 0.9; frozen = ['0.bias']; \
                   groups = [{ tensors = ['0.weight'], learning_rate = 0.01, weight_decay = 0.01 }]; \
                   [precision]; period = 3";
    let specs = [
        dense("momentum = 0.9; nesterov = true; weight_decay = 0.01"),
        dense("weight_decay = 0.01; schedule.type = 'cosine'"),
        spec("[1, 3, 3]", convolved, grouped),
    ];
    for (spec, sizes) in
        specs.into_iter().zip([&[(1, 7), (2, 5), (64, 3)][..], &[(2, 5)], &[(3, 3)]])
    {
        let (spec, data) =
            (Spec { length: Length::Steps(7), ..spec.clone() }, data_for(&spec, 7, 1));
        let trained = Run::new(public(&spec), &data).train().unwrap();
        for &(steps, chunks) in sizes {
            let (spec, out) = (
                Spec { steps_per_chunk: Some(steps), ..spec.clone() },
                tempfile::tempdir().unwrap(),
            );
            let proved = Run::new(public(&spec), &data).prove(&out).unwrap();
            assert!(proved.trained.weights == trained.weights);
            let statement = crate::verify(proved.proof).unwrap();
            assert_eq!((statement.overview.period, statement.overview.chunks), (3, chunks));
            statement.expect_spec(public(&spec)).unwrap();
            let mut unpinned = Spec { steps_per_chunk: None, ..spec };
            statement.expect_spec(public(&unpinned)).unwrap();
            unpinned.precision.period = None;
            assert!(
                statement
                    .expect_spec(public(&unpinned))
                    .unwrap_err()
                    .to_string()
                    .contains("period")
            );
        }
    }
}

#[test]
fn a_weight_or_a_velocity_or_a_decayed_copy_that_is_off_by_one_is_caught() {
    let case = Case::new(&dense("momentum = 0.9; weight_decay = 0.01"));
    assert_eq!(case.forger().verdict(&honestly), Ok(()));
    for state in case.graph().drift_chain(0) {
        for boundary in [1, 2] {
            let verdict = case.forger().verdict(&|moment| match moment {
                Moment::Boundary(at, states) if at == boundary => {
                    edit_first(&mut states[state], |it| it + 1)
                }
                _ => {}
            });
            assert_eq!(verdict, in_chunk(boundary - 1, Relations), "state {state}");
        }
    }
}

/// Everything after the false renewal follows from it truthfully.
#[test]
fn a_renewal_of_another_velocity_is_caught() {
    let case = Case::new(&dense("momentum = 0.9"));
    let velocity = case.graph().drift_chain(0).last().unwrap();
    for change in [1, 1 << 30] {
        let verdict = case.forger().verdict(&|moment| {
            if let Moment::Opened(2, states) = moment {
                edit_first(&mut states[velocity], |it| it + change);
            }
        });
        assert_eq!(verdict, in_chunk(2, Relations));
    }
}

#[test]
fn a_renewal_that_is_not_made_of_bits_is_caught() {
    let (case, backend) = (Case::new(&dense("momentum = 0.9")), Crooked::default());
    let velocity = case.graph().drift_chain(0).last().unwrap();
    let factor = case.graph().states[velocity].renewal.unwrap().factor;
    let verdict = case.forger_on(&backend).verdict(&|moment| {
        if let Moment::Opened(2, states) = moment {
            edit_first(&mut states[velocity], |it| it - (1 << 30));
            backend.plant(0, Stray::Bit { entry: 0, bit: 0, amount: factor << 30 });
        }
    });
    assert_eq!(verdict, in_chunk(2, Relations));
}

#[test]
fn only_a_large_model_gets_a_period_unasked_and_it_commits_to_no_weight_in_a_step() {
    let overview = |width: usize, training: &str| {
        let layers =
            format!("{{ type = 'linear', out = {width} }}, {{ type = 'linear', out = 2 }}");
        let spec =
            spec("[256]", &layers, &format!("loss = 'mse'; learning_rate = 0.01; {training}"));
        public(&spec).overview(100).unwrap()
    };
    for (width, training, period) in [
        (4, "momentum = 0.9", 1),
        (256, "", 1),
        (256, "momentum = 0.9", 32),
        (256, "momentum = 0.9; weight_decay = 5e-4", 32),
        (256, "momentum = 0.9; weight_decay = 0.01", 16),
        (256, "momentum = 0.99", 256),
        (256, "weight_decay = 5e-4", 1024),
        (256, "momentum = 0.9; clip_norm = 1", 1),
        (256, "momentum = 0.9; groups = [{ tensors = ['0.bias'], momentum = 0.5 }]", 1),
        (256, "momentum = 0.9; [precision]; period = 1", 1),
    ] {
        assert_eq!(overview(width, training).period, period, "{training}");
    }
    let [exact, rounded] = ["", "; [precision]; period = 1"]
        .map(|period| overview(256, &format!("momentum = 0.9{period}")).committed_bits);
    assert!(20 * exact < rounded);

    let case = Case::new(&dense("momentum = 0.9; weight_decay = 0.01"));
    let nodes = case.graph().nodes.iter().filter(|node| matches!(node.op, Op::Bits { .. }));
    assert!(nodes.into_iter().all(|node| node.shape != [3, 4] || node.place.layer.is_none()));
}

#[test]
fn a_period_that_cannot_be_kept_is_refused_with_one_that_can() {
    let refusal = |edit: &dyn Fn(&mut Spec)| {
        let mut spec = dense("momentum = 0.9");
        edit(&mut spec);
        spec.to_string().parse::<Spec>().unwrap_err().to_string()
    };
    assert!(refusal(&|it| it.precision.period = Some(64)).contains("set it to 32"));
    assert!(refusal(&|it| it.optimizer.settings.weight_decay = 1.0).contains("set it to 1,"));
    assert!(refusal(&|it| it.optimizer.clip_norm = Some(1.0)).contains("without clipping"));

    let spec = dense("momentum = 0.9");
    let data = data_for(&spec, 7, 0);
    let error = Run::new(public(&spec), &data).format(Format::V1).train().unwrap_err();
    assert!(error.to_string().contains("`period`, which format 1"));
}
