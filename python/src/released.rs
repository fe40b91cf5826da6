//! A proved run's model, and the proof of its score.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;
use serde_json::json;
use zkdl::{Device, Inference, Progress, ReleasedModel};

use crate::background::{self, Link};
use crate::data::{Dataset, Input};
use crate::inputs;

#[pyclass(frozen, module = "zkdl._native")]
pub struct Model(pub Arc<ReleasedModel>);

/// How to prove what a model computes.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Proving {
    #[pyo3(from_py_with = device)]
    device: Device,
    disclose_preprocessing: bool,
    pub overwrite: bool,
}

fn device(name: &Bound<'_, PyAny>) -> PyResult<Device> {
    inputs::device(name.py(), &name.extract::<String>()?)
}

impl Proving {
    pub fn with<T>(
        &self,
        model: &ReleasedModel,
        link: &Link,
        work: impl FnOnce(Inference<'_>) -> T,
    ) -> T {
        let show = |at: &Progress| link.show(at);
        let inference = Inference::new(model).device(&self.device).overwrite(self.overwrite);
        work(inference.disclose_preprocessing(self.disclose_preprocessing).on_progress(&show))
    }
}

#[pymethods]
impl Model {
    #[new]
    fn new(run: PathBuf, threads: Option<usize>, bar: &Bound<'_, PyAny>) -> PyResult<Self> {
        background::run(bar, threads, move |_| Ok(Self(Arc::new(ReleasedModel::open(run)?))))
    }

    /// The contents of the run's `preprocessing.json`, if it needs one.
    fn preprocessing(&self) -> Option<Vec<u8>> {
        self.0.preprocessing().to_json().map(String::into_bytes)
    }

    /// Held-out data, read as the run read its own.
    fn read(&self, py: Python<'_>, x: Input, y: Option<Input>) -> PyResult<Dataset> {
        py.detach(|| Dataset::following(self.0.preprocessing(), &x, y.as_ref()))
    }

    /// Returns the proof's path, and its statement as JSON.
    fn evaluate(
        &self,
        data: &Dataset,
        out: PathBuf,
        is_public: bool,
        proving: Proving,
        threads: Option<usize>,
        bar: &Bound<'_, PyAny>,
    ) -> PyResult<(PathBuf, String)> {
        let (model, data) = (Arc::clone(&self.0), Arc::clone(&data.0));
        background::run(bar, threads, move |link| {
            let evaluated =
                proving.with(&model, link, |it| it.public(is_public).evaluate(&data, out))?;
            evaluated.warnings.iter().for_each(|warning| link.warn(warning));
            Ok((evaluated.proof, json!(evaluated.statement).to_string()))
        })
    }
}
