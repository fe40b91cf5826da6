//! Compiles gpu-kernels with rust-cuda, to a PTX file for `ZKDL_PTX`.

use std::env;
use std::path::Path;
use std::process::ExitCode;

use cuda_builder::{CudaBuilder, NvvmArch};

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args_os().skip(1).collect();
    let [out] = &arguments[..] else {
        eprintln!("usage: cargo run --release -- OUT.ptx");
        return ExitCode::from(2);
    };
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    // `cuda_builder` looks for its code generator under this, and then changes folder.
    // SAFETY: there is no other thread yet.
    unsafe { env::set_var("CARGO_WORKSPACE_DIR", here) };
    let builder = CudaBuilder::new(here.join("kernels")).arch(NvvmArch::Compute75);
    match builder.build_args(&["--locked"]).copy_to(out).build() {
        Ok(ptx) => {
            println!("wrote {}", ptx.display());
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
