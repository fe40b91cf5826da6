//! `cargo xtask lint`: formatting, and clippy with every warning an error.

use std::fs;

use crate::shell::{FEATURE_SETS, Result, cargo, cargo_in, execute, root};

pub fn run() -> Result<()> {
    execute(cargo("fmt").args(["--all", "--check"]))?;
    // Its clippy needs a compiler for WebAssembly, so `web --check` runs that.
    execute(cargo_in(&root().join("web"), "fmt")?.args(["--all", "--check"]))?;
    // The only other feature is `rust-cuda`, which has its own command.
    for features in FEATURE_SETS {
        let mut clippy = cargo("clippy");
        clippy.args(["--workspace", "--all-targets", "--features", features]);
        execute(clippy.args(["--", "--deny", "warnings"]))?;
    }
    // These are outside the workspace. `fuzz` keeps no lock file, and takes the workspace's versions.
    fs::copy(root().join("Cargo.lock"), root().join("fuzz/Cargo.lock"))?;
    for (package, flag) in [("fuzz", "--no-default-features"), ("tools/mutants", "--locked")] {
        let package = root().join(package);
        execute(cargo_in(&package, "fmt")?.arg("--check"))?;
        execute(cargo_in(&package, "clippy")?.args([flag, "--", "--deny", "warnings"]))?;
    }
    Ok(())
}
