//! Proofs that format version 2 wrote. They pin its graphs, its transcript and its digests.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::{Base, InferenceProof, Proof, proof_kind};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v2").join(name)
}

fn check(name: &str) {
    let path = fixture(name);
    let proved = if proof_kind(&path).unwrap() == "training" {
        let mut proof = Proof::open(path).unwrap();
        if proof.claim().base_digest.is_some() {
            let base = fs::read(fixture("history/base.safetensors")).unwrap();
            proof = proof.base(&Base::from_bytes(base).unwrap()).unwrap();
        }
        json!(proof.verify().unwrap())
    } else {
        json!(InferenceProof::open(path).unwrap().verify().unwrap())
    };
    let all: Value =
        serde_json::from_slice(&fs::read(fixture("statements.json")).unwrap()).unwrap();
    for (key, recorded) in all[name].as_object().unwrap() {
        assert_eq!(proved[key], *recorded, "{key}");
    }
}

macro_rules! verifies {
    ($($test:ident: $name:literal,)*) => {$(
        #[test]
        fn $test() {
            check($name);
        }
    )*};
}

verifies! {
    a_run_from_a_base_with_a_period: "history/first",
    a_run_from_an_earlier_model: "history/second",
    a_private_score: "history/private-score",
    a_public_score: "history/public-score",
    a_prediction: "history/prediction.zkdl",
    a_run_from_private_weights: "regression/run",
    a_squared_error: "regression/score",
    a_transformer: "transformer/run",
    a_score_with_ignored_labels: "transformer/score",
    convolutions: "convolutions/run",
    their_score: "convolutions/score",
    functions: "functions/run",
    a_score_by_threshold: "functions/score",
}
