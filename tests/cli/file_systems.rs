//! File systems without locks, without a sync of folders or without permissions.
#![cfg(all(target_os = "linux", target_env = "gnu"))]

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::Value;

use crate::harness::{DATA, Desk, PROVE, TRAIN, assert_says, said};

/// A desk with the mock of `file_system.c`, which other users can enter.
fn desk() -> Desk {
    let desk = Desk::new();
    desk.write("mock.c", include_str!("file_system.c"));
    let mut compile = Command::new("cc");
    compile.args(["-shared", "-fPIC", "-o", "mock.so", "mock.c", "-ldl"]);
    assert!(compile.current_dir(desk.path("")).status().unwrap().success());
    set_mode(&desk, "", 0o755);
    desk
}

fn set_mode(desk: &Desk, name: &str, mode: u32) {
    fs::set_permissions(desk.path(name), Permissions::from_mode(mode)).unwrap();
}

/// The warnings and the error of a command, under the mock with `settings`.
#[track_caller]
fn notes(desk: &Desk, settings: &str, command: &str, status: i32) -> Vec<String> {
    let before = format!("umask 022; export LD_PRELOAD=./mock.so {settings}");
    let output = desk.command_after(&before, &format!("{command} --json")).output().unwrap();
    let json: Value = serde_json::from_str(&said(output, status)).unwrap();
    let notes = json["warnings"].as_array().unwrap().iter().chain(json.get("error"));
    notes.map(|note| note.as_str().unwrap().to_owned()).collect()
}

#[test]
fn every_command_carries_on_and_names_each_missing_guarantee_once() {
    let desk = desk();
    for command in [
        format!("commit {DATA} --out out"),
        format!("{PROVE} --out out --prepare"),
        format!("{PROVE} --out out --shard 0/1"),
        "assemble out".into(),
        format!("{PROVE} --out whole"),
        format!("{TRAIN} --out alone"),
    ] {
        let notes = notes(&desk, "LOCK_ERRNO=37 SYNC_ERRNO=22 CHMOD_ERRNO=1", &command, 0);
        assert_eq!(notes.len(), 3, "{command}: {notes:?}");
        assert_says(&notes.join(" "), &["no locks", "cannot sync a folder", "refuses chmod"]);
    }
    desk.assert_proves_trained_model("out", TRAIN);
    for name in ["private", "private/dataset.opening", "model.safetensors"] {
        let mode = desk.path("out").join(name).metadata().unwrap().permissions().mode();
        assert_eq!(mode & 0o077, 0, "{name}");
    }
}

#[test]
fn only_the_holder_of_a_lock_clears_scratch_files() {
    let (desk, train) = (desk(), format!("{TRAIN} --out out --overwrite"));
    desk.run(&train, 0);
    desk.write("out/private/partial/theirs", "half a file");
    for code in [libc::ENOLCK, libc::ENOSYS, libc::EOPNOTSUPP, 524] {
        assert_says(
            &notes(&desk, &format!("LOCK_ERRNO={code}"), &train, 0).concat(),
            &["no locks"],
        );
        assert!(desk.has("out/private/partial/theirs"));
    }
    assert_eq!(notes(&desk, "", &train, 0), [""; 0]);
    assert!(!desk.has("out/private/partial/theirs"));
}

#[test]
fn a_failing_disk_is_still_an_error() {
    let desk = desk();
    for setting in ["LOCK_ERRNO=5", "SYNC_ERRNO=5", "CHMOD_ERRNO=5"] {
        let notes = notes(&desk, setting, &format!("{TRAIN} --out out"), 2);
        assert_says(&notes.concat(), &["os error 5"]);
        desk.assert_no_result("out");
    }
}

#[test]
fn no_secret_is_written_where_chmod_is_refused_and_others_could_reach_it() {
    let desk = desk();
    let commit = |settings, out: &str, status| {
        let notes = notes(&desk, settings, &format!("commit {DATA} --out {out}"), status);
        assert_eq!(desk.has(&format!("{out}/private/dataset.opening")), status == 0);
        notes.concat()
    };
    fs::create_dir(desk.path("closed")).unwrap();
    set_mode(&desk, "closed", 0o700);
    assert_says(&commit("CHMOD_ERRNO=1 OPEN_MODES=1", "closed/out", 0), &["refuses chmod"]);

    let is_closed = |it: &std::path::Path| it.metadata().unwrap().permissions().mode() & 0o011 == 0;
    if desk.path("").ancestors().any(is_closed) {
        return eprintln!("the temporary folder is private, so nothing in it can be exposed");
    }
    assert_says(&commit("CHMOD_ERRNO=1 OPEN_MODES=1", "a", 2), &["could read the secrets"]);
    assert_says(&commit("CHMOD_ERRNO=0 OPEN_MODES=1", "b", 0), &["ignores permissions"]);
    fs::create_dir_all(desk.path("c/private")).unwrap();
    set_mode(&desk, "c/private", 0o777);
    assert_says(&commit("CHMOD_ERRNO=1", "c", 2), &["could replace the secrets"]);
}
