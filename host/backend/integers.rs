//! The integers that the trainer computes with, in host memory.

use std::borrow::Cow;

use rayon::prelude::*;

use super::{Wiped, wipe};

/// Elements per task in element-wise work: enough to outweigh handing it to a thread.
const GRAIN: usize = 1 << 14;

/// The storage of [`Integers`]. Either kind may hold small values.
#[derive(Clone)]
pub(crate) enum Values {
    Narrow(Vec<i64>),
    Wide(Vec<i128>),
}

/// A vector of integers that knows how many bits they need. It is wiped when dropped.
#[derive(Clone)]
pub(crate) struct Integers {
    values: Values,
    width: u32,
}

/// The fewest bits of two's complement that hold `value`.
pub(crate) fn signed_width(value: i128) -> u32 {
    129 - (value ^ (value >> 127)).leading_zeros()
}

impl Integers {
    /// Takes `values` whose exact [`width`](Self::width) the caller has already found.
    pub fn with_width(values: Values, width: u32) -> Self {
        Self { values, width }
    }

    /// `value(i)` for each `i` below `len`. Each must fit `bound` bits of two's complement.
    pub fn from_fn(len: usize, bound: u32, value: impl Fn(usize) -> i128 + Sync) -> Self {
        fn fill<T: Send>(len: usize, value: impl Fn(usize) -> (T, i128) + Sync) -> (Vec<T>, u32) {
            // Zeroing it first would be a pass over the memory on one thread.
            let mut out = Vec::with_capacity(len);
            let magnitudes = out.spare_capacity_mut()[..len].par_chunks_mut(GRAIN).enumerate().map(
                |(block, slots)| {
                    let mut magnitudes = 0;
                    for (offset, slot) in slots.iter_mut().enumerate() {
                        let (stored, magnitude) = value(block * GRAIN + offset);
                        slot.write(stored);
                        magnitudes |= magnitude;
                    }
                    magnitudes
                },
            );
            let width = signed_width(magnitudes.reduce(|| 0, |a, b| a | b));
            // SAFETY: the blocks cover the first `len` slots, and each has written all of its own.
            unsafe { out.set_len(len) };
            (out, width)
        }
        if bound <= 64 {
            let (out, width) = fill(len, |i| {
                let narrow = value(i) as i64;
                (narrow, i128::from((narrow ^ (narrow >> 63)) as u64))
            });
            Self { values: Values::Narrow(out), width }
        } else {
            let (out, width) = fill(len, |i| {
                let wide = value(i);
                (wide, wide ^ (wide >> 127))
            });
            Self { values: Values::Wide(out), width }
        }
    }

    pub fn values(&self) -> &Values {
        &self.values
    }

    /// The same integers in 64 bits each, which they must fit.
    pub fn narrowed(&self) -> Cow<'_, Self> {
        match self.values {
            Values::Narrow(_) => Cow::Borrowed(self),
            Values::Wide(_) => Cow::Owned(Self::from_fn(self.len(), i64::BITS, |i| self.get(i))),
        }
    }

    /// If the integers are stored in 64 bits, lets `edit` change them and say their new width.
    pub fn edit_narrow(&mut self, edit: impl FnOnce(&mut [i64]) -> u32) -> bool {
        let Values::Narrow(values) = &mut self.values else { return false };
        self.width = edit(values);
        true
    }

    /// The fewest bits of two's complement that hold every value: at least 1.
    pub fn width(&self) -> u32 {
        self.width
    }

    pub fn len(&self) -> usize {
        match &self.values {
            Values::Narrow(values) => values.len(),
            Values::Wide(values) => values.len(),
        }
    }

    #[inline]
    pub fn get(&self, index: usize) -> i128 {
        match &self.values {
            Values::Narrow(values) => values[index].into(),
            Values::Wide(values) => values[index],
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = i128> + '_ {
        (0..self.len()).map(|index| self.get(index))
    }
}

impl Drop for Integers {
    fn drop(&mut self) {
        match &mut self.values {
            Values::Narrow(values) => wipe(values),
            Values::Wide(values) => wipe(values),
        }
    }
}

impl From<Vec<i64>> for Integers {
    fn from(values: Vec<i64>) -> Self {
        let of_block =
            |block: &[i64]| block.iter().fold(0, |all, value| all | (value ^ (value >> 63)));
        let magnitudes = values.par_chunks(GRAIN).map(of_block).reduce(|| 0, |a, b| a | b);
        Self { width: signed_width(magnitudes.into()), values: Values::Narrow(values) }
    }
}

impl From<Vec<i128>> for Integers {
    fn from(values: Vec<i128>) -> Self {
        let width =
            signed_width(values.iter().fold(0, |all, value| all | (value ^ (value >> 127))));
        if width <= 64 {
            let values = Wiped::from(values);
            return Self::from_fn(values.len(), width, |index| values[index]);
        }
        Self { values: Values::Wide(values), width }
    }
}

impl PartialEq for Integers {
    fn eq(&self, other: &Self) -> bool {
        self.width == other.width && self.iter().eq(other.iter())
    }
}

/// Shows no values: they are weights, activations or data.
impl std::fmt::Debug for Integers {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Integers({} values)", self.len())
    }
}
