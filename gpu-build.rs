//! Compiles gpu-kernels to PTX with rustc's NVPTX back end, for build.rs and for `cargo xtask`.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

/// Names the `rustc` that compiles the kernels, instead of the first one found with rust-src.
pub const COMPILER_VARIABLE: &str = "ZKDL_KERNEL_RUSTC";
/// Names a folder for several builds to share, so that `core` and the kernels are compiled once.
const TARGET_VARIABLE: &str = "ZKDL_KERNEL_TARGET_DIR";

/// The driver compiles PTX for Turing to any later GPU. Jump threading may clone a barrier into
/// both arms of a branch, which keeps a warp's threads apart.
const RUSTFLAGS: &str = "-Ctarget-cpu=sm_75 -Zmir-enable-passes=-JumpThreading";

/// The PTX of the crate in the folder `kernels`. By default, the build's files go under `out`.
pub fn compile(kernels: &Path, out: &Path) -> Result<String, String> {
    let rustc = find_compiler()?;
    let target = env::var_os(TARGET_VARIABLE).map_or_else(|| out.join("target"), PathBuf::from);
    let target = std::path::absolute(&target).map_err(about(&target))?;
    // Cargo does not track the PTX, so each pair of sources and compiler writes to its own folder.
    let mut hasher = DefaultHasher::new();
    (kernels, sysroot(&rustc)).hash(&mut hasher);
    let folder = target.join(format!("crate-{:016x}", hasher.finish()));
    let (manifest, ptx) = (write_manifest(kernels, &folder)?, folder.join("kernels.ptx"));

    // -Zbuild-std wants the cargo that came with the compiler.
    let sibling = rustc.with_file_name(format!("cargo{}", env::consts::EXE_SUFFIX));
    let cargo = if sibling.is_file() { sibling } else { PathBuf::from("cargo") };
    let mut command = Command::new(&cargo);
    // The outer build's flags, profiles and wrappers are meant for the host.
    for (name, _) in env::vars_os() {
        let outer = ["CARGO_ENCODED_", "CARGO_PROFILE_", "CARGO_BUILD_", "RUSTC_"];
        if outer.iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            command.env_remove(name);
        }
    }
    command.env("RUSTC", &rustc).env("RUSTC_BOOTSTRAP", "1").env("RUSTFLAGS", RUSTFLAGS);
    command.args(["rustc", "--release", "-Zbuild-std=core", "--target=nvptx64-nvidia-cuda"]);
    command.arg("--manifest-path").arg(manifest).arg("--target-dir").arg(target);
    command.arg("--").arg(format!("--emit=asm={}", ptx.display()));
    let output =
        command.output().map_err(|cause| format!("cannot run {}: {cause}", cargo.display()))?;
    if !output.status.success() {
        let log = String::from_utf8_lossy(&output.stderr);
        return Err(format!("{} could not compile the kernels:\n{log}", rustc.display()));
    }

    let text = fs::read_to_string(&ptx).map_err(about(&ptx))?;
    match text.lines().find(|line| line.starts_with(".extern .func")) {
        Some(line) => Err(format!(
            "a kernel calls a function that the GPU lacks, so the driver could not load it: \
             `{line}`. Avoid the operation behind it, such as dividing 128-bit integers."
        )),
        None => Ok(text),
    }
}

fn about(path: &Path) -> impl FnOnce(io::Error) -> String {
    move |cause| format!("{}: {cause}", path.display())
}

/// A crate of the kernels' sources alone. Link-time optimisation of a static library makes one
/// self-contained PTX module, with no linker.
fn write_manifest(kernels: &Path, folder: &Path) -> Result<PathBuf, String> {
    let text = format!(
        r#"[workspace]

[package]
name = "zkdl-gpu-kernels"
edition = "2024"

[lib]
path = {:?}
crate-type = ["staticlib"]

[features]
rust-cuda = []

[profile.release]
lto = "fat"
panic = "abort"
codegen-units = 1
"#,
        kernels.join("src/lib.rs").to_string_lossy()
    );
    let path = folder.join("Cargo.toml");
    let written = fs::create_dir_all(folder).and_then(|()| fs::write(&path, text));
    written.map_err(about(&path))?;
    Ok(path)
}

/// The first compiler that has its own `core` sources: cargo's, then those on `PATH`.
fn find_compiler() -> Result<PathBuf, String> {
    let candidates: Vec<PathBuf> = match env::var_os(COMPILER_VARIABLE) {
        Some(chosen) => vec![chosen.into()],
        None => {
            let path = env::var_os("PATH").unwrap_or_default();
            let name = format!("rustc{}", env::consts::EXE_SUFFIX);
            let on_path = env::split_paths(&path).map(|folder| folder.join(&name));
            let cargos = env::var_os("RUSTC").map(PathBuf::from);
            cargos.into_iter().chain(on_path.filter(|rustc| rustc.is_file())).collect()
        }
    };
    candidates.iter().find(|rustc| has_sources(rustc)).cloned().ok_or_else(|| {
        format!(
            "the CUDA kernels need a Rust compiler with its rust-src component, and none of \
             {candidates:?} is one. Run\n\n    rustup component add rust-src\n\nor, on Debian 12,\
             \n\n    sudo apt-get install rustc-web cargo-web rust-web-src\n\n\
             or set {COMPILER_VARIABLE} to the path of such a rustc."
        )
    })
}

fn sysroot(rustc: &Path) -> Option<PathBuf> {
    let output = Command::new(rustc).args(["--print", "sysroot"]).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().into())
}

fn has_sources(rustc: &Path) -> bool {
    sysroot(rustc).is_some_and(|root| root.join("lib/rustlib/src/rust/library/core").is_dir())
}
