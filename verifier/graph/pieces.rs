//! Finding the piece of a curve that a value lies in. The prover has exactly one choice of the bits.

use super::{BitField, Graph, Hint, NodeId, Range};

/// `count` pieces of 2^`width` integers each, of which the first begins at `first` · 2^`width`.
/// An endless piece follows them.
#[derive(Clone, Copy)]
pub struct Partition {
    pub first: i32,
    pub count: u32,
    pub width: u32,
    /// Whether an endless piece comes before them too. Otherwise no value may.
    pub is_open: bool,
}

impl Partition {
    /// All its pieces, the endless ones included.
    pub fn positions(self) -> u32 {
        self.count + 1 + u32::from(self.is_open)
    }

    /// The number of the piece at position 0.
    pub fn origin(self) -> i32 {
        self.first - i32::from(self.is_open)
    }
}

/// The result of [`Graph::pieces`].
#[derive(Clone, Copy)]
pub struct Pieces {
    /// Bits, of which the one at the piece's position is set.
    pub selector: NodeId,
    /// The bits of how far the input lies into its piece.
    pub rest: NodeId,
    /// That without its low bits. It is below 2^`width`, except in an endless piece.
    pub offset: BitField,
}

impl Graph {
    /// Finds the piece that `input / 2^shift`, rounded down, lies in. An endless piece is as long as
    /// 2^`reach.width` others.
    ///
    /// One bit of the selector is set, and it looks up where its piece starts. The rest of the input
    /// is unsigned and shorter than an endless piece, and its high bits are 0 in any other. So the
    /// input lies in that piece, and pieces do not overlap.
    pub fn pieces(
        &mut self,
        input: NodeId,
        shift: u32,
        partition: Partition,
        reach: Range,
    ) -> Pieces {
        let (low, last) = (shift + partition.width, i64::from(partition.positions()) - 1);
        let is_left = |position: i64| partition.is_open && position == 0;
        let moved = self.affine(&[(1, input)], -i128::from(partition.origin()) << low);
        let selector = self.advice(Hint::OneHot(moved, low), Range::certain(partition.positions()));
        let ones = self.lookup(selector, (0..=last).map(|_| 1));
        self.require_zero(&[(1, ones)], -1);

        let start = |position| if is_left(position) { 1 - (1 << reach.width) } else { position };
        let start = self.lookup(selector, (0..=last).map(start));
        let rest = self.sum(&[(1, moved), (-1 << low, start)]);
        let rest = self.bits(rest, reach.unsigned(low + reach.width));

        let is_short = |position| i64::from(!is_left(position) && position != last);
        let is_short = self.lookup(selector, (0..=last).map(is_short));
        let high = self.field(rest, BitField { low, ..BitField::whole(reach.width, false) });
        let excess = self.hadamard(is_short, high);
        self.require_zero(&[(1, excess)], 0);
        let offset = BitField::whole(partition.width + reach.width, false);
        Pieces { selector, rest, offset: BitField { low: shift, ..offset } }
    }

    /// The *peak* of each line along `axis`, which is its largest entry in whole pieces, rounded down
    /// to the signed `range`. And the [pieces](Self::pieces) of how far each entry is below the end of
    /// the peak's piece, for a `partition` that is not open and begins at 0.
    ///
    /// No entry is above that piece, as no gap is negative. Some entry is in it, as a line has at
    /// least one gap at position 0. Only one peak does both.
    pub fn below_peaks(
        &mut self,
        (input, axis): (NodeId, usize),
        shift: u32,
        partition: Partition,
        [range, reach]: [Range; 2],
    ) -> (NodeId, Pieces) {
        assert!(!partition.is_open && partition.first == 0);
        let (shape, low) = (self.shape(input).to_vec(), shift + partition.width);
        let peaks = self.advice(Hint::Max(input, vec![axis], low), range);
        let peaks = self.whole(peaks);
        let others = Vec::from_iter((0..shape.len()).filter(|&other| other != axis));
        let spread = self.broadcast(peaks, &others, &shape);
        let gaps = self.affine(&[(1 << low, spread), (-1, input)], (1 << low) - 1);
        let pieces = self.pieces(gaps, shift, partition, reach);

        let is_near = self.field(pieces.selector, BitField::bit(0));
        let near = self.total(is_near, &[axis]);
        let spare = self.affine(&[(1, near)], -1);
        self.bits(spare, Range::certain(shape[axis].ilog2() + 1));
        (peaks, pieces)
    }
}
