//! `train` that is stopped, and carries on from its checkpoint.

use std::ops::ControlFlow;

use zkdl::{DataSource, Dataset, Error, Progress, Run, Spec, Trained};

use crate::harness::{Desk, PROVE, TRAIN, table};

const CHECKPOINT: &str = "out/private/run/training";

/// Velocities and the counts of underflows must survive too.
fn desk() -> Desk {
    let desk = Desk::new();
    let more = "steps = 30\nmomentum = 0.5\n[precision]\ngradient_fraction = 4";
    // A gradient underflows only if that of every example in the batch does.
    desk.spec(
        "spec.toml",
        &[("steps = 5", more), ("out = 2", "out = 1"), ("size = 4", "size = 1")],
    );
    desk
}

/// Trains into `out` with the library, and calls `after` with each step.
fn train(desk: &Desk, after: impl Fn(usize) -> ControlFlow<()> + Sync) -> zkdl::Result<Trained> {
    let spec = Spec::load(desk.path("spec.toml"))?;
    let data = Dataset::load(&DataSource::new(desk.path("data.csv")).target("kind"))?;
    Run::new(&spec, &data).on_progress(&|at: &Progress| after(at.step)).train_into(desk.path("out"))
}

fn stop_at(desk: &Desk, last: usize) {
    let after =
        |step| if step == last { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
    assert!(matches!(train(desk, after), Err(Error::Interrupted)));
    desk.assert_no_result("out");
}

#[track_caller]
fn assert_finishes_as_if_undisturbed(desk: &Desk, flags: &str, resumed_steps: usize) {
    let resumed = desk.json(&format!("{TRAIN} --out out{flags}"), 0);
    let whole = desk.json(&format!("{TRAIN} --out whole --overwrite"), 0);
    assert_eq!(resumed["resumed_steps"], resumed_steps);
    assert!(whole["warnings"].to_string().contains("underflowed"), "{whole}");
    assert_eq!(resumed["warnings"], whole["warnings"]);
    for name in ["model.safetensors", "loss.csv", "preprocessing.json"] {
        assert_eq!(desk.read(&format!("out/{name}")), desk.read(&format!("whole/{name}")));
    }
    assert!(!desk.has("out/private/run"));
}

#[test]
fn training_that_is_stopped_twice_ends_with_the_same_weights_losses_and_warnings() {
    for (last, flags) in [(17, ""), (30, " --overwrite")] {
        let desk = desk();
        stop_at(&desk, 7);
        stop_at(&desk, last);
        assert_finishes_as_if_undisturbed(&desk, flags, last);
    }
}

#[test]
fn a_damaged_checkpoint_only_costs_its_steps() {
    let desk = desk();
    stop_at(&desk, 7);
    desk.damage(CHECKPOINT);
    assert_finishes_as_if_undisturbed(&desk, "", 0);
}

#[test]
fn a_long_run_leaves_checkpoints_unasked_and_resumes_after_a_kill() {
    let desk = desk();
    // A slow step makes a checkpoint due, and a panic leaves no chance to write another.
    let slow = |step| {
        assert!(!desk.has(CHECKPOINT), "killed");
        if step == 9 {
            std::thread::sleep(std::time::Duration::from_millis(1100));
        }
        ControlFlow::Continue(())
    };
    assert!(std::panic::catch_unwind(|| train(&desk, slow).is_ok()).is_err());
    let resumed = desk.json(&format!("{TRAIN} --out out"), 0);
    assert!((1..=9).contains(&resumed["resumed_steps"].as_u64().unwrap()));
    desk.run(&format!("{TRAIN} --out whole"), 0);
    assert_eq!(desk.read("out/model.safetensors"), desk.read("whole/model.safetensors"));
}

#[test]
fn unfinished_training_is_kept_from_other_specs_data_and_initial_weights() {
    let desk = desk();
    desk.run(&format!("{TRAIN} --out start"), 0);
    stop_at(&desk, 7);
    let checkpoint = desk.read(CHECKPOINT);
    desk.spec("other.toml", &[]);
    desk.write("other.csv", table(1..41));
    for command in [TRAIN, PROVE] {
        for (other, difference) in [
            (command.replace("spec.toml", "other.toml"), "different spec"),
            (command.replace("data.csv", "other.csv"), "different data set"),
            (format!("{command} --init start/model.safetensors"), "different set of initial"),
        ] {
            desk.says(&format!("{other} --out out"), 2, &[difference, "--overwrite"]);
        }
    }
    assert_eq!(desk.read(CHECKPOINT), checkpoint);
    let other = TRAIN.replace("spec.toml", "other.toml");
    assert_eq!(desk.json(&format!("{other} --out out --overwrite"), 0)["resumed_steps"], 0);
}

#[test]
fn a_proof_of_the_same_run_takes_the_place_of_unfinished_training() {
    let desk = Desk::new();
    stop_at(&desk, 3);
    desk.run(&format!("{PROVE} --out out"), 0);
    desk.assert_proves_trained_model("out", TRAIN);
}
