//! The integers that the trainer computes with, in host memory.

mod double;
mod slots;
mod words;

use std::sync::Arc;

pub(crate) use double::{Double, nearest_integer};
pub(crate) use slots::{Blocks, Slots, Summary, signed_width};
pub(crate) use words::Recycling;

use self::words::Words;
use super::Wiped;

/// A vector of integers that knows how many bits they need. Clones share its memory, which is wiped
/// before it is freed.
///
/// Low and high words lie apart, so that loops over them vectorise and can skip the high ones.
#[derive(Clone)]
pub(crate) struct Integers {
    low: Arc<Words>,
    /// Only if the width is over 64.
    high: Option<Arc<Words>>,
    summary: Summary,
}

impl Integers {
    /// `len` integers of at most `bound` bits. `write` must set every one, and summarise them.
    pub fn written(len: usize, bound: u32, write: impl FnOnce(Slots<'_>) -> Summary) -> Self {
        let mut low = Words::scratch(len);
        let mut high = (bound > i64::BITS).then(|| Words::scratch(len));
        let summary = write(Slots { low: &mut low, high: high.as_deref_mut() });
        let high = high.filter(|_| summary.width() > i64::BITS).map(Arc::new);
        Self { low: Arc::new(low), high, summary }
    }

    /// `value(i)` for each `i` below `len`. Each must fit `bound` bits of two's complement.
    pub fn from_fn(len: usize, bound: u32, value: impl Fn(usize) -> i128 + Sync) -> Self {
        Self::written(len, bound, |all| {
            all.by_blocks(0, Blocks { cost: 4, ..Blocks::PLAIN }, &|start, mut out| {
                out.write(|i| value(start + i).into());
                out.summary()
            })
        })
    }

    /// Lets `edit` change integers that fit 64 bits into others that do, and summarise them.
    pub fn edit_narrow(&mut self, edit: impl FnOnce(Slots<'_>) -> Summary) {
        assert!(self.high.is_none(), "the integers are wide");
        self.summary = edit(Slots { low: &mut Arc::make_mut(&mut self.low)[..], high: None });
    }

    /// The low 64 bits of each integer.
    #[inline]
    pub fn low(&self) -> &[i64] {
        &self.low
    }

    /// The high 64 bits of each integer, if any needs them.
    #[inline]
    pub fn high(&self) -> Option<&[i64]> {
        self.high.as_ref().map(|high| &high[..])
    }

    /// The fewest bits of two's complement that hold every value: at least 1.
    pub fn width(&self) -> u32 {
        self.summary.width()
    }

    pub fn has_negative(&self) -> bool {
        self.summary.has_negative
    }

    pub fn len(&self) -> usize {
        self.low.len()
    }

    #[inline]
    pub fn get(&self, index: usize) -> i128 {
        let low = self.low[index];
        self.high().map_or(low.into(), |high| Double { low, high: high[index] }.into())
    }

    pub fn iter(&self) -> impl Iterator<Item = i128> + '_ {
        (0..self.len()).map(|index| self.get(index))
    }
}

impl From<Vec<i64>> for Integers {
    fn from(mut values: Vec<i64>) -> Self {
        let all = Slots { low: &mut values, high: None };
        let summary = all.by_blocks(0, Blocks::PLAIN, &|_, block| block.summary());
        Self { low: Arc::new(values.into()), high: None, summary }
    }
}

impl From<Vec<i128>> for Integers {
    fn from(values: Vec<i128>) -> Self {
        let values = Wiped::from(values);
        let bound =
            signed_width(values.iter().fold(0, |all, value| all | (value ^ (value >> 127))));
        Self::from_fn(values.len(), bound, |index| values[index])
    }
}

impl PartialEq for Integers {
    fn eq(&self, other: &Self) -> bool {
        (self.low(), self.high()) == (other.low(), other.high())
    }
}

/// Shows no values: they are weights, activations or data.
impl std::fmt::Debug for Integers {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Integers({} values)", self.len())
    }
}
