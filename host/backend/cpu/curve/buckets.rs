//! Sums points by key, in batches of independent additions.
//!
//! A bucket holds at most one point. When a second arrives, both leave for the batch, and their sum
//! comes back later like any other point. So no two additions of a batch touch the same point, and
//! batches stay full even if every point has the same key.

use super::adder::{Adder, Addition, Handle, Store};
use crate::backend::G1Affine;

/// Additions that share an inversion. More would push the adder's scratch out of the cache.
const BATCH: usize = 1024;

/// One thread's buckets, reused from one job to the next.
pub(super) struct Buckets<A: Adder> {
    adder: A,
    held: Vec<Handle>,
    sums: Vec<A::Point>,
    /// Entries of `sums` that nothing refers to.
    free: Vec<Handle>,
    /// The first `waiting` of these are the next batch, and `keys` are their buckets.
    batch: Box<[Addition; BATCH]>,
    keys: Box<[u32; BATCH]>,
    waiting: usize,
}

/// The sum of each bucket.
pub(super) struct Totals<P> {
    pub points: Vec<P>,
    handles: Vec<Handle>,
}

impl<P> Totals<P> {
    pub fn new() -> Self {
        Self { points: Vec::new(), handles: Vec::new() }
    }

    /// Where in `points` the bucket's sum is, unless it got no point.
    #[inline]
    pub fn index(&self, key: usize) -> Option<usize> {
        let handle = self.handles[key];
        (handle != Handle::NONE).then(|| handle.index())
    }
}

impl<A: Adder> Buckets<A> {
    pub fn new(adder: A) -> Self {
        let unset = Addition { left: Handle::NONE, right: Handle::NONE, sum: Handle::NONE };
        Self {
            adder,
            held: Vec::new(),
            sums: Vec::new(),
            free: Vec::new(),
            batch: Box::new([unset; BATCH]),
            keys: Box::new([0; BATCH]),
            waiting: 0,
        }
    }

    /// Begins a job with `count` empty buckets. Every call until [`finish`](Self::finish) must pass
    /// the same `inputs`.
    pub fn start(&mut self, count: usize) {
        self.held.clear();
        self.held.resize(count, Handle::NONE);
        self.sums.clear();
        self.free.clear();
    }

    /// Adds `inputs[index]` to bucket `key`.
    #[inline]
    pub fn add(&mut self, inputs: &[A::Point], index: usize, key: usize) {
        self.waiting = self.place(Handle::input(index), key, self.waiting);
        while self.waiting == BATCH {
            self.run_batch(inputs);
        }
    }

    /// Completes the job. Its results trade places with the buffers of `totals`.
    pub fn finish(&mut self, inputs: &[A::Point], totals: &mut Totals<A::Point>) {
        while self.waiting > 0 {
            self.run_batch(inputs);
        }
        for handle in self.held.iter_mut().filter(|handle| !handle.is_sum()) {
            self.sums.push(inputs[handle.index()]);
            *handle = Handle::sum(self.sums.len() - 1);
        }
        std::mem::swap(&mut self.sums, &mut totals.points);
        std::mem::swap(&mut self.held, &mut totals.handles);
    }

    /// Puts `point` in its bucket, or else in the batch at `waiting`. Returns the batch's length.
    #[inline]
    fn place(&mut self, point: Handle, key: usize, waiting: usize) -> usize {
        // Whether the bucket is empty is a coin toss, so nothing here branches on it.
        let held = self.held[key];
        let paired = held != Handle::NONE;
        self.held[key] = std::hint::select_unpredictable(paired, Handle::NONE, point);
        self.batch[waiting] = Addition { left: held, right: point, sum: held.max(point) };
        self.keys[waiting] = key as u32;
        waiting + usize::from(paired)
    }

    #[inline(never)]
    fn run_batch(&mut self, inputs: &[A::Point]) {
        let batch = &mut self.batch[..self.waiting];
        // A sum replaces an operand, unless both are inputs.
        for addition in batch.iter_mut().filter(|addition| !addition.sum.is_sum()) {
            addition.sum = self.free.pop().unwrap_or_else(|| {
                self.sums.push(A::import(&G1Affine::identity()));
                Handle::sum(self.sums.len() - 1)
            });
        }
        self.adder.add(&mut Store { inputs, sums: &mut self.sums }, batch);

        // The next batch overwrites this one, but never ahead of the entry being read.
        let mut waiting = 0;
        for index in 0..self.waiting {
            let Addition { left, right, sum } = self.batch[index];
            if left.min(right).is_sum() {
                self.free.push(left.min(right));
            }
            waiting = self.place(sum, self.keys[index] as usize, waiting);
        }
        self.waiting = waiting;
    }
}
