//! A thin layer over the CUDA driver API, through `cust`.
//!
//! Three rules from `cuda.h` shape it. A context is current per thread, and rayon may call or drop
//! from any thread, so every entry point binds the context first. A launch reports its faults only
//! to a later call, so every launch is awaited: the error then names its kernel, and no buffer is
//! freed while in use. Empty allocations and grids are errors, so they never reach the driver.

mod buffer;
mod error;
mod launch;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use cust::context::{Context, CurrentContext};
use cust::device::DeviceAttribute;
use cust::module::Module;
use cust::stream::{Stream, StreamFlags};

pub(crate) use buffer::Buffer;
use error::During;
pub(crate) use launch::{Argument, Grid, WARP};

use crate::{Error, Result};

/// The compute capability that the kernels are compiled for.
const OLDEST_CAPABILITY: (i32, i32) = (7, 5);
/// Smaller tiles would be all overhead, and larger ones would gain nothing.
const TILE_BYTES: (usize, usize) = (1 << 10, 1 << 28);

/// An open GPU with the kernels loaded. Clones share it.
#[derive(Clone)]
pub(crate) struct Device(Arc<Session>);

// Fields drop in this order, and the context must outlive the stream and the module.
struct Session {
    stream: Stream,
    module: Module,
    context: Context,
    name: String,
    multiprocessors: usize,
    /// Bytes of device memory that buffers may take, and those that they have taken.
    capacity: usize,
    allocated: AtomicUsize,
    /// Bytes copied to the GPU and from it.
    copied: AtomicUsize,
    /// How often each kernel of the module has been launched.
    launches: BTreeMap<String, AtomicU64>,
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

        let context = Context::new(gpu).during("creating a CUDA context")?;
        CurrentContext::set_current(&context).during("binding the CUDA context")?;
        let module = Module::from_ptx(ptx, &[]).during(format_args!("loading {origin}"))?;
        // A blocking stream: its kernels wait for the copies and fills of the default stream.
        let stream = Stream::new(StreamFlags::DEFAULT, None).during("creating a CUDA stream")?;
        let (free, _) = cust::memory::mem_get_info().during("asking for free GPU memory")?;
        // The driver allocates as it goes, for kernel code and thread stacks.
        let capacity = free - free / 16;
        Ok(Self(Arc::new(Session {
            stream,
            module,
            context,
            name,
            multiprocessors,
            capacity,
            allocated: AtomicUsize::new(0),
            copied: AtomicUsize::new(0),
            launches,
        })))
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
        self.0.capacity.saturating_sub(self.0.allocated.load(Ordering::Relaxed))
    }

    /// How many bytes to bring to the GPU at once, when work is cut into tiles.
    pub fn tile_bytes(&self) -> usize {
        (self.free_memory() / 2).clamp(TILE_BYTES.0, TILE_BYTES.1)
    }

    /// The same GPU, as if it had only `bytes` of memory.
    #[cfg(test)]
    pub fn with_capacity(mut self, bytes: usize) -> Self {
        Arc::get_mut(&mut self.0).expect("nothing is allocated yet").capacity = bytes;
        self
    }

    /// The same GPU, with work planned as if it had `count` multiprocessors.
    #[cfg(test)]
    pub fn with_multiprocessors(mut self, count: usize) -> Self {
        Arc::get_mut(&mut self.0).expect("nothing is allocated yet").multiprocessors = count;
        self
    }

    /// The bytes copied so far, in both directions.
    #[cfg(test)]
    pub fn copied_bytes(&self) -> usize {
        self.0.copied.load(Ordering::Relaxed)
    }

    /// The kernels in the PTX that have not been launched since it was loaded.
    #[cfg(test)]
    pub fn unlaunched_kernels(&self) -> Vec<&str> {
        let idle = self.0.launches.iter().filter(|(_, count)| count.load(Ordering::Relaxed) == 0);
        idle.map(|(name, _)| name.as_str()).collect()
    }
}

impl Session {
    fn bind(&self) -> Result<()> {
        CurrentContext::set_current(&self.context).during("binding the CUDA context")
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // If the context is lost, so is all that the fields would free.
        let _ = self.bind();
    }
}

fn kernel_names(ptx: &str) -> impl Iterator<Item = &str> {
    let code = ptx.lines().filter_map(|line| line.split("//").next());
    let entries = code.filter_map(|line| Some(line.split_once(".entry")?.1));
    entries.filter_map(|rest| rest.split('(').next()?.split_whitespace().next())
}
