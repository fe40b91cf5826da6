//! Each command on good input, and the conventions that all of them share.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::harness::{DATA, Desk, PROVE, TRAIN, assert_says, said, table};

#[test]
fn the_demo_learns_verifies_rejects_and_cleans_up() {
    let desk = Desk::new();
    let demo = desk.json("demo", 0);
    assert!(demo["test_accuracy"].as_f64().unwrap() >= 0.94, "{demo}");
    let proved = demo["correct"].as_f64().unwrap() / demo["test_examples"].as_f64().unwrap();
    assert!((proved - demo["test_accuracy"].as_f64().unwrap()).abs() < 1e-9, "{demo}");
    assert!(demo["valid"] == true && demo["altered_proof_rejected"] == true);
    assert_eq!(fs::read_dir(desk.path("")).unwrap().count(), 2);
}

#[test]
fn prove_writes_the_documented_files_about_the_model_that_train_gives() {
    let (desk, proved) = Desk::proved();
    desk.assert_proves_trained_model("out", TRAIN);
    assert!(!desk.has("trained/proof.zkdl") && !desk.has("out/private/run"));
    let mode = |name| desk.path(name).metadata().unwrap().permissions().mode() & 0o777;
    let modes = ["out/private", "out/model.safetensors", "out/proof.zkdl"].map(mode);
    assert_eq!(modes, [0o700, 0o600, 0o644]);
    assert_eq!(desk.text("out/loss.csv").lines().count(), 1 + 5);
    assert!(desk.text("out/loss.svg").starts_with("<svg"));

    assert_eq!(proved["proof_bytes"], desk.read("out/proof.zkdl").len());
    let phases = proved["seconds"].as_object().unwrap().values();
    let seconds: f64 = phases.map(|seconds| seconds.as_f64().unwrap()).sum();
    assert!(0.0 < seconds && seconds <= proved["total_seconds"].as_f64().unwrap());
    assert!(proved.get("test_accuracy").is_none());
}

#[test]
fn test_accuracy_is_that_of_the_exported_model() {
    let desk = Desk::new();
    desk.spec("spec.toml", &[("steps = 5", "epochs = 10")]);
    desk.write("test.csv", table(40..91));
    let trained = desk.json(&format!("{TRAIN} --out out --test-data test.csv"), 0);

    let accuracy = desk.count_correct("out", 40..91) as f64 / 51.0;
    assert!(accuracy > 0.8 && (trained["test_accuracy"].as_f64().unwrap() - accuracy).abs() < 1e-9);
}

#[test]
fn a_commitment_made_ahead_is_the_one_in_the_proof() {
    let desk = Desk::new();
    let committed = desk.json(&format!("commit {DATA} --out ahead"), 0);
    let digest = committed["dataset_digest"].as_str().unwrap();
    desk.run(&format!("{PROVE} --committed ahead --out out"), 0);
    desk.run(&format!("verify out/proof.zkdl --dataset {digest}"), 0);
    desk.run(&format!("open out/proof.zkdl --opening ahead/private/dataset.opening {DATA}"), 0);

    desk.says(&format!("commit {DATA} --out ahead"), 2, &["already holds a commitment"]);
    desk.write("data.csv", table(1..41));
    desk.says(&format!("{PROVE} --committed ahead --out other"), 2, &["different data set"]);
}

#[test]
fn inspect_predicts_a_proof_from_its_spec() {
    let (desk, proved) = Desk::proved();
    let proof = desk.json("inspect out/proof.zkdl", 0);
    assert_eq!(proof["model_digest"], proved["model_digest"]);
    for size in ["--examples 40", DATA] {
        let spec = desk.json(&format!("inspect spec.toml {size}"), 0);
        assert_eq!(spec["proof_bytes"], desk.read("out/proof.zkdl").len());
        assert!(
            spec["parameters"] == 4 * (3 + 1) + 2 * (4 + 1) && spec["layers"] == proof["layers"]
        );
        assert_eq!(spec["examples_assumed"], false);
    }
    desk.says("inspect spec.toml", 0, &["60,000 examples, assumed", "0 linear 4 16"]);
    desk.says("inspect out/proof.zkdl", 0, &["has not been verified"]);
    desk.says("inspect out/proof.zkdl --examples 5", 2, &["leave out --examples"]);
    desk.says("inspect out/model.safetensors", 1, &["not a zkdl proof"]);
    desk.write("spec.txt", "[modle]");
    desk.says("inspect spec.txt", 2, &["line 1", "did you mean `model`"]);
}

#[test]
fn the_example_specs_are_the_networks_that_they_name() {
    let desk = Desk::new();
    let paper = 3073 * 1024 + 7 * 1025 * 1024 + 1025 * 10;
    let examples = [("fashion-mlp", 118_282), ("lenet5", 61_706), ("paper", paper), ("wine", 209)];
    for (name, parameters) in examples {
        let example = format!("{}/examples/{name}.toml", env!("CARGO_MANIFEST_DIR"));
        fs::copy(example, desk.path("spec.toml")).unwrap();
        assert_eq!(desk.json("inspect spec.toml", 0)["parameters"], parameters, "{name}");
    }
}

#[test]
fn only_auto_falls_back_to_the_cpu() {
    let desk = Desk::new();
    let without_gpu = |device: &str, status| {
        let arguments = format!("{TRAIN} --out {device} --device {device} --threads 3 --json");
        let output = desk.command_after("", &arguments).output();
        serde_json::from_str::<serde_json::Value>(&said(output.unwrap(), status)).unwrap()
    };
    let cpu = without_gpu("cpu", 0);
    assert!(cpu["device"] == "cpu" && cpu["device_fallback"].is_null() && cpu["threads"] == 3);
    let auto = without_gpu("auto", 0);
    assert_eq!(desk.read("auto/model.safetensors"), desk.read("cpu/model.safetensors"));
    let cuda = without_gpu("cuda", 2);
    assert!(auto["device"] == "cpu" && cuda["error_kind"] == "device");
    assert_eq!(auto["device_fallback"], cuda["error"]);
    desk.assert_no_result("cuda");
}

#[cfg(feature = "cuda")]
#[test]
fn auto_chooses_a_gpu_that_is_there() {
    let desk = Desk::new();
    let arguments = format!("{PROVE} --out out --json");
    let output = desk.command_after("unset CUDA_VISIBLE_DEVICES", &arguments).output().unwrap();
    let proved: serde_json::Value = serde_json::from_str(&said(output, 0)).unwrap();
    assert_eq!(proved["device"], "cuda");
    desk.assert_proves_trained_model("out", TRAIN);
}

#[test]
fn mistakes_in_the_arguments_exit_with_2_as_text_and_as_json() {
    let desk = Desk::new();
    for (arguments, phrase) in [
        ("prove spec.toml --out out".into(), "--data"),
        ("commit --out out".into(), "--data"),
        ("verfy proof.zkdl".into(), "verfy"),
        ("verify proof.zkdl --model model.safetensors".into(), "64 hexadecimal digits"),
        ("open proof.zkdl --opening opening".into(), "--model"),
        (format!("open proof.zkdl --opening opening --model model {DATA}"), "cannot be used with"),
        (format!("{PROVE} --out out --shard 4/4"), "counted from 0"),
        (format!("{PROVE} --out out --shard 0/4 --prepare"), "cannot be used with"),
        (format!("{PROVE} --out out --memory-limit lots"), "6GiB"),
        (format!("{PROVE} --out out --threads 0"), "--threads"),
        (format!("{PROVE} --out out --test-labels data.csv"), "--test-data"),
    ] {
        desk.says(&arguments, 2, &[phrase]);
        let json = desk.json(&arguments, 2);
        assert_eq!(json["error_kind"], "usage");
        assert_says(json["error"].as_str().unwrap(), &[phrase]);
    }
    desk.says("--help", 0, &["Exit status"]);
    desk.says("--version", 0, &[env!("CARGO_PKG_VERSION")]);
}

#[test]
fn a_reader_that_has_left_does_not_change_the_status() {
    let (desk, _) = Desk::proved();
    for (arguments, status) in [("verify out/proof.zkdl", 0), ("verify data.csv", 1), ("-h", 0)] {
        for json in ["", " --json"] {
            let (_, closed) = std::io::pipe().unwrap();
            let mut command = desk.command_after("", &format!("{arguments}{json}"));
            command.stderr(closed.try_clone().unwrap()).stdout(closed);
            assert_eq!(command.status().unwrap().code(), Some(status), "{arguments}");
        }
    }
}
