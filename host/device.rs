//! The choice of back end.

use std::fmt;
#[cfg(feature = "cuda")]
use std::sync::Arc;
use std::time::Duration;

use crate::backend::cpu::Cpu;
#[cfg(feature = "cuda")]
use crate::backend::cuda::Cuda;
use crate::backend::{Backend, self_test};
use crate::{Error, Result};

/// Where the arithmetic runs. Every device computes exactly the same values.
#[derive(Clone)]
pub struct Device(pub(crate) Choice);

#[derive(Clone)]
pub(crate) enum Choice {
    Reference,
    Cpu(Cpu),
    #[cfg(feature = "cuda")]
    Cuda(Arc<Cuda>),
}

/// Evaluates `$body` with `$backend` bound to a reference to the back end of `$device`.
macro_rules! on_backend {
    ($device:expr, $backend:ident => $body:expr) => {
        match &$device.0 {
            $crate::device::Choice::Reference => {
                let $backend = &$crate::backend::reference::Reference;
                $body
            }
            $crate::device::Choice::Cpu($backend) => $body,
            #[cfg(feature = "cuda")]
            $crate::device::Choice::Cuda(cuda) => {
                let $backend = &**cuda;
                $body
            }
        }
    };
}
pub(crate) use on_backend;

/// Runs `work` on a thread of the current pool. From any other thread, each of a step's hundreds of
/// short parallel loops would have to wake the pool and then be woken in turn.
pub(crate) fn in_pool<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    rayon::scope(|_| work())
}

impl Device {
    /// The CPU, on its fastest kernels unless `ZKDL_CPU` is `avx512`, `avx2` or `portable`.
    pub fn cpu() -> Self {
        Self(Choice::Cpu(Cpu::new()))
    }

    /// The CPU, with the kernels that run on any processor.
    pub fn portable() -> Self {
        Self(Choice::Cpu(Cpu::portable()))
    }

    /// Plain arkworks on one thread: slow, and simple enough to check the others against.
    pub fn reference() -> Self {
        Self(Choice::Reference)
    }

    /// The first GPU, once it has passed a known-answer test. It needs the feature `cuda`.
    pub fn cuda() -> Result<Self> {
        #[cfg(feature = "cuda")]
        return Ok(Self(Choice::Cuda(Arc::new(Cuda::open()?))));
        #[cfg(not(feature = "cuda"))]
        Err(Error::Device(
            "this build has no CUDA support; build zkdl with `--features cuda`, or use the CPU"
                .into(),
        ))
    }

    /// A description for people.
    pub fn name(&self) -> &str {
        match &self.0 {
            Choice::Reference => "reference (arkworks)",
            Choice::Cpu(cpu) => cpu.name(),
            #[cfg(feature = "cuda")]
            Choice::Cuda(cuda) => cuda.name(),
        }
    }

    /// For `zkdl doctor`: tests each operation against known answers, and gives its name and time.
    #[doc(hidden)]
    pub fn self_test(&self) -> Result<Vec<(&'static str, Duration)>> {
        match &self.0 {
            Choice::Reference => test_on_the_host(&crate::backend::reference::Reference),
            Choice::Cpu(cpu) => in_pool(|| test_on_the_host(cpu)),
            #[cfg(feature = "cuda")]
            Choice::Cuda(cuda) => cuda.examine(),
        }
    }

    /// For the benchmarks: a GPU's waits, allocations and launches so far.
    #[doc(hidden)]
    pub fn counts(&self) -> [u64; 3] {
        match &self.0 {
            #[cfg(feature = "cuda")]
            Choice::Cuda(cuda) => cuda.counts(),
            _ => [0; 3],
        }
    }
}

fn test_on_the_host<B: Backend>(backend: &B) -> Result<Vec<(&'static str, Duration)>> {
    let time = |case: &self_test::Case<B>| match case.time(backend)? {
        Some(time) => Ok((case.name, time)),
        None => Err(Error::Device(format!(
            "the CPU gave a wrong answer in the self-test of {}; undo any change to the kernels, \
             or set ZKDL_CPU=portable",
            case.name
        ))),
    };
    self_test::cases().iter().map(time).collect()
}

impl fmt::Debug for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Device").field(&self.name()).finish()
    }
}
