//! Multiplies a matrix of bits by a vector of points: each row selects the points to sum.
//!
//! This is Pippenger's method. Take `k` rows together, so that each column is a pattern of `k` bits,
//! and add each point to the bucket of its pattern. The buckets are then the points of two smaller
//! problems, one for each half of the rows, and so on down to single rows. With `n` columns, the `k`
//! rows cost about `n + 2^k` additions: one for every 12 bits when `n` is 90,000.

use std::ops::Range;
use std::sync::Mutex;

use rayon::prelude::*;

use super::adder::Adder;
use super::buckets::{Buckets, Entry, Totals};
use crate::backend::G1Affine;

/// Columns read at a time.
const BLOCK: usize = 1 << 12;
/// A task takes groups until it has this many additions, or this many buckets. That keeps small
/// the share of its last batches, which are nearly empty.
const TASK_ADDITIONS: usize = 1 << 16;
const TASK_BUCKETS: usize = 1 << 13;

/// Bits, in rows of any lengths. Neighbouring rows should be alike in length and in where their
/// zeros are, since a column is skipped only if it is zero in a whole group.
pub(super) trait BitMatrix: Sync {
    fn row_count(&self) -> usize;

    fn row_len(&self, row: usize) -> usize;

    /// An estimate of how many columns are not zero in the rows around `row`.
    fn busy_columns(&self, row: usize) -> usize {
        self.row_len(row)
    }

    /// Sets bit `j` of `patterns[c]` if row `rows.start + j` has a one in column `first + c`.
    /// The patterns start as zero, and `first` is a multiple of 16.
    fn read(&self, rows: Range<usize>, first: usize, patterns: &mut [u16]);
}

/// Rows that share buckets. The bucket of pattern `p` has the key `first_key + p`.
#[derive(Clone, Copy)]
struct Group {
    first_row: usize,
    height: usize,
    first_key: usize,
}

/// Groups that one thread sums together.
#[derive(Default)]
struct Task {
    groups: Vec<Group>,
    key_count: usize,
}

impl Task {
    fn push(&mut self, first_row: usize, height: usize) -> Group {
        let group = Group { first_row, height, first_key: self.key_count };
        self.groups.push(group);
        self.key_count += 1 << height;
        group
    }
}

/// The height of a group that costs the least per row.
fn best_height(columns: usize) -> usize {
    let cost = |height: usize| (columns + (1 << height)) as f64 / height as f64;
    (1..u16::BITS as usize).find(|&height| cost(height) <= cost(height + 1)).unwrap_or(16)
}

/// Cuts the rows into tasks, each with the part of `sums` that it fills.
fn plan<'a>(
    matrix: &impl BitMatrix,
    mut sums: &'a mut [G1Affine],
) -> Vec<(Task, &'a mut [G1Affine])> {
    let mut tasks = Vec::new();
    let mut row = 0;
    while !sums.is_empty() {
        let (mut task, mut additions, mut height) = (Task::default(), 0, 0);
        while height < sums.len() && additions < TASK_ADDITIONS && task.key_count < TASK_BUCKETS {
            let columns = matrix.busy_columns(row + height);
            height += task.push(row + height, best_height(columns).min(sums.len() - height)).height;
            additions += columns;
        }
        let (own, rest) = sums.split_at_mut(height);
        tasks.push((task, own));
        (sums, row) = (rest, row + height);
    }
    tasks
}

/// For each row, the sum of the `points` in whose columns it has a one.
pub(super) fn subset_sums<A: Adder>(
    adder: &A,
    points: &[A::Point],
    matrix: &impl BitMatrix,
) -> Vec<G1Affine> {
    let mut sums = vec![G1Affine::identity(); matrix.row_count()];
    let tasks = plan(matrix, &mut sums);
    let workers = tasks.len().min(rayon::current_num_threads());
    // A queue lets each worker keep its megabytes of buckets, and still evens out the load.
    let queue = Mutex::new(tasks.into_iter());
    let next = || queue.lock().ok()?.next();
    (0..workers).into_par_iter().with_max_len(1).for_each(|_| {
        let mut worker = Worker::new(adder.clone());
        while let Some((task, sums)) = next() {
            worker.fill(&task, points, matrix);
            worker.reduce(task, sums);
        }
    });
    sums
}

struct Worker<A: Adder> {
    buckets: Buckets<A>,
    entries: Vec<Entry>,
    totals: Totals<A::Point>,
    spare: Totals<A::Point>,
}

impl<A: Adder> Worker<A> {
    fn new(adder: A) -> Self {
        Self {
            buckets: Buckets::new(adder),
            entries: Vec::new(),
            totals: Totals::new(),
            spare: Totals::new(),
        }
    }

    /// Sums the points of each pattern into `totals`.
    fn fill(&mut self, task: &Task, points: &[A::Point], matrix: &impl BitMatrix) {
        let (mut block, mut len) = ([0; BLOCK], 0);
        for group in &task.groups {
            let rows = group.first_row..group.first_row + group.height;
            let columns = rows.clone().map(|row| matrix.row_len(row)).max().unwrap_or(0);
            for first in (0..columns).step_by(BLOCK) {
                let patterns = &mut block[..BLOCK.min(columns - first)];
                patterns.fill(0);
                matrix.read(rows.clone(), first, patterns);
                let room = self.entries.len().max(len + patterns.len());
                self.entries.resize(room, Entry::default());
                let entries = &mut self.entries[..];
                // Zeros are unpredictable, so they are written and overwritten, not branched on.
                for (index, &pattern) in (first as u32..).zip(&*patterns) {
                    entries[len] =
                        Entry { index, key: group.first_key as u32 + u32::from(pattern) };
                    len += usize::from(pattern != 0);
                }
            }
        }
        self.buckets.sum(points, &self.entries[..len], task.key_count, &mut self.totals);
    }

    /// Halves the groups until each is one row, whose sum is the bucket of pattern 1.
    fn reduce(&mut self, mut task: Task, sums: &mut [G1Affine]) {
        let first_row = task.groups[0].first_row;
        while !task.groups.is_empty() {
            let mut halves = Task::default();
            let mut entries = Vec::with_capacity(2 * task.key_count);
            for group in task.groups {
                if group.height > 1 {
                    let low = halves.push(group.first_row, group.height / 2);
                    let high = halves.push(low.first_row + low.height, group.height - low.height);
                    self.split(group, low, high, &mut entries);
                } else if let Some(index) = self.totals.index(group.first_key + 1) {
                    sums[group.first_row - first_row] = A::export(&self.totals.points[index]);
                }
            }
            self.buckets.sum(&self.totals.points, &entries, halves.key_count, &mut self.spare);
            std::mem::swap(&mut self.totals, &mut self.spare);
            task = halves;
        }
    }

    /// Sends each total of `group` to the buckets of its pattern's two halves.
    fn split(&self, group: Group, low: Group, high: Group, entries: &mut Vec<Entry>) {
        for pattern in 1..1 << group.height {
            let Some(index) = self.totals.index(group.first_key + pattern) else { continue };
            for (half, part) in [(low, pattern % (1 << low.height)), (high, pattern >> low.height)]
            {
                if part != 0 {
                    entries
                        .push(Entry { index: index as u32, key: (half.first_key + part) as u32 });
                }
            }
        }
    }
}
