//! The CUDA kernels of zkdl. This crate is an internal part of `zkdl`, with no stable interface.
//!
//! For `nvptx64` it compiles to PTX. For any other target it compiles on stable Rust, to share its
//! layouts with the host and to unit-test its logic. All that differs is in [`device`].

#![cfg_attr(target_arch = "nvptx64", no_std)]
#![cfg_attr(target_arch = "nvptx64", feature(asm_experimental_arch))]
#![cfg_attr(
    all(target_arch = "nvptx64", not(feature = "rust-cuda")),
    feature(abi_ptx, stdarch_nvptx)
)]
// `cuda_std::kernel` asks about a 32-bit target that rustc no longer knows.
#![cfg_attr(feature = "rust-cuda", allow(unexpected_cfgs))]

#[macro_use]
pub mod device;

pub mod commit;
pub mod curve;
pub mod field;
pub mod global;
pub mod integers;
pub mod msm;
pub mod planes;
pub mod tables;
