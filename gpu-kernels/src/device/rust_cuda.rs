//! Entry points, indices and shared memory, through rust-cuda's `cuda_std`, which also brings the
//! panic handler. `nvptx.rs` documents each item.

pub use cuda_std::thread::{
    block_dim_x as block_size, block_idx_x as block_index, grid_dim_x as grid_size,
    thread_idx_x as thread_index,
};

macro_rules! entry_point {
    ($(#[$meta:meta])* $name:ident($($arg:ident: $type:ty),*) $body:block) => {
        $(#[$meta])*
        #[cuda_std::kernel]
        #[allow(clippy::too_many_arguments)]
        pub unsafe fn $name($($arg: $type),*) $body
    };
}

macro_rules! shared_array {
    ($type:ty; $len:expr) => {{
        use core::mem::MaybeUninit;
        #[cuda_std::address_space(shared)]
        static mut ARRAY: [MaybeUninit<$type>; $len] = [const { MaybeUninit::uninit() }; $len];
        (&raw mut ARRAY).cast::<$type>()
    }};
}
