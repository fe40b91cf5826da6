//! Integers as byte planes: plane `k` holds byte `k` of every integer.

use crate::device;
use crate::global::Global;
use crate::integers::Tensor;

shared_layout! {
    /// `count` planes of `len` bytes, each `stride` bytes after the one before.
    pub struct Planes {
        pub bytes: Global<u8>,
        pub len: usize,
        pub stride: usize,
        pub count: usize,
    }

    /// Bits `low..low + width` of every integer, read as a number.
    pub struct View {
        pub planes: Planes,
        pub low: u32,
        pub width: u32,
        /// 1 if the top bit has a negative weight.
        pub signed: u32,
        /// 1 if bit `low − 1` is added.
        pub round: u32,
    }

    /// `len` consecutive bytes of one plane, with no alignment.
    pub struct Row {
        pub bytes: Global<u8>,
        pub len: usize,
    }
}

impl View {
    /// The number at `index`, or zero past the end. Only the planes that it spans are read.
    ///
    /// # Safety
    /// The planes must be valid.
    #[inline(always)]
    pub unsafe fn get(&self, index: usize) -> i128 {
        let Planes { bytes, len, stride, count } = self.planes;
        if index >= len {
            return 0;
        }
        let first = (self.low - self.round) / 8;
        let mut plane = (self.low + self.width).div_ceil(8).min(count as u32);
        let mut word = 0u128;
        while plane > first {
            plane -= 1;
            // SAFETY: `plane` is below `count`, and `index` below `len`.
            word = word << 8 | u128::from(unsafe { bytes.get(plane as usize * stride + index) });
        }
        let (low, spare) = (self.low - 8 * first, 128 - self.width);
        let top_aligned = word << (spare - low);
        let value = if self.signed == 1 {
            top_aligned as i128 >> spare
        } else {
            (top_aligned >> spare) as i128
        };
        value + i128::from(word as u32 >> (low - self.round) & self.round)
    }
}

impl Row {
    /// Byte `index`, or zero past the end.
    ///
    /// # Safety
    /// The row must be valid.
    #[inline(always)]
    pub unsafe fn get(&self, index: usize) -> u8 {
        // SAFETY: `index` is below `len`.
        if index < self.len { unsafe { self.bytes.get(index) } } else { 0 }
    }
}

kernel! {
    /// Bit decomposition: overwrites every integer of `planes` with the low `width` bits of a value.
    ///
    /// # Safety
    /// The planes must be valid, and `values` must hold `planes.len` values.
    pub unsafe fn store_planes(planes: Planes, values: Tensor, width: u32) {
        let mask = u128::MAX >> (128 - width);
        for index in device::grid_stride(planes.len) {
            // SAFETY: `index` is below `planes.len`, and is this thread's alone.
            unsafe {
                let mut word = values.get(index) as u128 & mask;
                for plane in 0..planes.count {
                    planes.bytes.set(plane * planes.stride + index, word as u8);
                    word >>= 8;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_bits_read_back_as_fields() {
        let mut bytes = [0xaa; 4 * 10];
        let planes = Planes { bytes: Global::of(&mut bytes), len: 3, stride: 4, count: 10 };
        let mut values = [-1, 0x1280, -0x1281];
        let values = Tensor { values: Global::of(&mut values), len: 3, words: 1 };
        // SAFETY: the planes cover `bytes`, and there are three values.
        unsafe { store_planes(planes, values, 70) };
        let field = |low, width, signed, round| {
            // SAFETY: as above.
            [0, 1, 2, 3].map(|i| unsafe { View { planes, low, width, signed, round }.get(i) })
        };
        assert_eq!(field(0, 70, 1, 0), [-1, 0x1280, -0x1281, 0]);
        assert_eq!(field(8, 62, 1, 1), [0, 0x13, -0x13, 0]);
        assert_eq!(field(68, 30, 0, 0), [3, 0, 3, 0]);
    }
}
