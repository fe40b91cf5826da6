//! `cargo xtask test`: everything, from a fresh checkout.

use std::ffi::OsString;
use std::time::Instant;

use crate::gpu_env::on_gpu_or_simulator;
use crate::shell::{Result, cargo, execute};
use crate::{arm, layers, lint, python, rust_cuda, sass, setup, web};

type Stage = (&'static str, fn() -> Result<()>);

const STAGES: [Stage; 8] = [
    ("test --no-fail-fast", || cargo_test(&["--no-fail-fast".into()])),
    ("sass --check", || sass::run(&["--check".into()])),
    ("lint", lint::run),
    ("layers", layers::run),
    ("python", || python::run(&[])),
    ("web --check", || web::run(&["--check".into()])),
    ("arm", arm::run),
    ("rust-cuda", rust_cuda::run),
];

pub fn run(arguments: &[OsString]) -> Result<()> {
    setup::run()?;
    if !arguments.is_empty() {
        return cargo_test(arguments);
    }
    // A failure does not stop the later stages, so that one run shows all that is wrong.
    let outcomes = STAGES.map(|(name, stage)| {
        eprintln!("\n==> cargo xtask {name}");
        let start = Instant::now();
        let outcome = stage().inspect_err(|failure| eprintln!("error: {}", failure.message));
        (name, outcome.is_ok(), start.elapsed().as_secs())
    });
    eprintln!();
    for (name, passed, seconds) in outcomes {
        eprintln!("{:6} {seconds:5} s  cargo xtask {name}", if passed { "ok" } else { "FAILED" });
    }
    if outcomes.iter().all(|&(_, passed, _)| passed) {
        Ok(())
    } else {
        Err("a stage failed; the command beside it runs it alone".into())
    }
}

fn cargo_test(arguments: &[OsString]) -> Result<()> {
    // The feature only adds a back end, so this one build covers the CPU's tests too.
    let mut tests = cargo("test");
    tests.args(["--workspace", "--features", "zkdl/cuda"]).args(arguments);
    execute(on_gpu_or_simulator(&mut tests)?)
}
