//! The bytes of an allocation, at a fixed and aligned host address, so that they can be mapped.

use std::alloc::{Layout, alloc_zeroed, dealloc};
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

pub(super) struct Storage {
    start: NonNull<u8>,
    len: usize,
    layout: Layout,
}

// SAFETY: it owns its bytes as a `Vec` does.
unsafe impl Send for Storage {}

impl Storage {
    /// Gives nothing if the host is out of memory.
    pub fn zeroed(len: usize, alignment: usize) -> Option<Self> {
        let layout = Layout::from_size_align(len.max(1), alignment).ok()?;
        // SAFETY: the layout is not empty.
        let start = NonNull::new(unsafe { alloc_zeroed(layout) })?;
        Some(Self { start, len, layout })
    }

    /// The program may use it between driver calls, when no reference to the bytes exists.
    pub fn pointer(&self) -> *mut u8 {
        self.start.as_ptr()
    }
}

impl Deref for Storage {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: `len` initialised bytes live as long as `self`.
        unsafe { std::slice::from_raw_parts(self.pointer(), self.len) }
    }
}

impl DerefMut for Storage {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as above, and `self` is borrowed exclusively.
        unsafe { std::slice::from_raw_parts_mut(self.pointer(), self.len) }
    }
}

impl Drop for Storage {
    fn drop(&mut self) {
        // SAFETY: `zeroed` allocated it with this layout.
        unsafe { dealloc(self.pointer(), self.layout) }
    }
}
