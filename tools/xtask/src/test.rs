//! `cargo xtask test`: everything, from a fresh checkout.

use std::ffi::OsString;

use crate::gpu_env::on_gpu_or_simulator;
use crate::setup;
use crate::shell::{Result, cargo, execute};

pub fn run(arguments: &[OsString]) -> Result<()> {
    setup::run()?;
    // The feature only adds a back end, so this one build covers the CPU's tests too.
    let mut tests = cargo("test");
    tests.args(["--workspace", "--features", "zkdl/cuda"]).args(arguments);
    execute(on_gpu_or_simulator(&mut tests)?)
}
