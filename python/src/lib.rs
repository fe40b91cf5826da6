//! `zkdl._native`: the library's types as Python objects. The package's public face is in `package/`.

#![forbid(unsafe_code)]

mod audit;
mod background;
mod commitments;
mod data;
mod error;
mod inputs;
mod outputs;
mod predict;
mod released;
mod run;
mod shards;
mod wording;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::audit::{claim, verify};
    #[pymodule_export]
    use crate::commitments::{commit, open_dataset, open_model};
    #[pymodule_export]
    use crate::data::Dataset;
    #[pymodule_export]
    use crate::error::InvalidProof;
    #[pymodule_export]
    use crate::inputs::{Spec, gpu_problem};
    #[pymodule_export]
    use crate::predict::predict;
    #[pymodule_export]
    use crate::released::Model;
    #[pymodule_export]
    use crate::run::Run;
    #[pymodule_export]
    use crate::shards::{Shards, prove_task, verify_task};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
