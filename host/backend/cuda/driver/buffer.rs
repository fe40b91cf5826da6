//! Memory that kernels can address.
//!
//! A buffer that does not fit the GPU lives in page-locked host memory, mapped into the GPU's
//! address space. Kernels stream it across the bus, so a full GPU costs time and nothing else.

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use bytemuck::Pod;
use cust::error::CudaError;
use cust::memory::{self, DevicePointer};
use cust::sys;
use zkdl_gpu_kernels::global::Global;

use super::{Device, During};
use crate::{Error, Result};

/// `len` values of `T`, aligned for any type. It is wiped when dropped.
pub(crate) struct Buffer<T> {
    device: Device,
    address: u64,
    /// Where the host sees the values, if they live there.
    host: Option<*mut u8>,
    len: usize,
    values: PhantomData<T>,
}

// SAFETY: a buffer owns its memory as a `Vec` does, and binds the context on whichever thread
// uses it.
unsafe impl<T: Send> Send for Buffer<T> {}
// SAFETY: as above, and only `&mut self` or an unsafe launch writes.
unsafe impl<T: Sync> Sync for Buffer<T> {}

impl Device {
    /// Room for `len` values, which must be written before they are read.
    pub fn allocate<T: Pod>(&self, len: usize) -> Result<Buffer<T>> {
        self.allocate_leaving(len, 0)
    }

    /// [`allocate`](Self::allocate) for a buffer that outlives its operation. Those leave a quarter
    /// of the GPU's memory to tiles and scratch space.
    pub fn allocate_lasting<T: Pod>(&self, len: usize) -> Result<Buffer<T>> {
        self.allocate_leaving(len, self.0.capacity / 4)
    }

    pub fn zeroed<T: Pod>(&self, len: usize) -> Result<Buffer<T>> {
        let mut buffer = self.allocate(len)?;
        buffer.zero()?;
        Ok(buffer)
    }

    pub fn upload<T: Pod>(&self, values: &[T]) -> Result<Buffer<T>> {
        let mut buffer = self.allocate(values.len())?;
        buffer.write(0, values)?;
        Ok(buffer)
    }

    fn allocate_leaving<T: Pod>(&self, len: usize, reserve: usize) -> Result<Buffer<T>> {
        let Some(bytes) = len.checked_mul(size_of::<T>()) else {
            return Err(Error::Device(format!("out of memory: no GPU can hold {len} values")));
        };
        let buffer = |address, host| Buffer {
            device: self.clone(),
            address,
            host,
            len,
            values: PhantomData,
        };
        if bytes == 0 {
            return Ok(buffer(0, None));
        }
        self.0.bind()?;
        if bytes <= self.free_memory().saturating_sub(reserve) {
            // SAFETY: the new buffer owns the allocation, and frees it once.
            match unsafe { memory::cuda_malloc::<u8>(bytes) } {
                // Another program may have taken the memory since the device was opened.
                Err(CudaError::OutOfMemory) => {}
                result => {
                    let pointer = result.during(format_args!("allocating {bytes} bytes"))?;
                    self.0.allocated.fetch_add(bytes, Relaxed);
                    return Ok(buffer(pointer.as_raw(), None));
                }
            }
        }
        let activity = format_args!("allocating {bytes} bytes on the host, as the GPU has no room");
        // SAFETY: as above.
        let host = unsafe { memory::cuda_malloc_locked::<u8>(bytes) }.during(activity)?;
        let mut mapped = buffer(0, Some(host));
        // SAFETY: `host` is page-locked, which unified addressing always maps.
        unsafe { sys::cuMemHostGetDevicePointer_v2(&mut mapped.address, host.cast(), 0) }
            .during(activity)?;
        Ok(mapped)
    }
}

impl<T: Pod> Buffer<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether the values are in the GPU's own memory.
    pub fn is_resident(&self) -> bool {
        self.host.is_none()
    }

    /// Where kernels find the first value.
    pub fn address(&self) -> u64 {
        self.address
    }

    /// [`address`](Self::address), typed.
    pub fn global(&self) -> Global<T> {
        Global::at(self.address)
    }

    /// Where kernels find value `index`, which may be one past the end.
    pub fn address_of(&self, index: usize) -> u64 {
        assert!(index <= self.len, "an address outside its buffer");
        self.address + (index * size_of::<T>()) as u64
    }

    /// Overwrites the values from `offset` on.
    pub fn write(&mut self, offset: usize, values: &[T]) -> Result<()> {
        assert!(offset + values.len() <= self.len, "a write outside its buffer");
        let (start, source) = (offset * size_of::<T>(), bytemuck::cast_slice::<T, u8>(values));
        match self.host {
            _ if source.is_empty() => {}
            // SAFETY: the range is inside the buffer, and no launch outlives its call.
            Some(host) => unsafe { host.add(start).copy_from(source.as_ptr(), source.len()) },
            None => {
                self.device.0.bind()?;
                let target = self.address_of(offset);
                // SAFETY: the range is inside the buffer, and `source` is read before this returns.
                unsafe { memory::memcpy_htod(target, source.as_ptr().cast(), source.len()) }
                    .during("copying to the GPU")?;
                self.device.0.copied.fetch_add(source.len(), Relaxed);
            }
        }
        Ok(())
    }

    pub fn read(&self, range: Range<usize>) -> Result<Vec<T>> {
        assert!(range.start <= range.end && range.end <= self.len, "a read outside its buffer");
        let mut values = vec![T::zeroed(); range.len()];
        let (target, bytes) = (values.as_mut_ptr().cast::<u8>(), size_of_val(&values[..]));
        match self.host {
            _ if bytes == 0 => {}
            // SAFETY: the range is inside the buffer, and `values` is as long.
            Some(host) => unsafe { host.add(range.start * size_of::<T>()).copy_to(target, bytes) },
            None => {
                self.device.0.bind()?;
                // SAFETY: as above; a copy to pageable memory is complete when it returns.
                unsafe { sys::cuMemcpyDtoH_v2(target.cast(), self.address_of(range.start), bytes) }
                    .during("copying from the GPU")?;
                self.device.0.copied.fetch_add(bytes, Relaxed);
            }
        }
        Ok(values)
    }

    pub fn to_vec(&self) -> Result<Vec<T>> {
        self.read(0..self.len)
    }
}

impl<T> Buffer<T> {
    pub fn zero(&mut self) -> Result<()> {
        let bytes = self.len * size_of::<T>();
        match self.host {
            _ if bytes == 0 => {}
            // SAFETY: these are the buffer's own bytes, and no launch outlives its call.
            Some(host) => unsafe { host.write_bytes(0, bytes) },
            None => {
                self.device.0.bind()?;
                // SAFETY: these are the buffer's own bytes.
                unsafe { sys::cuMemsetD8_v2(self.address, 0, bytes) }
                    .during("clearing GPU memory")?;
            }
        }
        Ok(())
    }
}

impl<T> Drop for Buffer<T> {
    fn drop(&mut self) {
        // The driver does not promise to clear memory before it hands it on.
        let _ = self.zero();
        let (session, bytes) = (&self.device.0, self.len * size_of::<T>());
        // Freeing fails only with a lost context, which the next operation reports.
        if bytes == 0 || session.bind().is_err() {
            return;
        }
        let _ = match self.host {
            // SAFETY: the buffer owns the allocation, and no launch outlives its call.
            Some(host) => unsafe { memory::cuda_free_locked(host) },
            None => {
                session.allocated.fetch_sub(bytes, Relaxed);
                // SAFETY: as above.
                unsafe { memory::cuda_free(DevicePointer::<u8>::from_raw(self.address)) }
            }
        };
    }
}
