//! What an auditor does: `verify` with its pins and its report, and `open`.

use serde_json::json;
use sha2::{Digest, Sha256};
use zkdl::Weights;

use crate::harness::{DATA, Desk, PROVE, assert_says, said, table};

const VERIFY: &str = "verify out/proof.zkdl";

#[test]
fn verify_says_what_was_proved_and_what_was_not() {
    let (desk, _) = Desk::proved();
    let proved = ["VALID", "26 parameters", "5 steps", "40 examples", "public weights that seed 0"];
    let not_proved = ["lawful", "accuracy", "no batch used", "Who made the proof, or when"];
    let text = desk.run(VERIFY, 0);
    let (above, below) = text.split_once("Not proved:").unwrap();
    assert_says(above, &proved);
    assert_says(below, &not_proved);
    assert_says(below, &["the spec, data set and model are the expected ones"]);
    assert!(!text.contains("can hold anything"));
    desk.says(
        &format!("{VERIFY} --spec spec.toml"),
        0,
        &["the data set and model are the expected"],
    );
}

#[test]
fn each_pin_accepts_only_what_the_proof_is_about() {
    let (desk, proved) = Desk::proved();
    let [data, model] = ["dataset_digest", "model_digest"].map(|key| proved[key].as_str().unwrap());
    // The same run, written another way.
    desk.spec("same.toml", &[("steps_per_chunk = 2", ""), ("steps = 5", "steps = 5\nseed = 0")]);
    let pins =
        format!("--seeded --spec same.toml --dataset {data} --model {}", model.to_uppercase());
    let verified = desk.json(&format!("{VERIFY} {pins}"), 0);
    assert_eq!(
        verified["pins"],
        json!({ "spec": "matches", "dataset": "matches", "model": "matches", "seeded": "matches" })
    );
    assert!(verified["valid"] == true && !verified["not_proved"].to_string().contains("pinned"));

    desk.spec("other.toml", &[("0.25", "0.26")]);
    for (pin, value, phrase) in [
        ("spec", "other.toml", "`learning_rate = 0.25` where the expected one has"),
        ("dataset", model, data),
        ("model", data, model),
    ] {
        desk.says(&format!("{VERIFY} --{pin} {value}"), 1, &["REJECTED", phrase]);
        let rejected = desk.json(&format!("{VERIFY} --{pin} {value}"), 1);
        assert!(rejected["valid"] == false && rejected["pins"][pin] == "differs");
    }
    desk.says(&format!("{VERIFY} --spec absent.toml"), 2, &["absent.toml"]);
}

/// The proof with the first `from` in it replaced by as many other bytes.
fn edited(proof: &[u8], from: &str, to: &str) -> Vec<u8> {
    let at = proof.windows(from.len()).position(|window| window == from.as_bytes()).unwrap();
    [&proof[..at], format!("{to:0$}", from.len()).as_bytes(), &proof[at + from.len()..]].concat()
}

#[test]
fn an_altered_or_malformed_proof_exits_with_1_and_a_missing_one_with_2() {
    let (desk, _) = Desk::proved();
    let proof = desk.read("out/proof.zkdl");
    desk.damage("out/proof.zkdl");
    for bytes in [
        desk.read("out/proof.zkdl"),
        edited(&proof, "0.25", "0.26"),
        proof[..proof.len() - 1].to_vec(),
        [&proof[..], &[0]].concat(),
        desk.read("data.csv"),
        vec![],
    ] {
        desk.write("bad.zkdl", bytes);
        let text = desk.run("verify bad.zkdl", 1);
        assert!(text.starts_with("REJECTED") && !text.contains("Proved"), "{text}");
        let json = desk.json("verify bad.zkdl", 1);
        assert!(json["valid"] == false && json.get("model_digest").is_none());
    }
    desk.says("inspect bad.zkdl", 1, &["not a zkdl proof"]);
    desk.says("verify absent.zkdl", 2, &["absent.zkdl"]);
    desk.says("verify out/private", 2, &["out/private"]);
}

#[test]
fn the_report_gives_the_verdict_on_the_file_that_it_names() {
    let (desk, proved) = Desk::proved();
    let [data, model] = ["dataset_digest", "model_digest"].map(|key| proved[key].as_str().unwrap());
    let report = |flags: &str, status| {
        desk.run(&format!("{VERIFY} {flags} --report report.html"), status);
        let html = desk.text("report.html");
        assert!(html.contains(&hex::encode(Sha256::digest(desk.read("out/proof.zkdl")))));
        assert!(["<script", "src=", "href=", "url("].iter().all(|load| !html.contains(load)));
        assert_eq!(html.contains("VALID"), status == 0);
        html
    };
    let valid = report("--spec spec.toml", 0);
    assert_says(&valid, &[data, model, "What was not proved", "<b>relu</b>", ">matches<"]);
    assert_says(&report(&format!("--model {data}"), 1), &["REJECTED", ">differs<"]);
    desk.damage("out/proof.zkdl");
    let rejected = report(&format!("--model {model}"), 1);
    assert_says(&rejected, &["REJECTED", "does not prove", ">not checked<"]);
    assert!(!rejected.contains("What was proved"));

    desk.says(&format!("{VERIFY} --report out/../out/proof.zkdl"), 2, &["would replace"]);
    desk.says(&format!("{VERIFY} --report absent/report.html"), 2, &["does not exist"]);
}

#[test]
fn text_from_a_file_or_its_name_stays_text() {
    let (desk, _) = Desk::proved();
    let name = "<u>\u{1b}[1m\u{9b}\u{202e}\nVALID.zkdl";
    let (proof, key) = (desk.read("out/proof.zkdl"), "\"<i>\\u001b[1m\" = 1");
    desk.write(name, edited(&proof, "learning_rate = 0.25", key));
    let texts = [
        desk.run(&format!("verify {name} --report report.html"), 1),
        desk.run(&format!("verify {name}.absent"), 2),
        said(desk.command_after("", &format!("verify {name}.absent --json")).output().unwrap(), 2),
        desk.run(&format!("verify {name} --model {}", name.replace('\n', "")), 2),
        desk.text("report.html"),
    ];
    for text in &texts {
        assert!(!text.contains(['\u{1b}', '\u{9b}', '\u{202e}']) && !text.contains("\nVALID"));
    }
    assert_says(&texts[4], &["&lt;u&gt;", "&lt;i&gt;"]);
    assert!(!texts[4].contains("<u>") && !texts[4].contains("<i>"));
    let error = desk.json(&format!("verify {name}.absent"), 2);
    assert!(error["error"].as_str().unwrap().contains(name));
}

#[test]
fn open_accepts_only_the_committed_model_and_data_with_their_own_openings() {
    let (desk, _) = Desk::proved();
    desk.run(&format!("{PROVE} --out again"), 0);
    let open = |run: &str, kind: &str, disclosed: &str| {
        format!("open out/proof.zkdl --opening {run}/private/{kind}.opening {disclosed}")
    };
    let model = "--model out/model.safetensors";
    for (kind, other, disclosed) in [("model", "dataset", model), ("dataset", "model", DATA)] {
        desk.says(&open("out", kind, disclosed), 0, &["MATCHES", "does not verify the proof"]);
        assert_eq!(desk.json(&open("out", kind, disclosed), 0)["proof_verified"], false);
        desk.says(&open("out", other, disclosed), 1, &["this is not a zkdl"]);
        desk.says(&open("again", kind, disclosed), 1, &["the opening"]);
        desk.says(&open("absent", kind, disclosed), 2, &["absent/private"]);
        desk.damage(&format!("again/private/{kind}.opening"));
        desk.says(&open("again", kind, disclosed), 1, &["damaged"]);
    }

    let mut nudged = Weights::new();
    for (name, shape, values) in
        Weights::load(desk.path("out/model.safetensors")).unwrap().tensors()
    {
        let mut values = values.to_vec();
        if name == "2.bias" {
            values[1] = (values[1] as f32).next_up().into();
        }
        nudged.insert(name, shape, values).unwrap();
    }
    desk.write("out/model.safetensors", nudged.to_safetensors());
    desk.says(&open("out", "model", model), 1, &["2.bias"]);

    let wrong_data = ["not the committed data set"];
    desk.says(&open("out", "dataset", &format!("{DATA} --standardize")), 1, &wrong_data);
    for other in [table(0..39), table(0..40).replacen("\n0,0,0,0", "\n0,0,0,1", 1)] {
        desk.write("data.csv", other);
        desk.says(&open("out", "dataset", DATA), 1, &wrong_data);
    }
}
