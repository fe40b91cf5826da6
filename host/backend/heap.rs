//! Keeping a long run's memory at that of its first chunk.

use super::Recycling;

/// Returns free heap memory to the system. glibc otherwise keeps what the trainer's tensors and the
/// last chunk's small tables left behind, while it maps new memory for large tables.
pub(crate) fn trim() {
    Recycling::release();
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it has no preconditions, and touches only memory that is free.
    unsafe {
        libc::malloc_trim(0)
    };
}
