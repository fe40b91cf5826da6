//! Development commands, one to a file. There are no dependencies, so that they build in seconds.

mod arm;
mod cross;
mod gpu_env;
mod gpu_report;
mod layers;
mod lint;
mod package;
mod pins;
mod ptx;
mod python;
mod rust_cuda;
mod sass;
mod setup;
mod shell;
mod sim;
mod test;
mod web;

use std::ffi::OsString;
use std::process::ExitCode;

use shell::{Failure, Result};

const USAGE: &str = "\
Usage: cargo xtask COMMAND

  test                   Set up, then run every test, the GPU's included, and the quick checks below
  test ARGS              Set up, then run only `cargo test ARGS`
  setup                  Install the NVIDIA tools and a compiler for the kernels
  sim -- ARGS            Run `zkdl ARGS`, built with the feature `cuda`, on the PTX simulator
  gpu-env -- COMMAND...  Run a command on the GPU if there is one, else on the PTX simulator
  gpu-report             Run every check and benchmark on the GPU, and write target/gpu-report.md
  ptx --out FILE         Write the kernels' PTX, for ZKDL_PTX
  sass [--check]         Show each kernel's instructions, registers and spills; fail on a regression
  lint                   Check formatting, and run clippy with and without `cuda`
  layers                 Check the order of imports, and that the verifier stands alone
  python [ARGS]          Build, lint and test the Python package; with ARGS, only `pytest ARGS`
  pytorch CHECK DATA     Train `gpt`, `fashion` or `resnet18` at length, here and in PyTorch; not in `test`
  web                    Build the page that verifies proofs in a browser: web/dist/index.html
  web --check            Build and lint the page, and test it in headless Chromium
  web --measure PROOFS   Time the page against the command line on one thread
  arm                    Build for aarch64, and prove and verify under qemu-user
  rust-cuda              Type-check the rust-cuda route
  package                Build the packaged crates by themselves, with and without `cuda`; not in `test`
  pins                   Derive the cached generators again, and check their digests; not in `test`";

fn dispatch(command: &str, arguments: &[OsString]) -> Result<()> {
    let forwarded = arguments.strip_prefix(&["--".into()]).unwrap_or(arguments);
    match command {
        "test" => test::run(arguments),
        "setup" if arguments.is_empty() => setup::run(),
        "sim" => sim::run(forwarded),
        "gpu-env" => gpu_env::run(forwarded),
        "gpu-report" if arguments.is_empty() => gpu_report::run(),
        "ptx" => ptx::run(arguments),
        "sass" => sass::run(arguments),
        "lint" if arguments.is_empty() => lint::run(),
        "layers" if arguments.is_empty() => layers::run(),
        "python" => python::run(forwarded),
        "pytorch" => python::compare(forwarded),
        "web" => web::run(arguments),
        "arm" if arguments.is_empty() => arm::run(),
        "rust-cuda" if arguments.is_empty() => rust_cuda::run(),
        "package" if arguments.is_empty() => package::run(),
        "pins" if arguments.is_empty() => pins::run(),
        "help" | "--help" | "-h" => {
            println!("{USAGE}");
            Ok(())
        }
        _ => Err(format!("unknown command or arguments\n\n{USAGE}").into()),
    }
}

fn main() -> ExitCode {
    let mut arguments = std::env::args_os().skip(1);
    let command = arguments.next().unwrap_or_else(|| "help".into());
    match dispatch(&command.to_string_lossy(), &arguments.collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(Failure { message, code }) => {
            eprintln!("error: {message}");
            ExitCode::from(code)
        }
    }
}
