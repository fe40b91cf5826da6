//! `cargo xtask gpu-env -- COMMAND...`: gives a command the simulator as its driver, unless there is a GPU.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use crate::setup::tools_folder;
use crate::shell::{Result, cargo, execute, target_folder};

/// The driver's name, and the variable that lists the folders where it is looked for first.
const DRIVER: (&str, &str) =
    if cfg!(windows) { ("nvcuda.dll", "PATH") } else { ("libcuda.so.1", "LD_LIBRARY_PATH") };

pub fn run(arguments: &[OsString]) -> Result<()> {
    let (program, arguments) =
        arguments.split_first().ok_or("usage: cargo xtask gpu-env -- COMMAND...")?;
    execute(on_gpu_or_simulator(Command::new(program).args(arguments))?)
}

pub fn has_gpu() -> bool {
    let windows =
        env::var_os("SystemRoot").map(|it| Path::new(&it).join("System32").join(DRIVER.0));
    let mut signs = ["/dev/nvidiactl", "/dev/dxg"].map(Into::into).into_iter().chain(windows);
    signs.any(|path| path.exists()) && env::var_os("ZKDL_SIMULATE").is_none_or(|value| value != "1")
}

pub fn on_gpu_or_simulator(command: &mut Command) -> Result<&mut Command> {
    if has_gpu() { Ok(command.env("ZKDL_TOOLS", tools_folder()?)) } else { on_simulator(command) }
}

pub fn on_simulator(command: &mut Command) -> Result<&mut Command> {
    // The workspace optimises this package in every profile, so one build serves all.
    let (target, (name, variable)) = (target_folder()?, DRIVER);
    execute(cargo("build").args(["--quiet", "--package", "ptx-sim", "--target-dir"]).arg(&target))?;
    let built = format!("debug/{}ptx_sim{}", env::consts::DLL_PREFIX, env::consts::DLL_SUFFIX);
    let home = target.join("simulator");
    fs::create_dir_all(&home)?;
    // Renaming leaves the last copy whole for commands that are already running.
    let staged = home.join(std::process::id().to_string());
    fs::copy(target.join(built), &staged)?;
    fs::rename(staged, home.join(name))?;

    let own = command.get_envs().find(|(key, _)| *key == variable).and_then(|(_, value)| value);
    let inherited = own.map(Into::into).or_else(|| env::var_os(variable)).unwrap_or_default();
    let others = env::split_paths(&inherited).filter(|path| !path.as_os_str().is_empty());
    command.env(variable, env::join_paths([home].into_iter().chain(others))?);
    Ok(command.env("ZKDL_TOOLS", tools_folder()?))
}
