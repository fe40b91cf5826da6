//! Page-locked host memory, which kernels can address too.

use super::state::Context;
use super::{Out, call_in_context, give};
use crate::error::{Status, fail};

impl Context {
    /// The device's address for `pointer`, if that is in page-locked memory.
    pub(super) fn page_locked(&self, pointer: *const u8) -> Option<u64> {
        let (&host, &(start, size)) = self.mapped.range(..=pointer.addr()).next_back()?;
        (pointer.addr() - host < size).then(|| start + (pointer.addr() - host) as u64)
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemAllocHost_v2(pointer: Out<*mut u8>, size: usize) -> Status {
    call_in_context(|current| {
        if size == 0 {
            fail!(InvalidValue, "allocation of zero bytes");
        }
        let (host, address) = current.device.memory.allocate_mapped(size)?;
        current.context.mapped.insert(host.addr(), (address, size));
        current.device.statistics.allocations += 1;
        give(pointer, host)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemHostGetDevicePointer_v2(
    address: Out<u64>,
    pointer: *const u8,
    flags: u32,
) -> Status {
    call_in_context(|current| match current.context.page_locked(pointer) {
        _ if flags != 0 => fail!(InvalidValue, "the flags of a mapping must be 0"),
        Some(mapped) => give(address, mapped),
        None => fail!(InvalidValue, "{pointer:p} is not in page-locked memory of this context"),
    })
}

/// As for [`cuMemFree_v2`](super::cuMemFree_v2), queued work finds the memory gone.
#[unsafe(no_mangle)]
pub extern "C" fn cuMemFreeHost(pointer: *const u8) -> Status {
    call_in_context(|current| {
        match current.context.mapped.remove(&pointer.addr()) {
            Some((address, _)) => current.device.memory.free(address),
            None if pointer.is_null() => {}
            None => fail!(InvalidValue, "free of {pointer:p}, which is not page-locked memory"),
        }
        current.wait(None)
    })
}
