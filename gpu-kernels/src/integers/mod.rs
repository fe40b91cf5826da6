//! The trainer's tensors of integers, and the kernels that compute one from others.

pub mod matmul;
pub mod pointwise;
pub mod rearrange;

use crate::device;
use crate::global::Global;

shared_layout! {
    /// `len` integers, each of `words` little-endian words of two's complement: one or two.
    pub struct Tensor {
        pub values: Global<i64>,
        pub len: usize,
        pub words: usize,
    }

    /// A tensor to fill, and all that the host learns of it.
    pub struct Output {
        pub tensor: Tensor,
        /// Two counters that start at zero. They end as the most bits of any value besides its sign,
        /// and as 1 if any value is negative.
        pub summary: Global<u32>,
    }
}

/// The integer with these little-endian words.
#[inline(always)]
pub fn join([low, high]: [i64; 2]) -> i128 {
    i128::from(high) << 64 | i128::from(low as u64)
}

impl Tensor {
    /// # Safety
    /// The tensor must be valid, and `index` below its length.
    #[inline(always)]
    pub unsafe fn get(&self, index: usize) -> i128 {
        // SAFETY: the caller's promise.
        unsafe {
            let low = self.values.get(index * self.words);
            join([low, if self.words == 2 { self.values.get(2 * index + 1) } else { low >> 63 }])
        }
    }

    /// # Safety
    /// As for [`get`](Self::get), and no other thread may be using the integer.
    #[inline(always)]
    pub unsafe fn set(&self, index: usize, value: i128) {
        // SAFETY: the caller's promise.
        unsafe {
            self.values.set(index * self.words, value as i64);
            if self.words == 2 {
                self.values.set(2 * index + 1, (value >> 64) as i64);
            }
        }
    }
}

impl Output {
    /// Sets each integer to `value(index)`.
    ///
    /// # Safety
    /// The output must be valid. The whole grid must make this call, in blocks of whole warps.
    #[inline(always)]
    pub unsafe fn fill(&self, value: impl Fn(usize) -> i128) {
        let (mut magnitudes, mut signs) = (0, 0);
        for index in device::grid_stride(self.tensor.len) {
            let value = value(index);
            // SAFETY: `index` is below the length, and is this thread's alone.
            unsafe { self.tensor.set(index, value) };
            magnitudes |= value ^ (value >> 127);
            signs |= u32::from(value < 0);
        }
        for (counter, mut most) in [(0, i128::BITS - magnitudes.leading_zeros()), (1, signs)] {
            // SAFETY: the whole warp is here, and the counters change only atomically.
            unsafe {
                for level in 0..device::WARP.ilog2() {
                    most = most.max(device::shuffle_xor(most, 1 << level));
                }
                if most > 0 && device::thread_index().is_multiple_of(device::WARP) {
                    device::atomic_max(self.summary.pointer(counter), most);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn filling_finds_the_width_and_the_signs() {
        for (values, expected) in
            [([0, 0], [0, 0]), ([5, -1], [3, 1]), ([1 << 70, 7], [71, 0]), ([-1 << 70, 0], [70, 1])]
        {
            let (mut stored, mut summary) = ([0i128; 2], [0; 2]);
            let tensor = Tensor { values: Global::of(&mut stored).cast(), len: 2, words: 2 };
            // SAFETY: the host's grid is one thread, and the sizes are those above.
            unsafe { Output { tensor, summary: Global::of(&mut summary) }.fill(|i| values[i]) };
            assert_eq!((stored, summary), (values, expected));
        }
    }
}
