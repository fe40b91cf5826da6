//! Runs that are killed, starved of disk or damaged, and folders that are already in use.

use std::os::unix::process::ExitStatusExt;

use crate::harness::{Desk, PROVE, Running, TRAIN, assert_says, said, table};

/// A run of 32 chunks, so that it is far from done when a test stops it. Velocities must survive too.
fn long_run() -> Desk {
    let desk = Desk::new();
    desk.spec("spec.toml", &[("steps = 5", "steps = 64\nmomentum = 0.5")]);
    desk
}

fn prove_until(desk: &Desk, file: &str) -> Running {
    desk.start(&format!("{PROVE} --out out"), &format!("out/private/{file}"))
}

#[test]
fn a_run_that_is_killed_and_damaged_again_and_again_ends_with_the_same_model() {
    let desk = long_run();
    let stops = [
        ("lock", "KILL"),
        ("run/job", "INT"),
        ("run/1.chunk", "KILL"),
        ("run/4.chunk", "INT"),
        ("run/7.chunk", "KILL"),
    ];
    for (file, signal) in stops {
        let running = prove_until(&desk, file);
        running.signal(signal);
        match signal {
            "INT" => assert_says(&said(running.wait(), 2), &["interrupted", "same command again"]),
            _ => assert_eq!(running.wait().status.signal(), Some(9)),
        }
        desk.assert_no_result("out");
    }

    let kept = |kind: &str| -> Vec<String> {
        let names = (0..32).map(|index| format!("out/private/run/{index}.{kind}"));
        names.filter(|name| desk.has(name)).collect()
    };
    let (chunks, checkpoints) = (kept("chunk"), kept("checkpoint"));
    assert!(chunks.len() >= 8 && !checkpoints.is_empty());
    checkpoints.iter().for_each(|checkpoint| desk.damage(checkpoint));
    desk.damage(&chunks[2]);
    desk.write(&chunks[5], &desk.read(&chunks[5])[..100]);
    let proved = desk.json(&format!("{PROVE} --out out"), 0);
    assert_eq!(proved["resumed_chunks"], chunks.len() - 2);
    desk.assert_proves_trained_model("out", TRAIN);
}

#[test]
fn a_run_whose_writes_fail_names_the_file_and_carries_on_later() {
    let desk = Desk::new();
    desk.spec("spec.toml", &[("steps = 5", "steps = 16")]);
    let limited = |command: &str, blocks: usize| {
        let arguments = format!("{command} --out out");
        said(desk.command_after(&format!("ulimit -f {blocks}"), &arguments).output().unwrap(), 2)
    };
    // A block is 512 bytes. The last limit is between a chunk's size and the whole proof's.
    let proof = desk.json("inspect spec.toml --examples 40", 0)["proof_bytes"].as_u64().unwrap();
    for (blocks, file) in [(0, "run/job"), (6, "0.chunk"), (proof as usize / 2048, "proof.zkdl")] {
        assert_says(&limited(PROVE, blocks), &[file, "too large"]);
        desk.assert_no_result("out");
    }
    assert_eq!(desk.json(&format!("{PROVE} --out out"), 0)["resumed_chunks"], 8);

    // Nor does a failed replacement lose what it was to replace.
    limited(&format!("{TRAIN} --overwrite"), 0);
    desk.assert_proves_trained_model("out", TRAIN);
}

#[test]
fn an_unfinished_run_is_kept_from_other_processes_specs_and_data() {
    let desk = long_run();
    let first = prove_until(&desk, "run/0.chunk");
    first.signal("STOP");
    for second in [format!("{PROVE} --out out --overwrite"), "assemble out".into()] {
        desk.says(&second, 2, &["another zkdl process is using out"]);
    }
    drop(first);

    let chunk = desk.read("out/private/run/0.chunk");
    desk.spec("other.toml", &[]);
    desk.write("other.csv", table(1..41));
    let other_spec = PROVE.replace("spec.toml", "other.toml") + " --out out";
    let other_data = PROVE.replace("data.csv", "other.csv") + " --out out";
    desk.says(&other_spec, 2, &["different spec", "--overwrite"]);
    desk.says(&other_data, 2, &["different data set", "--overwrite"]);
    desk.says(&format!("{TRAIN} --out out"), 2, &["already holds a run", "--overwrite"]);
    assert_eq!(desk.read("out/private/run/0.chunk"), chunk);

    assert_eq!(desk.json(&format!("{other_spec} --overwrite"), 0)["resumed_chunks"], 0);
    desk.run("verify out/proof.zkdl --spec other.toml", 0);
}

#[test]
fn a_finished_result_is_replaced_only_when_asked() {
    let (desk, first) = Desk::proved();
    let proof = desk.read("out/proof.zkdl");
    for command in [PROVE, TRAIN, "demo"] {
        desk.says(&format!("{command} --out out"), 2, &["already holds", "--overwrite"]);
    }
    assert_eq!(desk.read("out/proof.zkdl"), proof);

    // Fresh blinds give the same weights another digest.
    let second = desk.json(&format!("{PROVE} --out out --overwrite"), 0);
    assert_ne!(first["model_digest"], second["model_digest"]);
    desk.run(&format!("{TRAIN} --out out --overwrite"), 0);
    assert!(!desk.has("out/proof.zkdl") && !desk.has("out/private/model.opening"));
}
