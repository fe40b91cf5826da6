//! Entry points, indices and shared memory, through rustc's own NVPTX back end.

use core::arch::{asm, nvptx};

macro_rules! entry_point {
    ($(#[$meta:meta])* $name:ident($($arg:ident: $type:ty),*) $body:block) => {
        $(#[$meta])*
        #[unsafe(no_mangle)]
        pub unsafe extern "ptx-kernel" fn $name($($arg: $type),*) $body
    };
}

/// A `*mut T` to `len` uninitialised elements that the block shares. Use it outside any loop or
/// branch: each copy that the compiler makes of it would be an array of its own.
macro_rules! shared_array {
    ($type:ty; $len:expr) => {{
        const BYTES: usize = size_of::<$type>() * $len;
        $crate::device::declare_shared::<BYTES>().cast::<$type>()
    }};
}

#[doc(hidden)]
#[inline(always)]
pub fn declare_shared<const BYTES: usize>() -> *mut u8 {
    let address;
    // SAFETY: this declares an array and takes its address, touching no memory.
    unsafe {
        asm!(
            "{{",
            ".shared .align 16 .b8 array[{bytes}];",
            "cvta.shared.u64 {address}, array;",
            "}}",
            bytes = const BYTES,
            address = out(reg64) address,
            options(nostack),
        );
    }
    address
}

/// This thread's index in its block.
#[inline(always)]
pub fn thread_index() -> u32 {
    // SAFETY: reads a special register.
    unsafe { nvptx::_thread_idx_x() as u32 }
}

/// This block's index in the grid.
#[inline(always)]
pub fn block_index() -> u32 {
    // SAFETY: reads a special register.
    unsafe { nvptx::_block_idx_x() as u32 }
}

/// Threads in a block.
#[inline(always)]
pub fn block_size() -> u32 {
    // SAFETY: reads a special register.
    unsafe { nvptx::_block_dim_x() as u32 }
}

/// Blocks in the grid.
#[inline(always)]
pub fn grid_size() -> u32 {
    // SAFETY: reads a special register.
    unsafe { nvptx::_grid_dim_x() as u32 }
}

/// A panic aborts the launch, and the driver reports that to the host.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // SAFETY: trapping has no precondition.
    unsafe { nvptx::trap() }
}
