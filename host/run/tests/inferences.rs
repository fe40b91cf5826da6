//! Honest proofs of a released model's score and of its predictions, through the library.

use std::fs;
use std::ops::ControlFlow;

use tempfile::TempDir;
use zkdl_verifier::model::Compiled;
use zkdl_verifier::program::evaluation::Evaluation;
use zkdl_verifier::spec::{Length, Spec};

use super::forger::verdict_of;
use super::{all_kinds, data_for, newer_kinds, public, spec};
use crate::Rejection::Mismatch;
use crate::run::training::steps::shape_of;
use crate::{
    Array, DataOptions, DataSource, Dataset, Error, Format, Inference, InferenceProof, Progress,
    Proved, ReleasedModel, Rows, Run, Stage,
};

fn proved(spec: &Spec, data: &Dataset) -> (TempDir, Proved, ReleasedModel) {
    let (spec, run) =
        (Spec { length: Length::Steps(1), ..spec.clone() }, tempfile::tempdir().unwrap());
    let proved = Run::new(public(&spec), data).prove(&run).unwrap();
    let model = ReleasedModel::open(&run).unwrap();
    (run, proved, model)
}

fn is_mismatch<T>(result: crate::Result<T>) -> bool {
    matches!(verdict_of(result), Err((Mismatch(_), None)))
}

#[test]
fn a_proved_score_is_the_one_that_the_owner_measures() {
    for spec in all_kinds().into_iter().take(3).chain(newer_kinds()) {
        let ((_run, proved, model), held_out) =
            (proved(&spec, &data_for(&spec, 5, 0)), data_for(&spec, 8, 1));
        let out = tempfile::tempdir().unwrap();
        Inference::new(&model).evaluate(&held_out, &out).unwrap();
        let mut proof = InferenceProof::open(&out).unwrap();
        let (statement, score) =
            (proof.verify().unwrap(), proved.trained.evaluate(&held_out).unwrap());
        assert_eq!((statement.kind, statement.examples), ("evaluation", 8));
        assert_eq!(statement.model_digest, proved.statement.model_digest);
        match statement.correct.zip(statement.labels) {
            Some((correct, labels)) => {
                assert_eq!(Some(correct as f64 / labels as f64), score.accuracy, "{spec}")
            }
            None => {
                assert!((statement.mean_squared_error.unwrap() / score.loss - 1.0).abs() < 5e-4)
            }
        }
        let opening = fs::read(out.path().join("private/dataset.opening")).unwrap();
        proof.check_dataset(&opening, &held_out).unwrap();
        assert!(is_mismatch(proof.check_dataset(&opening, &data_for(&spec, 8, 2))));
        assert!(crate::verify(&out).unwrap_err().to_string().contains("but one of evaluation"));
    }
}

#[test]
fn a_score_and_a_prediction_round_the_model_alike() {
    let linear = ["{ type = 'linear', out = 2 }"; 3].join(", ");
    let chains = ["mse", "cross_entropy"]
        .map(|loss| spec("[1]", &linear, &format!("loss = '{loss}'; learning_rate = 1")));
    let examples = ["lenet5", "gpt", "resnet18"].map(|name| {
        let text =
            fs::read_to_string(format!("{}/examples/{name}.toml", env!("CARGO_MANIFEST_DIR")));
        text.unwrap().parse::<Spec>().unwrap()
    });
    for spec in all_kinds().into_iter().chain(newer_kinds()).chain(chains).chain(examples) {
        let (network, data) = (spec.network().unwrap(), shape_of(&data_for(&spec, 2, 0)));
        let (architecture, weight) = (spec.architecture(), spec.precision.weight(24));
        let evaluation = Evaluation { architecture, weight, data };
        let score = evaluation.score(&spec.objective(&network, data.targets).unwrap());
        let [score, outputs] = [score, evaluation.outputs()].map(|compiled| {
            let Compiled { graph, output } = compiled.unwrap();
            let before = graph.committed().filter(|&(node, _)| node <= output);
            Vec::from_iter(before.map(|(node, width)| (graph.shape(node).to_vec(), width)))
        });
        assert_eq!(score, outputs, "{spec}");
    }
}

#[test]
fn a_tie_goes_to_the_first_class() {
    let spec = spec(
        "[1]",
        "{ type = 'linear', out = 3, bias = false }",
        "loss = 'cross_entropy'; learning_rate = 1",
    );
    let data = |labels: &[i64]| {
        Dataset::from_arrays(
            Array::from_f64(&[0.0; 4], &[4, 1]),
            Array::from_i64(labels, &[4]),
            false,
        )
        .unwrap()
    };
    let ((_run, _, model), out) =
        (proved(&spec, &data(&[0, 1, 2, 0])), tempfile::tempdir().unwrap());
    let evaluated = Inference::new(&model).evaluate(&data(&[1, 0, 2, 1]), &out).unwrap();
    assert_eq!(evaluated.statement.correct, Some(1));
}

#[test]
fn an_interrupted_evaluation_resumes_and_nothing_else_is_replaced() {
    // A chunk has at most 256 steps.
    let spec = Spec { batch_size: 1, ..all_kinds().remove(1) };
    let ((run, _, model), held_out) =
        (proved(&spec, &data_for(&spec, 5, 0)), data_for(&spec, 258, 1));
    let (inference, out) = (Inference::new(&model), tempfile::tempdir().unwrap());
    let stop_at = |step: usize| {
        move |it: &Progress| match (it.stage, it.step) == (Stage::Proving, step) {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    };
    let stopped = inference.clone().on_progress(&stop_at(256)).evaluate(&held_out, &out);
    assert!(matches!(stopped, Err(Error::Interrupted)));
    let other = inference.evaluate(&data_for(&spec, 258, 2), &out).unwrap_err();
    assert!(other.to_string().contains("unfinished evaluation"));
    inference.clone().on_progress(&stop_at(0)).evaluate(&held_out, &out).unwrap();
    assert_eq!(InferenceProof::open(&out).unwrap().verify().unwrap().chunks, 2);

    assert!(inference.evaluate(&held_out, &out).unwrap_err().to_string().contains("--overwrite"));
    let into_the_run = inference.overwrite(true).evaluate(&held_out, &run).unwrap_err();
    assert!(into_the_run.to_string().contains("a folder of its own"));
    crate::verify(&run).unwrap();
}

#[test]
fn only_a_proof_of_format_2_releases_a_model() {
    let (spec, out) = (all_kinds().remove(1), tempfile::tempdir().unwrap());
    let data = data_for(&spec, 5, 0);
    let run = Run::new(public(&spec), &data).overwrite(true);
    run.train_into(&out).unwrap();
    assert!(ReleasedModel::open(&out).unwrap_err().to_string().contains("zkdl prove"));
    run.format(Format::V1).prove(&out).unwrap();
    assert!(ReleasedModel::open(&out).unwrap_err().to_string().contains("--format 1"));
}

/// A standardised table with named classes, a model of it, and a way to write more tables.
fn of_a_table() -> (TempDir, ReleasedModel, impl Fn(&str, &str) -> DataSource) {
    let files = tempfile::tempdir().unwrap();
    let table = move |name: &str, rows: &str| {
        fs::write(files.path().join(name), format!("width,height,kind\n{rows}")).unwrap();
        DataSource::new(files.path().join(name))
    };
    let options = DataOptions {
        target: Some("kind".into()),
        categorical: vec!["kind".into()],
        standardize: true,
        missing: Some(crate::Missing::Drop),
        ..DataOptions::default()
    };
    let source = table("train.csv", "1,5,ash\n2,3,elm\n4,4,ash\n3,9,=oak\n").options(options);
    let spec =
        spec("[2]", "{ type = 'linear', out = 3 }", "loss = 'cross_entropy'; learning_rate = 1");
    let (run, _, model) = proved(&spec, &Dataset::load(&source).unwrap());
    (run, model, table)
}

#[test]
fn public_data_is_read_by_the_verifier_under_the_scales_that_the_model_binds() {
    let ((_run, model, table), out) = (of_a_table(), tempfile::tempdir().unwrap());
    let test = table("test.csv", "2,2,ash\n5,1,elm\n");
    let data = Dataset::load_with(model.preprocessing(), &test).unwrap();
    let inference = Inference::new(&model).public(true);
    let refusal = inference.evaluate(&data, &out).unwrap_err().to_string();
    assert!(
        refusal.contains("means and deviations") && refusal.contains("--disclose-preprocessing")
    );
    let inference = inference.disclose_preprocessing(true);
    let unscaled = Dataset::from_arrays(
        Array::from_f64(&[1.0; 2], &[1, 2]),
        Array::from_i64(&[0], &[1]),
        false,
    );
    assert!(
        inference
            .evaluate(&unscaled.unwrap(), &out)
            .unwrap_err()
            .to_string()
            .contains("names and scales")
    );
    let file = fs::read(inference.evaluate(&data, &out).unwrap().proof).unwrap();

    let mut proof = InferenceProof::from_bytes(file.clone()).unwrap();
    assert!(proof.verify().unwrap().public_data);
    let read =
        |source: &DataSource| Dataset::load_with(&proof.preprocessing().unwrap(), source).unwrap();
    proof.check_examples(&read(&test)).unwrap();
    for other in ["2,2,ash\n5,1,ash\n", "2,2,ash\n5,2,elm\n", "2,2,ash\n"] {
        assert!(is_mismatch(proof.check_examples(&read(&table("other.csv", other)))));
    }
    assert!(is_mismatch(proof.check_predictions(None, None)));

    let at = file.windows(6).position(|it| it == b"\"kind\"").unwrap();
    let redirected = [&file[..at], b"\"leak\"", &file[at + 6..]].concat();
    let json = InferenceProof::from_bytes(redirected).unwrap().preprocessing().unwrap().to_json();
    assert_eq!(json, model.preprocessing().to_json());

    let at = file.windows(3).position(|it| it == b"elm").unwrap();
    let renamed =
        InferenceProof::from_bytes([&file[..at], b"fir", &file[at + 3..]].concat()).unwrap();
    assert!(is_mismatch(renamed.preprocessing()));
}

#[test]
fn proved_predictions_are_the_usual_ones_and_no_others_pass() {
    let ((run, model, table), out) = (of_a_table(), tempfile::tempdir().unwrap());
    let rows = table("rows.csv", "2,2,\n,1,\n7,0,\n0,8,\n3,3,\n");
    let [usual, csv, file] = ["usual.csv", "proved.csv", "proof"].map(|name| out.path().join(name));
    crate::predict(&run, &rows, &usual).unwrap();
    let inference = Inference::new(&model).disclose_preprocessing(true);
    let predict = |proof| inference.predict(Rows::Files(&rows), proof, Some(&csv), &mut |_| Ok(()));
    let (predicted, _) = predict(&file).unwrap();
    assert_eq!((predicted.examples, predicted.incomplete_examples), (5, 1));
    let (text, own) = (fs::read_to_string(&csv).unwrap(), run.path().join("proof.zkdl"));
    assert_eq!(text, fs::read_to_string(usual).unwrap());
    assert!(predict(&csv).is_err() && predict(&own).is_err());

    let mut proof = InferenceProof::open(&file).unwrap();
    assert_eq!(proof.verify().map(|it| (it.kind, it.examples)).unwrap(), ("prediction", 4));
    proof.check_predictions(Some(Rows::Files(&rows)), Some(&csv)).unwrap();
    proof.check_predictions(None, Some(&csv)).unwrap();
    let other = table("other.csv", "2,2,\n,1,\n7,0,\n0,8,\n3,4,\n");
    assert!(is_mismatch(proof.check_predictions(Some(Rows::Files(&other)), None)));

    let lines: Vec<&str> = text.lines().collect();
    let (class, probabilities) = lines[1].split_once(',').unwrap();
    let renamed = format!("{},{probabilities}", if class == "ash" { "elm" } else { "ash" });
    let (changed, longer) = (format!("{class},0.5,0.25,0.25"), format!("{},0", lines[1]));
    let with_first = |first: &str| [&[lines[0], first], &lines[2..]].concat().join("\n");
    let gap_moved = [lines[0], lines[2], lines[1], lines[3], lines[4], lines[5]].join("\n");
    for wrong in [
        with_first(&renamed),
        with_first(&changed),
        with_first(&longer),
        lines[..5].join("\n"),
        gap_moved,
    ] {
        fs::write(&csv, &wrong).unwrap();
        assert!(
            is_mismatch(proof.check_predictions(Some(Rows::Files(&rows)), Some(&csv))),
            "{wrong}"
        );
    }
}

#[test]
fn only_probabilities_may_differ_from_the_proof_and_only_numbers_in_their_spelling() {
    let (features, out) = (Array::from_f64(&[1.0, 2.0, 3.0], &[3]), tempfile::tempdir().unwrap());
    let (csv, file) = (out.path().join("proved.csv"), out.path().join("proof"));
    type Edit = fn(&str) -> String;
    let respelled: Edit = |cell| format!("{cell}e0");
    let nudged: Edit = |cell| (cell.parse::<f64>().unwrap() + 5e-7).to_string();
    let moved: Edit = |cell| (cell.parse::<f64>().unwrap() + 2e-6).to_string();
    // A line, a column, a change to that cell, and whether the file still passes.
    let of_classes = [
        (1, 1, nudged, true),
        (1, 2, respelled, true),
        (1, 1, moved, false),
        (1, 0, respelled, false),
        (0, 1, respelled, false),
    ];
    let of_quantities = [(1, 0, respelled, true), (1, 0, nudged, false)];
    for (outputs, loss, labels, edits) in [
        (2, "cross_entropy", [0.0, 1.0, 0.0], &of_classes[..]),
        (1, "mse", [0.5, 1.5, 0.25], &of_quantities),
    ] {
        let layer = format!("{{ type = 'linear', out = {outputs} }}");
        let spec = spec("[1]", &layer, &format!("loss = '{loss}'; learning_rate = 0.1"));
        let data = Dataset::from_arrays(features.clone(), Array::from_f64(&labels, &[3]), false);
        let (_run, _, model) = proved(&spec, &data.unwrap());
        let rows = Rows::Memory(features.clone().into());
        Inference::new(&model).predict(rows, &file, Some(&csv), &mut |_| Ok(())).unwrap();
        let (proof, text) =
            (InferenceProof::open(&file).unwrap(), fs::read_to_string(&csv).unwrap());
        for &(line, column, edit, passes) in edits {
            let cells = |line: &str| Vec::from_iter(line.split(',').map(String::from));
            let mut table = Vec::from_iter(text.lines().map(cells));
            table[line][column] = edit(&table[line][column]);
            let edited = Vec::from_iter(table.iter().map(|cells| cells.join(","))).join("\n");
            fs::write(&csv, &edited).unwrap();
            assert_eq!(proof.check_predictions(None, Some(&csv)).is_ok(), passes, "{edited}");
        }
    }
}

#[test]
fn the_error_in_own_units_allows_for_both_roundings() {
    let spec = spec("[1]", "{ type = 'linear', out = 1 }", "loss = 'mse'; learning_rate = 0.1");
    // The labels' deviation is 3.
    let (features, labels) = ([1.0, 2.0, 3.0, 4.0], [7.5, 13.5, 13.5, 7.5]);
    let [features, labels] = [&features, &labels].map(|values| Array::from_f64(values, &[4]));
    let data = Dataset::from_arrays(features, labels, true).unwrap();
    let ((_run, _, model), out) = (proved(&spec, &data), tempfile::tempdir().unwrap());
    let stated = Inference::new(&model).evaluate(&data, &out).unwrap().statement.mean_squared_error;
    let bound = InferenceProof::open(&out).unwrap().error_in_own_units(&data).unwrap();
    let expected = 9.0 * ((stated.unwrap() * 1.0005).sqrt() + 2f64.powi(-17)).powi(2);
    assert!((bound / expected - 1.0).abs() < 1e-12, "{bound} against {expected}");
}

#[test]
fn scales_that_flatten_the_labels_give_no_good_score() {
    let regression = spec(
        "[1]",
        "{ type = 'linear', out = 1 }",
        "loss = 'mse'; learning_rate = 1e-9; initial = [{ constant = 0, tensors = ['0.weight', '0.bias'] }]",
    );
    let (features, labels) =
        (Array::from_f64(&[1.0, 2.0, 3.0], &[3]), Array::from_f64(&[100.5, 200.5, 300.5], &[3]));
    let outcome = |training: [f64; 3]| {
        let data =
            Dataset::from_arrays(features.clone(), Array::from_f64(&training, &[3]), true).unwrap();
        let ((_run, _, model), out) = (proved(&regression, &data), tempfile::tempdir().unwrap());
        let held_out = data.like(features.clone(), labels.clone()).unwrap();
        let inference = Inference::new(&model).public(true).disclose_preprocessing(true);
        assert_eq!(
            inference.evaluate(&held_out, &out).unwrap().statement.mean_squared_error,
            Some(0.0)
        );
        let proof = InferenceProof::open(&out).unwrap();
        proof.check_examples(&held_out).map(|()| proof.error_in_own_units(&held_out).unwrap())
    };
    assert!(is_mismatch(outcome([0.5; 3])));
    assert!(outcome([-1e9, 0.5, 1e9]).unwrap() > 300.5f64.powi(2));

    let plain = |labels: &[f64], standardize| {
        Dataset::from_arrays(features.clone(), Array::from_f64(labels, &[3]), standardize).unwrap()
    };
    let (classes, scaled) = (plain(&[0.0, 1.0, 0.0], false), plain(&[0.5; 3], true));
    let json = classes.preprocessing().to_json().unwrap_or(r#"{"version": 1}"#.into());
    let three =
        json.replacen('{', r#"{"categorical_target": true, "classes": ["0", "1", "2"], "#, 1);
    let three = crate::Preprocessing::from_json(Some(three.as_bytes()), 1, None).unwrap();
    let labels = Some(Array::from_i64(&[0, 1, 0], &[3]).into());
    let three = Dataset::from_memory_with(&three, features.clone().into(), labels).unwrap();
    for (outputs, loss, unfair) in [
        (2, "cross_entropy", vec![&scaled]),
        (1, "binary_cross_entropy", vec![&scaled, &three, &plain(&[1.0, 2.0, 1.0], false)]),
    ] {
        let layer = format!("{{ type = 'linear', out = {outputs} }}");
        let spec = spec("[1]", &layer, &format!("loss = '{loss}'; learning_rate = 1"));
        let ((_run, _, model), out) = (proved(&spec, &classes), tempfile::tempdir().unwrap());
        Inference::new(&model).evaluate(&classes, &out).unwrap();
        let proof = InferenceProof::open(&out).unwrap();
        let is_unfair =
            |data| proof.check_dataset(&[], data).unwrap_err().to_string().contains("flatten");
        assert!(!is_unfair(&classes) && unfair.into_iter().all(is_unfair));
    }
}
