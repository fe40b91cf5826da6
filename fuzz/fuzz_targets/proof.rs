//! No file makes a verifier panic, and none passes but a true proof of its own kind.

#![no_main]

use zkdl::{Array, Base, InferenceProof, Proof, Rows};
use zkdl_fuzz::{FEATURES, INFERENCES, TRAININGS, base, data, file, seed};

fn seed_with_true_proofs() {
    TRAININGS.iter().chain(&INFERENCES).for_each(|name| seed("proof", name, &file(name)));
}

fn training(bytes: &[u8]) -> zkdl::Result<()> {
    let mut proof = Proof::from_bytes(bytes)?;
    if proof.claim().base_digest.is_some() {
        proof = proof.base(&Base::from_bytes(base())?)?;
    }
    proof.verify().map(drop)
}

fn inference(bytes: &[u8]) -> zkdl::Result<()> {
    let mut proof = InferenceProof::from_bytes(bytes)?;
    proof.claim();
    // These read the preprocessing that the file holds.
    let rows = Rows::Memory(Array::from_f32(&FEATURES, &[2, 2]).into());
    drop((proof.check_examples(&data()), proof.check_predictions(Some(rows), None)));
    proof.verify().map(drop)
}

libfuzzer_sys::fuzz_target!(init: seed_with_true_proofs(), |bytes: &[u8]| {
    let is_among = |names: &[&str]| names.iter().any(|name| bytes == file(name));
    assert!(training(bytes).is_err() || is_among(&TRAININGS));
    assert!(inference(bytes).is_err() || is_among(&INFERENCES));
});
