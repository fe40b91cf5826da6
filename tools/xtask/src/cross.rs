//! A Rust compiler for another target, and the native binary that its builds are compared with.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::gpu_env::on_gpu_or_simulator;
use crate::setup::tools_folder;
use crate::shell::{Result, cargo, cargo_in, execute, output, target_folder};

pub const WASM: &str = "wasm32-unknown-unknown";
pub const ARM: &str = "aarch64-unknown-linux-gnu";

/// A standard library serves only the compiler that built it, so conda-forge provides both.
const CONDA_RUST: &str = "1.94.0";

pub struct Toolchain {
    /// Its `bin`, unless it is the user's own.
    programs: Option<PathBuf>,
}

impl Toolchain {
    /// The user's own if it has `target`, and otherwise conda-forge's, which is installed if need be.
    pub fn with(target: &str) -> Result<Self> {
        let libraries = ["--print", "target-libdir", "--target", target];
        if output(Command::new("rustc").args(libraries)).is_some_and(|it| Path::new(&it).is_dir()) {
            return Ok(Self { programs: None });
        }
        let home = tools_folder()?.join(format!("rust-{CONDA_RUST}"));
        let receipt = home.join("installed.txt");
        let packages = ["rust".into(), format!("rust-std-{WASM}"), format!("rust-std-{ARM}")]
            .map(|name| format!("{name}={CONDA_RUST}"));
        if !fs::read_to_string(&receipt).is_ok_and(|installed| installed == packages.join("\n")) {
            if output(Command::new("micromamba").arg("--version")).is_none() {
                return Err(format!(
                    "this needs Rust's standard library for {target}. Run\n\n    \
                     rustup target add {target}\n\nor install micromamba"
                )
                .into());
            }
            eprintln!("Installing Rust {CONDA_RUST} for other targets into {}", home.display());
            // An interrupted installation leaves it behind.
            let _ = fs::remove_dir_all(&home);
            let mut create = Command::new("micromamba");
            create.args(["create", "--quiet", "--yes", "--override-channels"]);
            execute(
                create.arg("--channel=conda-forge").arg("--prefix").arg(&home).args(&packages),
            )?;
            fs::write(receipt, packages.join("\n"))?;
        }
        Ok(Self { programs: Some(home.join("bin")) })
    }

    /// `cargo SUBCOMMAND` in the folder `package`, with its builds under `target`.
    pub fn cargo(&self, package: &Path, subcommand: &str, target: &Path) -> Result<Command> {
        let mut command = match &self.programs {
            None => cargo_in(package, subcommand)?,
            Some(programs) => {
                // Cargo would look for `cargo-clippy` in rustup's folder first.
                let program = if subcommand == "clippy" { "cargo-clippy" } else { "cargo" };
                let mut command = Command::new(programs.join(program));
                command.arg(subcommand).current_dir(package);
                command.env("CARGO", programs.join("cargo")).env("RUSTC", programs.join("rustc"));
                command
            }
        };
        // The user's flags are meant for the host.
        command.env_remove("RUSTFLAGS").env_remove("CARGO_ENCODED_RUSTFLAGS");
        command.env("CARGO_TARGET_DIR", target);
        Ok(command)
    }
}

/// The `zkdl` of this machine.
pub struct Native {
    pub binary: PathBuf,
    has_cuda: bool,
}

impl Native {
    /// The one that the tests use.
    pub fn for_tests() -> Result<Self> {
        if let Some(chosen) = Self::chosen()? {
            return Ok(chosen);
        }
        // With these flags, `cargo test` has already built it.
        let flags = ["--workspace", "--features", "zkdl/cuda", "--bins", "--examples"];
        execute(on_gpu_or_simulator(cargo("build").args(flags))?)?;
        Ok(Self { binary: target_folder()?.join("debug/zkdl"), has_cuda: true })
    }

    pub fn for_timing() -> Result<Self> {
        if let Some(chosen) = Self::chosen()? {
            return Ok(chosen);
        }
        execute(cargo("build").args(["--release", "--bin", "zkdl"]))?;
        Ok(Self { binary: target_folder()?.join("release/zkdl"), has_cuda: false })
    }

    fn chosen() -> Result<Option<Self>> {
        let path = env::var_os("ZKDL_BINARY").filter(|path| !path.is_empty());
        let binary = path.map(std::path::absolute).transpose()?;
        Ok(binary.map(|binary| Self { binary, has_cuda: false }))
    }

    /// Lets `command`, or a program that it starts, run the binary.
    pub fn serve<'a>(&self, command: &'a mut Command) -> Result<&'a mut Command> {
        command.env("ZKDL_BINARY", &self.binary);
        if self.has_cuda { on_gpu_or_simulator(command) } else { Ok(command) }
    }
}
