//! Long work runs on its own threads, so that the calling thread can show progress and see Ctrl-C.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use zkdl::{Progress, Stage};

use crate::error::exception;
use crate::wording::for_python;

const POLL: Duration = Duration::from_millis(50);

enum Report {
    Progress(Progress),
    Warning(String),
}

/// How the work reaches the calling thread.
pub struct Link {
    reports: Sender<Report>,
    stop: Arc<AtomicBool>,
}

impl Link {
    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    pub fn show(&self, progress: &Progress) -> ControlFlow<()> {
        match self.reports.send(Report::Progress(*progress)) {
            Ok(()) if !self.is_stopped() => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        }
    }

    pub fn warn(&self, warning: &str) {
        // A caller who has left needs no warning.
        drop(self.reports.send(Report::Warning(for_python(warning))));
    }
}

/// Not the global pool, whose threads a forked process would wait on for ever.
pub fn pool(threads: Option<usize>) -> PyResult<rayon::ThreadPool> {
    rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build().map_err(|cause| {
        PyRuntimeError::new_err(format!("cannot start threads: {cause}; pass fewer `threads`"))
    })
}

pub fn panicked() -> PyErr {
    PyRuntimeError::new_err("zkdl has a bug; see the panic above")
}

/// Runs `work` without the GIL on `threads` threads, or on rayon's default number.
///
/// `bar` is a `zkdl._progress.Bar`. The first exception, such as Ctrl-C's, asks the work to stop and
/// waits until it has, so that its folder is free again. A second one does not wait.
pub fn run<T: Send + 'static>(
    bar: &Bound<'_, PyAny>,
    threads: Option<usize>,
    work: impl FnOnce(&Link) -> zkdl::Result<T> + Send + 'static,
) -> PyResult<T> {
    let pool = pool(threads)?;
    let stop = Arc::new(AtomicBool::new(false));
    let (report, reports) = mpsc::channel();
    let link = Link { reports: report, stop: Arc::clone(&stop) };
    let (finish, outcome) = mpsc::channel();
    thread::Builder::new().spawn(move || drop(finish.send(pool.install(|| work(&link)))))?;

    let (py, outcome) = (bar.py(), Mutex::new(outcome));
    let wait = || py.detach(|| outcome.lock().expect("it has one user").recv_timeout(POLL));
    let interruption = loop {
        let (outcome, shown) = (wait(), py.check_signals().and_then(|()| show(bar, &reports)));
        match outcome {
            Ok(result) => return shown.and(result.map_err(exception)),
            Err(RecvTimeoutError::Disconnected) => return Err(panicked()),
            Err(RecvTimeoutError::Timeout) => {
                if let Err(interruption) = shown {
                    break interruption;
                }
            }
        }
    };
    stop.store(true, Ordering::Relaxed);
    bar.call_method0("stopping")?;
    while matches!(wait(), Err(RecvTimeoutError::Timeout)) {
        py.check_signals()?;
    }
    Err(interruption)
}

fn show(bar: &Bound<'_, PyAny>, reports: &Receiver<Report>) -> PyResult<()> {
    reports.try_iter().try_for_each(|report| match report {
        Report::Warning(warning) => bar.call_method1("warn", (warning,)).map(drop),
        Report::Progress(Progress { stage, step, steps, loss, .. }) => {
            let stage = match stage {
                Stage::Training => "training",
                Stage::Proving => "proving",
                Stage::Verifying => "verifying",
                _ => "preparing",
            };
            bar.call_method1("show", (stage, step, steps, loss)).map(drop)
        }
    })
}
