//! With the feature `cuda`, compiles gpu-kernels to `$OUT_DIR/kernels.ptx`, which the host embeds.

#[cfg(feature = "cuda")]
#[path = "gpu-build.rs"]
mod gpu_build;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    #[cfg(feature = "cuda")]
    compile_kernels();
}

#[cfg(feature = "cuda")]
fn compile_kernels() {
    let folder = |name| std::path::PathBuf::from(std::env::var_os(name).expect("cargo sets it"));
    let kernels = folder("DEP_ZKDL_GPU_KERNELS_ROOT");
    println!("cargo::rerun-if-changed={}", kernels.join("src").display());
    println!("cargo::rerun-if-env-changed={}", gpu_build::COMPILER_VARIABLE);
    let out = folder("OUT_DIR");
    match gpu_build::compile(&kernels, &out) {
        Ok(ptx) => std::fs::write(out.join("kernels.ptx"), ptx).expect("OUT_DIR is writable"),
        Err(message) => {
            eprintln!("error: {message}");
            std::process::exit(1);
        }
    }
}
