//! A model's whole history: a base, a run that continues another, its score and its predictions.

use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use zkdl::Weights;

use crate::harness::{DATA, Desk, PROVE, TRAIN, assert_says, said, table};

const PUBLIC: &str = "--public --disclose-preprocessing";
/// Five chunks of an evaluation in batches of 2.
const ROWS: usize = 2049;

fn text<'a>(json: &'a Value, key: &str) -> &'a str {
    json[key].as_str().unwrap()
}

/// With a model in `out` that gets most examples right, and 51 others in `test.csv`.
fn learned() -> (Desk, Value) {
    let desk = Desk::new();
    desk.spec("spec.toml", &[("steps = 5", "steps = 48"), ("chunk = 2", "chunk = 48")]);
    desk.write("test.csv", table(40..91));
    let proved = desk.json(&format!("{PROVE} --out out"), 0);
    (desk, proved)
}

#[test]
fn a_proved_score_is_the_count_of_the_exported_model_and_holds_for_nothing_else() {
    let (desk, proved) = learned();
    let correct = desk.count_correct("out", 40..91);
    assert!((30..51).contains(&correct), "{correct}");
    let refused = desk.run("evaluate out test.csv --public --out public", 2);
    assert_says(&refused, &["column names", "--disclose-preprocessing"]);
    let public = desk.json(&format!("evaluate out test.csv {PUBLIC} --out public"), 0);
    let private = desk.json("evaluate out --data test.csv --target kind --out private", 0);
    let (verify, model) = ("verify --kind evaluation", text(&proved, "model_digest"));
    let verified = desk.json(&format!("{verify} public --data test.csv --model {model}"), 0);
    for json in [&public, &private, &verified] {
        let found = json!([json["kind"], json["examples"], json["correct"]]);
        assert_eq!(found, json!(["evaluation", 51, correct]));
    }
    assert_says(&verified["proved"].to_string(), &["largest output", "of the given data", "kind"]);

    desk.says("verify private", 1, &["a proof of evaluation, not of training"]);
    desk.says(&format!("{verify} out"), 1, &["a proof of training, not of evaluation"]);
    desk.says(&format!("{verify} private"), 0, &["may have been trained on", "picked them"]);
    desk.says(&format!("{verify} private --data test.csv"), 1, &["data is private"]);
    desk.says(&format!("{verify} public"), 2, &["NO VERDICT", "--data FILE"]);
    let digest = text(&public, "dataset_digest");
    desk.says(&format!("{verify} public --dataset {digest}"), 0, &["only up to their digest"]);
    desk.says(&format!("{verify} private --model {digest}"), 1, &[model]);
    desk.write("other.csv", table(41..92));
    desk.says(&format!("{verify} public --data other.csv"), 1, &["other examples"]);

    let mut proof = desk.read("private/proof.zkdl");
    let score = [correct as u64, 51].map(u64::to_le_bytes).concat();
    let at = proof.windows(score.len()).position(|bytes| bytes == score).unwrap();
    proof[at] += 1;
    desk.write("raised.zkdl", proof);
    assert_eq!(desk.json("inspect raised.zkdl", 0)["correct"], correct + 1);
    desk.says(&format!("{verify} raised.zkdl"), 1, &["not a valid proof"]);

    desk.says("open private --data test.csv", 0, &["MATCHES", "--kind evaluation"]);
    desk.says("open private --data other.csv", 1, &["not the committed data set"]);
    desk.says("open public --data test.csv", 2, &["has no opening"]);
    desk.says("evaluate out test.csv --out private", 2, &["--overwrite"]);
    desk.says("evaluate out test.csv --out out --overwrite", 2, &["a folder of its own"]);
}

#[test]
fn a_proved_error_is_that_of_the_proved_predictions() {
    let desk = Desk::new();
    desk.spec("spec.toml", &[("out = 2", "out = 1")]);
    desk.run("prove spec.toml --data data.csv --target c --standardize --out out", 0);
    desk.write("test.csv", table(40..47));
    let predict = "predict out test.csv --out p.csv --disclose-preprocessing --proof";
    desk.says(&format!("{predict} out/proof.zkdl"), 2, &["belongs to the run"]);
    desk.write("copy.zkdl", desk.read("out/proof.zkdl"));
    desk.says(&format!("{predict} copy.zkdl"), 2, &["a proof of training", "--overwrite"]);
    assert_eq!(desk.json(&format!("{predict} p.zkdl"), 0)["kind"], "prediction");
    let column = |file: &str, column: usize| -> Vec<f64> {
        let cell = |line: &str| line.split(',').nth(column).unwrap().parse().unwrap();
        desk.text(file).lines().skip(1).map(cell).collect()
    };
    let errors = column("p.csv", 0).into_iter().zip(column("test.csv", 2));
    let mean = errors.map(|(given, wanted)| (given - wanted).powi(2)).sum::<f64>() / 7.0;
    desk.run(&format!("evaluate out test.csv {PUBLIC} --out score"), 0);
    let verified = desk.json("verify score --kind evaluation --data test.csv", 0);
    let bound = verified["mean_squared_error_in_own_units"].as_f64().unwrap();
    assert!((mean..1.002 * mean).contains(&bound), "{bound} for {mean}");
    assert!(verified["mean_squared_error"].as_f64().unwrap() > 10.0 * bound);
    assert_eq!(verified["target_column"], "c");
    assert_says(&verified["proved"].to_string(), &["four significant digits", "is at most"]);

    let verify = "verify p.zkdl --kind prediction";
    let unchecked = ["Which rows the outputs are for", "a given file holds the outputs", "copy it"];
    desk.says(verify, 0, &unchecked);
    let checked = desk.run(&format!("{verify} --data test.csv --predictions p.csv"), 0);
    assert_eq!(unchecked.map(|caveat| checked.contains(caveat)), [false, false, true]);
    desk.says("verify p.zkdl --kind evaluation", 1, &["a proof of prediction"]);
    desk.says(&format!("{verify} --data data.csv"), 1, &["other examples"]);
    let first = desk.text("p.csv").lines().nth(1).unwrap().to_owned();
    desk.write("p.csv", desk.text("p.csv").replacen(&first, "9", 1));
    desk.says(&format!("{verify} --predictions p.csv"), 1, &["row 2"]);
}

#[test]
fn a_history_from_a_base_verifies_in_any_order_and_only_as_a_whole() {
    let desk = Desk::new();
    desk.spec("spec.toml", &[("steps = 5", "steps = 2")]);
    desk.run(&format!("{TRAIN} --out published"), 0);
    let [mut base, mut other] = [Weights::new(), Weights::new()];
    let published = Weights::load(desk.path("published/model.safetensors")).unwrap();
    for (name, shape, values) in published.tensors().filter(|it| it.0.starts_with("0.")) {
        base.insert(name, shape, values.to_vec()).unwrap();
        other.insert(name, shape, [&[0.5], &values[1..]].concat()).unwrap();
    }
    desk.write("base.safetensors", base.to_safetensors());
    desk.write("other.safetensors", other.to_safetensors());
    let first = desk.json(&format!("{PROVE} --base base.safetensors --out first"), 0);
    assert_eq!(first["base_digest"], hex::encode(Sha256::digest(desk.read("base.safetensors"))));
    let second = desk.json(&format!("{PROVE} --from first --out <i>second"), 0);
    desk.run(&format!("evaluate <i>second data.csv {PUBLIC} --out score"), 0);

    desk.says("verify first", 2, &["NO VERDICT", "--base FILE"]);
    desk.says("verify first --base other.safetensors", 1, &["not the expected"]);
    let sources = ["public base, for 16 parameters", "seed 0 gives, for 10 parameters"];
    desk.says("verify first --base base.safetensors --seeded", 0, &sources);
    let [earlier, last] = [&first, &second].map(|json| text(json, "model_digest"));
    desk.says(&format!("verify <i>second --from {earlier}"), 0, &["an earlier model, for 26"]);
    desk.says(&format!("verify <i>second --from {last}"), 1, &[earlier]);
    desk.says("verify <i>second --seeded", 1, &["not seeded"]);
    let both = "verify <i>second first --base base.safetensors --seeded --spec spec.toml";
    desk.says(both, 1, &["--spec once for each"]);
    desk.says(&format!("{both} --spec spec.toml"), 0, &["--spec matches proofs 1 and 2"]);

    let flags = format!("--base base.safetensors {DATA} --seeded --report report.html");
    let history = desk.json(&format!("verify score <i>second first {flags} --model {last}"), 0);
    let kinds = history["proofs"].as_array().unwrap().iter().map(|proof| text(proof, "kind"));
    assert_eq!(kinds.collect::<Vec<_>>(), ["training", "training", "evaluation"]);
    assert_eq!(
        json!([history["kind"], history["private_initial_weights"]]),
        json!(["history", false])
    );
    assert_says(&history["story"].to_string(), &["from model 1", "Model 2, the final one, gets"]);
    let report = desk.text("report.html");
    assert_says(&report, &["chain linked", "&lt;i&gt;second", "matches proofs 2 and 3", earlier]);
    assert!(!report.contains("<i>"));

    desk.says(&format!("verify score first {flags}"), 1, &["not one history", last]);
    assert!(!desk.text("report.html").contains("chain linked"));
    desk.damage("first/proof.zkdl");
    desk.says(&format!("verify score <i>second first {flags}"), 1, &["first/proof.zkdl: "]);
}

#[test]
fn a_run_that_continues_keeps_the_earlier_scales_while_the_data_has_their_form() {
    let desk = Desk::new();
    desk.spec("spec.toml", &[("steps = 5", "steps = 1")]);
    desk.run(&format!("{PROVE} --standardize --out first"), 0);
    desk.write("more.csv", table(40..60));
    desk.write("renamed.csv", table(40..60).replace("a,b,c", "x,y,z"));
    let next = |command: &str, flags: &str| {
        let json = desk
            .json(&format!("{command} spec.toml --from first --out next --overwrite {flags}"), 0);
        let is_same = desk.read("next/preprocessing.json") == desk.read("first/preprocessing.json");
        assert_eq!(json["read_as_earlier"], is_same);
        (is_same, json["warnings"].to_string().contains("this data's own"))
    };
    let flags = "--target kind --standardize";
    assert_eq!(next("train", "--data more.csv"), (true, false));
    assert_eq!(next("train", &format!("--data more.csv {flags} --refit")), (false, false));
    assert_eq!(next("train", &format!("--data renamed.csv {flags}")), (false, true));
    assert_eq!(next("train", "--data more.csv --target kind --scale 2"), (false, true));
    assert_eq!(next("prove", &format!("--data more.csv {flags}")), (true, false));
    desk.says(&format!("open next --data more.csv {flags}"), 0, &["MATCHES"]);
    desk.says(&format!("{PROVE} --from first --out first --overwrite"), 2, &["choose another"]);
}

#[test]
fn an_interrupted_evaluation_resumes() {
    let desk = Desk::new();
    desk.spec("spec.toml", &[("steps = 5", "steps = 1"), ("batch_size = 4", "batch_size = 2")]);
    desk.run(&format!("{PROVE} --out out"), 0);
    desk.write("test.csv", table(0..ROWS));
    let evaluate = "evaluate out test.csv --out score";
    let running = desk.start(evaluate, "score/private/run/0.chunk");
    running.signal("INT");
    assert_says(&said(running.wait(), 2), &["interrupted", "last finished chunk"]);
    assert!(!desk.has("score/proof.zkdl"));
    let resumed = desk.json(evaluate, 0);
    assert!(resumed["resumed_chunks"].as_u64().unwrap() >= 1);
    let verified = desk.json("verify out score", 0);
    assert_eq!(verified["proofs"][1]["correct"], desk.count_correct("out", 0..ROWS));
}
