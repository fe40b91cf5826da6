//! Erasing large buffers of data or weights. `zeroize` goes value by value on one thread, which is
//! too slow for gigabytes.

use std::alloc::{Layout, alloc_zeroed, handle_alloc_error};
use std::ops::{Deref, DerefMut};
use std::slice::{from_raw_parts, from_raw_parts_mut};

use rayon::prelude::*;

use super::Fr;
use super::pages::with_huge_pages;
use super::pool::Lease;

/// Bytes per task: enough to outweigh handing it to a thread.
const GRAIN: usize = 1 << 18;

/// A type without padding, of which all zero bytes are a value.
///
/// # Safety
/// That must be so.
pub(crate) unsafe trait Zeroable: Copy + Send + Sync {}

// SAFETY: these are integers, and a scalar is four of them.
unsafe impl Zeroable for u8 {}
// SAFETY: as above.
unsafe impl Zeroable for i64 {}
// SAFETY: as above.
unsafe impl Zeroable for i128 {}
// SAFETY: as above.
unsafe impl Zeroable for Fr {}

/// Overwrites `values` with zeros, even if they are never read again.
pub(crate) fn wipe<T: Zeroable>(values: &mut [T]) {
    let block = |values: &mut [T]| {
        // SAFETY: these are the slice's own bytes, and zeros are a `T`.
        unsafe { values.as_mut_ptr().write_bytes(0, values.len()) };
        zeroize::optimization_barrier(values);
    };
    if size_of_val(values) < 4 * GRAIN {
        return block(values);
    }
    values.par_chunks_mut(GRAIN / size_of::<T>()).for_each(block);
}

/// A vector that is wiped when dropped, and leaves no copy behind when it grows.
pub(crate) struct Wiped<T: Zeroable>(Storage<T>);

enum Storage<T> {
    Heap(Vec<T>),
    /// Room for at least so many values.
    Pool(Lease, usize),
}

impl<T: Zeroable> Wiped<T> {
    /// `len` zeros. Large buffers come already zero, so the threads that fill one are the first to
    /// touch it.
    pub fn zeros(len: usize) -> Self {
        let layout = Layout::array::<T>(len).expect("a buffer fits the address space");
        if let Some(lease) = Lease::new(layout) {
            return Self(Storage::Pool(lease, len));
        } else if layout.size() == 0 {
            return Vec::new().into();
        }
        // SAFETY: the layout is not empty, and is that of a `Vec` of this capacity. Zeros are a `T`.
        let zeros = unsafe {
            let start = alloc_zeroed(layout);
            if start.is_null() {
                handle_alloc_error(layout);
            }
            Vec::from_raw_parts(start.cast(), len, len)
        };
        with_huge_pages(zeros).into()
    }

    pub fn copy_of(values: &[T]) -> Self {
        let (mut copy, len) = (Self::zeros(values.len()), GRAIN / size_of::<T>());
        let blocks = copy.par_chunks_mut(len).zip(values.par_chunks(len)).with_min_len(4);
        blocks.for_each(|(copy, values)| copy.copy_from_slice(values));
        copy
    }

    /// Extends it with zeros to `len` values, if it is shorter.
    pub fn grow(&mut self, len: usize) {
        if len > self.len() {
            let mut longer = Self::zeros(len);
            longer[..self.len()].copy_from_slice(self);
            *self = longer;
        }
    }

    /// Gives back the memory past `len` values, which the caller has wiped.
    pub fn release_wiped_tail(&mut self, len: usize) {
        debug_assert!(self[len..].iter().all(is_zero));
        match &mut self.0 {
            Storage::Heap(values) => {
                values.truncate(len);
                values.shrink_to_fit();
            }
            Storage::Pool(lease, kept) => {
                *kept = len.min(*kept);
                lease.truncate(*kept * size_of::<T>());
            }
        }
    }
}

fn is_zero<T: Zeroable>(value: &T) -> bool {
    // SAFETY: these are the value's own bytes, and it has no padding.
    let bytes: &[u8] = unsafe { from_raw_parts(std::ptr::from_ref(value).cast(), size_of::<T>()) };
    bytes.iter().all(|&byte| byte == 0)
}

impl<T: Zeroable> From<Vec<T>> for Wiped<T> {
    fn from(values: Vec<T>) -> Self {
        Self(Storage::Heap(values))
    }
}

impl<T: Zeroable> Deref for Wiped<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match &self.0 {
            Storage::Heap(values) => values,
            // SAFETY: the lease is this buffer's alone. It is aligned, has the room, and began as zeros.
            Storage::Pool(lease, len) => unsafe { from_raw_parts(lease.start(), *len) },
        }
    }
}

impl<T: Zeroable> DerefMut for Wiped<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        match &mut self.0 {
            Storage::Heap(values) => values,
            // SAFETY: as above.
            Storage::Pool(lease, len) => unsafe { from_raw_parts_mut(lease.start(), *len) },
        }
    }
}

impl<T: Zeroable> Drop for Wiped<T> {
    fn drop(&mut self) {
        wipe(self);
    }
}
