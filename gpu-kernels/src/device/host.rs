//! The host as a grid of one thread. `nvptx.rs` documents each item.

macro_rules! entry_point {
    ($(#[$meta:meta])* $name:ident($($arg:ident: $type:ty),*) $body:block) => {
        $(#[$meta])*
        #[allow(clippy::too_many_arguments)]
        pub unsafe fn $name($($arg: $type),*) $body
    };
}

#[allow(unused_macros)]
macro_rules! shared_array {
    ($type:ty; $len:expr) => {{
        use core::{cell::Cell, mem::MaybeUninit};
        thread_local! {
            static ARRAY: Cell<MaybeUninit<[$type; $len]>> = const { Cell::new(MaybeUninit::uninit()) };
        }
        ARRAY.with(|array| array.as_ptr().cast::<$type>())
    }};
}

pub const WARP: u32 = 1;

pub fn thread_index() -> u32 {
    0
}

pub fn block_index() -> u32 {
    0
}

pub fn block_size() -> u32 {
    1
}

pub fn grid_size() -> u32 {
    1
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
