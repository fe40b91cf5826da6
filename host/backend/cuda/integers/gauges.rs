//! The extents that kernels measure as they fill tensors, all read in one wait.

use std::sync::{Arc, Mutex, OnceLock};

use zkdl_gpu_kernels::global::Global;

use crate::Result;
use crate::backend::cuda::driver::{Buffer, Device, lock};
use crate::backend::{Extent, Gauge};

/// A step with more operations than this waits more than once.
const SLOTS: usize = 1 << 14;

#[derive(Default)]
pub(crate) struct Gauges(Mutex<Option<Slots>>);

struct Slots {
    /// The summary of a kernel's `Output`, or zeros after the last that is awaited.
    summaries: Buffer<[u32; 2]>,
    awaited: Vec<Arc<OnceLock<Extent>>>,
}

impl Gauges {
    /// The gauge of the tensor that `launch` fills, with a summary that is given to it.
    pub(super) fn measure(
        &self,
        device: &Device,
        launch: impl FnOnce(Global<u32>) -> Result<()>,
    ) -> Result<Gauge> {
        // The lock keeps other threads from reading the summary before its kernel is queued.
        let slots = &mut *lock(&self.0);
        let slots = match slots {
            Some(slots) => slots,
            None => slots.insert(Slots { summaries: device.zeroed(SLOTS)?, awaited: Vec::new() }),
        };
        if slots.awaited.len() == SLOTS {
            slots.settle()?;
        }
        let (index, extent) = (slots.awaited.len(), Arc::default());
        slots.awaited.push(Arc::clone(&extent));
        launch(Global::at(slots.summaries.address_of(index))).and(Ok(Gauge::Awaited(extent)))
    }

    pub fn settle(&self) -> Result<()> {
        lock(&self.0).as_mut().map_or(Ok(()), Slots::settle)
    }
}

impl Slots {
    fn settle(&mut self) -> Result<()> {
        if self.awaited.is_empty() {
            return Ok(());
        }
        let summaries = self.summaries.read(0..self.awaited.len())?;
        for (extent, [bits, signs]) in self.awaited.drain(..).zip(summaries) {
            extent
                .get_or_init(|| Extent { width: bits.saturating_add(1), has_negative: signs == 1 });
        }
        self.summaries.zero()
    }
}
