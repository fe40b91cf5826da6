//! The host as a grid of one thread. `nvptx.rs` documents each item.

macro_rules! entry_point {
    ($(#[$meta:meta])* $name:ident($($arg:ident: $type:ty),*) $body:block) => {
        $(#[$meta])*
        #[allow(clippy::too_many_arguments)]
        pub unsafe fn $name($($arg: $type),*) $body
    };
}

macro_rules! shared_array {
    ($type:ty; $len:expr) => {{
        use core::{cell::Cell, mem::MaybeUninit};
        thread_local! {
            static ARRAY: Cell<MaybeUninit<[$type; $len]>> = const { Cell::new(MaybeUninit::uninit()) };
        }
        ARRAY.with(|array| array.as_ptr().cast::<$type>())
    }};
}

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
