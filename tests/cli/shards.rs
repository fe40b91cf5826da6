//! Proving a run's chunks in several processes, and assembling them.

use serde_json::json;

use crate::harness::{Desk, PROVE, TRAIN, said, table};

fn shard(share: &str) -> String {
    format!("{PROVE} --out out --shard {share}")
}

#[test]
fn shards_that_run_side_by_side_assemble_into_an_ordinary_proof() {
    let desk = Desk::new();
    let prepared = desk.json(&format!("{PROVE} --out out --prepare"), 0);
    assert_eq!(prepared["pending_chunks"], json!([0, 1, 2]));
    desk.assert_no_result("out");
    // There is one more shard than there are chunks.
    let start = |share| desk.command_after("", &shard(share)).spawn().unwrap();
    for process in ["0/4", "1/4", "2/4", "3/4"].map(start) {
        said(process.wait_with_output().unwrap(), 0);
    }
    desk.says("assemble out", 0, &["3 verified chunks"]);
    desk.assert_proves_trained_model("out", TRAIN);
    desk.says("assemble out", 2, &["already holds a finished proof"]);
}

#[test]
fn assembly_names_missing_and_bad_chunks_and_only_those_are_proved_again() {
    let desk = Desk::new();
    for unprepared in [shard("0/3"), "assemble out".into()] {
        desk.says(&unprepared, 2, &["no prepared run", "--prepare"]);
    }
    desk.run(&format!("{PROVE} --out out --prepare"), 0);
    desk.damage("out/private/run/2.checkpoint");
    assert_eq!(desk.json(&shard("2/3"), 0)["shard_chunks"], json!([2]));
    desk.run(&shard("0/3"), 0);
    desk.damage("out/private/run/0.chunk");
    desk.says("assemble out", 2, &["missing: 2;", "bad, and now removed: 1."]);
    desk.assert_no_result("out");

    desk.spec("other.toml", &[("0.25", "0.5")]);
    desk.says(&shard("1/3").replace("spec.toml", "other.toml"), 2, &["different spec"]);
    assert_eq!(desk.json(&shard("0/1"), 0)["resumed_chunks"], 1);
    desk.json("assemble out", 0);
    desk.assert_proves_trained_model("out", TRAIN);
}

#[test]
fn a_run_in_shards_is_scored_when_it_is_prepared_and_when_it_is_assembled() {
    let desk = Desk::new();
    desk.write("test.csv", table(40..91));
    let score = |command: &str| {
        let json = desk.json(command, 0);
        assert_eq!(json["warnings"], json!([]));
        [json["test_accuracy"].as_f64().unwrap(), json["test_loss"].as_f64().unwrap()]
    };
    let expected = score(&format!("{TRAIN} --out trained --test-data test.csv"));
    let prepare = format!("{PROVE} --out out --prepare --overwrite --test-data test.csv");
    assert_eq!(score(&prepare), expected);
    desk.run(&shard("0/1"), 0);
    assert_eq!(score("assemble out"), expected);

    // A damaged score does not cost the proof.
    desk.says(&prepare, 0, &["on 51 held-out examples"]);
    desk.run(&shard("0/1"), 0);
    desk.damage("out/private/run/score");
    let assembled = desk.json("assemble out", 0);
    assert!(assembled.get("test_loss").is_none());
    assert!(assembled["warnings"].to_string().contains("score is damaged"));
}
