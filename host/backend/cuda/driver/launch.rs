//! Running a kernel.

use std::ffi::c_void;
use std::ops::Range;
use std::sync::atomic::Ordering;

use bytemuck::NoUninit;

use super::Device;
use super::error::During;
use super::queue::lock;
use crate::{Error, Result};

pub(crate) const WARP: usize = 32;
/// Limits that hold on every GPU since compute capability 3.0.
const MAX_THREADS: usize = 1024;
const MAX_BLOCKS: usize = (1 << 31) - 1;

/// A kernel's parameter. A pointer is passed as its `u64` address, and a `usize` has 64 bits.
pub(crate) trait Argument {
    fn bytes(&self) -> &[u8];
}

impl<T: NoUninit> Argument for T {
    fn bytes(&self) -> &[u8] {
        bytemuck::bytes_of(self)
    }
}

/// The shape of a launch. With no blocks, nothing is launched.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Grid {
    pub blocks: usize,
    /// In each block.
    pub threads: usize,
}

impl Grid {
    pub fn new(blocks: usize, threads: usize) -> Self {
        Self { blocks, threads }
    }

    /// At least `items` threads, in blocks of whole warps with at most `max_threads`.
    pub fn covering(items: usize, max_threads: usize) -> Self {
        let threads = items.next_multiple_of(WARP).clamp(WARP, max_threads);
        Self::new(items.div_ceil(threads), threads)
    }
}

impl Device {
    /// For a kernel that strides over `items`: a thread for each, until the GPU is full.
    pub fn striding_grid(&self, items: usize) -> Grid {
        Grid::covering(items.min(2 * self.resident_threads()), 256)
    }

    /// How many items of about so many `instructions` one launch may take. At least one.
    pub fn items_per_launch(&self, instructions: usize) -> usize {
        (self.resident_threads() * self.0.launch_instructions / instructions.max(1)).max(1)
    }

    /// Cuts `0..blocks` into one range for each launch, if a block runs about so many `instructions`.
    pub fn launches(
        &self,
        blocks: usize,
        instructions: usize,
    ) -> impl Iterator<Item = Range<usize>> + use<> {
        let most = self.items_per_launch(instructions);
        (0..blocks).step_by(most).map(move |first| first..blocks.min(first + most))
    }

    /// Queues `kernel`. A fault shows at the next wait.
    ///
    /// # Safety
    /// `arguments` must match the kernel's parameters, and with `grid` meet its contract: every
    /// address that it follows is inside a [`Buffer`](super::Buffer) that is live now, and nothing
    /// else uses what it writes.
    pub unsafe fn launch(
        &self,
        kernel: &str,
        grid: Grid,
        arguments: &[&dyn Argument],
    ) -> Result<()> {
        let session = &*self.0;
        let Grid { blocks, threads } = grid;
        if blocks == 0 {
            return Ok(());
        }
        if blocks > MAX_BLOCKS || !(1..=MAX_THREADS).contains(&threads) {
            return Err(Error::Device(format!(
                "kernel `{kernel}` needs {blocks} blocks of {threads} threads, which no GPU can \
                 launch; prove fewer steps in a chunk"
            )));
        }
        let Some(launches) = session.launches.get(kernel) else {
            return Err(Error::Device(format!(
                "the PTX has no kernel `{kernel}`; unset ZKDL_PTX, or write that file again from \
                 this version's kernels"
            )));
        };
        session.queue.bind()?;
        let examination = lock(&session.examination);
        let module = match examination.as_ref().and_then(|it| it.stand_ins.as_ref()) {
            Some((stand_ins, examined)) if examined != kernel => stand_ins,
            _ => &session.module,
        };
        let activity = format_args!("running kernel `{kernel}`");
        let activity = &session.queue.busy(activity);
        let function = module.get_function(kernel).during(activity)?;
        let pointers: Vec<*mut c_void> =
            arguments.iter().map(|argument| argument.bytes().as_ptr().cast_mut().cast()).collect();
        let stream = &session.queue.stream;
        // SAFETY: the driver only reads through `pointers`; the rest is the caller's promise.
        unsafe { stream.launch(&function, blocks as u32, threads as u32, 0, &pointers) }
            .during(activity)?;
        launches.fetch_add(1, Ordering::Relaxed);
        session.queue.note_launch(kernel);
        if examination.is_some() { session.queue.wait() } else { Ok(()) }
    }
}
