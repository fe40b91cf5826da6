//! Files that format version 2 wrote. They must open, unchanged, in every later release.

use std::process::Command;

use crate::harness::Desk;

const TABLE: &str = "--target kind --categorical colour --standardize";
const REGRESSION: &str =
    "prove spec.toml --data data.csv --target y --standardize --init initial.safetensors";

/// A desk with a copy of one frozen `folder`.
fn copy_of(folder: &str) -> Desk {
    let frozen = format!("{}/tests/fixtures/v2/{folder}/.", env!("CARGO_MANIFEST_DIR"));
    let desk = Desk::new();
    assert!(
        Command::new("cp").args(["-R", &frozen]).arg(desk.path("")).status().unwrap().success()
    );
    desk
}

#[test]
fn a_history_links_up_and_its_openings_match() {
    let desk = copy_of("history");
    let pins = "--base base.safetensors --spec first.toml --spec second.toml --data test.csv";
    let verdict = desk.json(&format!("verify second public-score first {pins}"), 0);
    assert_eq!(verdict["proofs"].as_array().unwrap().len(), 3);
    desk.run("verify first second private-score --base base.safetensors --seeded", 0);
    let predictions = "--data test.csv --predictions predictions.csv";
    desk.run(&format!("verify prediction.zkdl --kind prediction {predictions}"), 0);
    for opened in [
        format!("ahead --data data.csv {TABLE}"),
        format!("first --data data.csv {TABLE}"),
        "first --model first/model.safetensors".into(),
        "second --model second/model.safetensors".into(),
        "private-score --data test.csv".into(),
    ] {
        desk.says(&format!("open {opened}"), 0, &["MATCHES"]);
    }
}

#[test]
fn a_commitment_and_a_model_serve_new_proofs() {
    let desk = copy_of("history");
    let again = format!("first.toml --data data.csv {TABLE} --base base.safetensors");
    let proved = desk.json(&format!("prove {again} --committed ahead --out again"), 0);
    assert_eq!(proved["dataset_digest"], desk.json("inspect first", 0)["dataset_digest"]);
    desk.run("prove second.toml --data more.csv --from first --out next", 0);
    for (new, frozen) in [("again", "first"), ("next", "second")] {
        let [new, frozen] = [new, frozen].map(|run| desk.read(&format!("{run}/model.safetensors")));
        assert!(new == frozen);
    }
    desk.run("evaluate second test.csv --out score", 0);
    desk.run("verify first second score --base base.safetensors", 0);
    desk.run("predict second test.csv --out new.csv", 0);
    desk.run("verify prediction.zkdl --kind prediction --predictions new.csv", 0);
}

#[test]
fn unfinished_work_carries_on() {
    let desk = copy_of("regression");
    assert_eq!(desk.json(&format!("{REGRESSION} --out interrupted"), 0)["resumed_chunks"], 1);
    desk.says("assemble prepared", 2, &["missing"]);
    for shard in [0, 2] {
        desk.run(&format!("{REGRESSION} --out prepared --shard {shard}/3"), 0);
    }
    desk.run("assemble prepared", 0);
    for run in ["interrupted", "prepared"] {
        desk.run(&format!("verify {run} --spec spec.toml"), 0);
        desk.says(&format!("open {run} --model run/model.safetensors"), 0, &["MATCHES"]);
    }
    let resumed = desk.json("evaluate run long.csv --out interrupted-score", 0);
    assert_eq!(resumed["resumed_chunks"], 1);
    desk.run("verify run interrupted-score", 0);
}

#[test]
fn a_checkpoint_of_training_and_a_kept_score_are_read() {
    let desk = copy_of("regression");
    let train = "train long.toml --data data.csv --target y --standardize --out";
    assert_eq!(desk.json(&format!("{train} unfinished-training"), 0)["resumed_steps"], 239);
    desk.run(&format!("{train} afresh"), 0);
    assert!(
        desk.read("unfinished-training/model.safetensors") == desk.read("afresh/model.safetensors")
    );

    desk.run(&format!("{REGRESSION} --out scored --shard 0/1"), 0);
    let loss = desk.json("assemble scored", 0)["test_loss"].as_f64().unwrap();
    assert!((loss - 3.977_539_892).abs() < 1e-8, "{loss}");
}
