//! Launches the kernels that sum, with as many threads as their work can use.

use zkdl_gpu_kernels::tables::reduce::{MAX_BLOCK, Split};

use super::Table;
use crate::Result;
use crate::backend::cuda::driver::{Argument, Device, Grid, WARP};

/// With fewer terms, a thread would spend its time adding up other threads' shares.
const MIN_SHARE: usize = 4;
/// Bounds how long a thread runs, far within the room of the kernels' unreduced sums.
const MAX_SHARE: usize = 1 << 12;
/// One block adds up this many slices faster than a further launch would start.
const ONE_BLOCK_SLICES: usize = 16 * MAX_BLOCK;
/// About the instructions of a term with a few products.
const TERM_INSTRUCTIONS: usize = 1 << 10;

/// The shape of a summing kernel's work.
#[derive(Clone, Copy)]
pub(super) struct Work {
    pub outputs: usize,
    /// For each output.
    pub sums: usize,
    /// Of the output that has the most.
    pub terms: usize,
    /// Whether neighbours in memory are an output's terms, rather than one term of several outputs.
    pub adjacent_terms: bool,
}

impl Work {
    /// `sums` sums over the same `terms`.
    pub fn single(sums: usize, terms: usize) -> Self {
        Self { outputs: 1, sums, terms, adjacent_terms: true }
    }

    /// The slices of each output, and the lanes of each slice.
    fn teams(&self, resident_threads: usize) -> (usize, usize) {
        // A warp should read neighbouring addresses, so it runs along whichever are adjacent.
        let along_terms = self.adjacent_terms || self.outputs < WARP;
        let wanted = (resident_threads / self.outputs.max(1))
            .max(self.terms.div_ceil(MAX_SHARE))
            .max(if along_terms { WARP } else { 1 });
        let threads = wanted.min(self.terms.div_ceil(MIN_SHARE)).max(1);
        let lanes = if along_terms { threads.next_power_of_two().min(MAX_BLOCK) } else { 1 };
        (threads.div_ceil(lanes), lanes)
    }
}

/// `[outputs, sums]`, from a `kernel` whose parameters are a `Split` and then `arguments`.
///
/// # Safety
/// `work` and `arguments` must meet the kernel's contract.
pub(super) unsafe fn sum(
    device: &Device,
    kernel: &str,
    work: Work,
    arguments: &[&dyn Argument],
) -> Result<Table> {
    // SAFETY: the caller's promise.
    let partials =
        unsafe { run(device, kernel, work, work.teams(device.resident_threads()), arguments) }?;
    sum_slices(device, partials, work.outputs * work.sums)
}

/// Adds up the consecutive slices of `len` entries that `partials` consists of.
pub(super) fn sum_slices(device: &Device, mut partials: Table, len: usize) -> Result<Table> {
    while partials.len > len {
        let slices = partials.len / len;
        let work = Work { outputs: len, sums: 1, terms: slices, adjacent_terms: false };
        let (more_slices, lanes) = work.teams(device.resident_threads());
        let finish = lanes == MAX_BLOCK && slices <= ONE_BLOCK_SLICES;
        let teams = (if finish { 1 } else { more_slices }, lanes);
        // SAFETY: `partials` is `[slices, len]`.
        partials = unsafe {
            run(device, "sum_slices", work, teams, &[&partials.buffer.global(), &slices])
        }?;
    }
    Ok(partials)
}

/// `[slices, outputs, sums]`.
///
/// # Safety
/// As for [`sum`], with `lanes` a power of two up to [`MAX_BLOCK`].
unsafe fn run(
    device: &Device,
    kernel: &str,
    work: Work,
    (slices, lanes): (usize, usize),
    arguments: &[&dyn Argument],
) -> Result<Table> {
    let out = Table::allocate(device, slices * work.outputs * work.sums)?;
    let lane_bits = lanes.ilog2() as usize;
    let (outputs, first_thread, end_thread) = (work.outputs, 0, 0);
    let all =
        Split { out: out.buffer.global(), outputs, slices, lane_bits, first_thread, end_thread };
    let threads = all.threads().next_power_of_two().clamp(WARP, MAX_BLOCK);
    let instructions = threads * work.terms.div_ceil(slices * lanes) * TERM_INSTRUCTIONS;
    for blocks in device.launches(all.threads().div_ceil(threads), instructions) {
        let split =
            Split { first_thread: blocks.start * threads, end_thread: blocks.end * threads, ..all };
        let arguments = [&[&split as &dyn Argument], arguments].concat();
        // SAFETY: the block is a power of two, and no smaller than a team or a warp; `out` has room;
        // and the rest is the caller's promise.
        unsafe { device.launch(kernel, Grid::new(blocks.len(), threads), &arguments) }?;
    }
    Ok(out)
}

#[cfg(test)]
mod tests {
    use super::*;

    const A100_THREADS: usize = 108 * 1024;

    #[test]
    fn threads_grow_with_the_work_until_the_gpu_is_full() {
        let teams = |terms| Work::single(1, terms).teams(A100_THREADS);
        assert_eq!([0, 3, 100, 1 << 12].map(teams), [(1, 1), (1, 1), (1, 32), (4, 256)]);
        assert_eq!(teams(1 << 24), (A100_THREADS / 256, 256));
    }

    #[test]
    fn many_outputs_still_share_a_long_sum() {
        let work = Work { outputs: 1 << 20, sums: 1, terms: 1 << 14, adjacent_terms: false };
        assert_eq!(work.teams(A100_THREADS), (4, 1));
        assert_eq!(Work { adjacent_terms: true, ..work }.teams(A100_THREADS), (1, 32));
    }
}
