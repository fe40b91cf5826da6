//! Sums points by key, in batches of independent additions.
//!
//! A point that meets another in its bucket joins the batch with it. One that meets a sum still
//! waiting for the batch takes the bucket over, and that sum comes back afterwards like any other
//! point. So no two additions of a batch touch the same point, and batches stay full even if every
//! point has the same key.

use super::adder::{Adder, Addition, Handle, Store};
use crate::backend::G1Affine;

/// Additions that share an inversion. More would push the adder's scratch out of the cache.
const BATCH: usize = 1024;

#[derive(Clone, Copy)]
struct Bucket {
    point: Handle,
    /// The number of the batch that computes `point`, or zero.
    batch: u32,
}

/// One thread's buckets, reused from one job to the next.
pub(super) struct Buckets<A: Adder> {
    adder: A,
    buckets: Vec<Bucket>,
    sums: Vec<A::Point>,
    batch: Vec<Addition>,
    batch_number: u32,
    /// Sums of this batch that lost their buckets, with their keys.
    displaced: Vec<(Handle, usize)>,
    /// Entries of `sums` that this batch is the last to read.
    spent: Vec<Handle>,
    /// Entries of `sums` that nothing refers to.
    free: Vec<Handle>,
}

/// The sum of each bucket.
pub(super) struct Totals<P> {
    pub points: Vec<P>,
    buckets: Vec<Bucket>,
}

impl<P> Totals<P> {
    pub fn new() -> Self {
        Self { points: Vec::new(), buckets: Vec::new() }
    }

    /// Where in `points` the bucket's sum is, unless it got no point.
    #[inline]
    pub fn index(&self, key: usize) -> Option<usize> {
        let point = self.buckets[key].point;
        (point != Handle::NONE).then(|| point.index())
    }
}

impl<A: Adder> Buckets<A> {
    pub fn new(adder: A) -> Self {
        Self {
            adder,
            buckets: Vec::new(),
            sums: Vec::new(),
            batch: Vec::with_capacity(BATCH),
            batch_number: 1,
            displaced: Vec::new(),
            spent: Vec::new(),
            free: Vec::new(),
        }
    }

    /// Begins a job with `count` empty buckets. Every call until [`finish`](Self::finish) must pass
    /// the same `inputs`.
    pub fn start(&mut self, count: usize) {
        self.buckets.clear();
        self.buckets.resize(count, Bucket { point: Handle::NONE, batch: 0 });
        self.batch_number = 1;
        self.free.clear();
        // Entries from earlier jobs are as good as new ones, and already mapped.
        self.free.extend((0..self.sums.len()).rev().map(Handle::sum));
        self.sums.reserve((count + 2 * BATCH).saturating_sub(self.sums.len()));
    }

    /// Adds `inputs[index]` to bucket `key`.
    #[inline(always)]
    pub fn add(&mut self, inputs: &[A::Point], index: usize, key: usize) {
        self.place(Handle::input(index), key);
        while self.batch.len() == BATCH {
            self.run_batch(inputs);
        }
    }

    /// Completes the job. Its results trade places with the buffers of `totals`.
    pub fn finish(&mut self, inputs: &[A::Point], totals: &mut Totals<A::Point>) {
        while !self.batch.is_empty() {
            self.run_batch(inputs);
        }
        for key in 0..self.buckets.len() {
            let point = self.buckets[key].point;
            if point != Handle::NONE && !point.is_sum() {
                let copy = self.allocate();
                self.sums[copy.index()] = inputs[point.index()];
                self.buckets[key].point = copy;
            }
        }
        std::mem::swap(&mut self.sums, &mut totals.points);
        std::mem::swap(&mut self.buckets, &mut totals.buckets);
    }

    /// Lengthens the batch by at most one.
    #[inline(always)]
    fn place(&mut self, point: Handle, key: usize) {
        let Bucket { point: held, batch } = self.buckets[key];
        self.buckets[key] = if held == Handle::NONE {
            Bucket { point, batch: 0 }
        } else if batch == self.batch_number {
            self.displaced.push((held, key));
            Bucket { point, batch: 0 }
        } else {
            // The sum replaces an operand, unless both are inputs.
            let (lower, upper) = (held.min(point), held.max(point));
            let sum = if upper.is_sum() { upper } else { self.allocate() };
            if lower.is_sum() {
                self.spent.push(lower);
            }
            self.batch.push(Addition { left: held, right: point, sum });
            Bucket { point: sum, batch: self.batch_number }
        };
    }

    #[inline]
    fn allocate(&mut self) -> Handle {
        self.free.pop().unwrap_or_else(|| {
            self.sums.push(A::import(&G1Affine::identity()));
            Handle::sum(self.sums.len() - 1)
        })
    }

    #[inline(never)]
    fn run_batch(&mut self, inputs: &[A::Point]) {
        self.adder.add(&mut Store { inputs, sums: &mut self.sums }, &self.batch);
        self.batch.clear();
        self.batch_number += 1;
        self.free.append(&mut self.spent);
        // There is at most one for each addition just made, so the next batch has room.
        let returning = self.displaced.len();
        for index in 0..returning {
            let (sum, key) = self.displaced[index];
            self.place(sum, key);
        }
        self.displaced.drain(..returning);
    }
}
