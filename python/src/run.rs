//! Training and proving. Each `bar` is a `zkdl._progress.Bar`.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;
use zkdl::{Base, Device, Format, Progress, Proved, ReleasedModel, Weights};

use crate::background;
use crate::data::Dataset;
use crate::error::exception;
use crate::inputs::{self, Spec};
use crate::outputs::{ProvedFields, TrainedFields};
use crate::released::Model;

/// All that a [`zkdl::Run`] borrows.
#[pyclass(frozen, module = "zkdl._native")]
pub struct Run {
    spec: zkdl::Spec,
    data: Arc<zkdl::Dataset>,
    test_data: Option<Arc<zkdl::Dataset>>,
    init: Option<Weights>,
    base: Option<Base>,
    earlier: Option<Arc<ReleasedModel>>,
    device: Device,
    format: Option<Format>,
    options: Options,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Options {
    threads: Option<usize>,
    committed: Option<PathBuf>,
    format: Option<i64>,
    overwrite: bool,
}

/// Private weights, the path of a base, and an earlier model.
#[derive(FromPyObject)]
struct Origins<'py>(Option<Bound<'py, PyAny>>, Option<PathBuf>, Option<Py<Model>>);

#[pymethods]
impl Run {
    #[new]
    fn new(
        py: Python<'_>,
        spec: &Spec,
        data: &Dataset,
        test_data: Option<&Dataset>,
        origins: Origins<'_>,
        device: &str,
        options: Options,
    ) -> PyResult<Self> {
        let Origins(init, base, earlier) = origins;
        Ok(Self {
            spec: spec.0.clone(),
            data: Arc::clone(&data.0),
            test_data: test_data.map(|data| Arc::clone(&data.0)),
            init: init.as_ref().map(inputs::weights).transpose()?,
            base: py.detach(|| base.map(Base::load).transpose()).map_err(exception)?,
            earlier: earlier.map(|model| Arc::clone(&model.get().0)),
            device: inputs::device(py, device)?,
            format: options.format.map(inputs::format).transpose()?,
            options,
        })
    }

    fn train(
        this: Py<Self>,
        out: Option<PathBuf>,
        bar: &Bound<'_, PyAny>,
    ) -> PyResult<TrainedFields> {
        Self::in_background(this, bar, |this, run| {
            let trained = out.map_or_else(|| run.train(), |out| run.train_into(out))?;
            Ok(TrainedFields::new(trained, this.test_data.as_deref()))
        })
    }

    fn prove(this: Py<Self>, out: PathBuf, bar: &Bound<'_, PyAny>) -> PyResult<ProvedFields> {
        Self::in_background(this, bar, |this, run| Ok(this.scored(run.prove(out)?)))
    }
}

impl Run {
    pub fn threads(&self) -> Option<usize> {
        self.options.threads
    }

    pub fn scored(&self, proved: Proved) -> ProvedFields {
        ProvedFields::new(proved, self.test_data.as_deref())
    }

    pub fn borrowed(&self) -> zkdl::Run<'_> {
        let run = zkdl::Run::new(&self.spec, &self.data).device(&self.device);
        let run = self.format.into_iter().fold(run, zkdl::Run::format);
        let run = self.init.iter().fold(run, zkdl::Run::initial_weights);
        let run = self.base.iter().fold(run, zkdl::Run::base);
        let run = self.earlier.as_deref().into_iter().fold(run, zkdl::Run::continuing);
        self.options
            .committed
            .iter()
            .fold(run, zkdl::Run::committed)
            .overwrite(self.options.overwrite)
    }

    pub fn in_background<T: Send + 'static>(
        this: Py<Self>,
        bar: &Bound<'_, PyAny>,
        work: impl FnOnce(&Self, zkdl::Run<'_>) -> zkdl::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        background::run(bar, this.get().threads(), move |link| {
            let (show, warn) = (|at: &Progress| link.show(at), |warning: &str| link.warn(warning));
            work(this.get(), this.get().borrowed().on_progress(&show).on_warning(&warn))
        })
    }
}
