//! Memory that kernels can address.
//!
//! A buffer that does not fit the GPU lives in page-locked host memory, mapped into the GPU's
//! address space. Kernels stream it across the bus, so a full GPU costs time and nothing else.

use std::marker::PhantomData;
use std::ops::Range;

use bytemuck::Pod;
use cust::sys;
use zkdl_gpu_kernels::global::Global;

use super::Device;
use super::error::During;
use super::queue::lock;
use crate::{Error, Result};

/// `len` values of `T`, aligned for any type. It is wiped when dropped.
pub(crate) struct Buffer<T> {
    device: Device,
    address: u64,
    /// Where the host sees the values, if they live there.
    host: Option<*mut u8>,
    len: usize,
    /// The bytes that it was allocated with.
    reserved: usize,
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
        let capacity = lock(&self.0.pool).capacity;
        self.allocate_leaving(len, capacity / 4)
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
            reserved: bytes,
            values: PhantomData,
        };
        if bytes == 0 {
            return Ok(buffer(0, None));
        }
        let queue = &self.0.queue;
        if let Some(address) = lock(&self.0.pool).take(queue, bytes, reserve)? {
            return Ok(buffer(address, None));
        }
        let host = queue.allocate_page_locked(bytes)?;
        let mut mapped = buffer(0, Some(host));
        // SAFETY: `host` is page-locked, which unified addressing always maps.
        unsafe { sys::cuMemHostGetDevicePointer_v2(&mut mapped.address, host.cast(), 0) }
            .during("mapping memory of the host, as the GPU has no room")?;
        Ok(mapped)
    }

    /// A range of each buffer, in one wait.
    pub fn read_all<T: Pod>(&self, parts: &[(&Buffer<T>, Range<usize>)]) -> Result<Vec<Vec<T>>> {
        let room = |(buffer, range): &(&Buffer<T>, Range<usize>)| {
            assert!(
                range.start <= range.end && range.end <= buffer.len,
                "a read outside its buffer"
            );
            vec![T::zeroed(); range.len()]
        };
        let mut all: Vec<Vec<T>> = parts.iter().map(room).collect();
        let (mut resident, mut on_host) = (Vec::new(), Vec::new());
        for ((buffer, range), values) in parts.iter().zip(&mut all) {
            let target: &mut [u8] = bytemuck::cast_slice_mut(values);
            match buffer.host {
                None => resident.push((buffer.address_of(range.start), target)),
                Some(host) => {
                    on_host.push((host.wrapping_add(range.start * size_of::<T>()), target))
                }
            }
        }
        // SAFETY: the ranges are inside their buffers, and after the fetch no kernel is writing them.
        unsafe {
            self.0.queue.fetch(resident)?;
            on_host.into_iter().for_each(|(host, to)| host.copy_to(to.as_mut_ptr(), to.len()));
        }
        Ok(all)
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

    /// Leaves the room after the first `len` values unused. Nothing may have been written there.
    pub fn truncated(mut self, len: usize) -> Self {
        self.len = self.len.min(len);
        self
    }

    /// Overwrites the values from `offset` on.
    pub fn write(&mut self, offset: usize, values: &[T]) -> Result<()> {
        assert!(offset + values.len() <= self.len, "a write outside its buffer");
        let (queue, source) = (&self.device.0.queue, bytemuck::cast_slice::<T, u8>(values));
        match self.host {
            // SAFETY: the range is inside the buffer, and after the wait no kernel is using it.
            Some(host) => queue.wait().map(|()| unsafe {
                host.add(offset * size_of::<T>()).copy_from(source.as_ptr(), source.len())
            }),
            // SAFETY: the range is inside the buffer.
            None => unsafe { queue.send(self.address_of(offset), source) },
        }
    }

    pub fn read(&self, range: Range<usize>) -> Result<Vec<T>> {
        Ok(self.device.read_all(&[(self, range)])?.remove(0))
    }

    pub fn to_vec(&self) -> Result<Vec<T>> {
        self.read(0..self.len)
    }
}

impl<T> Buffer<T> {
    pub fn zero(&mut self) -> Result<()> {
        let (queue, bytes) = (&self.device.0.queue, self.len * size_of::<T>());
        match self.host {
            _ if bytes == 0 => Ok(()),
            // SAFETY: these are the buffer's own bytes, and after the wait no kernel is using them.
            Some(host) => queue.wait().map(|()| unsafe { host.write_bytes(0, bytes) }),
            // SAFETY: these are the buffer's own bytes.
            None => unsafe { queue.clear(self.address, bytes) },
        }
    }
}

impl<T> Drop for Buffer<T> {
    /// It fails only with a lost context, in which nothing runs, and which the next operation reports.
    fn drop(&mut self) {
        if let Some(host) = self.host {
            let queue = &self.device.0.queue;
            let _ = queue.wait();
            // SAFETY: the buffer owns the allocation, and the queue is empty.
            unsafe { queue.free_page_locked(host, self.len * size_of::<T>()) };
        } else if self.reserved > 0 {
            let _ = self.zero();
            lock(&self.device.0.pool).put_back(self.address, self.reserved);
        }
    }
}
