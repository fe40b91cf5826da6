//! Numbers that are read from the bits of an integer.

/// A run of bits inside an integer, read as a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BitField {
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
