//! Proofs that format version 2 wrote. They pin its graphs, its transcript and its digests.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::{Base, DataSource, Dataset, InferenceProof, Proof, Spec, proof_kind};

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
    a_large_vocabulary: "vocabulary/run",
    convolutions: "convolutions/run",
    their_score: "convolutions/score",
    functions: "functions/run",
    a_score_by_threshold: "functions/score",
}

#[test]
fn a_pinned_chunk_size_is_cut_to_the_period() {
    let text = fs::read_to_string(fixture("history/first.toml")).unwrap();
    let claim = Proof::open(fixture("history/first")).unwrap().claim();
    let matches = |steps: usize| {
        let pinned = text.replace("steps_per_chunk = 2", &format!("steps_per_chunk = {steps}"));
        claim.expect_spec(&pinned.parse::<Spec>().unwrap()).is_ok()
    };
    assert_eq!([1, 2, 3].map(matches), [false, true, true]);
}

#[test]
fn data_is_tied_only_to_an_evaluation_that_reads_it_alike() {
    let [score, prediction] = ["history/public-score", "history/prediction.zkdl"]
        .map(|name| InferenceProof::open(fixture(name)).unwrap());
    let source = DataSource::new(fixture("history/test.csv"));
    let data = Dataset::load_with(&score.preprocessing().unwrap(), &source).unwrap();
    score.check_examples(&data).unwrap();
    for refusal in [prediction.check_examples(&data), prediction.check_dataset(&[], &data)] {
        assert!(refusal.unwrap_err().to_string().contains("not of evaluation"));
    }
    // The numbers are the same, but its classes have other names.
    let (json, folder) =
        (score.preprocessing().unwrap().to_json().unwrap(), tempfile::tempdir().unwrap());
    let renamed =
        crate::Preprocessing::from_json(Some(json.replace("tall", "high").as_bytes()), 4, None);
    let (text, path) =
        (fs::read_to_string(fixture("history/test.csv")).unwrap(), folder.path().join("a.csv"));
    fs::write(&path, text.replace("tall", "high")).unwrap();
    let other = Dataset::load_with(&renamed.unwrap(), &DataSource::new(path)).unwrap();
    assert!(score.check_examples(&other).unwrap_err().to_string().contains("names and scales"));
}

#[test]
fn a_training_is_no_inference_and_its_first_chunk_awaits_its_base() {
    let refusal = InferenceProof::open(fixture("history/first")).unwrap_err();
    assert!(refusal.to_string().contains("but one of training"), "{refusal}");
    let setup = Proof::open(fixture("history/first")).unwrap().0.file.setup;
    assert_eq!([0, 1].map(|index| setup.chunk(index).is_ok()), [false, true]);
}
