//! The number formats of a run, which follow from its spec alone.

use super::limits::WIDEST;
use crate::Error;
use crate::graph::Range;

/// The most fractional bits of a released weight.
pub const RELEASED_FRACTION: u32 = 24;

/// Integers in `range` that stand for multiples of 2^−`fraction`.
#[derive(Clone, Copy)]
pub struct Format {
    pub range: Range,
    pub fraction: u32,
}

impl Format {
    /// `integer_bits` before the point, the sign included, and `fraction` after it.
    pub fn signed(integer_bits: u32, fraction: u32, fix: &'static str) -> Self {
        Self { range: Range { width: integer_bits + fraction, signed: true, fix }, fraction }
    }

    /// The bits before the point, for a format that has some.
    pub fn integer_bits(self) -> u32 {
        self.range.width - self.fraction
    }

    /// The same range in finer steps.
    pub fn finer(self, bits: u32) -> Self {
        Self { range: self.range.widened(bits), fraction: self.fraction + bits }
    }
}

/// The `[precision]` table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Precision {
    pub activation_bits: u32,
    pub activation_fraction: u32,
    pub gradient_bits: u32,
    pub gradient_fraction: u32,
    pub weight_integer_bits: u32,
    /// The steps between two roundings of SGD's velocity, if the spec chooses them.
    pub period: Option<usize>,
}

impl Precision {
    pub fn activation(self) -> Format {
        let fix = "an activation is too large; lower training.learning_rate, standardize the data, or raise precision.activation_bits";
        Format::signed(
            self.activation_bits - self.activation_fraction,
            self.activation_fraction,
            fix,
        )
    }

    /// For gradients that carry a factor of about 2^−`scale`.
    pub fn gradient(self, scale: u32) -> Format {
        let fix = "a gradient is too large; lower training.learning_rate, standardize the data, or raise precision.gradient_bits";
        let range = Range { width: self.gradient_bits, signed: true, fix };
        Format { range, fraction: self.gradient_fraction + scale }
    }

    /// For weights, and for what an optimizer remembers of them.
    pub fn weight(self, fraction: u32) -> Format {
        let fix = "a weight, or what the optimizer keeps for it, is too large; lower training.learning_rate, or raise precision.weight_integer_bits";
        Format::signed(self.weight_integer_bits, fraction, fix)
    }
}

#[derive(Clone, Copy)]
pub struct Formats {
    pub activation: Format,
    pub gradient: Format,
    pub weight: Format,
}

impl Formats {
    /// The format of a released model. Finer weights would give away more of the examples.
    pub fn released(&self) -> Format {
        let fraction = self.weight.fraction.min(RELEASED_FRACTION);
        Format::signed(self.weight.integer_bits(), fraction, self.weight.range.fix)
    }

    /// That of a weight's gradient, which is a sum of gradients times activations.
    pub fn descent(&self) -> Format {
        let fraction = self.activation.fraction + self.gradient.fraction;
        Format::signed(self.weight.integer_bits(), fraction, self.weight.range.fix)
    }
}

pub fn too_wide(what: &str, width: u32) -> Error {
    Error::Spec(format!(
        "{what} would need {width} bits, over the limit of {WIDEST}; use fewer bits in [precision], or a larger training.learning_rate"
    ))
}
