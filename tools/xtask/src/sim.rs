//! `cargo xtask sim -- ARGS`: runs `zkdl ARGS` on the PTX simulator, even where there is a GPU.

use std::ffi::OsString;

use crate::gpu_env::on_simulator;
use crate::shell::{Result, cargo, execute};

pub fn run(arguments: &[OsString]) -> Result<()> {
    // The development profile shares its build with `cargo xtask test`, and the simulator takes most of the time.
    let mut zkdl = cargo("run");
    zkdl.args(["--package", "zkdl", "--features", "cuda", "--"]).args(arguments);
    execute(on_simulator(&mut zkdl)?)
}
