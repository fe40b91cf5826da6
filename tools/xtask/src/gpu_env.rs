//! `cargo xtask gpu-env -- COMMAND...`: gives a command a `libcuda.so` to link with and to run on.

use std::ffi::OsString;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::setup::tools_folder;
use crate::shell::{Result, cargo, execute, output, target_folder};

pub fn run(arguments: &[OsString]) -> Result<()> {
    let (program, arguments) =
        arguments.split_first().ok_or("usage: cargo xtask gpu-env -- COMMAND...")?;
    execute(on_gpu_or_simulator(Command::new(program).args(arguments))?)
}

pub fn on_gpu_or_simulator(command: &mut Command) -> Result<&mut Command> {
    match real_driver() {
        Some(driver) => with_library(command, "driver", &driver),
        None => on_simulator(command),
    }
}

pub fn on_simulator(command: &mut Command) -> Result<&mut Command> {
    // The workspace optimises this package in every profile, so one build serves all.
    let target = target_folder()?;
    execute(cargo("build").args(["--quiet", "--package", "ptx-sim", "--target-dir"]).arg(&target))?;
    with_library(command, "simulator", &target.join("debug/libptx_sim.so"))
}

fn real_driver() -> Option<PathBuf> {
    let has_gpu =
        ["/dev/nvidiactl", "/dev/dxg"].into_iter().any(|device| Path::new(device).exists());
    if !has_gpu || env::var_os("ZKDL_SIMULATE").is_some_and(|value| value == "1") {
        return None;
    }
    let libraries = output(Command::new("/sbin/ldconfig").arg("-p"))?;
    let entry = libraries
        .lines()
        .find(|line| line.trim_start().starts_with("libcuda.so.1 ") && line.contains("64"))?;
    Some(entry.split_once(" => ")?.1.into())
}

/// `cust` links with `lib64/libcuda.so` under `CUDA_LIBRARY_PATH`, and the loader then looks for `libcuda.so.1`.
fn with_library<'a>(
    command: &'a mut Command,
    name: &str,
    library: &Path,
) -> Result<&'a mut Command> {
    let home = target_folder()?.join("cuda").join(name);
    let lib64 = home.join("lib64");
    fs::create_dir_all(&lib64)?;
    for link in ["libcuda.so", "libcuda.so.1"].map(|name| lib64.join(name)) {
        if fs::read_link(&link).ok().as_deref() != Some(library) {
            // Renaming keeps the link valid for commands that are already running.
            let staged = lib64.join(std::process::id().to_string());
            symlink(library, &staged)?;
            fs::rename(staged, link)?;
        }
    }
    let inherited = env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
    let search = [lib64]
        .into_iter()
        .chain(env::split_paths(&inherited).filter(|path| !path.as_os_str().is_empty()));
    command.env("LD_LIBRARY_PATH", env::join_paths(search)?);
    Ok(command.env("CUDA_LIBRARY_PATH", home).env("ZKDL_TOOLS", tools_folder()?))
}
