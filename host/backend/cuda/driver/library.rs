//! Loads the driver at run time, so that one binary serves machines with and without it.
//!
//! `cust` calls the driver's functions by their C names. Those that we need are defined here, and
//! pass each call on. They also keep from `cust` any result code that its `CUresult` has no variant
//! for, which would be undefined behaviour.

use std::cell::Cell;
use std::ffi::{c_char, c_int, c_uint, c_void};
use std::sync::{LazyLock, OnceLock};

use cust::sys::CUresult;
use libloading::Library;

use crate::Error;

const NAME: &str = if cfg!(windows) { "nvcuda.dll" } else { "libcuda.so.1" };
/// `CUDA_ERROR_SHARED_OBJECT_SYMBOL_NOT_FOUND`.
pub(super) const MISSING_FUNCTION: u32 = 302;

/// It is never unloaded.
static DRIVER: LazyLock<Result<Library, libloading::Error>> =
    // SAFETY: loading runs the driver's initialisers, as linking with it would.
    LazyLock::new(|| unsafe { Library::new(NAME) });

thread_local! {
    static LAST_FAILURE: Cell<u32> = const { Cell::new(0) };
}

pub(super) fn load() -> crate::Result<()> {
    DRIVER.as_ref().map(drop).map_err(|cause| {
        Error::Device(format!(
            "NVIDIA's driver cannot be loaded ({cause}); install it, or use `--device cpu`"
        ))
    })
}

/// The driver's own code for this thread's latest failed call.
pub(super) fn last_failure() -> u32 {
    LAST_FAILURE.get()
}

fn as_known_result(code: u32) -> CUresult {
    if code != 0 {
        LAST_FAILURE.set(code);
    }
    match code {
        0..=8
        | 34
        | 100..=102
        | 200..=202
        | 205..=224
        | 300..=304
        | 400
        | 401
        | 500
        | 600
        | 700..=705
        | 708..=720
        | 800..=809
        | 900..=911 => {
            // SAFETY: `CUresult` has 32 bits, and a variant for each of these.
            unsafe { std::mem::transmute::<u32, CUresult>(code) }
        }
        _ => CUresult::CUDA_ERROR_UNKNOWN,
    }
}

macro_rules! pass_on {
    ($($name:ident($($argument:ident: $type:ty),*);)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $type),*) -> CUresult {
            type Function = unsafe extern "system" fn($($type),*) -> u32;
            static FUNCTION: OnceLock<Option<Function>> = OnceLock::new();
            let function = FUNCTION.get_or_init(|| {
                let name = stringify!($name).as_bytes();
                // SAFETY: `cuda.h` gives the function this type.
                unsafe { DRIVER.as_ref().ok()?.get::<Function>(name) }.ok().map(|found| *found)
            });
            // SAFETY: the caller meets the contract of the driver's function.
            as_known_result(function.map_or(MISSING_FUNCTION, |it| unsafe { it($($argument),*) }))
        }
    )*};
}

/// Any pointer or handle.
type Pointer = *mut c_void;

pass_on! {
    cuInit(flags: c_uint);
    cuGetErrorString(code: u32, text: Pointer);
    cuDeviceGet(device: Pointer, ordinal: c_int);
    cuDeviceGetName(name: *mut c_char, len: c_int, device: c_int);
    cuDeviceGetAttribute(value: Pointer, attribute: c_int, device: c_int);
    cuDevicePrimaryCtxRetain(context: Pointer, device: c_int);
    cuDevicePrimaryCtxRelease_v2(device: c_int);
    cuCtxSetCurrent(context: Pointer);
    cuModuleLoadDataEx(module: Pointer, image: Pointer, count: c_uint, options: Pointer, values: Pointer);
    cuModuleGetFunction(function: Pointer, module: Pointer, name: *const c_char);
    cuModuleUnload(module: Pointer);
    cuStreamCreateWithPriority(stream: Pointer, flags: c_uint, priority: c_int);
    cuStreamSynchronize(stream: Pointer);
    cuStreamDestroy_v2(stream: Pointer);
    cuLaunchKernel(
        function: Pointer, grid_x: c_uint, grid_y: c_uint, grid_z: c_uint,
        block_x: c_uint, block_y: c_uint, block_z: c_uint,
        shared: c_uint, stream: Pointer, arguments: Pointer, extra: Pointer
    );
    cuMemGetInfo_v2(free: Pointer, total: Pointer);
    cuMemAlloc_v2(address: Pointer, bytes: usize);
    cuMemFree_v2(address: u64);
    cuMemAllocHost_v2(host: Pointer, bytes: usize);
    cuMemHostGetDevicePointer_v2(address: Pointer, host: Pointer, flags: c_uint);
    cuMemFreeHost(host: Pointer);
    cuMemcpyHtoD_v2(to: u64, from: Pointer, bytes: usize);
    cuMemcpyHtoDAsync_v2(to: u64, from: Pointer, bytes: usize, stream: Pointer);
    cuMemcpyDtoHAsync_v2(to: Pointer, from: u64, bytes: usize, stream: Pointer);
    cuMemsetD8Async(to: u64, value: u8, bytes: usize, stream: Pointer);
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The derived `Debug` names a variant, and so shows that a code has one.
    #[test]
    fn every_code_becomes_a_variant_and_is_remembered() {
        let known = (1..2000).filter(|&code| {
            let result = as_known_result(code);
            assert!(format!("{result:?}").starts_with("CUDA_ERROR_") && last_failure() == code);
            result as u32 == code
        });
        assert_eq!(known.count(), 86);
        for newer in [36, 46, 47, 225, 226, 227, 402, 721, 810, 812, 912, 919, u32::MAX] {
            assert_eq!(as_known_result(newer), CUresult::CUDA_ERROR_UNKNOWN);
        }
    }
}
