//! Erasing large buffers of data or weights. `zeroize` goes value by value on one thread, which is
//! too slow for gigabytes.

use std::ops::{Deref, DerefMut};

use rayon::prelude::*;

use super::Fr;

/// Bytes per task: enough to outweigh handing it to a thread.
const GRAIN: usize = 1 << 18;

/// A type of which all zero bytes are a value.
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
pub(crate) struct Wiped<T: Zeroable>(Vec<T>);

impl<T: Zeroable> Wiped<T> {
    /// Extends it to `len` values, if it is shorter.
    pub fn grow(&mut self, len: usize, value: T) {
        if len > self.0.len() {
            let mut longer = vec![value; len];
            longer[..self.0.len()].copy_from_slice(&self.0);
            *self = Self(longer);
        }
    }

    /// Gives back the memory past `len` values, which the caller has wiped.
    pub fn release_wiped_tail(&mut self, len: usize) {
        debug_assert!(self.0.len() >= len);
        self.0.truncate(len);
        self.0.shrink_to_fit();
    }
}

impl<T: Zeroable> From<Vec<T>> for Wiped<T> {
    fn from(values: Vec<T>) -> Self {
        Self(values)
    }
}

impl<T: Zeroable> Deref for Wiped<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T: Zeroable> DerefMut for Wiped<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

impl<T: Zeroable> Drop for Wiped<T> {
    fn drop(&mut self) {
        wipe(&mut self.0);
    }
}
