//! Specs, weights, formats and devices, from Python's values.

use std::path::PathBuf;

use pyo3::buffer::{Element, PyBuffer};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use zkdl::{Device, Format, Weights};

use crate::error::exception;

#[pyclass(frozen, module = "zkdl._native")]
pub struct Spec(pub zkdl::Spec);

#[pymethods]
impl Spec {
    #[staticmethod]
    fn load(path: PathBuf) -> PyResult<Self> {
        zkdl::Spec::load(path).map(Self).map_err(exception)
    }

    /// Takes the tables of a spec file as JSON.
    #[staticmethod]
    fn from_json(json: &str) -> PyResult<Self> {
        let tables: toml::Table = serde_json::from_str(json).map_err(|_| {
            PyValueError::new_err(
                "a spec cannot hold None, or a number that is not finite or is over 63 bits; \
                 leave a key out to get its default",
            )
        })?;
        tables.to_string().parse().map(Self).map_err(|error: zkdl::Error| {
            // The caller has never seen the text that a line number would point into.
            let message = error.to_string();
            let problem = message.strip_prefix("line ").and_then(|rest| rest.split_once(": "));
            PyValueError::new_err(problem.map_or(&*message, |(_, problem)| problem).to_owned())
        })
    }

    /// As TOML, with all defaults filled in.
    fn __str__(&self) -> String {
        self.0.to_string()
    }
}

/// The row-major values and the shape.
pub fn copy<T: Element>(array: &Bound<'_, PyAny>) -> PyResult<(Vec<T>, Vec<usize>)> {
    let buffer = PyBuffer::<T>::get(array)?;
    Ok((buffer.to_vec(array.py())?, buffer.shape().to_vec()))
}

/// From a dict of F64 arrays, or from the path of a safetensors file.
pub fn weights(source: &Bound<'_, PyAny>) -> PyResult<Weights> {
    let Ok(tensors) = source.cast::<PyDict>() else {
        let path: PathBuf = source.extract()?;
        return source.py().detach(|| Weights::load(path)).map_err(exception);
    };
    let mut weights = Weights::new();
    for (name, tensor) in tensors {
        let (values, shape) = copy::<f64>(&tensor)?;
        weights.insert(name.extract::<String>()?, shape, values).map_err(exception)?;
    }
    Ok(weights)
}

pub fn format(version: i64) -> PyResult<Format> {
    match version {
        1 => Ok(Format::V1),
        2 => Ok(Format::V2),
        _ => Err(PyValueError::new_err(format!("format must be 1 or 2, not {version}"))),
    }
}

pub fn device(py: Python<'_>, name: &str) -> PyResult<Device> {
    match name {
        "cpu" => Ok(Device::cpu()),
        "cuda" => py.detach(Device::cuda).map_err(exception),
        _ => Err(PyValueError::new_err(format!(
            "device must be \"cpu\", \"cuda\" or \"auto\", not {name:?}"
        ))),
    }
}

/// Why no GPU can be used, if none can.
#[pyfunction]
pub fn gpu_problem(py: Python<'_>) -> Option<String> {
    py.detach(Device::cuda).err().map(|problem| problem.to_string())
}
