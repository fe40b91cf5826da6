//! Specs, data and initial weights as users bring them, good and bad.

use zkdl::Weights;

use crate::harness::{Desk, PROVE, SPEC, TRAIN, assert_says, example, table};

/// Checks that `train` and `prove` both refuse with `phrases`, and leave no result.
#[track_caller]
fn refused(desk: &Desk, flags: &str, phrases: &[&str]) {
    for command in [TRAIN, PROVE] {
        desk.says(format!("{command} --out refused {flags}").trim_end(), 2, phrases);
        desk.assert_no_result("refused");
    }
}

fn model(desk: &Desk, train: &str) -> Vec<u8> {
    desk.run(&format!("{train} --out trained --overwrite"), 0);
    desk.read("trained/model.safetensors")
}

#[test]
fn a_bad_spec_is_refused_with_the_place_and_the_fix() {
    let desk = Desk::new();
    for (change, phrases) in [
        (("learning_rate", "learningrate"), ["spec.toml: line 7", "did you mean `learning_rate`"]),
        (("\"relu\"", "\"ReLU\""), ["line 3", "did you mean `relu`"]),
        (("steps = 5", "steps = 0"), ["line 9", "a whole number from 1"]),
        (("\"mse\"", "mse"), ["line 6", "not valid TOML"]),
        (("input = [3]", "input = [5]"), ["takes 5 values", "set input = [3]"]),
        (("input = [3]", "input = [3, 1, 1]"), ["ends in shape [3, 1, 2]", "add a flatten layer"]),
        (("batch_size = 4", "batch_size = 41"), ["only 40 examples", "lower it"]),
    ] {
        desk.spec("spec.toml", &[change]);
        refused(&desk, "", &phrases);
    }
}

#[test]
fn bad_data_is_refused_before_the_run_even_if_held_out() {
    let desk = Desk::new();
    for (row, phrases) in [
        ("1,,1,0\n", ["bad.csv, line 6, column \"b\"", "the cell is empty"]),
        ("1,1e6,1,0\n", ["bad.csv, line 6", "--standardize"]),
        ("1,1,1,7\n", ["bad.csv, line 6", "one example has the label 7"]),
    ] {
        desk.write("bad.csv", table(0..4) + row);
        refused(&desk, "--data bad.csv", &phrases);
        refused(&desk, "--test-data bad.csv", &phrases);
    }
    refused(&desk, "--test-data absent.csv", &["absent.csv", "check the path"]);
    refused(&desk, "--ignore colour", &["data.csv", "colour"]);
    assert!(!desk.has("refused"));
}

#[test]
fn a_value_out_of_range_names_the_step_the_layer_and_the_setting() {
    let desk = Desk::new();
    desk.spec("spec.toml", &[("0.25", "900")]);
    refused(&desk, "", &["error: step ", "layers[", "lower training.learning_rate"]);
    assert_eq!(desk.json(&format!("{TRAIN} --out out"), 2)["error_kind"], "out_of_range");

    // The advice has to work in the same folder.
    desk.spec("spec.toml", &[]);
    desk.run(&format!("{PROVE} --out refused"), 0);
}

#[test]
fn a_failure_to_score_loses_no_result() {
    let desk = Desk::new();
    let narrow = "[precision]\nactivation_bits = 21\n[proof]";
    desk.spec("spec.toml", &[("[proof]", narrow)]);
    desk.write("huge.csv", table(0..4) + "30000,-30000,30000,1\n");
    let proved = desk.json(&format!("{PROVE} --out out --test-data huge.csv"), 0);
    assert_says(&proved["warnings"].to_string(), &["could not be scored", "too large"]);
    assert!(proved.get("test_accuracy").is_none());
    desk.assert_proves_trained_model("out", TRAIN);
}

#[test]
fn a_run_that_cannot_fit_names_a_chunk_size_that_does() {
    let desk = Desk::new();
    let long = [("out = 4", "out = 512"), ("steps = 5", "steps = 4096")];
    desk.spec("spec.toml", &[long[0], long[1], ("per_chunk = 2", "per_chunk = 4096")]);
    let refusal = desk.run(&format!("{PROVE} --out out --memory-limit 256MiB"), 2);
    assert!(!desk.has("out"));
    let advice = refusal.split("set steps_").nth(1).unwrap().split(" under").next().unwrap();
    desk.spec("spec.toml", &[long[0], long[1], ("per_chunk = 2", advice)]);
    let needed = &desk.json("inspect spec.toml --examples 40", 0)["memory_bytes"];
    assert!(needed.as_u64().unwrap() <= 256 << 20);
    refused(&desk, "--memory-limit 1.5MB", &["no chunk size would fit"]);
}

#[test]
fn specs_saved_by_windows_editors_give_the_same_model() {
    let desk = Desk::new();
    let expected = model(&desk, TRAIN);
    let text = format!("# Modèle\n{SPEC}").replace('\n', "\r\n");
    let marked = format!("\u{feff}{text}");
    let saved: [Vec<u8>; 4] = [
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.chars().map(|latin| latin as u8).collect(),
    ];
    for bytes in saved {
        desk.write("spec.toml.txt", bytes);
        assert_eq!(model(&desk, &TRAIN.replace(".toml", ".toml.txt")), expected);
        desk.run("inspect spec.toml.txt", 0);
    }
}

#[test]
fn the_data_flags_select_the_same_numbers_from_other_files() {
    let desk = Desk::new();
    let expected = model(&desk, TRAIN);
    desk.write("1.csv", table(0..15));
    desk.write("2.csv", table(15..40));
    assert_eq!(model(&desk, "train spec.toml --data 1.csv --data 2.csv --target last"), expected);

    let features = (0..40).map(example).map(|([a, b, c], _)| format!("x,{a},{b},{c},9\n"));
    desk.write("x.csv", "name,a,b,c,batch\n".to_owned() + &features.collect::<String>());
    desk.write("y.csv", (0..40).map(|row| ["no\n", "yes\n"][example(row).1]).collect::<String>());
    let apart = "train spec.toml --data x.csv --labels y.csv --ignore name --ignore batch";
    assert_eq!(model(&desk, &format!("{apart} --test-data x.csv --test-labels y.csv")), expected);

    assert_ne!(model(&desk, &format!("{TRAIN} --standardize")), expected);
    assert!(desk.text("trained/preprocessing.json").contains("deviation"));
}

const TENSORS: [(&str, &[usize]); 4] =
    [("0.weight", &[4, 3]), ("0.bias", &[4]), ("2.weight", &[2, 4]), ("2.bias", &[2])];

fn save_weights(desk: &Desk, prefix: &str, tensors: &[(&str, &[usize])]) {
    let mut weights = Weights::new();
    for (name, shape) in tensors {
        let values = (0..shape.iter().product()).map(|index: usize| (index % 5) as f64 / 8.0 - 0.2);
        weights.insert(format!("{prefix}{name}"), shape, values.collect::<Vec<_>>()).unwrap();
    }
    desk.write("init.safetensors", weights.to_safetensors());
}

#[test]
fn private_initial_weights_may_have_a_prefix_and_are_disclosed_as_private() {
    let desk = Desk::new();
    save_weights(&desk, "module.", &TENSORS);
    desk.run(&format!("{PROVE} --out out --init init.safetensors"), 0);
    desk.says("verify out/proof.zkdl --seeded", 1, &["REJECTED", "private, not seeded"]);
    save_weights(&desk, "", &TENSORS);
    desk.assert_proves_trained_model("out", &format!("{TRAIN} --init init.safetensors"));
    assert_ne!(model(&desk, TRAIN), desk.read("out/model.safetensors"));
    desk.says("verify out/proof.zkdl", 0, &["private weights", "They can hold anything"]);
}

#[test]
fn a_missing_extra_or_transposed_tensor_is_named() {
    let desk = Desk::new();
    let [first, rest @ ..] = TENSORS;
    for (tensors, phrases) in [
        (rest.to_vec(), ["missing", first.0]),
        ([&TENSORS[..], &[("4.bias", &[2])]].concat(), ["extra", "4.bias"]),
        ([&rest[..], &[(first.0, &[3, 4])]].concat(), ["transposed", first.0]),
    ] {
        save_weights(&desk, "", &tensors);
        refused(&desk, "--init init.safetensors", &phrases);
    }
    refused(&desk, "--init data.csv", &["data.csv", "safetensors"]);
}
