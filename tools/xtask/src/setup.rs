//! `cargo xtask setup`: installs what the GPU code needs beyond stable Rust. Does nothing when all is there.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::shell::{Result, execute, folder, output};

/// They run without a GPU. The list includes their own dependencies, so that every version is pinned.
const NVIDIA_PACKAGES: [&str; 6] = [
    "nvidia-cuda-cccl==13.3.5.0.6",
    "nvidia-cuda-crt==13.5.37",
    "nvidia-cuda-nvcc==13.5.37",
    "nvidia-cuda-nvdisasm==13.5.76",
    "nvidia-cuda-runtime==13.5.37",
    "nvidia-nvvm==13.5.37",
];

const DEBIAN_PACKAGES: [&str; 3] = ["rustc-web", "cargo-web", "rust-web-src"];

pub fn run() -> Result<()> {
    install_nvidia_tools()?;
    // For nvcc, and for the host builds that the simulator is compared with.
    install_programs(&[Program { name: "g++", debian: &["g++"] }])?;
    install_kernel_compiler()
}

pub fn tools_folder() -> Result<PathBuf> {
    folder("ZKDL_TOOLS", ".tools")
}

/// Holds `include/cuda.h`, and `bin` with `nvcc`, `ptxas` and `nvdisasm`. Installs them if need be.
pub fn nvidia_toolkit() -> Result<PathBuf> {
    install_nvidia_tools()?;
    Ok(tools_folder()?.join("nvidia/cu13"))
}

fn install_nvidia_tools() -> Result<()> {
    let tools = tools_folder()?;
    let (receipt, wanted) = (tools.join("installed.txt"), NVIDIA_PACKAGES.join("\n"));
    if fs::read_to_string(&receipt).is_ok_and(|installed| installed == wanted) {
        return Ok(());
    }
    eprintln!("Installing the NVIDIA tools (350 MB) into {}", tools.display());
    let mut pip = Command::new("python3");
    pip.args([
        "-m",
        "pip",
        "install",
        "--quiet",
        "--disable-pip-version-check",
        "--no-deps",
        "--upgrade",
        "--target",
    ]);
    execute(pip.arg(&tools).args(NVIDIA_PACKAGES).env("PIP_ROOT_USER_ACTION", "ignore")).map_err(
        |failure| {
            format!("{}. The NVIDIA tools need Linux, and python3 with pip.", failure.message)
        },
    )?;
    Ok(fs::write(receipt, wanted)?)
}

/// The kernels are built with their own `core`, from the compiler's sources.
fn has_kernel_compiler() -> bool {
    ["rustc", "/usr/bin/rustc"].into_iter().any(|rustc| {
        let sysroot = output(Command::new(rustc).args(["--print", "sysroot"]));
        sysroot.is_some_and(|sysroot| {
            Path::new(&sysroot).join("lib/rustlib/src/rust/library/core").is_dir()
        })
    })
}

fn install_kernel_compiler() -> Result<()> {
    if has_kernel_compiler() || install_debian(&DEBIAN_PACKAGES)? && has_kernel_compiler() {
        return Ok(());
    }
    Err(format!(
        "the kernels need a Rust compiler with its rust-src. Run\n\n    rustup component add rust-src\n\n\
         or, on Debian,\n\n    sudo apt-get install {}\n",
        DEBIAN_PACKAGES.join(" ")
    )
    .into())
}

/// A program on `PATH`, and Debian's packages for it.
pub struct Program {
    pub name: &'static str,
    pub debian: &'static [&'static str],
}

pub fn install_programs(programs: &[Program]) -> Result<()> {
    let is_missing = |it: &&Program| output(Command::new(it.name).arg("--version")).is_none();
    let missing: Vec<_> = programs.iter().filter(is_missing).collect();
    let packages: Vec<_> = missing.iter().flat_map(|program| program.debian).copied().collect();
    if missing.is_empty() || install_debian(&packages)? {
        return Ok(());
    }
    let names: Vec<_> = missing.iter().map(|program| program.name).collect();
    let (names, packages) = (names.join(", "), packages.join(" "));
    Err(format!("this needs {names}. On Debian, run\n\n    sudo apt-get install {packages}\n")
        .into())
}

/// Gives `false` where there is no `apt-get`, or no right to use it.
pub fn install_debian(packages: &[&str]) -> Result<bool> {
    let is_root = output(Command::new("id").arg("-u")).is_some_and(|user| user == "0");
    if !is_root || output(Command::new("apt-get").arg("--version")).is_none() {
        return Ok(false);
    }
    eprintln!("Installing {}", packages.join(", "));
    execute(Command::new("apt-get").args(["update", "-qq"]))?;
    let mut install = Command::new("apt-get");
    install.args(["install", "-qq", "--yes", "--no-install-recommends"]).args(packages);
    execute(install.env("DEBIAN_FRONTEND", "noninteractive"))?;
    Ok(true)
}
