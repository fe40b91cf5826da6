//! Parallel sums, for any number of outputs with any number of terms.

use crate::device::{self, WARP};
use crate::field::{Fp, Fr};
use crate::global::Global;

/// The largest block that a [`Split`] runs in, and so its largest team.
pub const MAX_BLOCK: usize = 256;
/// The most sums that one output may have.
const MAX_SUMS: usize = 2;

shared_layout! {
    /// Shares the terms of each output among `slices` teams of `2^lane_bits` neighbouring threads.
    /// A team adds up its threads' shares, and [`sum_slices`] adds up the teams'.
    pub struct Split {
        /// `[slices, outputs, sums]`.
        pub out: Global<Fr>,
        pub outputs: usize,
        pub slices: usize,
        pub lane_bits: usize,
        /// Of all [`threads`](Self::threads), those that this launch runs. It starts at a whole block.
        pub first_thread: usize,
        pub end_thread: usize,
    }
}

/// The terms of an output that fall to one thread.
#[derive(Clone, Copy)]
pub struct Share {
    first: usize,
    step: usize,
}

impl Share {
    /// The share of `0..terms`. Neighbouring threads get neighbouring terms.
    #[inline(always)]
    pub fn of(self, terms: usize) -> impl Iterator<Item = usize> {
        device::stride(self.first, terms, self.step)
    }
}

impl Split {
    /// How many threads have work.
    #[inline(always)]
    pub fn threads(&self) -> usize {
        (self.outputs * self.slices) << self.lane_bits
    }

    /// Writes each team's total of `partial(output, share)`.
    ///
    /// # Safety
    /// Every thread must call this once, in blocks of at most [`MAX_BLOCK`] that are whole teams and
    /// whole warps. `out` must be valid for `N` sums an output.
    #[inline(always)]
    pub unsafe fn run<const N: usize>(&self, partial: impl Fn(usize, Share) -> [Fr; N]) {
        const { assert!(N <= MAX_SUMS) };
        let scratch = shared_array!(Fr; MAX_SUMS * MAX_BLOCK / WARP as usize).cast::<[Fr; N]>();
        let (block, bits) = (device::block_size() as usize, self.lane_bits as u32);
        let start = self.first_thread + device::block_index() as usize * block;
        let end = self.end_thread.min(self.threads());
        // The whole block leaves this loop together, as `team_sum` needs.
        for first_thread in device::stride(start, end, device::grid_size() as usize * block) {
            let thread = first_thread + device::thread_index() as usize;
            let (team, lane) = (thread >> bits, thread & ((1 << bits) - 1));
            let has_work = thread < end;
            let mut sums = [Fr::ZERO; N];
            if has_work {
                let slice = team / self.outputs;
                let share = Share { first: slice << bits | lane, step: self.slices << bits };
                sums = partial(team - slice * self.outputs, share);
            }
            // SAFETY: the caller's promises; and only a team's first thread writes its totals.
            unsafe {
                let totals = team_sum(sums, 1 << bits, scratch);
                if device::opaque(has_work) && lane == 0 {
                    self.out.cast::<[Fr; N]>().set(team, totals);
                }
            }
        }
    }
}

/// The sums over a team of `lanes` threads, in its first thread.
///
/// # Safety
/// The whole block must call this together, and `scratch` must have an entry for each warp.
#[inline(always)]
unsafe fn team_sum<const N: usize>(
    mut sums: [Fr; N],
    lanes: u32,
    scratch: *mut [Fr; N],
) -> [Fr; N] {
    let mut distance = lanes.min(WARP) / 2;
    while distance > 0 {
        for sum in &mut sums {
            let mut limbs = sum.0;
            for limb in &mut limbs {
                // SAFETY: the whole warp is here.
                *limb = unsafe { device::shuffle_xor(*limb, distance) };
            }
            *sum += Fp(limbs);
        }
        distance /= 2;
    }
    if lanes > WARP {
        let thread = device::thread_index();
        let warp = (thread / WARP) as usize;
        // SAFETY: the whole block is here, and barriers part the writes from the reads.
        unsafe {
            if thread.is_multiple_of(WARP) {
                *scratch.add(warp) = sums;
            }
            device::barrier();
            if thread & (lanes - 1) == 0 {
                for other in 1..(lanes / WARP) as usize {
                    for (sum, addend) in sums.iter_mut().zip(&*scratch.add(warp + other)) {
                        *sum += *addend;
                    }
                }
            }
            device::barrier();
        }
    }
    sums
}

kernel! {
    /// `out[i] = Σ_s partials[s, i]`, for `s` below `slices`.
    ///
    /// # Safety
    /// As for [`Split::run`], and `partials` must hold `slices · split.outputs` scalars.
    pub unsafe fn sum_slices(split: Split, partials: Global<Fr>, slices: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            split.run(#[inline(always)] |output, share| {
                let mut sum = Fr::ZERO;
                for slice in share.of(slices) {
                    sum += partials.get(slice * split.outputs + output);
                }
                [sum]
            })
        }
    }
}
