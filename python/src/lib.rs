//! `zkdl._native`: the library's types as Python objects. The package's public face is in `package/`.

#![forbid(unsafe_code)]

mod background;
mod error;
mod inputs;
mod outputs;
mod run;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::error::InvalidProof;
    #[pymodule_export]
    use crate::inputs::{Dataset, Spec};
    #[pymodule_export]
    use crate::run::{Run, Shards, prove_task, verify};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
