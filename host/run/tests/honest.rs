//! Honest runs are accepted, and come out the same however they are computed.

use std::fs;
use std::ops::ControlFlow;
use std::sync::Mutex;

use zkdl_verifier::protocol::DataShape;
use zkdl_verifier::spec::{Length, Spec};
use zkdl_verifier::statement::header::Header;
use zkdl_verifier::statement::setup::{Declaration, Version};

use super::forger::{Case, honestly};
use super::{FORMATS, all_kinds, data_for, newer_kinds, public};
use crate::backend::cpu::Cpu;
use crate::device::Choice;
use crate::prover::random::Secret;
use crate::run::planning::chunk_size::setup_for;
use crate::{Device, Error, Format, Proof, Run, Stage};

#[test]
fn every_kind_of_run_verifies_and_opens() {
    let older = all_kinds().into_iter().flat_map(|spec| FORMATS.map(|it| (spec.clone(), it)));
    for (spec, format) in older.chain(newer_kinds().into_iter().map(|spec| (spec, Format::V2))) {
        let (data, out) = (data_for(&spec, 11, 0), tempfile::tempdir().unwrap());
        let proved = Run::new(public(&spec), &data).format(format).prove(&out).unwrap();
        let mut proof = Proof::open(&proved.proof).unwrap();
        let statement = proof.verify().unwrap();
        statement.expect_spec(public(&spec)).unwrap();
        assert_eq!(statement.version, format.version() as u32);
        assert_eq!(statement.model_digest, proved.statement.model_digest);
        assert_eq!(statement.overview.proof_bytes, fs::metadata(&proved.proof).unwrap().len());

        let opening = |name: &str| fs::read(out.path().join("private").join(name)).unwrap();
        proof.check_model(&opening("model.opening"), &proved.trained.weights).unwrap();
        proof.check_dataset(&opening("dataset.opening"), &data).unwrap();
    }
}

#[test]
fn weights_depend_neither_on_the_chunk_size_nor_on_proving() {
    for spec in [all_kinds(), newer_kinds()].concat() {
        let data = data_for(&spec, 7, 1);
        let trained = Run::new(public(&spec), &data).train().unwrap();
        for steps_per_chunk in [Some(1), Some(3), Some(9), None] {
            let (spec, out) =
                (Spec { steps_per_chunk, ..spec.clone() }, tempfile::tempdir().unwrap());
            let proved = Run::new(public(&spec), &data).prove(&out).unwrap();
            assert_eq!(proved.trained.parameters, trained.parameters);
            assert_eq!(proved.trained.losses, trained.losses);
            crate::verify(proved.proof).unwrap();
        }
    }
}

#[test]
fn the_length_of_every_chunk_is_foreseen_however_short_the_last_is() {
    for steps in 5..=8 {
        let (length, steps_per_chunk) = (Length::Steps(steps), Some(4));
        let setup = Case::new(&Spec { length, steps_per_chunk, ..all_kinds().remove(1) }).setup;
        for index in 0..setup.chunks() {
            assert_eq!(
                setup.plan(index).proof_bytes(),
                setup.chunk(index).unwrap().plan.proof_bytes()
            );
        }
    }
}

#[test]
fn the_examples_proofs_are_short() {
    let example = |name: &str| {
        crate::Spec::load(format!("{}/examples/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap().0
    };
    let bytes = |spec: &Spec, version: Version| {
        let data = DataShape::plain(60_000, spec.input.iter().product(), true);
        let setup = setup_for(spec, &Declaration::new(version, spec, data, false)).unwrap();
        Header::expected_len(&setup) + setup.bytes_of_chunks(setup.chunks())
    };
    for spec in ["digits", "fashion-mlp", "lenet5", "paper", "wine"].map(example) {
        assert!(bytes(&spec, Version::Two) < bytes(&spec, Version::One));
    }
    assert!(bytes(&example("lenet5"), Version::Two) <= 3_000_000);
    let [shorter, longer] = [192, 256].map(|steps| {
        let spec =
            Spec { length: Length::Steps(steps), steps_per_chunk: Some(64), ..example("paper") };
        bytes(&spec, Version::Two)
    });
    assert!(longer - shorter <= 64 * 1000);
}

#[test]
fn private_initial_weights_verify_and_are_declared() {
    for spec in all_kinds() {
        let (data, out) = (data_for(&spec, 5, 2), tempfile::tempdir().unwrap());
        let weights = Run::new(public(&spec), &data).train().unwrap().weights;
        let proved = Run::new(public(&spec), &data).initial_weights(&weights).prove(&out).unwrap();
        assert!(crate::verify(proved.proof).unwrap().private_initial_weights);
    }
}

#[test]
fn verifying_reports_each_chunk_and_proves_nothing_if_it_is_stopped() {
    let file = Case::new(&all_kinds()[1]).forger().forge(&honestly).bytes();
    let mut proof = Proof::from_bytes(file).unwrap();
    let expected = [
        (Stage::Preparing, 0),
        (Stage::Verifying, 0),
        (Stage::Verifying, 2),
        (Stage::Verifying, 4),
        (Stage::Verifying, 5),
    ];
    for last in 1..=expected.len() {
        let reports = Mutex::new(Vec::new());
        let outcome = proof.verify_with_progress(&|progress| {
            let mut reports = reports.lock().unwrap();
            reports.push((progress.stage, progress.step));
            if reports.len() == last { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        assert!(matches!(outcome, Err(Error::Interrupted)));
        assert_eq!(reports.into_inner().unwrap(), expected[..last]);
    }
}

/// The proof of `spec` on `device`, with fixed randomness.
pub(super) fn proof_bytes(spec: &Spec, device: &Device) -> Vec<u8> {
    let (data, out) = (data_for(spec, 11, 3), tempfile::tempdir().unwrap());
    let mut run = Run::new(public(spec), &data).device(device);
    run.entropy = &|| Ok(Secret::from_bytes([7; 32]));
    fs::read(run.prove(&out).unwrap().proof).unwrap()
}

#[test]
fn every_back_end_gives_the_same_bytes() {
    for spec in [all_kinds(), newer_kinds()].concat() {
        let expected = proof_bytes(&spec, &Device::reference());
        for cpu in Cpu::all() {
            assert!(proof_bytes(&spec, &Device(Choice::Cpu(cpu))) == expected, "{}", cpu.name());
        }
    }
}
