//! The memory of tensors. A step of training makes thousands of them, in the sizes of the step
//! before, and to map and wipe each anew would cost more than to compute it.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut, Range};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::backend::Wiped;

/// Words in a cache line.
const LINE: usize = 8;

/// The allocator is quick enough for fewer words than this.
const SHORTEST_SPARE: usize = 1 << 10;

/// The most words that are kept for reuse: 256 MiB.
const MOST_SPARE: usize = 1 << 25;

static SPARES: Mutex<Spares> = Mutex::new(Spares::NONE);

/// Buffers that no tensor uses, oldest first. They hold old values until they leave.
struct Spares {
    buffers: VecDeque<Wiped<i64>>,
    words: usize,
    /// The number of [`Recycling`]s.
    holders: usize,
}

impl Spares {
    const NONE: Self = Self { buffers: VecDeque::new(), words: 0, holders: 0 };

    fn lock() -> MutexGuard<'static, Self> {
        SPARES.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The newest buffer of this length, which is the likeliest to be in the cache.
    fn take(&mut self, len: usize) -> Option<Wiped<i64>> {
        let position = self.buffers.iter().rposition(|buffer| buffer.len() == len)?;
        self.words -= len;
        self.buffers.remove(position)
    }

    /// Returns the buffers that it has no room for.
    fn keep(&mut self, buffer: Wiped<i64>) -> Vec<Wiped<i64>> {
        if self.holders == 0 || buffer.len() > MOST_SPARE {
            return vec![buffer];
        }
        self.words += buffer.len();
        self.buffers.push_back(buffer);
        self.shrink_to(MOST_SPARE)
    }

    /// Returns the buffers that leave. Wiping them runs other rayon tasks, which may need the lock,
    /// so drop them only after it.
    fn shrink_to(&mut self, words: usize) -> Vec<Wiped<i64>> {
        let mut leaving = Vec::new();
        while self.words > words
            && let Some(oldest) = self.buffers.pop_front()
        {
            self.words -= oldest.len();
            leaving.push(oldest);
        }
        leaving
    }
}

/// While one exists, the memory of dropped tensors is kept for new ones. Dropping it wipes and frees
/// that memory.
pub(crate) struct Recycling(());

impl Recycling {
    pub fn begin() -> Self {
        Spares::lock().holders += 1;
        Self(())
    }

    /// Wipes and frees what has been kept so far.
    pub fn release() {
        let leaving = Spares::lock().shrink_to(0);
        drop(leaving);
    }
}

impl Drop for Recycling {
    fn drop(&mut self) {
        Spares::lock().holders -= 1;
        Self::release();
    }
}

/// Words that are wiped before their memory is freed.
pub(super) struct Words {
    buffer: Wiped<i64>,
    used: Range<usize>,
}

impl Words {
    /// `len` words of any value, from the start of a cache line.
    pub fn scratch(len: usize) -> Self {
        let spare = (len >= SHORTEST_SPARE).then(|| Spares::lock().take(len + LINE)).flatten();
        let mut buffer = spare.unwrap_or_else(|| Wiped::zeros(len + LINE));
        if cfg!(test) {
            // Tests must catch a kernel that counts on zeros.
            buffer.fill(0x5eed << 48);
        }
        let start = (buffer.as_ptr().addr() / size_of::<i64>()).wrapping_neg() % LINE;
        Self { buffer, used: start..start + len }
    }
}

impl From<Vec<i64>> for Words {
    fn from(words: Vec<i64>) -> Self {
        Self { used: 0..words.len(), buffer: words.into() }
    }
}

impl Clone for Words {
    fn clone(&self) -> Self {
        let mut copy = Self::scratch(self.len());
        copy.copy_from_slice(self);
        copy
    }
}

impl Deref for Words {
    type Target = [i64];

    #[inline]
    fn deref(&self) -> &[i64] {
        &self.buffer[self.used.clone()]
    }
}

impl DerefMut for Words {
    fn deref_mut(&mut self) -> &mut [i64] {
        &mut self.buffer[self.used.clone()]
    }
}

impl Drop for Words {
    fn drop(&mut self) {
        let is_scratch = self.buffer.len() == self.len() + LINE;
        if is_scratch && self.len() >= SHORTEST_SPARE {
            let buffer = std::mem::replace(&mut self.buffer, Vec::new().into());
            let leaving = Spares::lock().keep(buffer);
            drop(leaving);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spares_are_kept_only_while_held_and_leave_oldest_first() {
        let mut spares = Spares::NONE;
        assert_eq!(spares.keep(vec![1; 4].into()).len(), 1);
        spares.holders = 1;
        for buffer in [vec![2; 4], vec![3; 4], vec![4; 4], vec![5; 6]] {
            assert!(spares.keep(buffer.into()).is_empty());
        }
        assert!(spares.take(5).is_none());
        assert_eq!(spares.take(4).unwrap()[0], 4);
        let firsts = |buffers: Vec<Wiped<i64>>| Vec::from_iter(buffers.iter().map(|it| it[0]));
        assert_eq!(firsts(spares.shrink_to(10)), [2]);
        assert_eq!(firsts(spares.shrink_to(0)), [3, 5]);
    }
}
