//! Writing a tensor piece by piece. What a kernel calls here is inlined, so that the compiler
//! vectorises it for the kernel's processor features.

use std::ops::{BitOr, Range};

use super::double::Double;

/// Plain element-wise steps that outweigh handing a task to a thread.
const GRAIN: usize = 1 << 15;

/// The fewest bits of two's complement that hold `value`.
pub(crate) fn signed_width(value: i128) -> u32 {
    129 - (value ^ (value >> 127)).leading_zeros()
}

/// What is known of some integers without reading them again.
#[derive(Clone, Copy, Default)]
pub(crate) struct Summary {
    /// The bitwise or of the integers, the negative ones complemented.
    magnitudes: i128,
    pub has_negative: bool,
}

impl Summary {
    pub fn width(self) -> u32 {
        signed_width(self.magnitudes)
    }
}

impl BitOr for Summary {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        let has_negative = self.has_negative | other.has_negative;
        Self { magnitudes: self.magnitudes | other.magnitudes, has_negative }
    }
}

/// How to share out the work on a result.
#[derive(Clone, Copy)]
pub(crate) struct Blocks {
    /// The entries that a kernel writes in one call.
    pub len: usize,
    /// The work on an entry, in plain element-wise steps.
    pub cost: usize,
}

impl Blocks {
    /// Short enough that further passes over a block find it in the first-level cache.
    pub const PLAIN: Self = Self { len: 1 << 9, cost: 1 };
}

/// Consecutive entries of a result. Without high words, each value must fit its low one.
pub(crate) struct Slots<'a> {
    pub low: &'a mut [i64],
    pub high: Option<&'a mut [i64]>,
}

impl<'a> Slots<'a> {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.low.len()
    }

    #[inline(always)]
    pub fn part(&mut self, range: Range<usize>) -> Slots<'_> {
        let high = self.high.as_mut().map(|high| &mut high[range.clone()]);
        Slots { low: &mut self.low[range], high }
    }

    /// Cuts up to `len` entries off the front.
    pub fn take_front(&mut self, len: usize) -> Self {
        let len = len.min(self.len());
        let front = |words: &mut &'a mut [i64]| words.split_off_mut(..len).unwrap_or_default();
        Self { low: front(&mut self.low), high: self.high.as_mut().map(front) }
    }

    /// Replaces each entry by `change(index, entry)`.
    #[inline(always)]
    #[expect(
        clippy::needless_range_loop,
        reason = "a plain range lets `change` shed bounds checks"
    )]
    pub fn update(&mut self, change: impl Fn(usize, Double) -> Double) {
        let (len, low) = (self.len(), &mut *self.low);
        if let Some(high) = &mut self.high {
            let high = &mut high[..len];
            for i in 0..len {
                Double { low: low[i], high: high[i] } =
                    change(i, Double { low: low[i], high: high[i] });
            }
        } else {
            for i in 0..len {
                low[i] = change(i, low[i].into()).low;
            }
        }
    }

    #[inline(always)]
    pub fn write(&mut self, value: impl Fn(usize) -> Double) {
        self.update(
            #[inline(always)]
            |i, _| value(i),
        );
    }

    #[inline(always)]
    pub fn add(&mut self, value: impl Fn(usize) -> Double) {
        self.update(
            #[inline(always)]
            |i, sum| sum + value(i),
        );
    }

    #[inline(always)]
    pub fn summary(&self) -> Summary {
        let (mut magnitudes, mut signs) = (Double::default(), 0);
        if let Some(high) = &self.high {
            for i in 0..self.len().min(high.len()) {
                magnitudes.low |= self.low[i] ^ (high[i] >> 63);
                magnitudes.high |= high[i] ^ (high[i] >> 63);
                signs |= high[i];
            }
        } else {
            for &low in &*self.low {
                magnitudes.low |= low ^ (low >> 63);
                signs |= low;
            }
        }
        Summary { magnitudes: magnitudes.into(), has_negative: signs < 0 }
    }

    /// Passes each block to `kernel`, with the index of its first entry, counted from `start`.
    pub fn by_blocks(
        mut self,
        start: usize,
        blocks: Blocks,
        kernel: &(dyn Fn(usize, Slots<'_>) -> Summary + Sync),
    ) -> Summary {
        let len = self.len();
        if len > blocks.len && len * blocks.cost >= 2 * GRAIN && rayon::current_num_threads() > 1 {
            let half = (len / 2).next_multiple_of(blocks.len);
            let front = self.take_front(half);
            let (front, back) = rayon::join(
                || front.by_blocks(start, blocks, kernel),
                || self.by_blocks(start + half, blocks, kernel),
            );
            return front | back;
        }
        let starts = (start..start + len).step_by(blocks.len);
        starts
            .fold(Summary::default(), |all, start| all | kernel(start, self.take_front(blocks.len)))
    }
}
