//! The pages behind large buffers.

use std::ops::Range;

pub(super) const HUGE_PAGE: usize = 2 << 20;

/// Asks Linux to back `buffer` with huge pages, which most distributions do only on request.
pub(super) fn with_huge_pages<T>(buffer: Vec<T>) -> Vec<T> {
    #[cfg(target_os = "linux")]
    {
        let start = buffer.as_ptr().map_addr(|address| address.next_multiple_of(HUGE_PAGE));
        let end = buffer.as_ptr().addr() + buffer.capacity() * size_of::<T>();
        let len = end.saturating_sub(start.addr()) / HUGE_PAGE * HUGE_PAGE;
        if len > 0 {
            // SAFETY: the range is inside the buffer, and this advice changes no contents. If it
            // is refused, the pages stay small.
            unsafe { libc::madvise(start.cast_mut().cast(), len, libc::MADV_HUGEPAGE) };
        }
    }
    buffer
}

/// The addresses of `len` bytes of fresh zeros, in whole huge pages.
#[cfg(target_os = "linux")]
pub(super) fn map(len: usize) -> Option<Range<usize>> {
    let len = len.next_multiple_of(HUGE_PAGE);
    let (access, kind) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: the mapping is new, so nothing else uses it or the ends that are cut off to align it.
    unsafe {
        let mapped = libc::mmap(std::ptr::null_mut(), len + HUGE_PAGE, access, kind, -1, 0);
        if mapped == libc::MAP_FAILED {
            return None;
        }
        libc::madvise(mapped, len + HUGE_PAGE, libc::MADV_HUGEPAGE);
        // Linux maps downward, so keeping the upper end tends to join the mapping before.
        let first = mapped.expose_provenance();
        let start = (first + 1).next_multiple_of(HUGE_PAGE);
        unmap(first..start);
        unmap(start + len..first + len + HUGE_PAGE);
        Some(start..start + len)
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn map(_: usize) -> Option<Range<usize>> {
    None
}

/// Returns `pages` to the system.
///
/// # Safety
/// They must come from [`map`], and nothing may use them again.
#[cfg_attr(not(target_os = "linux"), expect(unused_variables, reason = "nothing is mapped"))]
pub(super) unsafe fn unmap(pages: Range<usize>) {
    #[cfg(target_os = "linux")]
    if !pages.is_empty() {
        // SAFETY: the caller vouches for them.
        unsafe { libc::munmap(std::ptr::with_exposed_provenance_mut(pages.start), pages.len()) };
    }
}
