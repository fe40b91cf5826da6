//! `cargo xtask lint`: formatting, and clippy with every warning an error.

use crate::gpu_env::on_gpu_or_simulator;
use crate::shell::{FEATURE_SETS, Result, cargo, cargo_in, execute, root};

pub fn run() -> Result<()> {
    execute(cargo("fmt").args(["--all", "--check"]))?;
    // The only other feature is `rust-cuda`, which has its own command.
    for features in FEATURE_SETS {
        let mut clippy = cargo("clippy");
        clippy.args(["--workspace", "--all-targets", "--features", features]);
        execute(on_gpu_or_simulator(clippy.args(["--", "--deny", "warnings"]))?)?;
    }
    // These are outside the workspace. Clippy on `fuzz` would build libFuzzer and all of zkdl again.
    let [fuzz, mutants] = ["fuzz", "tools/mutants"].map(|package| root().join(package));
    execute(cargo_in(&fuzz, "fmt")?.arg("--check"))?;
    execute(cargo_in(&mutants, "fmt")?.arg("--check"))?;
    execute(cargo_in(&mutants, "clippy")?.args(["--locked", "--", "--deny", "warnings"]))
}
