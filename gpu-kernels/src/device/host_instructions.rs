//! What the items of `instructions.rs` come to for the host's one thread.

pub const WARP: u32 = 1;

pub fn opaque_one() -> u32 {
    1
}

pub fn opaque(condition: bool) -> bool {
    condition
}

/// # Safety
/// Always safe with one thread.
pub unsafe fn barrier() {}

/// # Safety
/// Always safe with one thread.
pub unsafe fn shuffle_xor(value: u32, mask: u32) -> u32 {
    assert!(mask < WARP, "the host's warp has one lane");
    value
}

/// # Safety
/// `counter` must be valid.
pub unsafe fn atomic_add(counter: *mut u32, value: u32) -> u32 {
    // SAFETY: the caller's promise.
    unsafe { counter.replace((*counter).wrapping_add(value)) }
}

/// # Safety
/// `counter` must be valid.
pub unsafe fn atomic_add_u64(counter: *mut u64, value: u64) -> u64 {
    // SAFETY: the caller's promise.
    unsafe { counter.replace((*counter).wrapping_add(value)) }
}

/// # Safety
/// `counter` must be valid.
pub unsafe fn atomic_max(counter: *mut u32, value: u32) {
    // SAFETY: the caller's promise.
    unsafe { *counter = value.max(*counter) };
}
