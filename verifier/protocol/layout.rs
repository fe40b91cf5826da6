//! How tensors are cut into the rows of Hyrax commitments.

use crate::graph::{BitField, Part};

/// Bits in a byte: a row of `s` bytes is committed over `LANES * s` generators.
pub const LANES: usize = 8;

/// A tensor in row-major order, seen as `[outer, inner]` and cut into rows of `per_row · inner`
/// entries. Only the last row may be shorter, and nothing is padded to a power of two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub outer: usize,
    pub inner: usize,
    /// How many trailing axes make up `inner`.
    pub inner_axes: usize,
    pub per_row: usize,
}

impl Layout {
    /// Rows of at most `capacity` entries. Trailing axes stay whole while they fill at most a
    /// quarter of a row, so that little of it is wasted; the last one does whenever it fits.
    pub fn new(shape: &[usize], capacity: usize) -> Self {
        // A chunk's tensor may have more entries than a 32-bit verifier can count. Its lines are limited.
        let size = |axes: &[usize]| axes.iter().copied().fold(1, usize::saturating_mul);
        let fits = |&axes: &usize| {
            size(&shape[shape.len() - axes..]) <= if axes == 1 { capacity } else { capacity / 4 }
        };
        let inner_axes = (1..=shape.len()).take_while(fits).count();
        let (outer, inner) = shape.split_at(shape.len() - inner_axes);
        let (outer, inner) = (size(outer), size(inner));
        Self { outer, inner, inner_axes, per_row: (capacity / inner).min(outer) }
    }

    /// That of a released tensor. It follows from the shape alone, so that a model's digest does not
    /// depend on its run.
    pub fn released(shape: &[usize]) -> Self {
        Self::new(shape, (8 * shape.iter().product::<usize>().isqrt()).next_power_of_two())
    }

    pub fn len(self) -> usize {
        self.outer * self.inner
    }

    pub fn rows(self) -> usize {
        self.outer.div_ceil(self.per_row)
    }

    pub fn row_len(self) -> usize {
        self.per_row * self.inner
    }

    /// The entries that `row` really holds.
    pub fn len_of_row(self, row: usize) -> usize {
        self.per_row.min(self.outer - row * self.per_row) * self.inner
    }
}

/// The bytes that hold `width` bits.
pub fn planes_for(width: u32) -> usize {
    (width as usize).div_ceil(LANES)
}

/// All that is public about a data set, besides its commitment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DataShape {
    pub examples: usize,
    /// The values in each example's features, and in its targets.
    pub features: usize,
    pub targets: usize,
    /// Whether features are bytes that stand for 255ths, rather than fixed-point numbers.
    pub bytes: bool,
    /// Whether features and targets are whole numbers with no fractional bits. They are then not bytes.
    pub tokens: bool,
}

impl DataShape {
    /// The fractional bits of fixed-point data.
    pub const FRACTION: u32 = 16;

    /// One target for each example, and no tokens: all that version 1 can describe.
    pub fn plain(examples: usize, features: usize, bytes: bool) -> Self {
        Self { examples, features, targets: 1, bytes, tokens: false }
    }

    /// The fractional bits of the stored integers. Bytes have none, though they stand for 255ths.
    pub fn fraction(self, part: Part) -> u32 {
        if self.tokens || (part == Part::Features && self.bytes) { 0 } else { Self::FRACTION }
    }

    pub fn values_per_example(self, part: Part) -> usize {
        if part == Part::Features { self.features } else { self.targets }
    }

    pub fn format(self, part: Part) -> BitField {
        let is_bytes = part == Part::Features && self.bytes;
        if is_bytes { BitField::whole(8, false) } else { BitField::whole(32, true) }
    }

    /// Whole examples in a row, which is about as wide as the square root of the tensor's size.
    /// It depends on nothing but the shape, so one commitment serves any model.
    pub fn layout(self, part: Part) -> Layout {
        let inner = self.values_per_example(part);
        let capacity = ((self.examples as u64 * inner as u64).isqrt() as usize).next_power_of_two();
        Layout {
            outer: self.examples,
            inner,
            inner_axes: 1,
            per_row: (capacity / inner).clamp(1, self.examples),
        }
    }
}
