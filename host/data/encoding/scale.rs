//! Standardisation, and rounding to fixed point.

use zeroize::DefaultIsZeroes;

use crate::Result;
use crate::data::limits;
use crate::data::message::refuse;

/// The fixed-point form of 1.
pub(in crate::data) const ONE: i32 = 1 << 16;

/// `value` × 2^16, rounded to nearest with ties toward −∞, if that fits.
#[inline]
pub(in crate::data) fn to_fixed(value: f64) -> Option<i32> {
    let scaled = value * f64::from(ONE);
    let fits = scaled > f64::from(i32::MIN) - 0.5 && scaled <= f64::from(i32::MAX) + 0.5;
    fits.then(|| {
        // The remainder is exact, whereas `ceil(scaled - 0.5)` could round twice. A branch on it
        // would be mispredicted for every other value.
        let whole = scaled as i64;
        let remainder = scaled - whole as f64;
        (whole + i64::from(remainder > 0.5) - i64::from(remainder <= -0.5)) as i32
    })
}

pub(in crate::data) fn is_class_index(value: f64) -> bool {
    value.fract() == 0.0 && (0.0..limits::CLASSES as f64).contains(&value)
}

/// The mean and population standard deviation of one column.
#[derive(Clone, Copy, Default, PartialEq)]
pub(in crate::data) struct Scale {
    pub mean: f64,
    pub deviation: f64,
}

impl DefaultIsZeroes for Scale {}

impl Scale {
    pub fn apply(self, value: f64) -> f64 {
        if self.deviation == 0.0 { 0.0 } else { (value - self.mean) / self.deviation }
    }

    pub fn undo(self, value: f64) -> f64 {
        self.mean + self.deviation * value
    }
}

/// Welford's running statistics, which leave a constant column with a deviation of exactly 0.
#[derive(Clone, Copy, Default)]
pub(super) struct Moments {
    count: f64,
    mean: f64,
    squares: f64,
}

impl Moments {
    pub fn add(&mut self, value: f64) {
        self.count += 1.0;
        let step = value - self.mean;
        self.mean += step / self.count;
        self.squares += step * (value - self.mean);
    }

    pub fn finish(&self, place: &str) -> Result<Scale> {
        if !self.squares.is_finite() {
            return Err(refuse(place, "values above 1e150 cannot be standardised; rescale them"));
        }
        Ok(Scale { mean: self.mean, deviation: (self.squares / self.count).sqrt() })
    }
}

/// The integer for `value`, which the file gave as `raw`.
#[inline]
pub(super) fn round(
    raw: f64,
    value: f64,
    is_standardized: bool,
    place: impl FnOnce() -> String,
) -> Result<i32> {
    to_fixed(value).ok_or_else(|| {
        let problem = if is_standardized {
            "is over 32768 deviations from the training data's mean; correct it or drop the example"
        } else if raw.fract() == 0.0 && raw > 0.0 {
            "is too large, as values must lie between -32768 and 32768; pass --standardize, or \
             --tokens if the data holds indices of tokens"
        } else {
            "is too large, as values must lie between -32768 and 32768; pass --standardize"
        };
        refuse(place(), format!("{raw:?} {problem}"))
    })
}

/// The integer for `value` under `--tokens`.
#[inline]
pub(super) fn token(value: f64, place: impl FnOnce() -> String) -> Result<i32> {
    if f64::from(value as i32) == value {
        return Ok(value as i32);
    }
    let problem = "is no whole number of 32 bits, as features and targets must be with --tokens; \
                   correct it, or leave that out";
    Err(refuse(place(), format!("{value:?} {problem}")))
}
