//! Proving a run's chunks in several processes, and assembling them.

use serde_json::json;

use crate::harness::{Desk, PROVE, TRAIN, said};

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
