//! A stand-in for `libcuda.so` that executes PTX on the CPU, and refuses what a GPU leaves undefined.
//!
//! `syntax` parses a module, `compile` turns each kernel into a `program`, `machine` runs one launch of it, and
//! [`driver`] offers all that as the CUDA driver API.

mod compile;
pub mod driver;
mod error;
mod machine;
mod operations;
mod program;
mod row;
mod syntax;

pub use error::Status;
