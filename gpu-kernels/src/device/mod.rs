//! All that is specific to a GPU: entry points, thread indices, shared memory, barriers, shuffles,
//! atomics and carry chains. Grids and blocks have one dimension.
//!
//! On the host, the grid is a single thread. A kernel that loops over [`grid_stride`] therefore does
//! all of its work when a unit test calls it as a function.

#[macro_use]
pub mod carry;

#[cfg_attr(not(target_arch = "nvptx64"), path = "host_instructions.rs")]
mod instructions;

#[cfg_attr(feature = "rust-cuda", path = "rust_cuda.rs")]
#[cfg_attr(all(not(feature = "rust-cuda"), target_arch = "nvptx64"), path = "nvptx.rs")]
#[cfg_attr(all(not(feature = "rust-cuda"), not(target_arch = "nvptx64")), path = "host.rs")]
#[macro_use]
mod runtime;

pub use instructions::*;
pub use runtime::*;

/// Declares kernels: `unsafe` functions that the host launches by name.
macro_rules! kernel {
    ($($(#[$meta:meta])* pub unsafe fn $name:ident($($arg:ident: $type:ty),* $(,)?) $body:block)+) => {
        $(entry_point! { $(#[$meta])* $name($($arg: $type),*) $body })+
    };
}

/// Declares structs that cross the bus: `repr(C)`, `Copy`, and on the host `bytemuck::Pod`, which
/// rejects padding.
macro_rules! shared_layout {
    ($($item:item)+) => {$(
        #[repr(C)]
        #[derive(Clone, Copy)]
        #[cfg_attr(not(target_arch = "nvptx64"), derive(bytemuck::Pod, bytemuck::Zeroable))]
        $item
    )+};
}

/// This thread's index in the grid.
#[inline(always)]
pub fn global_index() -> usize {
    block_index() as usize * block_size() as usize + thread_index() as usize
}

/// This thread's index if it is below `len`, in a grid of fewer than 2^32 threads.
#[inline(always)]
pub fn element_index(len: u32) -> Option<usize> {
    let index = block_index() * block_size() + thread_index();
    (index < len).then_some(index as usize)
}

/// This thread's share of `0..len`. Neighbouring threads get neighbouring indices.
#[inline(always)]
pub fn grid_stride(len: usize) -> impl Iterator<Item = usize> {
    stride(global_index(), len, grid_size() as usize * block_size() as usize)
}

/// `(start..end).step_by(step)`, without its division and its check for a zero step.
#[inline(always)]
pub fn stride(start: usize, end: usize, step: usize) -> impl Iterator<Item = usize> {
    let mut next = start;
    core::iter::from_fn(move || {
        let index = next;
        next += step;
        (index < end).then_some(index)
    })
}
