//! A run on a cluster: the driver's folder and training, and the workers' tasks.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use zkdl::Progress;

use crate::background;
use crate::data::Dataset;
use crate::error::exception;
use crate::inputs;
use crate::outputs::ProvedFields;
use crate::run::Run;

/// A chunk's index, and its task.
type Task = (usize, Vec<u8>);

#[pyclass(module = "zkdl._native")]
pub struct Shards {
    run: Py<Run>,
    open: Option<Arc<zkdl::Shards>>,
    training: Option<Training>,
}

/// The thread that trains. It waits whenever it has a task that nobody has taken.
struct Training {
    tasks: Mutex<Receiver<Task>>,
    stop: Arc<AtomicBool>,
    thread: JoinHandle<zkdl::Result<()>>,
}

#[pymethods]
impl Shards {
    /// Begins or resumes `run` in `out`, and starts to train.
    #[new]
    fn new(run: Py<Run>, out: PathBuf, bar: &Bound<'_, PyAny>) -> PyResult<Self> {
        let py = bar.py();
        let shards = Arc::new(Run::in_background(run.clone_ref(py), bar, |_, run| run.begin(out))?);
        let training = Training::start(run.clone_ref(py), Arc::clone(&shards))?;
        Ok(Self { run, open: Some(shards), training: Some(training) })
    }

    fn chunks(&self) -> PyResult<usize> {
        Ok(self.shards()?.chunks())
    }

    fn task_memory(&self) -> PyResult<u64> {
        Ok(self.shards()?.task_memory())
    }

    fn pending(&self, py: Python<'_>) -> PyResult<Vec<usize>> {
        py.detach(|| self.shards()?.pending().map_err(exception))
    }

    fn unverified(&self, py: Python<'_>) -> PyResult<Vec<usize>> {
        py.detach(|| self.shards()?.unverified().map_err(exception))
    }

    fn is_training(&self) -> bool {
        self.training.is_some()
    }

    /// The next task, if training yields one within `seconds`. It raises whatever ended the training.
    fn next_task(&mut self, py: Python<'_>, seconds: f64) -> PyResult<Option<Task>> {
        let Some(Training { tasks, .. }) = &mut self.training else { return Ok(None) };
        let tasks = tasks.get_mut().expect("it is never locked");
        match py.detach(move || tasks.recv_timeout(Duration::from_secs_f64(seconds))) {
            Ok(task) => Ok(Some(task)),
            Err(RecvTimeoutError::Timeout) => Ok(None),
            Err(RecvTimeoutError::Disconnected) => self.end_training(py).and(Ok(None)),
        }
    }

    fn task(&self, py: Python<'_>, index: usize) -> PyResult<Vec<u8>> {
        py.detach(|| self.shards()?.task(index).map_err(exception))
    }

    fn accept(&self, py: Python<'_>, result: &[u8]) -> PyResult<()> {
        py.detach(|| self.shards()?.accept(result).map_err(exception))
    }

    fn verifying_task(&self, py: Python<'_>, indices: Vec<usize>) -> PyResult<Vec<u8>> {
        py.detach(|| self.shards()?.verifying_task(&indices).map_err(exception))
    }

    fn accept_verdicts(&self, py: Python<'_>, result: &[u8]) -> PyResult<Vec<usize>> {
        py.detach(|| self.shards()?.accept_verdicts(result).map_err(exception))
    }

    fn assemble(&self, bar: &Bound<'_, PyAny>) -> PyResult<ProvedFields> {
        let (shards, run) = (Arc::clone(self.shards()?), self.run.clone_ref(bar.py()));
        background::run(bar, run.get().threads(), move |link| {
            Ok(run.get().scored(shards.assemble_with_progress(&|at| link.show(at))?))
        })
    }

    /// Stops the training and unlocks the folder now: a traceback may keep this object alive for long.
    fn close(&mut self, py: Python<'_>) {
        // Whatever made the caller leave matters more than that training was cut short.
        drop(self.end_training(py));
        self.open = None;
    }
}

impl Shards {
    fn shards(&self) -> PyResult<&Arc<zkdl::Shards>> {
        self.open.as_ref().ok_or_else(|| PyRuntimeError::new_err("the run is closed"))
    }

    fn end_training(&mut self, py: Python<'_>) -> PyResult<()> {
        let Some(Training { tasks, stop, thread }) = self.training.take() else { return Ok(()) };
        stop.store(true, Ordering::Relaxed);
        drop(tasks);
        py.detach(|| thread.join()).map_err(|_| background::panicked())?.map_err(exception)
    }
}

impl Training {
    fn start(run: Py<Run>, shards: Arc<zkdl::Shards>) -> PyResult<Self> {
        let go_on = |yes| if yes { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
        let (pool, (sender, tasks)) =
            (background::pool(run.get().threads())?, mpsc::sync_channel(0));
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = Arc::clone(&stop);
        let thread = thread::Builder::new().spawn(move || {
            let progress = |_: &Progress| go_on(!stopped.load(Ordering::Relaxed));
            let deliver = |index, task| go_on(sender.send((index, task)).is_ok());
            pool.install(|| run.get().borrowed().on_progress(&progress).hand_out(&shards, &deliver))
        })?;
        Ok(Self { tasks: Mutex::new(tasks), stop, thread })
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
pub fn verify_task(
    task: PyBackedBytes,
    threads: usize,
    bar: &Bound<'_, PyAny>,
) -> PyResult<Vec<u8>> {
    background::run(bar, Some(threads), move |_| zkdl::verify_task(&task))
}
