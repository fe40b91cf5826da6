//! The CUDA back end: the kernels of `gpu-kernels`, driven through `cust`.

mod curve;
mod driver;
mod planes;

use std::{env, fs};

use driver::Device;

use crate::{Error, Result};

/// Names a PTX file to load instead of the embedded kernels.
const PTX_VARIABLE: &str = "ZKDL_PTX";
const EMBEDDED_PTX: &str = include_str!(concat!(env!("OUT_DIR"), "/kernels.ptx"));

/// Opens the GPU with the embedded kernels, or with those that `ZKDL_PTX` names.
fn open_device() -> Result<Device> {
    let Some(path) = env::var_os(PTX_VARIABLE).filter(|path| !path.is_empty()) else {
        return Device::open(EMBEDDED_PTX, "the embedded PTX");
    };
    let origin = format!("{} (from {PTX_VARIABLE})", path.display());
    let ptx = fs::read_to_string(&path)
        .map_err(|cause| Error::Device(format!("cannot read {origin}: {cause}")))?;
    Device::open(&ptx, &origin)
}
