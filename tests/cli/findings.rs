//! The data flags, and where findings appear.

use crate::harness::{Desk, PROVE, TRAIN, assert_says, example};

/// The harness's table with its third feature replaced.
fn with_column(desk: &Desk, name: &str, cell: fn(usize) -> String) {
    let row = |index| {
        let ([a, b, _], kind) = example(index);
        format!("{a},{b},{},{kind}\n", cell(index))
    };
    desk.write("data.csv", format!("a,b,{name},kind\n") + &(0..40).map(row).collect::<String>());
}

#[test]
fn a_finding_is_given_once_by_every_command_and_enters_no_public_file() {
    let desk = Desk::new();
    assert_eq!(desk.json(&format!("{TRAIN} --out clean"), 0)["warnings"], serde_json::json!([]));
    with_column(&desk, "secret_id", |index| index.to_string());
    let data = "--data data.csv --target kind";
    for command in [
        format!("{PROVE} --out out --overwrite"),
        format!("commit {data} --out committed"),
        format!("inspect spec.toml {data}"),
    ] {
        let command = command + " --standardize";
        assert_eq!(desk.run(&command, 0).matches("--ignore secret_id").count(), 1);
        let json = desk.json(&command.replace("committed", "again"), 0);
        assert_eq!(json["warnings"].to_string().matches("--ignore secret_id").count(), 1);
    }
    for public in ["out/proof.zkdl", "committed/dataset.commitment"] {
        assert!(!String::from_utf8_lossy(&desk.read(public)).contains("secret_id"));
    }
}

#[test]
fn findings_outlive_a_failure() {
    let desk = Desk::new();
    with_column(&desk, "id", |index| (30000 + index).to_string());
    let failed = desk.json(&format!("{TRAIN} --out out"), 2);
    assert_eq!(failed["error_kind"], "out_of_range");
    assert_says(&failed["warnings"].to_string(), &["--ignore id", "--standardize"]);
    desk.spec("spec.toml", &[("input = [3]", "input = [2]")]);
    desk.says(&format!("{TRAIN} --out out"), 2, &["warning:", "--ignore id", "takes 2 values"]);
}

#[test]
fn categories_and_gaps_train_prove_and_open() {
    let desk = Desk::new();
    with_column(&desk, "plan", |index| ["pro", "basic", "", "pro", "basic"][index % 5].into());
    desk.says(&format!("{TRAIN} --out out"), 2, &["--categorical auto", "--missing fill"]);
    let flags = "--categorical plan kind --missing drop";
    desk.says(&format!("{TRAIN} --out out {flags}"), 2, &["2 for plan", "input = [4]"]);
    desk.spec("spec.toml", &[("input = [3]", "input = [4]")]);
    let proved = desk.json(&format!("{PROVE} --out out {flags}"), 0);
    assert_eq!((&proved["examples"], &proved["dropped_examples"]), (&32.into(), &8.into()));
    desk.says(&format!("open out --data data.csv --target kind {flags}"), 0, &["MATCHES"]);
    desk.says(&format!("{TRAIN} --out other --scale 0"), 2, &["above 0"]);
}
