//! The recorded commands again. Between them they use every flag and give every JSON key.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

use crate::frozen::{self, Recording, assert_extends};

/// The keys that follow from a command's arguments alone, whatever the format of its proof.
const ALWAYS_FIXED: &str = "ok error_kind valid kind opened proof_verified altered_proof_rejected \
    device examples examples_assumed features byte_features private_initial_weights input \
    parameters loss learning_rate momentum weight_decay batch_size seed shuffle steps \
    commitment opening proof model loss_curve preprocessing private report";

fn zkdl(folder: &Path, arguments: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_zkdl"));
    // As when it was recorded, there is no GPU.
    command.args(arguments.split(' ')).current_dir(folder).env("CUDA_VISIBLE_DEVICES", "");
    command.output().unwrap()
}

/// Returns the folder that the commands ran in.
fn replay(name: &str) -> TempDir {
    let (folder, recordings) = (frozen::copy(""), frozen::recordings(name));
    assert!(!recordings.is_empty());
    for Recording { arguments, status, fixed, output: released } in recordings {
        let output = zkdl(folder.path(), &arguments);
        let now: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(output.status.code(), Some(status), "{arguments}: {now}");
        assert_extends(&now, &released, &arguments);
        for key in ALWAYS_FIXED.split(' ').chain(fixed.iter().map(String::as_str)) {
            if let Some(released) = released.get(key) {
                assert_eq!(now[key], *released, "{arguments}: {key}");
            }
        }
        for (pin, state) in released["pins"].as_object().into_iter().flatten() {
            assert_eq!(now["pins"][pin], *state, "{arguments}: {pin}");
        }
    }
    folder
}

#[test]
fn an_auditor_gets_the_same_answers_about_frozen_files() {
    assert!(replay("audit").path().join("report.html").is_file());
}

#[test]
fn unfinished_runs_end_with_the_same_digests() {
    replay("resume");
}

#[test]
fn failures_keep_their_status_and_their_kind() {
    replay("failures");
}

#[test]
fn the_demo_gives_every_key() {
    replay("demo");
}

#[test]
fn fresh_runs_give_every_key_and_every_file() {
    let folder = replay("owner");
    for (fresh, released) in [("proved", "table/run"), ("trained", "regression/trained")] {
        let both = |name: &str| {
            [folder.path().join(fresh), frozen::path(released)]
                .map(|run| fs::read_to_string(run.join(name)).unwrap())
        };
        let [now, notes] = both("preprocessing.json").map(|text| text.parse::<Value>().unwrap());
        assert_extends(&now, &notes, "preprocessing.json");
        assert_eq!([&now["columns"], &now["classes"]], [&notes["columns"], &notes["classes"]]);
        let [now, losses] = both("loss.csv");
        assert_eq!(now.lines().next(), losses.lines().next());
        assert_eq!(now.lines().count(), losses.lines().count());
        assert!(both("loss.svg").iter().all(|picture| picture.starts_with("<svg")));
    }
}

#[test]
fn every_command_takes_the_general_flags() {
    let commands = ["demo", "commit", "train", "prove", "assemble", "verify", "open", "inspect"];
    let help =
        commands.into_iter().flat_map(|it| [format!("{it} --threads 1 -h"), format!("help {it}")]);
    for arguments in help.chain(["--help", "--version", "-V"].map(String::from)) {
        let output = zkdl(&frozen::path(""), &arguments);
        assert!(output.status.success() && !output.stdout.is_empty(), "{arguments}");
    }
}
