//! The device, the threads and the signals of this process.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::OnceLock;

use zkdl::{Device, Error, Result};

use crate::args::{DeviceArg, DeviceChoice};
use crate::output::{self, Outcome};
use crate::progress;
use crate::words::count;

/// A temporary folder that Ctrl-C must not leave behind.
pub static SCRATCH: OnceLock<PathBuf> = OnceLock::new();

/// Opens the chosen device, and says in `outcome` which it is and why.
pub fn device(argument: &DeviceArg, outcome: &mut Outcome) -> Result<Device> {
    let (kind, device, fallback) = match argument.choice {
        DeviceChoice::Cpu => ("cpu", Device::cpu(), None),
        DeviceChoice::Cuda => ("cuda", Device::cuda()?, None),
        DeviceChoice::Auto => match Device::cuda() {
            Ok(gpu) => ("cuda", gpu, None),
            Err(reason) => ("cpu", Device::cpu(), Some(reason.to_string())),
        },
    };
    let threads = rayon::current_num_threads();
    outcome.row("Device", format_args!("{}, {}", device.name(), count(threads, "thread")));
    if let Some(reason) = &fallback {
        outcome.row("", format_args!("no GPU: {reason}"));
    }
    outcome.fields(serde_json::json!({
        "device": kind,
        "device_name": device.name(),
        "device_fallback": fallback,
        "threads": threads,
    }));
    Ok(device)
}

pub fn use_threads(threads: Option<NonZeroUsize>) -> Result<()> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.map_or(0, NonZeroUsize::get));
    pool.build_global()
        .map_err(|cause| Error::Run(format!("cannot start threads: {cause}; lower --threads")))
}

/// Makes Ctrl-C exit at once, even in the middle of a chunk. That is safe as all writes are atomic.
pub fn handle_signals(json: bool, how_to_resume: &'static str) {
    // Without the handler Ctrl-C still stops the process, only without the advice.
    let _ = ctrlc::set_handler(move || {
        output::finish(json, || {
            progress::clear();
            SCRATCH.get().into_iter().for_each(|folder| drop(std::fs::remove_dir_all(folder)));
            Outcome::default().failing_as("interrupted", format!("interrupted; {how_to_resume}"))
        })
    });
    // A write past `ulimit -f` then fails with the file's name, rather than killing the process.
    #[cfg(target_os = "linux")]
    // SAFETY: ignoring a signal installs no handler, and touches no memory of this program.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
}
