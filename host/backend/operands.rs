//! How callers describe the operands of a back end's operations.

use super::Fr;

/// A run of bits inside an integer, read as a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct BitField {
    /// The lowest bit of the run.
    pub low: u32,
    /// At least 1; at most 127 if `signed` and 126 if not, and `low + width` is at most 128.
    pub width: u32,
    /// Whether the top bit has a negative weight.
    pub signed: bool,
    /// Whether bit `low − 1` is added, which rounds to nearest. Needs `low > 0`.
    pub round: bool,
}

impl BitField {
    /// The lowest `width` bits.
    pub fn whole(width: u32, signed: bool) -> Self {
        Self { low: 0, width, signed, round: false }
    }

    /// Bit `index` alone.
    pub fn bit(index: u32) -> Self {
        Self { low: index, width: 1, signed: false, round: false }
    }

    /// The field's value in `word`.
    #[inline]
    pub fn of(self, word: i128) -> i128 {
        let top_aligned = word << (128 - self.low - self.width);
        let value = if self.signed {
            top_aligned >> (128 - self.width)
        } else {
            (top_aligned as u128 >> (128 - self.width)) as i128
        };
        if self.round { value + ((word >> (self.low - 1)) & 1) } else { value }
    }

    /// What bit `index` adds to the field's value when it is set.
    pub fn weight_of_bit(self, index: u32) -> i128 {
        self.of(1 << index)
    }
}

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

/// A row-major buffer seen as `[outer, len, inner]`, to work along its middle axis.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Axis {
    pub outer: usize,
    pub len: usize,
    pub inner: usize,
}

impl Axis {
    /// The axes `axes` of a tensor of `shape`, taken together.
    pub fn of(shape: &[usize], axes: std::ops::Range<usize>) -> Self {
        Self {
            outer: shape[..axes.start].iter().product(),
            inner: shape[axes.end..].iter().product(),
            len: shape[axes].iter().product(),
        }
    }
}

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
