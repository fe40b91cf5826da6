//! `cust`'s build scripts call this to link with the driver, and fail without a toolkit. zkdl loads
//! the driver at run time, in `host/backend/cuda/driver/library.rs`, so there is nothing to link.

pub fn include_cuda() {}
