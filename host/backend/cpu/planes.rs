//! Integers as byte planes, in host memory.

/// Plane `k` holds byte `k` of every integer.
pub(crate) struct Planes {
    bytes: Vec<u8>,
    len: usize,
    plane_count: usize,
}

impl Planes {
    /// `len` zeros of `plane_count` bytes each.
    pub fn zeroed(len: usize, plane_count: usize) -> Self {
        Self { bytes: vec![0; len * plane_count], len, plane_count }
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
        &self.bytes[index * self.len..][..self.len]
    }

    pub fn plane_mut(&mut self, index: usize) -> &mut [u8] {
        &mut self.bytes[index * self.len..][..self.len]
    }
}
