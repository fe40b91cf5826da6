//! Driver errors as messages that name the cause and the fix.

use std::fmt::Display;

use cust::error::{CudaError, CudaResult};
use cust::sys::CUresult;

use crate::{Error, Result};

pub(super) trait During<T> {
    /// Says what was being done when the driver failed.
    fn during(self, activity: impl Display) -> Result<T>;
}

impl<T> During<T> for CudaResult<T> {
    fn during(self, activity: impl Display) -> Result<T> {
        // `CudaError`'s own `Display` calls the driver, and panics in `format!` if that fails.
        self.map_err(|error| {
            Error::Device(format!("CUDA error {error:?} while {activity}: {}", advice(error)))
        })
    }
}

/// For the few calls that `cust` does not wrap.
impl During<()> for CUresult {
    fn during(self, activity: impl Display) -> Result<()> {
        match self as u32 {
            0 => Ok(()),
            code => Err(Error::Device(format!("CUDA error {code} while {activity}: {FALL_BACK}"))),
        }
    }
}

const FALL_BACK: &str = "check the GPU with `nvidia-smi`, or use `--device cpu`";

fn advice(error: CudaError) -> &'static str {
    use CudaError::*;
    match error {
        NoDevice | InvalidDevice => {
            "no GPU is visible; check `nvidia-smi` and CUDA_VISIBLE_DEVICES, or use `--device cpu`"
        }
        OutOfMemory | InvalidMemoryAllocation => {
            "out of memory; stop other programs on the GPU, prove fewer steps in a chunk, or use \
             `--device cpu`"
        }
        InvalidPtx | InvalidImage | NoBinaryForGpu => {
            "the driver cannot compile the kernels; `ptxas` says why, or the driver is too old"
        }
        IllegalAddress
        | MisalignedAddress
        | InvalidAddressSpace
        | IllegalInstruction
        | InvalidProgramCounter
        | HardwareStackError
        | AssertError
        | LaunchFailed => {
            "a kernel faulted, and this process cannot use the GPU again; the PTX simulator or \
             `compute-sanitizer` finds the line"
        }
        LaunchOutOfResources => "the kernel needs too many registers for its block size",
        LaunchTimeout => "the display's watchdog stopped the kernel; use a GPU without a display",
        // `cust` has no name for a driver that is too old, or that its library does not match.
        UnknownError => {
            "the driver may be too old, or need a reboot; check `nvidia-smi`, or use `--device cpu`"
        }
        _ => FALL_BACK,
    }
}
