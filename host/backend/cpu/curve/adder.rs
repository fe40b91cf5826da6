//! What the bucket method asks of a path: many independent affine additions at once.

use bytemuck::{Pod, Zeroable};

use crate::backend::G1Affine;

/// Names a point of a [`Store`]. Handles of sums compare above handles of inputs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub(super) struct Handle(u32);

impl Handle {
    /// Names no point.
    pub const NONE: Self = Self(u32::MAX);
    const SUM: u32 = 1 << 31;

    pub fn input(index: usize) -> Self {
        Self(index as u32)
    }

    pub fn sum(index: usize) -> Self {
        Self(index as u32 | Self::SUM)
    }

    #[inline]
    pub fn is_sum(self) -> bool {
        self.0 >= Self::SUM
    }

    #[inline]
    pub fn index(self) -> usize {
        (self.0 & !Self::SUM) as usize
    }
}

/// The points that additions read and write.
pub(super) struct Store<'a, P> {
    pub inputs: &'a [P],
    pub sums: &'a mut [P],
}

impl<P> Store<'_, P> {
    #[inline]
    pub fn get(&self, handle: Handle) -> &P {
        &[self.inputs, self.sums][usize::from(handle.is_sum())][handle.index()]
    }
}

/// `sum = left + right`. The sum may replace one of its own operands, but no other's in the batch.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Addition {
    pub left: Handle,
    pub right: Handle,
    pub sum: Handle,
}

/// Adds affine points in batches that share one inversion, for six multiplications each. It owns
/// its scratch space, so each thread takes a clone.
pub(super) trait Adder: Clone + Send + Sync {
    type Point: Copy + Send + Sync;

    fn import(point: &G1Affine) -> Self::Point;

    fn export(point: &Self::Point) -> G1Affine;

    /// Correct for any points: equal, opposite or the identity.
    fn add(&mut self, store: &mut Store<'_, Self::Point>, additions: &[Addition]);
}
