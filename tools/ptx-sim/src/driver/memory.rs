//! Allocating, copying and filling device memory.

use super::state::{Current, DEFAULT_QUEUE, Work};
use super::{Handle, Out, call_in_context, give};
use crate::error::{Result, Status, fail};
use crate::machine::Origin;

impl Current<'_> {
    fn allocate(&mut self, address: Out<u64>, size: usize) -> Result<()> {
        if size == 0 {
            fail!(InvalidValue, "allocation of zero bytes");
        }
        let start = self.device.memory.allocate(size, Origin::Heap)?;
        self.context.allocations.insert(start);
        self.device.statistics.allocations += 1;
        give(address, start)
    }

    fn check_free(&mut self, address: u64) -> Result<()> {
        let queued = self
            .context
            .work
            .iter()
            .any(|(_, work)| matches!(*work, Work::Free(other) if other == address));
        if queued || !self.context.allocations.contains(&address) {
            fail!(
                InvalidValue,
                "free of {address:#x}, which is not a live allocation of this context"
            );
        }
        Ok(())
    }

    /// Checks one side of a copy, and says whether there is anything to do.
    fn check(&mut self, address: u64, size: usize) -> Result<bool> {
        if size == 0 { Ok(false) } else { self.device.memory.check(address, size).map(|()| true) }
    }
}

fn check_host(pointer: *const u8) -> Result<()> {
    if pointer.is_null() {
        fail!(InvalidValue, "copy with a null host pointer");
    }
    Ok(())
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemGetInfo_v2(free: Out<usize>, total: Out<usize>) -> Status {
    call_in_context(|current| {
        let memory = &current.device.memory;
        give(free, memory.capacity - memory.used).and(give(total, memory.capacity))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemAlloc_v2(address: Out<u64>, size: usize) -> Status {
    call_in_context(|current| current.allocate(address, size))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemAllocAsync(address: Out<u64>, size: usize, stream: Handle) -> Status {
    call_in_context(|current| {
        // The stream's queued frees make room first.
        current.finish(Some(current.queue_of(stream)?))?;
        current.allocate(address, size)
    })
}

/// The real driver may wait first, but does not promise to. So this counts as a wait, and yet queued
/// work finds the memory gone.
#[unsafe(no_mangle)]
pub extern "C" fn cuMemFree_v2(address: u64) -> Status {
    call_in_context(|current| {
        if address != 0 {
            current.check_free(address)?;
            current.context.allocations.remove(&address);
            current.device.memory.free(address);
        }
        current.wait(None)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemFreeAsync(address: u64, stream: Handle) -> Status {
    call_in_context(|current| {
        current.check_free(address)?;
        current.enqueue(stream, Work::Free(address))
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuMemcpyHtoDAsync_v2(
    to: u64,
    from: *const u8,
    size: usize,
    stream: Handle,
) -> Status {
    call_in_context(|current| {
        if !current.check(to, size)? {
            return Ok(());
        }
        check_host(from)?;
        current.device.statistics.to_device += size;
        if let Some(from) = current.context.page_locked(from) {
            current.check(from, size)?;
            return current.enqueue(stream, Work::Copy { to, from, size });
        }
        // SAFETY: the caller provides `size` readable bytes.
        let bytes = unsafe { std::slice::from_raw_parts(from, size) }.to_vec();
        current.enqueue(stream, Work::Upload { to, bytes })
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuMemcpyHtoD_v2(to: u64, from: *const u8, size: usize) -> Status {
    // SAFETY: both functions have the same contract.
    match unsafe { cuMemcpyHtoDAsync_v2(to, from, size, DEFAULT_QUEUE) } {
        Status::Success => super::cuStreamSynchronize(DEFAULT_QUEUE),
        failure => failure,
    }
}

/// Only a copy to pageable memory completes before this returns.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuMemcpyDtoHAsync_v2(
    to: *mut u8,
    from: u64,
    size: usize,
    stream: Handle,
) -> Status {
    call_in_context(|current| {
        if !current.check(from, size)? {
            return Ok(());
        }
        check_host(to)?;
        current.device.statistics.to_host += size;
        if let Some(to) = current.context.page_locked(to) {
            current.check(to, size)?;
            return current.enqueue(stream, Work::Download { to, from, size });
        }
        current.wait(Some(current.queue_of(stream)?))?;
        let bytes =
            current.device.memory.read(from, size).map_err(|error| error.at("copy to the host"))?;
        // SAFETY: the caller provides `size` writable bytes, which cannot overlap the simulator's own.
        unsafe { to.copy_from_nonoverlapping(bytes.as_ptr(), size) };
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuMemcpyDtoH_v2(to: *mut u8, from: u64, size: usize) -> Status {
    // SAFETY: both functions have the same contract.
    match unsafe { cuMemcpyDtoHAsync_v2(to, from, size, DEFAULT_QUEUE) } {
        Status::Success => call_in_context(|current| match current.context.page_locked(to) {
            Some(_) => current.wait(Some(DEFAULT_QUEUE)),
            None => Ok(()),
        }),
        failure => failure,
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemcpyDtoDAsync_v2(to: u64, from: u64, size: usize, stream: Handle) -> Status {
    call_in_context(|current| {
        if !(current.check(to, size)? && current.check(from, size)?) {
            return Ok(());
        } else if to.abs_diff(from) < size as u64 {
            fail!(InvalidValue, "copy between overlapping ranges");
        }
        current.device.statistics.within_device += size;
        current.enqueue(stream, Work::Copy { to, from, size })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemcpyDtoD_v2(to: u64, from: u64, size: usize) -> Status {
    cuMemcpyDtoDAsync_v2(to, from, size, DEFAULT_QUEUE)
}

fn fill(to: u64, pattern: &[u8], count: usize, stream: Handle) -> Status {
    call_in_context(|current| {
        let size = count.saturating_mul(pattern.len());
        if !current.check(to, size)? {
            return Ok(());
        } else if !to.is_multiple_of(pattern.len() as u64) {
            fail!(InvalidValue, "misaligned fill with {}-byte values at {to:#x}", pattern.len());
        }
        current.enqueue(stream, Work::Fill { to, pattern: pattern.to_vec(), size })
    })
}

macro_rules! fills {
    ($($on_default_stream:ident, $on_stream:ident, $value:ty;)*) => {$(
        #[unsafe(no_mangle)]
        pub extern "C" fn $on_default_stream(to: u64, value: $value, count: usize) -> Status {
            fill(to, &value.to_le_bytes(), count, DEFAULT_QUEUE)
        }

        #[unsafe(no_mangle)]
        pub extern "C" fn $on_stream(to: u64, value: $value, count: usize, stream: Handle) -> Status {
            fill(to, &value.to_le_bytes(), count, stream)
        }
    )*};
}

fills! {
    cuMemsetD8_v2, cuMemsetD8Async, u8;
    cuMemsetD16_v2, cuMemsetD16Async, u16;
    cuMemsetD32_v2, cuMemsetD32Async, u32;
}
