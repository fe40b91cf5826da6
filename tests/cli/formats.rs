//! What format 2 adds on the command line, and the way back to format 1.

use std::fs;

use serde_json::json;
use zkdl::Weights;

use crate::harness::{DATA, Desk, PROVE, TRAIN, assert_says, said, table};

#[test]
fn format_2_is_the_default_and_format_1_can_be_asked_for() {
    let desk = Desk::new();
    for (flag, version) in [("", 2), (" --format 2", 2), (" --format 1", 1)] {
        let committed = format!("committed{}{version}", flag.len());
        desk.run(&format!("commit {DATA} --out {committed}{flag}"), 0);
        assert_eq!(desk.json(&format!("inspect {committed}"), 0)["version"], version);
        desk.run(&format!("{PROVE} --out out --overwrite --committed {committed}{flag}"), 0);
        desk.run(&format!("{TRAIN} --out trained --overwrite{flag}"), 0);
        assert!(desk.read("out/model.safetensors") == desk.read("trained/model.safetensors"));

        let verified = desk.json("verify out", 0);
        assert_eq!(
            [&verified["version"], &verified["kind"]],
            [&json!(version), &json!("training")]
        );
        let says = |key: &str, phrase: &str| verified[key].to_string().contains(phrase);
        assert_eq!(says("proved", "every one is in that range"), version == 2);
        assert_eq!(says("not_proved", "final weights are in their range"), version == 1);
    }
    desk.says(&format!("{PROVE} --out other --format 3"), 2, &["the formats are 1 and 2"]);
}

#[test]
fn a_renamed_table_opens_only_a_commitment_of_format_1() {
    let desk = Desk::new();
    desk.write("other.csv", table(0..40).replacen("a,b,c", "age,b,c", 1));
    let open = |out: &str| format!("open {out} --data other.csv --target kind");
    desk.run(&format!("{PROVE} --out new"), 0);
    assert_eq!(desk.json(&format!("open new {DATA}"), 0)["not_checked"], json!([]));
    desk.says(&open("new"), 1, &["column names, class names or scales are not"]);
    desk.run(&format!("{PROVE} --out old --format 1"), 0);
    desk.says(&open("old"), 0, &["MATCHES", "were not checked"]);
}

#[test]
fn named_layers_load_and_keep_their_names() {
    let desk = Desk::new();
    desk.run(&format!("{TRAIN} --out first"), 0);
    let mut named = Weights::new();
    for (name, shape, values) in
        Weights::load(desk.path("first/model.safetensors")).unwrap().tensors()
    {
        named.insert(name.replace("0.", "fc1.").replace("2.", "fc2."), shape, values).unwrap();
    }
    desk.write("named.safetensors", named.to_safetensors());
    let proposal = [r#"layers[0] `name = "fc1"`"#, r#"layers[2] `name = "fc2"`"#];
    desk.says(&format!("{TRAIN} --out out --init named.safetensors"), 2, &proposal);

    desk.run(&format!("{TRAIN} --out numbered --init first/model.safetensors"), 0);
    desk.spec(
        "named.toml",
        &[("out = 4", "out = 4, name = 'fc1'"), ("out = 2", "out = 2, name = 'fc2'")],
    );
    let prove = format!("prove named.toml {DATA} --init named.safetensors");
    desk.run(&format!("{prove} --out out"), 0);
    desk.run("verify out --spec named.toml", 0);
    desk.run("open out --model out/model.safetensors", 0);
    let [ours, numbered] = ["out", "numbered"]
        .map(|out| Weights::load(desk.path(out).join("model.safetensors")).unwrap());
    for ((ours, numbered), given) in ours.tensors().zip(numbered.tensors()).zip(named.tensors()) {
        assert_eq!((ours.0, ours.2), (given.0, numbered.2));
    }
    desk.says(&format!("{prove} --out old --format 1"), 2, &["`name`", "format 2"]);
}

#[test]
fn a_missing_damaged_or_unusable_cache_changes_no_verdict() {
    let (desk, _) = Desk::proved();
    let verify = |cache: &str| {
        let output =
            desk.command_after(&format!("export ZKDL_CACHE={cache};"), "verify out").output();
        let output = output.unwrap();
        assert!(output.stderr.is_empty());
        assert_says(&said(output, 0), &["VALID"]);
    };
    verify("cache");
    let blocks = || {
        let files = fs::read_dir(desk.path("cache")).unwrap().map(|file| file.unwrap().path());
        let mut blocks = Vec::from_iter(files.map(|path| (fs::read(&path).unwrap(), path)));
        blocks.sort();
        blocks
    };
    let intact = blocks();
    assert!(intact.len() >= 2);
    for (bytes, path) in &intact {
        fs::write(path, [&bytes[192..], &bytes[..192]].concat()).unwrap();
    }
    verify("cache");
    assert!(blocks() == intact);

    fs::remove_file(&intact[0].1).unwrap();
    fs::create_dir(&intact[0].1).unwrap();
    ["cache", "spec.toml", "spec.toml/below", ""].into_iter().for_each(verify);
}

#[test]
fn a_proof_over_the_budget_gets_no_verdict() {
    let (desk, _) = Desk::proved();
    let refused = desk.json("verify out --budget 0.001", 2);
    assert!(refused["valid"].is_null() && refused["error"].to_string().contains("--budget 1"));
    desk.run("verify out --budget 1", 0);
    desk.says("verify out --budget nan", 2, &["a number above 0"]);
}
