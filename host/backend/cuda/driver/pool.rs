//! The GPU's memory. Freeing waits for the GPU, so dropped buffers are kept for the next of their size.
//!
//! All work runs in the order of one queue. A buffer can therefore be handed out again at once, while
//! its last kernel and its wipe are still to run.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

use cust::error::CudaError;
use cust::memory::{self, DevicePointer};

use super::error::During;
use super::queue::Queue;
use crate::Result;

/// Up to here a buffer gets just its own bytes, so that the simulator sees any overrun.
const EXACT_BYTES: usize = 1 << 16;

pub(super) struct Pool {
    /// The bytes that buffers may take, in use or idle.
    pub capacity: usize,
    pub in_use: usize,
    /// Addresses by size.
    idle: BTreeMap<usize, Vec<u64>>,
    idle_bytes: usize,
}

/// Larger sizes come in eight steps to a doubling, so that similar buffers can replace each other.
fn size_for(bytes: usize) -> usize {
    if bytes <= EXACT_BYTES {
        return bytes;
    }
    bytes.checked_next_multiple_of(1 << (bytes.ilog2() - 3)).unwrap_or(bytes)
}

impl Pool {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, in_use: 0, idle: BTreeMap::new(), idle_bytes: 0 }
    }

    /// The address of `bytes` bytes, unless those would leave less than `reserve` to others.
    pub fn take(&mut self, queue: &Queue, bytes: usize, reserve: usize) -> Result<Option<u64>> {
        let size = size_for(bytes);
        if size > self.capacity.saturating_sub(self.in_use + reserve) {
            return Ok(None);
        }
        let mut address = self.idle.get_mut(&size).and_then(Vec::pop);
        if address.is_some() {
            self.idle_bytes -= size;
        } else {
            if self.in_use + self.idle_bytes + size <= self.capacity {
                address = allocate(queue, size)?;
            }
            if address.is_none() && self.idle_bytes > 0 {
                self.release(queue)?;
                address = allocate(queue, size)?;
            }
        }
        self.in_use += address.map_or(0, |_| size);
        Ok(address)
    }

    /// Takes back what [`take`](Self::take) gave for `bytes`. Its wipe must be queued.
    pub fn put_back(&mut self, address: u64, bytes: usize) {
        let size = size_for(bytes);
        self.idle.entry(size).or_default().push(address);
        self.in_use -= size;
        self.idle_bytes += size;
    }

    /// Gives the idle buffers back to the driver, which promises neither to wait nor to clear them.
    pub fn release(&mut self, queue: &Queue) -> Result<()> {
        queue.wait()?;
        self.idle_bytes = 0;
        for address in std::mem::take(&mut self.idle).into_values().flatten() {
            queue.counts.waits.fetch_add(1, Relaxed);
            // SAFETY: the pool owned the allocation, and no work is queued on it.
            unsafe { memory::cuda_free(DevicePointer::<u8>::from_raw(address)) }
                .during("freeing GPU memory")?;
        }
        Ok(())
    }
}

/// Gives nothing if another program has taken the memory since the device was opened.
fn allocate(queue: &Queue, size: usize) -> Result<Option<u64>> {
    queue.bind()?;
    // SAFETY: the pool owns the allocation, and frees it once.
    match unsafe { memory::cuda_malloc::<u8>(size) } {
        Err(CudaError::OutOfMemory) => Ok(None),
        result => {
            let pointer = result.during(queue.busy(format_args!("allocating {size} bytes")))?;
            queue.counts.allocations.fetch_add(1, Relaxed);
            Ok(Some(pointer.as_raw()))
        }
    }
}
