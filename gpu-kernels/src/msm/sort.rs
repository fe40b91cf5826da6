//! A counting sort of signed digits by bucket: count, take prefix sums, scatter.

use super::{Shape, Term, Windows};
use crate::device;

/// How many counters one thread of the prefix sum takes.
pub const SCAN_FAN_IN: u32 = 32;

/// Calls `visit` on the terms of this thread's share of the scalars.
///
/// Booth's digit is a window read as a signed number, plus the bit below it. That needs no carry
/// from other windows, and is zero all along a run of sign bits.
///
/// # Safety
/// `scalars` must hold `shape`, and every window must start inside a scalar.
#[inline(always)]
unsafe fn for_each_term(scalars: *const u32, shape: Shape, windows: Windows, visit: impl Fn(Term)) {
    for index in device::grid_stride(shape.scalars() as usize) {
        let (row, column) = (index as u32 / shape.columns, index as u32 % shape.columns);
        // SAFETY: each `k` below is less than `shape.limbs`.
        let limb = |k: u32| unsafe { *scalars.add(index * shape.limbs as usize + k as usize) };
        let mut below = 0;
        for window in 0..windows.count {
            let (k, shift) = (window * windows.bits / 32, window * windows.bits % 32);
            let low = limb(k);
            let high = if k + 1 < shape.limbs { limb(k + 1) } else { (low as i32 >> 31) as u32 };
            let bits = (((u64::from(high) << 32) | u64::from(low)) >> shift) as i32;
            let signed = (bits << (32 - windows.bits)) >> (32 - windows.bits);
            let digit = signed + below;
            below = i32::from(signed < 0);
            if digit != 0 {
                let first_bucket = (row * windows.count + window) * windows.magnitudes();
                visit(Term {
                    bucket: first_bucket + digit.unsigned_abs() - 1,
                    signed_column: 2 * column + u32::from(digit < 0),
                });
            }
        }
    }
}

kernel! {
    /// Adds one to a bucket's counter for each of its terms.
    ///
    /// # Safety
    /// `scalars` must hold `shape`, every window must start inside a scalar, and `counts` must have
    /// a counter for each bucket.
    pub unsafe fn count_terms(counts: *mut u32, scalars: *const u32, shape: Shape, windows: Windows) {
        // SAFETY: the caller's promise.
        unsafe {
            for_each_term(scalars, shape, windows, |term| {
                device::atomic_add(counts.add(term.bucket as usize), 1);
            });
        }
    }

    /// Fills each bucket from its end, which leaves `bounds` holding where each starts.
    ///
    /// # Safety
    /// As for [`count_terms`]; `bounds` must be the inclusive prefix sums of its counts, and
    /// `terms` as long as their total.
    pub unsafe fn scatter_terms(
        terms: *mut Term,
        bounds: *mut u32,
        scalars: *const u32,
        shape: Shape,
        windows: Windows,
    ) {
        // SAFETY: the caller's promise; the atomic hands out each place once.
        unsafe {
            for_each_term(scalars, shape, windows, |term| {
                let end = device::atomic_add(bounds.add(term.bucket as usize), u32::MAX);
                *terms.add(end as usize - 1) = term;
            });
        }
    }

    /// The way up a prefix sum's tree: a thread for each run of [`SCAN_FAN_IN`] counters writes
    /// their total.
    ///
    /// # Safety
    /// `counts` must hold `len` counters, and `totals` one for each run.
    pub unsafe fn scan_up(totals: *mut u32, counts: *const u32, len: u32) {
        let Some(run) = device::element_index(len.div_ceil(SCAN_FAN_IN)) else { return };
        // SAFETY: the caller's promise.
        unsafe { *totals.add(run) = counters_of(run, len).map(|i| *counts.add(i)).sum() }
    }

    /// The way down: replaces counters by their inclusive prefix sums, given those of the totals.
    ///
    /// # Safety
    /// As for [`scan_up`], except that the last run's total is not read.
    pub unsafe fn scan_down(totals: *const u32, counts: *mut u32, len: u32) {
        let Some(run) = device::element_index(len.div_ceil(SCAN_FAN_IN)) else { return };
        // SAFETY: the caller's promise.
        unsafe {
            let mut sum = if run == 0 { 0 } else { *totals.add(run - 1) };
            for i in counters_of(run, len) {
                sum += *counts.add(i);
                *counts.add(i) = sum;
            }
        }
    }
}

#[inline(always)]
fn counters_of(run: usize, len: u32) -> core::ops::Range<usize> {
    let start = run * SCAN_FAN_IN as usize;
    start..(start + SCAN_FAN_IN as usize).min(len as usize)
}
