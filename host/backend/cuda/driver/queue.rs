//! The stream that all work goes through, in order, and the page-locked staging of its copies.

use std::fmt::{self, Display};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use cust::context::{Context, CurrentContext};
use cust::stream::{Stream, StreamFlags};
use cust::{memory, sys};

use super::error::During;
use crate::Result;

/// The least and the most that a block of staging holds. Longer copies go in pieces.
const BLOCK_BYTES: (usize, usize) = (1 << 18, 1 << 24);
/// With this much staged, the next copy waits for the earlier ones.
const MOST_STAGED: usize = 1 << 28;

/// What has been asked of the GPU since it was opened.
#[derive(Default)]
pub(crate) struct Counts {
    /// Calls that block until the GPU has caught up. Every free may.
    pub waits: AtomicU64,
    pub allocations: AtomicU64,
    pub launches: AtomicU64,
    pub copied_bytes: AtomicU64,
}

// Fields drop in this order, and the context must outlive the stream.
pub(super) struct Queue {
    pub stream: Stream,
    pub counts: Counts,
    staging: Mutex<Vec<Block>>,
    /// The kernels queued since the last wait, any of which a late error may be about.
    unfinished: Mutex<Vec<String>>,
    context: Context,
}

/// Page-locked memory, of which queued copies may be using the first `used` bytes.
struct Block {
    start: *mut u8,
    len: usize,
    used: usize,
}

// SAFETY: a block owns its bytes, and a mutex guards it.
unsafe impl Send for Block {}

struct Busy<'a, T>(T, &'a Mutex<Vec<String>>);

impl<T: Display> Display for Busy<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &lock(self.1)[..] {
            [] => self.0.fmt(f),
            kernels => write!(f, "{}, after launching `{}`", self.0, kernels.join("`, `")),
        }
    }
}

/// No lock here guards anything that a panic could leave half changed.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Queue {
    pub fn new(context: Context) -> Result<Self> {
        CurrentContext::set_current(&context).during("binding the CUDA context")?;
        let stream = Stream::new(StreamFlags::NON_BLOCKING, None).during("creating a stream")?;
        let (counts, staging, unfinished) = Default::default();
        Ok(Self { stream, counts, staging, unfinished, context })
    }

    pub fn bind(&self) -> Result<()> {
        CurrentContext::set_current(&self.context).during("binding the CUDA context")
    }

    pub fn note_launch(&self, kernel: &str) {
        self.counts.launches.fetch_add(1, Relaxed);
        let mut unfinished = lock(&self.unfinished);
        if !unfinished.iter().any(|name| name == kernel) {
            unfinished.push(kernel.into());
        }
    }

    /// `activity`, and the unfinished kernels: any call may report a fault of theirs.
    pub fn busy(&self, activity: impl Display) -> impl Display {
        Busy(activity, &self.unfinished)
    }

    /// Blocks until all queued work is done.
    pub fn wait(&self) -> Result<()> {
        self.drain(&mut lock(&self.staging), Vec::new())
    }

    /// Waits, takes what has `arrived` out of the staging, and wipes that for the next copies.
    fn drain(&self, staging: &mut [Block], arrived: Vec<(*mut u8, &mut [u8])>) -> Result<()> {
        self.bind()?;
        self.counts.waits.fetch_add(1, Relaxed);
        self.stream.synchronize().during(self.busy("waiting for the GPU"))?;
        lock(&self.unfinished).clear();
        for (staged, target) in arrived {
            // SAFETY: `stage` gave as many bytes there, and the copy to them has ended.
            unsafe { staged.copy_to_nonoverlapping(target.as_mut_ptr(), target.len()) };
        }
        for block in staging {
            // SAFETY: these are the block's own bytes, and no copy is using them.
            unsafe { block.start.write_bytes(0, std::mem::take(&mut block.used)) };
        }
        Ok(())
    }

    /// Room for `len` bytes until the next drain, or none before it.
    fn stage(&self, staging: &mut Vec<Block>, len: usize) -> Result<Option<*mut u8>> {
        let index = match staging.iter().position(|block| block.len - block.used >= len) {
            Some(index) => index,
            None if staging.iter().map(|block| block.used).sum::<usize>() >= MOST_STAGED => {
                return Ok(None);
            }
            None => {
                let len = len.next_power_of_two().max(BLOCK_BYTES.0);
                staging.push(Block { start: self.allocate_page_locked(len)?, len, used: 0 });
                staging.len() - 1
            }
        };
        let block = &mut staging[index];
        block.used += len;
        self.counts.copied_bytes.fetch_add(len as u64, Relaxed);
        Ok(Some(block.start.wrapping_add(block.used - len)))
    }

    pub fn allocate_page_locked(&self, bytes: usize) -> Result<*mut u8> {
        self.bind()?;
        // SAFETY: the caller owns the allocation, and frees it once.
        let host = unsafe { memory::cuda_malloc_locked::<u8>(bytes) }
            .during(format_args!("allocating {bytes} bytes of page-locked memory"))?;
        self.counts.allocations.fetch_add(1, Relaxed);
        Ok(host)
    }

    /// Wipes and frees it. That fails only with a lost context, which the next operation reports.
    ///
    /// # Safety
    /// It must come from [`allocate_page_locked`](Self::allocate_page_locked) and have at least
    /// `bytes` bytes, and no work may be queued on it.
    pub unsafe fn free_page_locked(&self, host: *mut u8, bytes: usize) {
        self.counts.waits.fetch_add(1, Relaxed);
        // SAFETY: the caller's promise.
        unsafe {
            host.write_bytes(0, bytes);
            let _ = memory::cuda_free_locked(host);
        }
    }

    /// Queues a copy of `bytes` to the GPU. They have been read when this returns.
    ///
    /// # Safety
    /// `target` must have room for them.
    pub unsafe fn send(&self, mut target: u64, bytes: &[u8]) -> Result<()> {
        self.bind()?;
        let mut staging = lock(&self.staging);
        for piece in bytes.chunks(BLOCK_BYTES.1) {
            let staged = loop {
                match self.stage(&mut staging, piece.len())? {
                    Some(staged) => break staged,
                    None => self.drain(&mut staging, Vec::new())?,
                }
            };
            // SAFETY: the staged bytes stay as they are until a drain; and the caller's promise.
            unsafe {
                staged.copy_from_nonoverlapping(piece.as_ptr(), piece.len());
                sys::cuMemcpyHtoDAsync_v2(
                    target,
                    staged.cast(),
                    piece.len(),
                    self.stream.as_inner(),
                )
            }
            .during(self.busy("copying to the GPU"))?;
            target += piece.len() as u64;
        }
        Ok(())
    }

    /// Fills each slice from its address on the GPU, in one wait if the staging holds them all.
    ///
    /// # Safety
    /// Each address must have as many bytes as its slice.
    pub unsafe fn fetch(&self, copies: Vec<(u64, &mut [u8])>) -> Result<()> {
        self.bind()?;
        let (mut staging, mut arriving) = (lock(&self.staging), Vec::new());
        for (mut source, target) in copies {
            for piece in target.chunks_mut(BLOCK_BYTES.1) {
                let (len, stream) = (piece.len(), self.stream.as_inner());
                let staged = loop {
                    match self.stage(&mut staging, len)? {
                        Some(staged) => break staged,
                        None => self.drain(&mut staging, std::mem::take(&mut arriving))?,
                    }
                };
                // SAFETY: the staged bytes are this copy's until a drain; and the caller's promise.
                unsafe { sys::cuMemcpyDtoHAsync_v2(staged.cast(), source, len, stream) }
                    .during(self.busy("copying from the GPU"))?;
                arriving.push((staged, piece));
                source += len as u64;
            }
        }
        self.drain(&mut staging, arriving)
    }

    /// Queues the clearing of `bytes` bytes.
    ///
    /// # Safety
    /// `address` must have as many.
    pub unsafe fn clear(&self, address: u64, bytes: usize) -> Result<()> {
        self.bind()?;
        // SAFETY: the caller's promise.
        unsafe { sys::cuMemsetD8Async(address, 0, bytes, self.stream.as_inner()) }
            .during(self.busy("clearing GPU memory"))
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        // After a failure, nothing queued will run either.
        let _ = self.wait();
        for block in lock(&self.staging).drain(..) {
            // SAFETY: the block is ours, and the queue is empty.
            unsafe { self.free_page_locked(block.start, block.used) };
        }
    }
}
