//! Driver errors as messages that name the cause and the fix.

use std::fmt::Display;

use cust::error::{CudaError, CudaResult};
use cust::sys::CUresult;

use super::library::{MISSING_FUNCTION, last_failure};
use crate::{Error, Result};

/// Call it before the next driver call, whose failure would replace the code.
pub(super) trait During<T> {
    /// Says what was being done when the driver failed.
    fn during(self, activity: impl Display) -> Result<T>;
}

impl<T> During<T> for CudaResult<T> {
    fn during(self, activity: impl Display) -> Result<T> {
        self.map_err(|error| match error {
            // `cust` has no name for many codes, and one of its own for a size that it refuses.
            CudaError::UnknownError => failure(last_failure(), activity),
            CudaError::InvalidMemoryAllocation => failure(CudaError::OutOfMemory as u32, activity),
            named => failure(named as u32, activity),
        })
    }
}

/// For the few calls that `cust` does not wrap.
impl During<()> for CUresult {
    fn during(self, activity: impl Display) -> Result<()> {
        if self == Self::CUDA_SUCCESS { Ok(()) } else { Err(failure(last_failure(), activity)) }
    }
}

/// The codes are those of `cuda.h`.
fn failure(code: u32, activity: impl Display) -> Error {
    let advice = match code {
        100 | 101 => {
            "no GPU is visible; check `nvidia-smi` and CUDA_VISIBLE_DEVICES, or use `--device cpu`"
        }
        2 => {
            "out of memory; stop other programs on the GPU, prove fewer steps in a chunk, or use \
             `--device cpu`"
        }
        200 | 209 | 218 => {
            "the driver cannot compile the kernels; `ptxas` says why, or the driver is too old"
        }
        700 | 710 | 714..=719 => {
            "a kernel faulted, and this process cannot use the GPU again; CUDA_LAUNCH_BLOCKING=1 \
             finds the kernel, and the PTX simulator or `compute-sanitizer` the line"
        }
        701 => "the kernel needs too many registers for its block size",
        702 => "the display's watchdog stopped the kernel; use a GPU without a display",
        34 | 36 | 222 | MISSING_FUNCTION | 803 | 804 => {
            "the driver is a stub, too old, or awaits a reboot; update it, or use `--device cpu`"
        }
        46 => "the GPU is reserved for another process; check `nvidia-smi`, or use `--device cpu`",
        _ => "check the GPU with `nvidia-smi`, or use `--device cpu`",
    };
    Error::Device(format!("CUDA error {code} while {activity}: {advice}"))
}
