//! What the driver knows: the device, its contexts, and the work that their streams have queued.
//!
//! Queued work runs as late as `cuda.h` allows, when something waits for it. So a missing synchronisation shows, and a
//! kernel's error surfaces in a later call.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;

use super::Handle;
use super::settings::Settings;
use super::statistics::Statistics;
use crate::error::{Error, Result, fail};
use crate::machine::{self, GlobalMemory, Launch, Schedule};
use crate::program::Module;

pub(super) const PRIMARY_CONTEXT: Handle = 0x10;
pub(super) const NON_BLOCKING: u32 = 1;

/// The default stream's queue. Blocking streams synchronise with it, so they share it.
pub(super) const DEFAULT_QUEUE: Handle = 0;

thread_local! {
    /// The last is current.
    pub(super) static CONTEXT_STACK: RefCell<Vec<Handle>> = const { RefCell::new(Vec::new()) };
}

pub(super) struct Driver {
    pub device: Device,
    pub contexts: HashMap<Handle, Context>,
    pub primary_references: usize,
    pub statistics_file: Option<PathBuf>,
}

pub(super) struct Device {
    pub memory: GlobalMemory,
    pub statistics: Statistics,
    /// The latest module and its text: tests load the same one many times.
    pub compiled: Option<(String, Arc<Module>)>,
    schedule: Schedule,
    last_handle: Handle,
}

#[derive(Default)]
pub(super) struct Context {
    pub allocations: HashSet<u64>,
    /// The device address and size of page-locked memory, by its host address.
    pub mapped: BTreeMap<usize, (u64, usize)>,
    pub modules: HashMap<Handle, LoadedModule>,
    pub functions: HashMap<Handle, Function>,
    /// Each stream's flags.
    pub streams: HashMap<Handle, u32>,
    /// The queue on which each event was last recorded.
    pub events: HashMap<Handle, Option<Handle>>,
    pub work: Vec<(Handle, Work)>,
    sticky: Option<Error>,
}

pub(super) struct LoadedModule {
    pub program: Arc<Module>,
    pub globals: Vec<u64>,
    /// The handle of each kernel.
    pub functions: Vec<Handle>,
}

pub(super) struct Function {
    pub module: Handle,
    pub index: usize,
    pub max_dynamic_shared: usize,
}

pub(super) enum Work {
    Launch(Arc<Module>, usize, Launch),
    /// From pageable memory, which the driver has read by the time the call returns.
    Upload {
        to: u64,
        bytes: Vec<u8>,
    },
    /// Within the device, or from page-locked memory, which is read only when the copy runs.
    Copy {
        to: u64,
        from: u64,
        size: usize,
    },
    /// To page-locked memory.
    Download {
        to: u64,
        from: u64,
        size: usize,
    },
    Fill {
        to: u64,
        pattern: Vec<u8>,
        size: usize,
    },
    Free(u64),
}

/// The device, with the calling thread's context.
pub(super) struct Current<'a> {
    pub device: &'a mut Device,
    pub context: &'a mut Context,
}

pub(super) fn current_handle() -> Option<Handle> {
    CONTEXT_STACK.try_with(|stack| stack.borrow().last().copied()).ok().flatten()
}

impl Driver {
    pub fn new(settings: Settings) -> Self {
        let device = Device {
            memory: GlobalMemory::new(settings.memory),
            statistics: Statistics::default(),
            compiled: None,
            schedule: Schedule(settings.shuffle),
            last_handle: PRIMARY_CONTEXT,
        };
        Self {
            device,
            contexts: HashMap::new(),
            primary_references: 0,
            statistics_file: settings.statistics,
        }
    }

    pub fn current(&mut self) -> Result<Current<'_>> {
        let Some(handle) = current_handle() else {
            fail!(InvalidContext, "no current context on this thread")
        };
        let Some(context) = self.contexts.get_mut(&handle) else {
            fail!(ContextIsDestroyed, "this thread's current context was destroyed")
        };
        match &context.sticky {
            Some(error) => Err(error.clone()),
            None => Ok(Current { device: &mut self.device, context }),
        }
    }

    pub fn destroy(&mut self, handle: Handle) -> Result<()> {
        let Some(mut context) = self.contexts.remove(&handle) else {
            fail!(InvalidContext, "no such context")
        };
        // Nobody is left to receive an error of the remaining work, but it should still be seen.
        let _ =
            super::report(Current { device: &mut self.device, context: &mut context }.finish(None));
        let variables = context.modules.values().flat_map(|module| &module.globals);
        let mapped = context.mapped.values().map(|(address, _)| address);
        context
            .allocations
            .iter()
            .chain(variables)
            .chain(mapped)
            .for_each(|&address| self.device.memory.free(address));
        Ok(())
    }
}

impl Device {
    pub fn new_handle(&mut self) -> Handle {
        self.last_handle += 0x10;
        self.last_handle
    }
}

impl Current<'_> {
    pub fn queue_of(&self, stream: Handle) -> Result<Handle> {
        match self.context.streams.get(&stream) {
            Some(&NON_BLOCKING) => Ok(stream),
            Some(_) => Ok(DEFAULT_QUEUE),
            // The null, legacy and per-thread streams.
            None if stream <= 2 => Ok(DEFAULT_QUEUE),
            None => fail!(InvalidHandle, "the stream was destroyed, or belongs to another context"),
        }
    }

    pub fn enqueue(&mut self, stream: Handle, work: Work) -> Result<()> {
        self.context.work.push((self.queue_of(stream)?, work));
        Ok(())
    }

    /// [`finish`](Self::finish), for a call that blocks.
    pub fn wait(&mut self, queue: Option<Handle>) -> Result<()> {
        self.device.statistics.waits += 1;
        self.finish(queue)
    }

    /// Runs the work of one queue, or of all. A failure stays with the context for good.
    pub fn finish(&mut self, queue: Option<Handle>) -> Result<()> {
        let due =
            self.context.work.extract_if(.., |(own, _)| queue.is_none_or(|queue| queue == *own));
        let outcome =
            due.collect::<Vec<_>>().into_iter().try_for_each(|(_, work)| self.execute(work));
        outcome.inspect_err(|error| {
            self.context.work.clear();
            self.context.sticky = Some(error.clone());
        })
    }

    fn execute(&mut self, work: Work) -> Result<()> {
        let Device { memory, statistics, schedule, .. } = self.device;
        match work {
            Work::Launch(module, index, launch) => {
                let kernel = &module.kernels[index];
                let record = statistics.kernels.entry(kernel.name.clone()).or_default();
                record.launches += 1;
                machine::run(kernel, &launch, memory, schedule, &mut record.counts)?;
            }
            Work::Upload { to, bytes } => {
                memory.overwrite(to, bytes.len())?.copy_from_slice(&bytes)
            }
            Work::Copy { to, from, size } => memory.copy(to, from, size)?,
            Work::Download { to, from, size } => {
                memory.read(from, size).map_err(|error| error.at("copy to the host"))?;
                memory.copy(to, from, size)?
            }
            Work::Fill { to, pattern, size } => match pattern[..] {
                [byte] => memory.overwrite(to, size)?.fill(byte),
                _ => {
                    let values = memory.overwrite(to, size)?.chunks_mut(pattern.len());
                    values.for_each(|value| value.copy_from_slice(&pattern));
                }
            },
            Work::Free(address) => {
                self.context.allocations.remove(&address);
                memory.free(address);
            }
        }
        Ok(())
    }
}
