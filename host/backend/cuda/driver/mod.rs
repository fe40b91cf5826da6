//! A thin layer over the CUDA driver API, through `cust`.
//!
//! Three rules from `cuda.h` shape it. A context is current per thread, and rayon may call or drop
//! from any thread, so every entry point binds the context first. Launches, copies and wipes are
//! only queued, so the host touches their memory only after a wait, where their faults show too.
//! Empty allocations and grids are errors, so they never reach the driver.

mod buffer;
mod error;
mod launch;
mod library;
mod pool;
mod queue;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use cust::context::Context;
use cust::device::DeviceAttribute;
use cust::module::Module;

pub(crate) use buffer::Buffer;
use error::During;
pub(crate) use launch::{Argument, Grid, WARP};
use pool::Pool;
use queue::Queue;
pub(crate) use queue::{Counts, lock};

use crate::{Error, Result};

/// The compute capability that the kernels are compiled for.
const OLDEST_CAPABILITY: (i32, i32) = (7, 5);
/// Smaller tiles would be all overhead, and larger ones would gain nothing.
const TILE_BYTES: (usize, usize) = (1 << 10, 1 << 28);
/// The instructions that a launch may run for each resident thread. A multiprocessor issues those
/// of all its threads in about 10⁸ cycles, far within a display watchdog's two seconds.
const LAUNCH_INSTRUCTIONS: usize = 1 << 22;

/// An open GPU with the kernels loaded. Clones share it.
#[derive(Clone)]
pub(crate) struct Device(Arc<Session>);

// Fields drop in this order, and the queue's context must outlive the modules.
struct Session {
    module: Module,
    examination: Mutex<Option<Examination>>,
    pool: Mutex<Pool>,
    queue: Queue,
    name: String,
    multiprocessors: usize,
    launch_instructions: usize,
    /// How often each kernel of the module has been launched.
    launches: BTreeMap<String, AtomicU64>,
}

/// While kernels are under test, each launch is awaited, so that a fault names its kernel.
struct Examination {
    /// Kernels that replace all but the named one.
    stand_ins: Option<(Module, String)>,
}

impl Device {
    /// Opens the first GPU that `CUDA_VISIBLE_DEVICES` leaves, and loads `ptx`, which errors call
    /// `origin`.
    pub fn open(ptx: &str, origin: &str) -> Result<Self> {
        let launches: BTreeMap<_, _> =
            kernel_names(ptx).map(|name| (name.to_owned(), AtomicU64::new(0))).collect();
        if launches.is_empty() || ptx.contains('\0') {
            return Err(Error::Device(format!(
                "{origin} is not PTX text with kernels in it; `cargo xtask ptx --out FILE` writes one"
            )));
        }

        library::load()?;
        cust::init(cust::CudaFlags::empty()).during("starting the CUDA driver")?;
        let gpu = cust::device::Device::get_device(0).during("looking for a GPU")?;
        let name = gpu.name().during("asking for the GPU's name")?;
        let attribute = |which| gpu.get_attribute(which).during("asking for the GPU's properties");
        let major = attribute(DeviceAttribute::ComputeCapabilityMajor)?;
        let minor = attribute(DeviceAttribute::ComputeCapabilityMinor)?;
        if (major, minor) < OLDEST_CAPABILITY {
            let (oldest_major, oldest_minor) = OLDEST_CAPABILITY;
            return Err(Error::Device(format!(
                "{name} has compute capability {major}.{minor}, and the kernels need \
                 {oldest_major}.{oldest_minor}; choose another GPU with CUDA_VISIBLE_DEVICES, or \
                 use `--device cpu`"
            )));
        }
        let multiprocessors = attribute(DeviceAttribute::MultiprocessorCount)?.max(1) as usize;

        let queue = Queue::new(Context::new(gpu).during("creating a CUDA context")?)?;
        let module = Module::from_ptx(ptx, &[]).during(format_args!("loading {origin}"))?;
        let (free, _) = cust::memory::mem_get_info().during("asking for free GPU memory")?;
        Ok(Self(Arc::new(Session {
            module,
            examination: Mutex::new(None),
            // The driver allocates as it goes, for kernel code and thread stacks.
            pool: Mutex::new(Pool::new(free - free / 16)),
            queue,
            name,
            multiprocessors,
            launch_instructions: LAUNCH_INSTRUCTIONS,
            launches,
        })))
    }

    /// Runs `work` with each launch awaited.
    pub fn examine<T>(&self, work: impl FnOnce() -> T) -> T {
        *lock(&self.0.examination) = Some(Examination { stand_ins: None });
        let outcome = work();
        let _ = self.0.queue.bind();
        *lock(&self.0.examination) = None;
        outcome
    }

    /// For the rest of an [examination](Self::examine), takes all kernels but `kernel` from `ptx`.
    pub fn isolate(&self, kernel: &str, ptx: &str) -> Result<()> {
        self.0.queue.bind()?;
        if let Some(Examination { stand_ins }) = &mut *lock(&self.0.examination) {
            let module = match stand_ins.take() {
                Some((module, _)) => module,
                None => Module::from_ptx(ptx, &[]).during("loading the embedded PTX")?,
            };
            *stand_ins = Some((module, kernel.into()));
        }
        Ok(())
    }

    pub fn counts(&self) -> &Counts {
        &self.0.queue.counts
    }

    /// How often each kernel in the PTX has been launched.
    pub fn launches_by_kernel(&self) -> BTreeMap<&str, u64> {
        let launches = self.0.launches.iter();
        launches.map(|(name, count)| (name.as_str(), count.load(Ordering::Relaxed))).collect()
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// About how many threads keep every multiprocessor busy.
    pub fn resident_threads(&self) -> usize {
        self.0.multiprocessors * 1024
    }

    /// Bytes of device memory that buffers may still take.
    pub fn free_memory(&self) -> usize {
        let pool = lock(&self.0.pool);
        pool.capacity.saturating_sub(pool.in_use)
    }

    /// How many bytes to bring to the GPU at once, when work is cut into tiles.
    pub fn tile_bytes(&self) -> usize {
        (self.free_memory() / 2).clamp(TILE_BYTES.0, TILE_BYTES.1)
    }

    /// The same GPU, as if it had only `bytes` of memory.
    #[cfg(test)]
    pub fn with_capacity(self, bytes: usize) -> Self {
        lock(&self.0.pool).capacity = bytes;
        self
    }

    /// The same GPU, with work planned as if it had `count` multiprocessors.
    #[cfg(test)]
    pub fn with_multiprocessors(mut self, count: usize) -> Self {
        Arc::get_mut(&mut self.0).expect("nothing is allocated yet").multiprocessors = count;
        self
    }

    /// The same GPU, with launches cut to so many `instructions` a thread.
    #[cfg(test)]
    pub fn with_launches_of(mut self, instructions: usize) -> Self {
        Arc::get_mut(&mut self.0).expect("nothing is allocated yet").launch_instructions =
            instructions;
        self
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // If the context is lost, so is all that this and the fields would free.
        let _ = lock(&self.pool).release(&self.queue);
    }
}

fn kernel_names(ptx: &str) -> impl Iterator<Item = &str> {
    let code = ptx.lines().filter_map(|line| line.split("//").next());
    let entries = code.filter_map(|line| Some(line.split_once(".entry")?.1));
    entries.filter_map(|rest| rest.split('(').next()?.split_whitespace().next())
}
