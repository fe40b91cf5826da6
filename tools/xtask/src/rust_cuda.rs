//! `cargo xtask rust-cuda`: type-checks the rust-cuda route, which needs none of its toolchain.

use crate::setup::nvidia_toolkit;
use crate::shell::{Result, cargo, cargo_in, execute, root};

pub fn run() -> Result<()> {
    // The development profile would spend a minute optimising the procedural macros.
    let kernels = ["--release", "--package", "zkdl-gpu-kernels", "--features", "rust-cuda"];
    execute(cargo("clippy").args(kernels).args(["--", "--deny", "warnings"]))?;

    let mut builder = cargo_in(&root().join("tools/rust-cuda-builder/type-check"), "clippy")?;
    // The build script of `nvvm` wants to find a CUDA toolkit, though nothing is linked.
    builder.env("CUDA_PATH", nvidia_toolkit()?);
    execute(builder.args(["--locked", "--", "--deny", "warnings"]))
}
