//! `cargo xtask lint`: formatting, and clippy with every warning an error.

use crate::gpu_env::on_gpu_or_simulator;
use crate::shell::{FEATURE_SETS, Result, cargo, execute};

pub fn run() -> Result<()> {
    execute(cargo("fmt").args(["--all", "--check"]))?;
    // The only other feature is `rust-cuda`, which has its own command.
    for features in FEATURE_SETS {
        let mut clippy = cargo("clippy");
        clippy.args(["--workspace", "--all-targets", "--features", features]);
        execute(on_gpu_or_simulator(clippy.args(["--", "--deny", "warnings"]))?)?;
    }
    Ok(())
}
