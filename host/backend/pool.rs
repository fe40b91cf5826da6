//! The memory of wiped buffers, kept for the next ones.
//!
//! A chunk needs gigabytes for its trace and tables, and the system is slow to supply fresh pages.
//! What a buffer leaves is all zeros, so it serves the next as it is. Whenever no free range is long
//! enough, the pool first gives back as much as it asks for, so that it does not raise the peak.

use std::alloc::Layout;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::pages::{self, HUGE_PAGE};

/// The allocator reuses shorter buffers by itself.
const SHORTEST: usize = 1 << 17;

/// The alignment of a lease: a cache line.
const UNIT: usize = 64;

/// Short leases share a mapping of this many bytes.
const SHORTEST_MAPPING: usize = 16 << 20;

static POOL: Mutex<Pool> = Mutex::new(Pool::EMPTY);

/// Ranges of addresses that hold zeros and have no owner. No two touch.
struct Pool {
    /// The end of each, by its start.
    ends: BTreeMap<usize, usize>,
    /// The length and the start of each.
    by_len: BTreeSet<(usize, usize)>,
    /// The number of [`Pooling`]s.
    holders: usize,
}

impl Pool {
    const EMPTY: Self = Self { ends: BTreeMap::new(), by_len: BTreeSet::new(), holders: 0 };

    fn lock() -> MutexGuard<'static, Self> {
        POOL.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn insert(&mut self, mut range: Range<usize>) {
        if range.is_empty() {
            return;
        }
        let before = self.ends.range(..range.start).next_back();
        if let Some((&start, _)) = before.filter(|&(_, &end)| end == range.start) {
            self.remove(start);
            range.start = start;
        }
        range.end = self.remove(range.end);
        self.ends.insert(range.start, range.end);
        self.by_len.insert((range.len(), range.start));
    }

    /// Removes the range from `start`, if there is one, and returns its end.
    fn remove(&mut self, start: usize) -> usize {
        let end = self.ends.remove(&start).unwrap_or(start);
        self.by_len.remove(&(end - start, start));
        end
    }

    /// The front of the shortest range that has `len` bytes.
    fn take(&mut self, len: usize) -> Option<Range<usize>> {
        let &(_, start) = self.by_len.range((len, 0)..).next()?;
        let end = self.remove(start);
        self.insert(start + len..end);
        Some(start..start + len)
    }

    /// Takes whole huge pages out of the shortest ranges, until they hold `len` bytes or none is left.
    fn take_pages(&mut self, mut len: usize) -> Vec<Range<usize>> {
        let mut taken = Vec::new();
        for (size, start) in Vec::from_iter(self.by_len.range((HUGE_PAGE, 0)..).copied()) {
            let pages = start.next_multiple_of(HUGE_PAGE)..(start + size) / HUGE_PAGE * HUGE_PAGE;
            if len > 0 && !pages.is_empty() {
                self.remove(start);
                self.insert(start..pages.start);
                self.insert(pages.end..start + size);
                len = len.saturating_sub(pages.len());
                taken.push(pages);
            }
        }
        taken
    }

    fn give_back(&mut self, len: usize) {
        // SAFETY: all of the pool was mapped, and these pages have left it without an owner.
        self.take_pages(len).into_iter().for_each(|it| unsafe { pages::unmap(it) });
    }

    fn keep(&mut self, range: Range<usize>) {
        self.insert(range);
        if self.holders == 0 {
            self.give_back(usize::MAX);
        }
    }
}

/// While one exists, large buffers come from the pool. Dropping the last frees what it holds.
pub(crate) struct Pooling(());

impl Pooling {
    pub fn begin() -> Self {
        Pool::lock().holders += 1;
        Self(())
    }
}

impl Drop for Pooling {
    fn drop(&mut self) {
        let mut pool = Pool::lock();
        pool.holders -= 1;
        pool.keep(0..0);
    }
}

/// Memory from the pool. It starts as zeros, and must be zeros again wherever it is given up.
pub(super) struct Lease(Range<usize>);

impl Lease {
    /// Unless the allocator should serve this `layout`.
    pub fn new(layout: Layout) -> Option<Self> {
        if layout.size() < SHORTEST || layout.align() > UNIT {
            return None;
        }
        let (len, mut pool) = (layout.size().next_multiple_of(UNIT), Pool::lock());
        if pool.holders == 0 {
            return None;
        } else if let Some(range) = pool.take(len) {
            return Some(Self(range));
        }
        let mapped = len.max(SHORTEST_MAPPING);
        pool.give_back(mapped);
        pool.insert(pages::map(mapped)?);
        pool.take(len).map(Self)
    }

    #[inline]
    pub fn start<T>(&self) -> *mut T {
        std::ptr::with_exposed_provenance_mut(self.0.start)
    }

    /// Gives up all but the first `len` bytes.
    pub fn truncate(&mut self, len: usize) {
        let end = self.0.end.min(self.0.start + len.next_multiple_of(UNIT));
        if end < self.0.end {
            Pool::lock().keep(end..std::mem::replace(&mut self.0.end, end));
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.truncate(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::{Wiped, wipe};

    #[test]
    fn ranges_join_and_the_shortest_that_fits_is_taken() {
        let mut pool = Pool::EMPTY;
        [10..20, 30..40, 50..58, 20..30].into_iter().for_each(|range| pool.insert(range));
        assert_eq!(
            [31, 5, 4, 26].map(|len| pool.take(len)),
            [None, Some(50..55), Some(10..14), Some(14..40)]
        );
        assert_eq!(Vec::from_iter(pool.ends), [(55, 58)]);
    }

    #[test]
    fn only_whole_pages_leave_and_no_more_ranges_than_needed() {
        const PAGE: usize = HUGE_PAGE;
        let mut pool = Pool::EMPTY;
        [1..PAGE + 9, 2 * PAGE - 1..3 * PAGE + 1, 5 * PAGE..8 * PAGE]
            .into_iter()
            .for_each(|it| pool.insert(it));
        assert_eq!(pool.take_pages(PAGE).pop(), Some(2 * PAGE..3 * PAGE));
        assert_eq!(pool.take_pages(usize::MAX).pop(), Some(5 * PAGE..8 * PAGE));
        assert_eq!(Vec::from_iter(pool.by_len), [(1, 2 * PAGE - 1), (1, 3 * PAGE), (PAGE + 8, 1)]);
    }

    #[test]
    fn buffers_start_as_zeros_and_never_overlap() {
        let _pooling = Pooling::begin();
        let mut buffers: Vec<(u8, Wiped<u8>)> = Vec::new();
        for turn in 1..40 {
            let mut buffer = Wiped::zeros(SHORTEST + usize::from(turn) * 77_777 % 300_000);
            assert!(buffer.iter().all(|&byte| byte == 0));
            let kept = buffer.len() / usize::from(1 + turn % 3);
            buffer.fill(turn);
            wipe(&mut buffer[kept..]);
            buffer.release_wiped_tail(kept);
            buffers.push((turn, buffer));
            buffers.retain(|(own, _)| own % 5 != turn % 7);
        }
        assert!(buffers.iter().all(|(own, buffer)| buffer.iter().all(|byte| byte == own)));
    }
}
