//! Sums points by key.
//!
//! A counting sort lists the points of each key. Long lists are cut into pieces, whose sums are the
//! lists of the next level, so an adder gets full batches even if every point has the same key.

use super::adder::{Adder, Batch, LONGEST, List};
use crate::backend::G1Affine;

/// Marks a bucket that got no point.
const EMPTY: u32 = u32::MAX;

/// An input's index, and the key of the bucket that it goes to.
#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    pub index: u32,
    pub key: u32,
}

/// The sum of each bucket.
pub(super) struct Totals<P> {
    pub points: Vec<P>,
    positions: Vec<u32>,
}

impl<P> Totals<P> {
    pub fn new() -> Self {
        Self { points: Vec::new(), positions: Vec::new() }
    }

    /// Where in `points` the bucket's sum is, unless it got no point.
    #[inline]
    pub fn index(&self, key: usize) -> Option<usize> {
        let position = self.positions[key];
        (position != EMPTY).then_some(position as usize)
    }
}

/// One thread's buffers, reused from one job to the next.
pub(super) struct Buckets<A: Adder> {
    adder: A,
    /// The buckets that are not yet one point, with their keys.
    open: Vec<(u32, List)>,
    members: Vec<u32>,
    pieces: Vec<List>,
}

impl<A: Adder> Buckets<A> {
    pub fn new(adder: A) -> Self {
        Self { adder, open: Vec::new(), members: Vec::new(), pieces: Vec::new() }
    }

    /// Overwrites `totals` with the sums of `key_count` buckets.
    pub fn sum(
        &mut self,
        inputs: &[A::Point],
        entries: &[Entry],
        key_count: usize,
        totals: &mut Totals<A::Point>,
    ) {
        self.sort(entries, key_count);
        totals.positions.clear();
        totals.positions.resize(key_count, EMPTY);
        let mut used = 0;
        while !self.open.is_empty() {
            let next_members = self.cut(used as u32, &mut totals.positions);
            let count = self.pieces.len();
            if totals.points.len() < used + count {
                totals.points.resize(used + count, A::import(&G1Affine::identity()));
            }
            let (earlier, sums) = totals.points.split_at_mut(used);
            let points = if used == 0 { inputs } else { earlier };
            let size = count.div_ceil(count.div_ceil(A::BATCH));
            for (lists, sums) in self.pieces.chunks(size).zip(sums[..count].chunks_mut(size)) {
                self.adder.sum(&Batch { points, members: &self.members, lists }, sums);
            }
            self.members.clear();
            self.members.extend(next_members);
            used += count;
        }
    }

    /// Opens a list for each key that has entries.
    fn sort(&mut self, entries: &[Entry], key_count: usize) {
        let mut places = vec![0; key_count];
        entries.iter().for_each(|entry| places[entry.key as usize] += 1);
        let mut start = 0;
        for (key, place) in (0..).zip(&mut places) {
            let len = std::mem::replace(place, start);
            if len > 0 {
                self.open.push((key, List { start, len }));
            }
            start += len;
        }
        self.members.resize(entries.len(), 0);
        let members = &mut self.members[..];
        for entry in entries {
            let place = &mut places[entry.key as usize];
            members[*place as usize] = entry.index;
            *place += 1;
        }
    }

    /// Cuts the open lists into `pieces`, longest first, whose sums will lie from position `first`
    /// on. A list of one piece closes. Returns the members of those that stay open.
    fn cut(&mut self, first: u32, positions: &mut [u32]) -> Vec<u32> {
        // Longer pieces move fewer points, but too few pieces would make inversions dominate.
        let longest = ((2 * self.members.len() / A::BATCH) as u32).clamp(2, LONGEST);
        let pieces = |mut rest: List| {
            std::iter::from_fn(move || {
                let piece = List { start: rest.start, len: rest.len.min(longest) };
                rest = List { start: rest.start + piece.len, len: rest.len - piece.len };
                (piece.len > 0).then_some(piece)
            })
        };
        let mut places = [0; LONGEST as usize + 1];
        for &(_, list) in &self.open {
            pieces(list).for_each(|piece| places[piece.len as usize] += 1);
        }
        let count =
            places.iter_mut().rev().fold(0, |start, place| start + std::mem::replace(place, start));
        self.pieces.resize(count as usize, List::default());

        let mut members = Vec::new();
        let mut place = |piece: List| {
            let place = &mut places[piece.len as usize];
            self.pieces[*place as usize] = piece;
            *place += 1;
            first + *place - 1
        };
        self.open.retain_mut(|(key, list)| {
            if list.len <= longest {
                positions[*key as usize] = place(*list);
                return false;
            }
            let start = members.len() as u32;
            members.extend(pieces(*list).map(&mut place));
            *list = List { start, len: members.len() as u32 - start };
            true
        });
        members
    }
}
