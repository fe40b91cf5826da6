//! Tokens and several targets, from the files to the predictions.

use crate::harness::{Desk, example};
use crate::predicting::cells;

const LANGUAGE_MODEL: &str = r#"[model]
input = [3]
layers = [{ type = "embedding", rows = 5, out = 4 }, { type = "linear", out = 5 }]

[training]
loss = "cross_entropy"
learning_rate = 2.0
batch_size = 5
steps = 8

[proof]
steps_per_chunk = 4
"#;

const TEXT: &str = "--data x.csv --labels y.csv --tokens";

/// With text in which each token is followed by the next of five.
fn with_text() -> Desk {
    let desk = Desk::new();
    let row = |first: usize| [0, 1, 2].map(|at| ((first + at) % 5).to_string()).join(",") + "\n";
    desk.write("spec.toml", LANGUAGE_MODEL);
    desk.write("x.csv", "a,b,c\n".to_owned() + &(0..10).map(row).collect::<String>());
    let labels = (1..11).map(row).collect::<String>().replacen("3\n", "-100\n", 1);
    desk.write("y.csv", "a,b,c\n".to_owned() + &labels);
    desk
}

#[test]
fn tokens_are_committed_proved_in_shards_opened_and_predicted() {
    let desk = with_text();
    let digest = desk.json(&format!("commit {TEXT} --out ahead"), 0)["dataset_digest"].clone();
    let shape = desk.json("inspect ahead", 0);
    assert_eq!((&shape["targets"], &shape["tokens"]), (&3.into(), &true.into()));
    let prove = format!("prove spec.toml {TEXT} --committed ahead --out out");
    desk.says(&prove.replace(" --tokens", ""), 2, &["made with --tokens"]);
    let score = desk.json(&format!("{prove} --prepare --test-data x.csv --test-labels y.csv"), 0);
    assert_eq!(score["test_accuracy"], 1.0);
    (0..2).for_each(|shard| drop(desk.run(&format!("{prove} --shard {shard}/2"), 0)));
    assert_eq!(desk.json("assemble out", 0)["dataset_digest"], digest);
    desk.assert_proves_trained_model("out", &format!("train spec.toml {TEXT}"));
    desk.says(
        "verify out",
        0,
        &["10 examples of 3 tokens and 3 targets", "input 3, embedding 4, linear 5"],
    );

    desk.run("predict out x.csv --out p.csv", 0);
    let rows = cells(&desk, "p.csv");
    assert_eq!(rows[0][2..4], ["prediction_c", "probability_a"]);
    assert_eq!((rows.len(), rows[3].len()), (11, 6));
    assert_eq!(rows[3][..3], ["3", "4", "0"]);
    desk.write("new.csv", "a,b,c\n0,1,2\n0,5,2\n");
    desk.says("predict out new.csv --out p.csv", 2, &["line 3", "5 rows"]);

    desk.run(&format!("open ahead {TEXT}"), 0);
    desk.says("open ahead --data x.csv --labels y.csv", 1, &["not the committed data set"]);
    desk.write("y.csv", desk.text("y.csv").replace("-100", "3"));
    desk.says(&format!("open ahead {TEXT}"), 1, &["not the committed data set"]);
}

#[test]
fn format_1_refuses_them() {
    let desk = with_text();
    let commit = format!("commit {TEXT} --out ahead --format 1");
    desk.says(&commit, 2, &["tokens", "use format 2"]);
    desk.says(&commit.replace(" --tokens", ""), 2, &["3 targets", "use format 2"]);
    desk.spec("spec.toml", &[("out = 2", "out = 3")]);
    let train = "train spec.toml --data x.csv --labels y.csv --out out --format 1";
    desk.says(train, 2, &["3 targets", "use format 2"]);
}

/// Trains on the harness's features with `targets`. Gives the test loss, and the predictions.
fn predicted(
    changes: &[(&str, &str)],
    targets: &[Vec<f64>],
    flags: &str,
) -> (f64, Vec<Vec<String>>) {
    let desk = Desk::new();
    desk.spec("spec.toml", changes);
    let line = |row: &[f64]| row.iter().map(f64::to_string).collect::<Vec<_>>().join(",") + "\n";
    let features: String = (0..targets.len()).map(|index| line(&example(index).0)).collect();
    desk.write("x.csv", "a,b,c\n".to_owned() + &features);
    let labels: String = targets.iter().map(|row| line(row)).collect();
    desk.write("y.csv", ["low", "high"][..targets[0].len()].join(",") + "\n" + &labels);
    let files = "--data x.csv --labels y.csv --test-data x.csv --test-labels y.csv";
    let score = desk.json(&format!("train spec.toml {files} --out out{flags}"), 0);
    desk.run("predict out x.csv --out p.csv", 0);
    (score["test_loss"].as_f64().unwrap(), cells(&desk, "p.csv"))
}

/// Checks that `loss` is the mean of `cost`, over each target and its cell from `column` on.
#[track_caller]
fn assert_mean(
    loss: f64,
    rows: &[Vec<String>],
    column: usize,
    targets: &[Vec<f64>],
    cost: impl Fn(f64, f64) -> f64,
) {
    let pairs = rows[1..].iter().zip(targets).flat_map(|(row, own)| row[column..].iter().zip(own));
    let costs: Vec<_> = pairs.map(|(cell, &target)| cost(cell.parse().unwrap(), target)).collect();
    let mean = costs.iter().sum::<f64>() / targets.concat().len() as f64;
    assert!((mean - loss).abs() < 1e-3, "{mean} against {loss}");
}

#[test]
fn predictions_give_the_score_under_each_loss() {
    let targets = |of: fn([f64; 3]) -> Vec<f64>| (0..16).map(|at| of(example(at).0)).collect();
    let surprise = |yes: f64, label: f64| -(if label == 1.0 { yes } else { 1.0 - yes }).ln();

    let binary = ("mse", "binary_cross_entropy");
    let labels: Vec<_> = targets(|[a, b, c]| vec![(a > b).into(), (a > c).into()]);
    let (loss, rows) = predicted(&[binary], &labels, "");
    assert_eq!(
        rows[0],
        ["prediction_low", "prediction_high", "probability_low", "probability_high"]
    );
    assert_mean(loss, &rows, 2, &labels, surprise);

    let classes: Vec<_> = targets(|[a, b, _]| vec![(a > b).into()]);
    let logarithms = ("out = 2 }", "out = 2 }, { type = \"log_softmax\" }");
    for changes in [[binary, ("out = 2", "out = 1")], [("mse", "nll"), logarithms]] {
        let (loss, rows) = predicted(&changes, &classes, "");
        assert_eq!(rows[0], ["prediction", "0", "1"]);
        assert_mean(loss, &rows, 2, &classes, surprise);
    }

    // Both have a deviation of 10.
    let sign = |at: usize, bit: usize| if at & bit == 0 { 10.0 } else { -10.0 };
    let quantities: Vec<_> =
        (0..16).map(|at| vec![0.5 + sign(at, 1), 900.0 + sign(at, 2)]).collect();
    let (loss, rows) = predicted(&[], &quantities, " --standardize");
    assert_eq!(rows[0], ["prediction_low", "prediction_high"]);
    assert_mean(loss, &rows, 0, &quantities, |value, target| ((value - target) / 10.0).powi(2));
}
