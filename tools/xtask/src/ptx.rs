//! `cargo xtask ptx --out FILE`: compiles the kernels as `build.rs` does, for `ZKDL_PTX`.

#[path = "../../../gpu-build.rs"]
mod gpu_build;

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use crate::shell::{Result, root, target_folder};

pub fn run(arguments: &[OsString]) -> Result<()> {
    match arguments {
        [option, file] if option == "--out" => write(file.as_ref()),
        _ => Err("usage: cargo xtask ptx --out FILE".into()),
    }
}

pub fn write(file: &Path) -> Result<()> {
    let ptx = gpu_build::compile(&root().join("gpu-kernels"), &work_folder()?)?;
    Ok(fs::write(file, ptx).map_err(|cause| format!("cannot write {}: {cause}", file.display()))?)
}

pub fn work_folder() -> Result<PathBuf> {
    let folder = target_folder()?.join("kernels");
    fs::create_dir_all(&folder)?;
    Ok(folder)
}
