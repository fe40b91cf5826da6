//! A pointer that can cross the bus inside a struct.

use core::marker::PhantomData;

/// The address of an array of `T` in the memory that kernels share with the host.
#[repr(transparent)]
#[derive(Clone, Copy)]
pub struct Global<T>(u64, PhantomData<T>);

#[cfg(not(target_arch = "nvptx64"))]
mod plain_data {
    // SAFETY: it is a `u64`.
    unsafe impl<T> bytemuck::Zeroable for super::Global<T> {}
    // SAFETY: it is a `u64`.
    unsafe impl<T: Copy + 'static> bytemuck::Pod for super::Global<T> {}
}

impl<T: Copy> Global<T> {
    pub const NULL: Self = Self::at(0);

    pub const fn at(address: u64) -> Self {
        Self(address, PhantomData)
    }

    /// Lets a kernel that runs on the host use `values`.
    #[cfg(test)]
    pub(crate) fn of(values: &mut [T]) -> Self {
        Self::at(values.as_mut_ptr() as u64)
    }

    #[inline(always)]
    pub fn cast<U: Copy>(self) -> Global<U> {
        Global::at(self.0)
    }

    #[inline(always)]
    pub fn is_null(self) -> bool {
        self.0 == 0
    }

    /// Where element `index` is.
    #[inline(always)]
    pub fn pointer(self, index: usize) -> *mut T {
        (self.0 as *mut T).wrapping_add(index)
    }

    /// # Safety
    /// Element `index` must exist, and no other thread may be writing it.
    #[inline(always)]
    pub unsafe fn get(self, index: usize) -> T {
        // SAFETY: the caller's promise.
        unsafe { (self.0 as *const T).add(index).read() }
    }

    /// # Safety
    /// Element `index` must exist, and no other thread may be using it.
    #[inline(always)]
    pub unsafe fn set(self, index: usize, value: T) {
        // SAFETY: the caller's promise.
        unsafe { (self.0 as *mut T).add(index).write(value) }
    }
}
