//! The size of the pages behind large buffers.

/// Asks Linux to back `buffer` with huge pages, which most distributions do only on request.
pub(super) fn with_huge_pages<T>(buffer: Vec<T>) -> Vec<T> {
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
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
