//! Training, proving and verifying. Each `bar` is a `zkdl._progress.Bar`.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;
use zkdl::{Device, Format, Progress, Proof, Proved, Weights};

use crate::background;
use crate::data::Dataset;
use crate::inputs::{self, Spec};
use crate::outputs::{ProvedFields, StatementFields, TrainedFields};

/// All that a [`zkdl::Run`] borrows.
#[pyclass(frozen, module = "zkdl._native")]
pub struct Run {
    spec: zkdl::Spec,
    data: Arc<zkdl::Dataset>,
    test_data: Option<Arc<zkdl::Dataset>>,
    init: Option<Weights>,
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

#[pymethods]
impl Run {
    #[new]
    fn new(
        py: Python<'_>,
        spec: &Spec,
        data: &Dataset,
        test_data: Option<&Dataset>,
        init: Option<&Bound<'_, PyAny>>,
        device: &str,
        options: Options,
    ) -> PyResult<Self> {
        Ok(Self {
            spec: spec.0.clone(),
            data: Arc::clone(&data.0),
            test_data: test_data.map(|data| Arc::clone(&data.0)),
            init: init.map(inputs::weights).transpose()?,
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

#[pyfunction]
pub fn verify(
    path: PathBuf,
    spec: Option<&Spec>,
    budget: f64,
    threads: Option<usize>,
    bar: &Bound<'_, PyAny>,
) -> PyResult<StatementFields> {
    let spec = spec.map(|spec| spec.0.clone());
    background::run(bar, threads, move |link| {
        let statement =
            Proof::open(path)?.budget(budget).verify_with_progress(&|at| link.show(at))?;
        spec.iter().try_for_each(|spec| statement.expect_spec(spec))?;
        Ok(statement.into())
    })
}
