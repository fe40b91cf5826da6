//! Initialisation, and the one device: a GPU of compute capability 7.5 with a single multiprocessor.

use std::ffi::c_char;

use super::settings::Settings;
use super::state::Driver;
use super::{Out, call, give, lock, report, statistics};
use crate::error::{Result, Status, describe, fail};

pub(super) const MAX_THREADS: u32 = 1024;
pub(super) const MAX_BLOCK: [u32; 3] = [1024, 1024, 64];
pub(super) const MAX_GRID: [u32; 3] = [i32::MAX as u32, 65535, 65535];
pub(super) const MAX_SHARED: usize = 48 << 10;
pub(super) const MAX_SHARED_OPT_IN: usize = 64 << 10;
const NAME: &str = "PTX simulator";

pub(super) fn check_device(device: i32) -> Result<()> {
    if device != 0 {
        fail!(InvalidDevice, "there is no device {device}");
    }
    Ok(())
}

fn initialise(flags: u32) -> Result<()> {
    if flags != 0 {
        fail!(InvalidValue, "the flags of cuInit must be 0");
    }
    let mut driver = lock();
    if driver.is_none() {
        *driver = Some(Driver::new(Settings::from_environment()?));
        statistics::write_at_exit();
    }
    Ok(())
}

#[unsafe(no_mangle)]
pub extern "C" fn cuInit(flags: u32) -> Status {
    report(initialise(flags))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDriverGetVersion(version: Out<i32>) -> Status {
    report(give(version, 13050))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuGetErrorString(code: u32, text: Out<*const c_char>) -> Status {
    match (
        give(text, describe(code).map_or(std::ptr::null(), |text| text.as_ptr())),
        describe(code),
    ) {
        (Ok(()), Some(_)) => Status::Success,
        _ => Status::InvalidValue,
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDeviceGetCount(count: Out<i32>) -> Status {
    call(|_| give(count, 1))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDeviceGet(device: Out<i32>, ordinal: i32) -> Status {
    call(|_| check_device(ordinal).and_then(|()| give(device, ordinal)))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuDeviceGetName(name: *mut u8, capacity: i32, device: i32) -> Status {
    call(|_| {
        check_device(device)?;
        if name.is_null() || capacity <= 0 {
            fail!(InvalidValue, "no room for the device's name");
        }
        let len = NAME.len().min(capacity as usize - 1);
        // SAFETY: the caller provides `capacity` bytes, and `len` is less.
        unsafe {
            name.copy_from_nonoverlapping(NAME.as_ptr(), len);
            name.add(len).write(0);
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDeviceTotalMem_v2(bytes: Out<usize>, device: i32) -> Status {
    call(|driver| check_device(device).and_then(|()| give(bytes, driver.device.memory.capacity)))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDeviceGetAttribute(value: Out<u32>, attribute: u32, device: i32) -> Status {
    call(|_| {
        check_device(device)?;
        let known = match attribute {
            1 | 39 => MAX_THREADS, // per block; per multiprocessor
            2..=4 => MAX_BLOCK[attribute as usize - 2],
            5..=7 => MAX_GRID[attribute as usize - 5],
            8 => MAX_SHARED as u32,
            9 | 12 | 82 => 1 << 16, // constant memory; registers per block; per multiprocessor
            10 => 32,               // warp size
            16 => 1,                // multiprocessors
            19 | 41 | 115 => 1,     // maps host memory; unified addressing; memory pools
            17 | 18 | 20 | 83 => 0, // watchdog; integrated; compute mode; managed memory
            75 => 7,                // compute capability
            76 => 5,
            81 | 97 => MAX_SHARED_OPT_IN as u32, // per multiprocessor; per block, on request
            _ => fail!(InvalidValue, "device attribute {attribute} is not simulated"),
        };
        give(value, known)
    })
}
