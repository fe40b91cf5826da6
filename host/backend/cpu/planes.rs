//! Integers as byte planes, in host memory.

use rayon::prelude::*;

use super::Path;
use super::memory::take_front;
use super::portable;
use crate::backend::{Integers, Wiped};

const CACHE_LINE: usize = 64;

/// Integers per task.
const GRAIN: usize = 1 << 14;

/// Plane `k` holds byte `k` of every integer.
pub(crate) struct Planes {
    bytes: Wiped<u8>,
    /// Where the first plane starts, at a cache line.
    first: usize,
    /// An odd number of cache lines, so that the bytes of one integer don't share a cache set.
    stride: usize,
    len: usize,
    plane_count: usize,
}

impl Planes {
    /// `len` zeros of `plane_count` bytes each.
    pub fn zeroed(len: usize, plane_count: usize) -> Self {
        let stride = (len.div_ceil(CACHE_LINE) | 1) * CACHE_LINE;
        let bytes = Wiped::<u8>::zeros(stride * plane_count + CACHE_LINE);
        let first = bytes.as_ptr().addr().wrapping_neg() % CACHE_LINE;
        Self { bytes, first, stride, len, plane_count }
    }

    /// The number of integers.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn plane_count(&self) -> usize {
        self.plane_count
    }

    /// Byte `index` of every integer.
    pub fn plane(&self, index: usize) -> &[u8] {
        &self.bytes[self.first + index * self.stride..][..self.len]
    }

    #[cfg(test)]
    pub fn plane_mut(&mut self, index: usize) -> &mut [u8] {
        &mut self.bytes[self.first + index * self.stride..][..self.len]
    }

    /// See [`Backend::store`](crate::backend::Backend::store).
    pub fn store(&mut self, path: Path, offset: usize, values: &Integers, width: u32) {
        let len = values.len().min(self.len - offset);
        let planes = self.bytes[self.first..].chunks_mut(self.stride).take(self.plane_count);
        let mut rest: Vec<_> = planes.map(|plane| &mut plane[offset..offset + len]).collect();
        let mut tasks: Vec<_> = (0..len.div_ceil(GRAIN))
            .flat_map(|_| Vec::from_iter(rest.iter_mut().map(|plane| take_front(plane, GRAIN))))
            .collect();
        tasks.par_chunks_mut(self.plane_count).enumerate().for_each(|(task, planes)| {
            let range = task * GRAIN..len.min((task + 1) * GRAIN);
            let high = values.high().map(|high| &high[range.clone()]);
            path.vectorised(
                #[inline(always)]
                || portable::planes::store(planes, &values.low()[range], high, width),
            );
        });
    }
}
