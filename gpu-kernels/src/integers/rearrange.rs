//! Kernels that work along one axis of a tensor, seen as `[outer, len, inner]`.
//!
//! Each must be launched in whole warps, on a valid input of that shape.

use super::{Output, Tensor};
use crate::global::Global;
use crate::tables::tensor::Axis;

shared_layout! {
    pub struct NewAxis {
        pub len: usize,
        pub step: i64,
    }

    /// Position `[i₀, i₁, …]` reads `(offset + Σ stepₖ · iₖ) / divisor`, or zero if that is out of
    /// bounds.
    pub struct Gather {
        pub axes: Global<NewAxis>,
        pub rank: usize,
        /// The product of the new axes' lengths.
        pub len: usize,
        pub offset: i64,
        pub divisor: usize,
        /// 1 if a division with a remainder reads zero too.
        pub exact: usize,
    }
}

impl Gather {
    /// # Safety
    /// The axes must be valid.
    #[inline(always)]
    unsafe fn source(&self, mut position: usize, input_len: usize) -> Option<usize> {
        let mut sum = self.offset;
        for axis in (0..self.rank).rev() {
            // SAFETY: the caller's promise.
            let NewAxis { len, step } = unsafe { self.axes.get(axis) };
            sum += step * (position % len) as i64;
            position /= len;
        }
        let sum = usize::try_from(sum).ok()?;
        let source = sum / self.divisor;
        (source < input_len && (self.exact == 0 || source * self.divisor == sum)).then_some(source)
    }
}

/// The most values that one thread folds. A longer axis takes further launches.
pub const RUN: usize = 64;

/// Folds each run of [`RUN`] values along `axis` with `combine`.
///
/// # Safety
/// See the module. The output must be `[outer, runs, inner]`, and the axis not empty.
#[inline(always)]
unsafe fn reduce(out: Output, input: Tensor, axis: Axis, combine: impl Fn(i128, i128) -> i128) {
    let runs = axis.len.div_ceil(RUN);
    // SAFETY: the caller's promise.
    unsafe {
        out.fill(|index| {
            let (line, i) = (index / axis.inner, index % axis.inner);
            let start = line % runs * RUN;
            let first = (line / runs * axis.len + start) * axis.inner + i;
            let rest = (1..RUN.min(axis.len - start)).map(|k| input.get(first + k * axis.inner));
            rest.fold(input.get(first), &combine)
        });
    }
}

kernel! {
    /// The sum of each run along `axis`.
    ///
    /// # Safety
    /// As for [`reduce`].
    pub unsafe fn total(out: Output, input: Tensor, axis: Axis) {
        // SAFETY: the caller's promise.
        unsafe { reduce(out, input, axis, |a, b| a + b) }
    }

    /// The largest value of each run along `axis`.
    ///
    /// # Safety
    /// As for [`reduce`].
    pub unsafe fn largest(out: Output, input: Tensor, axis: Axis) {
        // SAFETY: the caller's promise.
        unsafe { reduce(out, input, axis, i128::max) }
    }

    /// `out[o, j, i] = input[o, source of j, i]`: patches, padding, repeats and transpositions.
    ///
    /// # Safety
    /// See the module. The output must be `[outer, map.len, inner]`, and the map's axes valid.
    pub unsafe fn gather(out: Output, input: Tensor, axis: Axis, map: Gather) {
        // SAFETY: the caller's promise, and a source is inside the axis.
        unsafe {
            out.fill(|index| {
                let (line, i) = (index / axis.inner, index % axis.inner);
                let source = map.source(line % map.len, axis.len);
                source.map_or(0, |k| input.get((line / map.len * axis.len + k) * axis.inner + i))
            });
        }
    }
}
