//! Training, proving and verifying. Each `bar` is a `zkdl._progress.Bar`.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use zkdl::{Device, Format, Progress, Proof, Weights};

use crate::background;
use crate::data::Dataset;
use crate::error::exception;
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
        Self::in_background(this, bar, |this, run| {
            Ok(ProvedFields::new(run.prove(out)?, this.test_data.as_deref()))
        })
    }

    fn prepare(this: Py<Self>, out: PathBuf, bar: &Bound<'_, PyAny>) -> PyResult<Shards> {
        Self::in_background(this, bar, |this, run| {
            Ok(Shards {
                open: Some(Arc::new(run.prepare(out)?)),
                test_data: this.test_data.clone(),
                threads: this.options.threads,
            })
        })
    }
}

impl Run {
    fn in_background<T: Send + 'static>(
        this: Py<Self>,
        bar: &Bound<'_, PyAny>,
        work: impl FnOnce(&Self, zkdl::Run<'_>) -> zkdl::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        background::run(bar, this.get().options.threads, move |link| {
            let this = this.get();
            let (show, warn) = (|at: &Progress| link.show(at), |warning: &str| link.warn(warning));
            let mut run = zkdl::Run::new(&this.spec, &this.data)
                .device(&this.device)
                .overwrite(this.options.overwrite)
                .on_progress(&show)
                .on_warning(&warn);
            if let Some(format) = this.format {
                run = run.format(format);
            }
            if let Some(weights) = &this.init {
                run = run.initial_weights(weights);
            }
            if let Some(folder) = &this.options.committed {
                run = run.committed(folder);
            }
            work(this, run)
        })
    }
}

#[pyclass(module = "zkdl._native")]
pub struct Shards {
    open: Option<Arc<zkdl::Shards>>,
    test_data: Option<Arc<zkdl::Dataset>>,
    threads: Option<usize>,
}

#[pymethods]
impl Shards {
    fn chunks(&self) -> PyResult<usize> {
        Ok(self.shards()?.chunks())
    }

    fn pending(&self, py: Python<'_>) -> PyResult<Vec<usize>> {
        py.detach(|| self.shards()?.pending().map_err(exception))
    }

    fn task(&self, py: Python<'_>, index: usize) -> PyResult<Vec<u8>> {
        py.detach(|| self.shards()?.task(index).map_err(exception))
    }

    fn accept(&self, py: Python<'_>, result: &[u8]) -> PyResult<()> {
        py.detach(|| self.shards()?.accept(result).map_err(exception))
    }

    fn assemble(&self, bar: &Bound<'_, PyAny>) -> PyResult<ProvedFields> {
        let (shards, test_data) = (Arc::clone(self.shards()?), self.test_data.clone());
        background::run(bar, self.threads, move |link| {
            let proved = shards.assemble_with_progress(&|at| link.show(at))?;
            Ok(ProvedFields::new(proved, test_data.as_deref()))
        })
    }

    /// Unlocks the folder now: a traceback may keep this object alive for long.
    fn close(&mut self) {
        self.open = None;
    }
}

impl Shards {
    fn shards(&self) -> PyResult<&Arc<zkdl::Shards>> {
        self.open.as_ref().ok_or_else(|| PyRuntimeError::new_err("the run is closed"))
    }
}

#[pyfunction]
pub fn prove_task(
    task: PyBackedBytes,
    data: &Dataset,
    device: &str,
    threads: usize,
    bar: &Bound<'_, PyAny>,
) -> PyResult<Vec<u8>> {
    let (data, device) = (Arc::clone(&data.0), inputs::device(bar.py(), device)?);
    background::run(bar, Some(threads), move |_| zkdl::prove_task(&task, &data, &device))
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
