//! `zkdl predict`.

use std::fs;
use std::path::Path;

use crate::harness::{Desk, PROVE, TRAIN, example, table};

/// The cells of a file, with its header.
pub fn cells(desk: &Desk, name: &str) -> Vec<Vec<String>> {
    let mut reader =
        csv::ReaderBuilder::new().has_headers(false).from_path(desk.path(name)).unwrap();
    reader.records().map(|row| row.unwrap().iter().map(Into::into).collect()).collect()
}

/// The share of rows whose prediction is the last cell in `truth`.
fn accuracy(desk: &Desk, predictions: &str, truth: &str) -> f64 {
    let (predictions, truth) = (cells(desk, predictions), cells(desk, truth));
    assert_eq!(predictions.len(), truth.len());
    let rows = predictions.iter().zip(&truth).skip(1);
    rows.filter(|(ours, theirs)| ours.first() == theirs.last()).count() as f64
        / (truth.len() - 1) as f64
}

/// The harness's table with other labels.
fn with_labels(desk: &Desk, label: impl Fn([f64; 3], usize) -> String) {
    let row = |(features @ [a, b, c], kind): ([f64; 3], usize)| {
        format!("{a},{b},{c},{}\n", label(features, kind))
    };
    let rows: String = (0..40).map(example).map(row).collect();
    desk.write("data.csv", format!("a,b,c,kind\n{rows}"));
}

#[test]
fn predictions_are_those_that_the_score_counts() {
    let desk = Desk::new();
    desk.write("test.csv", table(40..443));
    let unlabelled = (40..443).map(example).map(|([a, b, c], _)| format!("{c},x,{b},{a}\n"));
    desk.write("new.csv", "C,note,b,a\n".to_owned() + &unlabelled.collect::<String>());
    desk.spec("spec.toml", &[("mse", "cross_entropy")]);
    for run in [TRAIN, PROVE, &format!("{TRAIN} --format 1")] {
        let flags = "--standardize --test-data test.csv --out out --overwrite";
        let score = desk.json(&format!("{run} {flags}"), 0);
        // Prediction must not take a lost file for a run without preprocessing.
        fs::remove_file(desk.path("out/preprocessing.json")).unwrap();
        let said = desk.json("predict out --data test.csv --out p.csv", 0);
        assert_eq!((&said["examples"], &said["predictions"]), (&403.into(), &"p.csv".into()));
        let near = |ours: f64, key: &str| (ours - score[key].as_f64().unwrap()).abs() < 1e-6;
        assert!(near(accuracy(&desk, "p.csv", "test.csv"), "test_accuracy"));

        let rows = cells(&desk, "p.csv");
        assert_eq!(rows[0], ["prediction", "0", "1"]);
        let surprise = |(row, index): (&Vec<String>, usize)| {
            -row[1 + example(index).1].parse::<f64>().unwrap().ln()
        };
        assert!(near(rows[1..].iter().zip(40..).map(surprise).sum::<f64>() / 403.0, "test_loss"));

        desk.run("predict out new.csv test.csv --out both.csv", 0);
        assert_eq!(cells(&desk, "both.csv"), [&rows[..], &rows[1..]].concat());
    }
}

#[test]
fn a_regression_answers_in_its_own_units_and_an_incomplete_row_keeps_its_place() {
    let desk = Desk::new();
    with_labels(&desk, |[a, b, _], _| (50_000.0 + 8000.0 * (a - b)).to_string());
    let linear = (r#"{ type = "linear", out = 4 }, { type = "relu" }, "#, "");
    let longer = [linear, ("out = 2", "out = 1"), ("steps = 5", "steps = 200"), ("0.25", "0.1")];
    desk.spec("spec.toml", &longer);
    desk.run(&format!("{TRAIN} --standardize --missing drop --out out"), 0);
    desk.write("new.csv", "a,b,c\n0.75,0.25,0\n0.5,,0\n,,\n\n0.25,0.5,0.25\n");
    let said = desk.json("predict out new.csv --out p.csv", 0);
    assert_eq!(said["incomplete_examples"], 2);
    assert!(said["warnings"].to_string().contains("no prediction for 2 rows"));
    let rows = cells(&desk, "p.csv").concat();
    assert_eq!((rows.len(), &rows[0][..], &rows[2..4].concat()[..]), (5, "prediction", ""));
    for (row, price) in [(1, 54_000.0), (4, 48_000.0)] {
        assert!((rows[row].parse::<f64>().unwrap() - price).abs() < 5.0, "{rows:?}");
    }
}

#[test]
fn class_names_stay_text_or_numbers_in_a_spreadsheet() {
    let desk = Desk::new();
    for (names, header) in [
        (["=1+1", "@a b"], ["prediction", "'=1+1", "'@a b"]),
        (["-1", "1"], ["prediction", "-1", "1"]),
        (["other", "prediction"], ["prediction", "other", "probability of prediction"]),
    ] {
        with_labels(&desk, |_, kind| names[kind].into());
        desk.run(&format!("{TRAIN} --categorical kind --out out --overwrite"), 0);
        desk.run("predict out data.csv --out p.csv", 0);
        let rows = cells(&desk, "p.csv");
        assert_eq!(rows[0], header);
        assert!(rows[1..].iter().all(|row| header.contains(&&row[0][..])));
    }
}

#[test]
fn a_failure_names_its_cause_and_loses_nothing() {
    let desk = Desk::new();
    desk.spec("spec.toml", &[("[proof]", "[precision]\nactivation_bits = 22\n[proof]")]);
    desk.run(&format!("{TRAIN} --out out"), 0);
    desk.write("p.csv", "earlier");
    desk.write("far.csv", table(0..6) + "30000,-30000,30000,1\n0,0,0,0\n");
    desk.says("predict out far.csv --out p.csv", 2, &["far.csv, line 8", "activation_bits"]);
    desk.write("short.csv", "a,b\n1,2\n");
    desk.says("predict out short.csv --out p.csv", 2, &["lacks", "\"c\""]);
    assert_eq!(desk.text("p.csv"), "earlier");

    std::os::unix::fs::symlink("data.csv", desk.path("link.csv")).unwrap();
    for (out, problem) in [
        ("out/../data.csv", "would replace the data"),
        ("link.csv", "would replace the data"),
        ("out/loss.csv", "belongs to the run"),
        ("out/proof.zkdl", "belongs to the run"),
        ("out/private/predictor", "belongs to the run"),
        ("out", "not a regular file"),
        ("absent/p.csv", "folder does not exist"),
    ] {
        desk.says(&format!("predict out data.csv --out {out}"), 2, &[problem]);
    }
    assert_eq!(desk.text("data.csv"), table(0..40));
    desk.run("predict out data.csv --out out/p.csv", 0);

    desk.says("predict . data.csv --out p.csv", 2, &["holds no run"]);
    desk.says("predict spec.toml data.csv --out p.csv", 2, &["is not a folder"]);
    desk.run(&format!("{TRAIN} --standardize --out other"), 0);
    desk.write("out/model.safetensors", desk.read("other/model.safetensors"));
    desk.says("predict out data.csv --out p.csv", 2, &["is not the model"]);
    desk.damage("other/private/predictor");
    desk.says("predict other data.csv --out p.csv", 2, &["predictor is unusable"]);
}

#[test]
fn the_first_release_s_proved_runs_predict_and_its_trained_ones_say_why_not() {
    let desk = Desk::new();
    let frozen = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1");
    std::os::unix::fs::symlink(frozen, desk.path("v1")).unwrap();
    desk.run("predict v1/table/run v1/table/test.csv --out old.csv", 0);
    assert_eq!(cells(&desk, "old.csv")[0], ["prediction", "dark blue", "green", "red"]);
    let data = "--data v1/table/data.csv --target colour --ignore id --standardize";
    let start = "--init v1/table/initial.safetensors --format 1";
    desk.run(&format!("train v1/table/spec.toml {data} {start} --out again"), 0);
    desk.run("predict again v1/table/test.csv --out new.csv", 0);
    assert_eq!(desk.text("old.csv"), desk.text("new.csv"));

    desk.run("predict v1/conv v1/conv/images.idx --out images.csv", 0);
    assert_eq!(cells(&desk, "images.csv").len(), 1 + desk.read("v1/conv/labels.idx").len() - 8);
    desk.says("predict v1/regression/trained data.csv --out p.csv", 2, &["train again"]);
    desk.says("predict v1/regression/prepared data.csv --out p.csv", 2, &["unfinished"]);
}
