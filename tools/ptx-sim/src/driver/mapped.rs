//! Page-locked host memory, which kernels can address too.

use super::{Out, call_in_context, give};
use crate::error::{Status, fail};

#[unsafe(no_mangle)]
pub extern "C" fn cuMemAllocHost_v2(pointer: Out<*mut u8>, size: usize) -> Status {
    call_in_context(|current| {
        if size == 0 {
            fail!(InvalidValue, "allocation of zero bytes");
        }
        let (host, address) = current.device.memory.allocate_mapped(size)?;
        current.context.mapped.insert(host.addr(), (address, size));
        give(pointer, host)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemHostGetDevicePointer_v2(
    address: Out<u64>,
    pointer: *const u8,
    flags: u32,
) -> Status {
    call_in_context(|current| match current.context.mapped.range(..=pointer.addr()).next_back() {
        _ if flags != 0 => fail!(InvalidValue, "the flags of a mapping must be 0"),
        Some((&host, &(start, size))) if pointer.addr() - host < size => {
            give(address, start + (pointer.addr() - host) as u64)
        }
        _ => fail!(InvalidValue, "{pointer:p} is not in page-locked memory of this context"),
    })
}

/// Waits for all queued work, as the real driver does.
#[unsafe(no_mangle)]
pub extern "C" fn cuMemFreeHost(pointer: *const u8) -> Status {
    call_in_context(|current| {
        current.finish(None)?;
        match current.context.mapped.remove(&pointer.addr()) {
            Some((address, _)) => current.device.memory.free(address),
            None if pointer.is_null() => {}
            None => fail!(InvalidValue, "free of {pointer:p}, which is not page-locked memory"),
        }
        Ok(())
    })
}
