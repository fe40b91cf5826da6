//! The released model: provers that round it wrongly, and what its digest and its opening hold.

use std::fs;

use zkdl_verifier::spec::{Length, Spec};
use zkdl_verifier::statement::claim::Statement;
use zkdl_verifier::statement::proof_file::ProofFile;
use zkdl_verifier::statement::setup::{Source, Version};

use super::crooked::{Crooked, Stray};
use super::false_commitments::odd_spec;
use super::forger::{Case, Moment, Verdict, edit_first, honestly, in_chunk, verdict_of};
use super::{all_kinds, data_for, public, spec};
use crate::Rejection::{Mismatch, Opening, Relations};
use crate::run::files::model_opening::ModelOpening;
use crate::{Array, Dataset, Error, Format, Run, Weights};

fn shift(case: &Case) -> u32 {
    case.setup.circuit.release.as_ref().unwrap().field.low
}

#[test]
fn a_released_weight_other_than_the_rounded_one_is_caught() {
    let case = Case::new(&Spec { steps_per_chunk: Some(1), ..odd_spec(2) });
    let unit = 1 << shift(&case);
    // How much is added to the committed bits, and to the released value.
    let verdict = |tensor: usize, bits: i128, released: i128| {
        case.forger().verdict(&|moment| {
            if let Moment::Release(rounded) = moment {
                edit_first(&mut rounded[tensor].offset, |value| value + bits);
                edit_first(&mut rounded[tensor].released, |value| value + released);
            }
        })
    };
    assert_eq!(verdict(0, 0, 0), Ok(()));
    for tensor in [0, 1] {
        // The last has errors in the two relations that would cancel under one random term.
        for (bits, released) in [(0, 1), (0, -1), (unit, 1), (-unit, -1), (1, 0), (1, -1)] {
            assert_eq!(verdict(tensor, bits, released), in_chunk(1, Relations));
        }
    }
}

#[test]
fn a_remainder_that_is_not_made_of_bits_cannot_round_the_other_way() {
    let (case, backend) = (Case::new(&odd_spec(1)), Crooked::default());
    let unit = 1 << shift(&case);
    let verdict = case.forger_on(&backend).verdict(&|moment| {
        if let Moment::Release(rounded) = moment {
            edit_first(&mut rounded[0].offset, |value| value - unit);
            edit_first(&mut rounded[0].released, |value| value - 1);
            backend.plant(1, Stray::Bit { entry: 0, bit: 0, amount: unit });
        }
    });
    assert_eq!(verdict, in_chunk(0, Relations));
}

#[test]
fn content_in_an_unused_position_of_the_released_model_is_caught() {
    let (case, backend) = (Case::new(&odd_spec(1)), Crooked::default());
    let (layout, width) = (case.setup.model_layouts()[0], case.setup.circuit.row_width());
    let foreign = crate::prover::generators::CommitKey::new(&backend, 1).unwrap().product;
    for (stray, reason) in [
        (Stray::Column(layout.row_len()), Relations),
        (Stray::Column(width - 1), Relations),
        (Stray::Point(foreign), Opening),
    ] {
        let verdict = case.forger_on(&backend).verdict(&|moment| {
            if let Moment::Release(_) = moment {
                backend.plant(0, stray);
            }
        });
        assert_eq!(verdict, in_chunk(0, reason));
    }
}

/// One step of one weight within ±4, from 0, on the input 1 and `target`.
fn one_weight(target: f64) -> (Spec, Dataset, Weights) {
    let layer = "{ type = 'linear', out = 1, bias = false }";
    let mut spec = spec("[1]", layer, "loss = 'mse'; learning_rate = 0.5");
    (spec.length, spec.batch_size, spec.precision.weight_integer_bits) = (Length::Steps(1), 1, 3);
    let data = Dataset::from_arrays(
        Array::from_f64(&[1.0], &[1, 1]),
        Array::from_f64(&[target], &[1]),
        false,
    );
    let mut weights = Weights::new();
    weights.insert("0.weight", [1, 1], vec![0.0]).unwrap();
    (spec, data.unwrap(), weights)
}

#[test]
fn a_final_weight_outside_its_range_is_caught() {
    // At this rate, the step takes the weight to the target.
    let verdict = |target: f64, version: Version, wraps: bool| -> Verdict {
        let (spec, data, weights) = one_weight(target);
        let case = Case::with(&spec, data, Some(&weights)).in_version(version);
        case.forger().verdict(&|moment| {
            if let (Moment::Release(rounded), true) = (moment, wraps) {
                let field = case.setup.circuit.release.as_ref().unwrap().field;
                edit_first(&mut rounded[0].released, |value| field.of(value << field.low));
            }
        })
    };
    for wraps in [false, true] {
        for target in [-4.0, 3.999] {
            assert_eq!(verdict(target, Version::Two, wraps), Ok(()));
        }
        for target in [-4.001, 4.0, 1000.18] {
            assert_eq!(verdict(target, Version::Two, wraps), in_chunk(0, Relations));
        }
    }
    assert_eq!(verdict(1000.18, Version::One, false), Ok(()));
}

#[test]
fn a_weight_that_rounds_out_of_its_range_stops_the_run() {
    // With a zero input, the weight stays where it starts: just below 4.
    let (spec, _, _) = one_weight(0.0);
    let zero = || Array::from_f64(&[0.0], &[1]);
    let (data, mut weights) =
        (Dataset::from_arrays(zero(), zero(), false).unwrap(), Weights::new());
    weights.insert("0.weight", [1, 1], vec![4.0 - 0.5f64.powi(28)]).unwrap();
    let (run, out) =
        (Run::new(public(&spec), &data).initial_weights(&weights), tempfile::tempdir().unwrap());
    for error in [run.train().unwrap_err(), run.prove(&out).unwrap_err()] {
        assert!(
            matches!(&error, Error::OutOfRange { place, .. } if place.contains("0.weight")),
            "{error}"
        );
    }
    run.format(Format::V1).prove(&out).unwrap();
}

#[test]
fn the_opening_holds_the_released_model_and_nothing_finer() {
    for spec in all_kinds() {
        let (data, out) = (data_for(&spec, 11, 0), tempfile::tempdir().unwrap());
        let proved = Run::new(public(&spec), &data).prove(&out).unwrap();
        let exact = Case::with(&spec, data, None).forger().rehearse(&honestly).states;
        let (proof, file) = (
            crate::Proof::open(&out).unwrap(),
            fs::read(out.path().join("private/model.opening")).unwrap(),
        );
        let setup = &proof.0.file.setup;
        let opening = ModelOpening::from_bytes(setup, &file).unwrap();
        assert!(opening.to_bytes(setup)[..] == file);

        let unit = 0.5f64.powi(setup.model.formats.weight.fraction as i32 - 24);
        for (released, exact) in opening.parameters.iter().zip(&exact) {
            let nearest = exact.iter().map(|value| (value as f64 * unit - 0.5).ceil() as i128);
            assert!(released.iter().eq(nearest));
        }
        assert_eq!(proved.statement.overview.released_weights.fraction, 24);
    }
}

#[test]
fn an_opening_takes_exactly_the_proved_range() {
    let (spec, data, weights) = one_weight(0.0);
    let [setup, version_1] = [Version::Two, Version::One]
        .map(|version| Case::with(&spec, data.clone(), Some(&weights)).in_version(version).setup);
    let file = |value: i64| {
        let blinds = vec![vec![1.into()].into()];
        ModelOpening { parameters: vec![std::sync::Arc::new(vec![value].into())], blinds }
            .to_bytes(&setup)
    };
    let opens = |value: i64| ModelOpening::from_bytes(&setup, &file(value)).is_ok();
    let limit = 4 << 24;
    assert_eq!([-limit - 1, -limit, limit - 1, limit].map(opens), [false, true, true, false]);
    let other = verdict_of(ModelOpening::from_bytes(&version_1, &file(0)));
    assert!(matches!(other, Err((Mismatch(_), None))));
}

#[test]
fn a_models_digest_names_its_function_and_not_its_run() {
    let base = all_kinds().remove(0);
    let file = <ProofFile>::from_bytes(Case::new(&base).forger().forge(&honestly).bytes()).unwrap();
    let rows = file.setup.model_rows(&[], &file.end);
    let digest = |from: &str, to: &str| {
        assert!(base.to_string().contains(from));
        let setup = Case::new(&base.to_string().replacen(from, to, 1).parse().unwrap()).setup;
        let end = [&vec![[0; 48]; setup.boundary_rows()], &rows[..]].concat();
        Statement::new(&setup, &file.header, &end).model_digest
    };
    for (from, to) in [
        ("steps_per_chunk = 2", "steps_per_chunk = 5"),
        ("learning_rate = 0.1", "learning_rate = 0.001"),
        ("momentum = 0.0", "momentum = 0.9"),
        ("seed = 0", "seed = 1"),
    ] {
        assert_eq!(digest(from, to), file.claim().model_digest, "{to}");
    }
    for (from, to) in [
        ("\"relu\"", "\"flatten\""),
        ("\"relu\"", "\"relu\", name = \"a\""),
        ("activation_bits = 32", "activation_bits = 31"),
        ("activation_fraction = 16", "activation_fraction = 15"),
        ("weight_integer_bits = 16", "weight_integer_bits = 15"),
        ("batch_size = 3", "batch_size = 2"),
    ] {
        assert_ne!(digest(from, to), file.claim().model_digest, "{to}");
    }
    let ProofFile { mut setup, mut header, mut end, .. } = file;
    let mut digests = vec![Statement::new(&setup, &header, &end).model_digest];
    for change in 0..3 {
        match change {
            0 => header.data.head.meaning = Some([0; 32]),
            1 => setup.model.data.bytes = true,
            _ => end.last_mut().unwrap()[5] ^= 1,
        }
        digests.push(Statement::new(&setup, &header, &end).model_digest);
    }
    assert!(super::all_differ(digests));
}

#[test]
fn each_initial_tensor_is_held_to_its_own_source() {
    let verdict = |changed: usize| {
        let mut case = Case::new(&odd_spec(1)).declaring(|it| it.sources[1] = Source::Private);
        edit_first(&mut case.initial[changed], |value| value + 1);
        let file = case.forger().forge(&honestly).bytes();
        crate::Proof::from_bytes(file).and_then(|mut proof| proof.verify())
    };
    assert_eq!(verdict_of(verdict(0)), in_chunk(0, Relations));
    let statement = verdict(1).unwrap();
    assert!(statement.private_initial_weights);
    assert_eq!((statement.seeded_parameters, statement.private_parameters), (15, 5));
}

#[test]
fn a_model_that_spans_its_few_examples_gets_a_warning() {
    let layers = "{ type = 'linear', out = 12 }, { type = 'relu' }, { type = 'linear', out = 2 }";
    let spec = spec("[16]", layers, "loss = 'mse'; learning_rate = 0.1");
    let warns = |examples: usize| {
        let trained = Run::new(public(&spec), &data_for(&spec, examples, 0)).train().unwrap();
        trained.warnings.iter().any(|warning| warning.contains("whether an example was among them"))
    };
    assert_eq!([12, 13].map(warns), [true, false]);
}
