//! The CUDA C programs in `tests/programs` must give the same results from nvcc's PTX as from their
//! host builds. The comparison is a C++ program, so it also checks the library against `cuda.h`.

use std::env;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

fn run(command: &mut Command) {
    let output = command.output().unwrap_or_else(|error| {
        panic!("cannot run {:?}: {error}; run `cargo xtask setup`", command.get_program())
    });
    assert!(output.status.success(), "{command:?}:\n{}", String::from_utf8_lossy(&output.stderr));
}

fn check(program: &str) {
    let package = PathBuf::from(env::var_os("CARGO_MANIFEST_DIR").unwrap());
    let tools = env::var_os("ZKDL_TOOLS").filter(|path| !path.is_empty());
    let cuda = tools.map_or(package.join("../../.tools"), PathBuf::from).join("nvidia/cu13");
    let sources = package.join("tests/programs");
    let source = sources.join(program).with_extension("cu");

    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("nvcc").join(program);
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    let library = folder.join("libcuda.so.1");
    symlink(env::current_exe().unwrap().with_file_name("libptx_sim.so"), &library).unwrap();

    let compare = folder.join("compare");
    run(Command::new("g++")
        .args(["-O1", "-fwrapv", "-fno-strict-aliasing", "-pthread", "-I"])
        .arg(cuda.join("include"))
        .arg("-include")
        .args([source.clone(), sources.join("compare.cpp"), library])
        .arg("-o")
        .arg(&compare));

    // Without optimisation, the PTX is full of calls, generic addresses and stack variables.
    for (name, flag) in [("optimised.ptx", "-lineinfo"), ("debug.ptx", "-G")] {
        let ptx = folder.join(name);
        let mut nvcc = Command::new(cuda.join("bin/nvcc"));
        run(nvcc.args(["-ptx", "-arch=sm_75", flag, "-o"]).arg(&ptx).arg(&source));
        for seed in ["", "1"] {
            let mut compare = Command::new(&compare);
            run(compare.arg(&ptx).env("LD_LIBRARY_PATH", &folder).env("PTX_SIM_SHUFFLE", seed));
        }
    }
}

#[test]
fn integers() {
    check("integers");
}

#[test]
fn carries() {
    check("carries");
}

#[test]
fn control_flow() {
    check("control_flow");
}

#[test]
fn cooperation() {
    check("cooperation");
}
