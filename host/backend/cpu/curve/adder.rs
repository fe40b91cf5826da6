//! What the bucket method asks of a path: the sums of many short lists of points at once.

use crate::backend::G1Affine;

/// The most points in a list.
pub(super) const LONGEST: u32 = 32;

/// A run of [`Batch::members`].
#[derive(Clone, Copy, Default)]
pub(super) struct List {
    pub start: u32,
    pub len: u32,
}

/// Lists of 1 to [`LONGEST`] points, longest first.
pub(super) struct Batch<'a, P> {
    pub points: &'a [P],
    /// Indices into `points`.
    pub members: &'a [u32],
    pub lists: &'a [List],
}

impl<'a, P> Batch<'a, P> {
    /// The length of the longest list.
    pub fn depth(&self) -> u32 {
        self.lists.first().map_or(0, |list| list.len)
    }

    /// The point at `depth` in each list that has one.
    #[inline]
    pub fn layer(&self, depth: u32) -> impl ExactSizeIterator<Item = &'a P> + use<'a, P> {
        let Self { points, members, lists } = *self;
        let lists = &lists[..lists.partition_point(|list| list.len > depth)];
        lists.iter().map(move |list| &points[members[(list.start + depth) as usize] as usize])
    }
}

/// Adds affine points a layer at a time. A layer's additions share one inversion, and then take six
/// multiplications each. An adder owns its scratch space, so each thread takes a clone.
pub(super) trait Adder: Clone + Send + Sync + 'static {
    /// The most lists in a batch. More would push the scratch space out of the cache.
    const BATCH: usize = 1024;

    type Point: Copy + Send + Sync;

    fn import(point: &G1Affine) -> Self::Point;

    fn export(point: &Self::Point) -> G1Affine;

    /// Writes the sum of each list. Correct for any points: equal, opposite or the identity.
    fn sum(&mut self, batch: &Batch<'_, Self::Point>, sums: &mut [Self::Point]);
}
