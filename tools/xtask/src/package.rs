//! `cargo xtask package`: builds what `cargo package` makes, away from the rest of the checkout.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use crate::shell::{FEATURE_SETS, Result, cargo, cargo_in, execute, root};

const CRATES: [&str; 3] = ["zkdl", "zkdl-gpu-kernels", "zkdl-verifier"];
/// The workspace has one version.
const VERSION: &str = env!("CARGO_PKG_VERSION");

pub fn run() -> Result<()> {
    // With the same path each time, a build replaces the last one's files in the target folder.
    let checkout = BuildHasherDefault::<DefaultHasher>::new().hash_one(root());
    let scratch = env::temp_dir().join(format!("zkdl-package-{checkout:016x}"));
    // An interrupted run leaves it behind.
    let _ = fs::remove_dir_all(&scratch);
    fs::create_dir(&scratch)
        .map_err(|cause| format!("cannot create {}: {cause}", scratch.display()))?;
    let outcome = unpack(&scratch).and_then(|()| build(&scratch));
    fs::remove_dir_all(&scratch)?;
    outcome
}

fn unpack(scratch: &Path) -> Result<()> {
    let mut package = cargo("package");
    package
        .args(["--no-verify", "--allow-dirty", "--exclude-lockfile", "--target-dir"])
        .arg(scratch);
    execute(package.args(CRATES.map(|name| format!("--package={name}"))))?;
    for name in CRATES {
        let archive = format!("package/{name}-{VERSION}.crate");
        // The archive's own times are fixed, so cargo would take changed files for built ones.
        execute(Command::new("tar").args(["-xmzf", &archive]).current_dir(scratch))?;
    }
    Ok(())
}

fn build(scratch: &Path) -> Result<()> {
    let [host, kernels, verifier] = CRATES.map(|name| scratch.join(format!("{name}-{VERSION}")));
    fs::copy(root().join("Cargo.lock"), host.join("Cargo.lock"))?;
    let no_toolkit = ("find_cuda_helper", root().join("tools/no-toolkit"));
    let patches = [(CRATES[1], kernels), (CRATES[2], verifier), no_toolkit]
        .map(|(name, path)| format!("--config=patch.crates-io.{name}.path={path:?}"));
    for features in FEATURE_SETS {
        let mut build = cargo_in(&host, "build")?;
        // With examples, dependencies get the features that they have in tests, and are not rebuilt.
        build.args(["--lib", "--bins", "--examples", "--features", features]).args(&patches);
        // Optimising zkdl itself would take most of the time, and test nothing more.
        build.args(["--config", "profile.dev.package.zkdl.opt-level=0"]);
        execute(&mut build)?;
    }
    Ok(())
}
