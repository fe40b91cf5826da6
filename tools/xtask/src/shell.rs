//! Paths in the checkout, and running other programs.

use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

/// The features of the two builds that are checked: with the CUDA back end, and without. `cust`
/// turns on `libm`, which `std` overrides; with it on in both, they share one build of arkworks.
pub const FEATURE_SETS: [&str; 2] = ["zkdl/cuda", "num-traits/libm"];

pub struct Failure {
    pub message: String,
    /// A failed program's own exit code is passed on.
    pub code: u8,
}

pub type Result<T> = std::result::Result<T, Failure>;

impl<T: std::fmt::Display> From<T> for Failure {
    fn from(message: T) -> Self {
        Self { message: message.to_string(), code: 1 }
    }
}

pub fn root() -> PathBuf {
    // Cargo's value at run time stays right when a target folder is shared or copied.
    let package =
        env::var_os("CARGO_MANIFEST_DIR").map_or(env!("CARGO_MANIFEST_DIR").into(), PathBuf::from);
    package.ancestors().nth(2).unwrap_or(&package).to_owned()
}

/// The folder that a variable names, or else one in the checkout.
pub fn folder(variable: &str, default: &str) -> Result<PathBuf> {
    match env::var_os(variable).filter(|path| !path.is_empty()) {
        Some(path) => Ok(std::path::absolute(path)?),
        None => Ok(root().join(default)),
    }
}

pub fn target_folder() -> Result<PathBuf> {
    folder("CARGO_TARGET_DIR", "target")
}

/// `cargo SUBCOMMAND` on this workspace, from any working directory.
pub fn cargo(subcommand: &str) -> Command {
    let mut command = Command::new(cargo_program());
    command.arg(subcommand).arg("--manifest-path").arg(root().join("Cargo.toml"));
    command
}

/// `cargo SUBCOMMAND` on a package outside the workspace, reusing the workspace's builds.
pub fn cargo_in(package: &Path, subcommand: &str) -> Result<Command> {
    let mut command = Command::new(cargo_program());
    command.arg(subcommand).current_dir(package).env("CARGO_TARGET_DIR", target_folder()?);
    Ok(command)
}

fn cargo_program() -> OsString {
    env::var_os("CARGO").unwrap_or_else(|| "cargo".into())
}

pub fn execute(command: &mut Command) -> Result<()> {
    // `cargo run` describes this package in the environment. Build scripts that watch those variables would run
    // again, and their crates be rebuilt, whenever cargo is started another way.
    for (name, _) in env::vars_os() {
        if name.to_str().is_some_and(|name| {
            name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_")
        }) {
            command.env_remove(name);
        }
    }
    let program = Path::new(command.get_program()).display().to_string();
    let status = command.status().map_err(|error| format!("cannot run {program}: {error}"))?;
    if status.success() {
        return Ok(());
    }
    let code = status.code().and_then(|code| code.try_into().ok()).unwrap_or(1);
    Err(Failure { message: format!("{program} ended with {status}"), code })
}

/// What a program prints, if it exists and succeeds.
pub fn output(command: &mut Command) -> Option<String> {
    let output = command.output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}
