//! How callers describe the operands of a back end's operations.

use super::{BitField, Fr};

/// One field of every integer in a buffer of byte planes.
pub(crate) struct View<'a, P> {
    pub planes: &'a P,
    pub field: BitField,
}

/// `len` consecutive bytes of one plane.
pub(crate) struct BitRow<'a, P> {
    pub planes: &'a P,
    pub plane: usize,
    pub start: usize,
    pub len: usize,
}

// Deriving these would demand `P: Copy`.
impl<P> Clone for View<'_, P> {
    fn clone(&self) -> Self {
        *self
    }
}
impl<P> Copy for View<'_, P> {}

/// A matrix as the `(column, value)` entries of each row.
#[derive(Clone, Default)]
pub(crate) struct SparseMatrix {
    pub rows: Vec<Vec<(usize, Fr)>>,
}

impl SparseMatrix {
    /// The matrix whose only row is `weights`.
    pub fn row(weights: &[Fr]) -> Self {
        Self { rows: vec![weights.iter().copied().enumerate().collect()] }
    }
}

/// The two tables of one inner product, and where the next sumcheck round splits them.
pub(crate) struct Pair<T> {
    pub left: T,
    pub right: T,
    pub fold_at: Option<usize>,
    pub sum_at: Option<usize>,
}
