//! The figures that a proof of evaluation makes public, and the totals that they stand for.

use num_bigint::BigInt;
use num_traits::ToPrimitive;

use crate::Rejection;
use crate::protocol::Total;
use crate::wire::{Reader, Writer};

/// A mean keeps four significant digits. An exact one could give labels away.
const LEAST_DIGITS: u16 = 1_000;
const MOST_DIGITS: u16 = 9_999;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Score {
    /// So many labels are `correct`, among those that are not ignored.
    Count {
        correct: u64,
        labels: u64,
    },
    MeanSquaredError(Decimal),
}

/// `digits` · 10^`exponent`. Zero has both at 0, and any other number four digits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Decimal {
    digits: u16,
    exponent: i8,
}

impl Decimal {
    /// `total` / (`count` · 2^`fraction`) to the nearest, with ties up.
    pub fn of_mean(total: i128, count: u64, fraction: u32) -> Self {
        let unit = BigInt::from(count) << fraction;
        let at = |exponent: i8| {
            let (above, below) = over_one(&(2 * BigInt::from(total)), -exponent);
            let digits = ((above + &unit * &below) / (2u8 * &unit * below)).to_u16()?;
            (digits <= MOST_DIGITS).then_some(Self { digits, exponent })
        };
        let rounded = (-i8::MAX..=i8::MAX).find_map(at).filter(|_| total > 0);
        rounded.unwrap_or(Self { digits: 0, exponent: 0 })
    }

    /// The least and the greatest total that [`of_mean`](Self::of_mean) takes to it, if there are any.
    pub fn totals(self, count: u64, fraction: u32) -> Option<(i128, i128)> {
        let Self { digits, exponent } = self;
        if (digits, exponent) == (0, 0) {
            return Some((0, 0));
        }
        (LEAST_DIGITS..=MOST_DIGITS).contains(&digits).then_some(())?;
        // The least total whose mean is at least so many twentieths of the last digit.
        let from = |twentieths: u32| {
            let (above, below) =
                over_one(&((BigInt::from(count) << fraction) * twentieths), exponent);
            ((above + 20u8 * &below - 1u8) / (20u8 * below)).to_i128()
        };
        // Just below a power of ten, digits are ten times as fine.
        let (middle, below) = (20 * u32::from(digits), if digits == LEAST_DIGITS { 1 } else { 10 });
        let (least, most) = (from(middle - below)?, from(middle + 10)? - 1);
        (least <= most && most < 1 << (Total::WIDTH - 1)).then_some((least, most))
    }

    pub fn to_f64(self) -> f64 {
        format!("{}e{}", self.digits, self.exponent).parse().expect("that is a number")
    }
}

/// `number` · 10^`exponent`, as a numerator and a denominator.
fn over_one(number: &BigInt, exponent: i8) -> (BigInt, BigInt) {
    let power = BigInt::from(10).pow(exponent.unsigned_abs().into());
    if exponent < 0 { (number.clone(), power) } else { (number * power, 1.into()) }
}

impl Score {
    pub fn write(self, writer: &mut Writer) {
        match self {
            Self::Count { correct, labels } => {
                writer.raw(&correct.to_le_bytes()).raw(&labels.to_le_bytes())
            }
            Self::MeanSquaredError(Decimal { digits, exponent }) => {
                writer.raw(&digits.to_le_bytes()).raw(&exponent.to_le_bytes())
            }
        };
    }

    pub fn read(reader: &mut Reader<'_>, is_count: bool) -> Result<Self, Rejection> {
        Ok(if is_count {
            let (correct, labels) = (reader.array()?, reader.array()?);
            Self::Count { correct: u64::from_le_bytes(correct), labels: u64::from_le_bytes(labels) }
        } else {
            let (digits, exponent) = (reader.array()?, reader.array()?);
            let (digits, exponent) = (u16::from_le_bytes(digits), i8::from_le_bytes(exponent));
            Self::MeanSquaredError(Decimal { digits, exponent })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_total_has_one_mean_and_lies_within_the_bounds_of_no_other() {
        let near = |total: i128| total - 60..total + 60;
        let totals = (0..40).chain(near(29_985)).chain(near(3_000_000)).chain(near(1 << 100));
        for (total, (count, fraction)) in totals.flat_map(|it| [(it, (3, 0)), (it, (1 << 44, 64))])
        {
            let mean = Decimal::of_mean(total, count, fraction);
            let exact = total as f64 / count as f64 / 2f64.powi(fraction as i32);
            assert!((mean.to_f64() - exact).abs() <= 5.001e-4 * exact, "{mean:?} for {exact}");
            let (least, most) = mean.totals(count, fraction).unwrap();
            assert!((least..=most).contains(&total));
            let is_same = |total| Decimal::of_mean(total, count, fraction) == mean;
            assert!(is_same(least) && is_same(most) && !is_same(most + 1));
            assert!(least == 0 || !is_same(least - 1));
        }
    }

    #[test]
    fn only_four_digits_that_some_total_gives_are_a_mean() {
        let totals = |digits, exponent| Decimal { digits, exponent }.totals(1, 0);
        assert_eq!(totals(1_000, 1), Some((10_000, 10_004)));
        assert_eq!(totals(9_999, 0), Some((9_999, 9_999)));
        assert_eq!(totals(6_645, 32).map(|(_, most)| most.ilog2()), Some(118));
        for (digits, exponent) in
            [(999, 0), (10_000, 0), (0, 1), (1_234, -3), (6_646, 32), (1_000, 127)]
        {
            assert_eq!(totals(digits, exponent), None, "{digits}e{exponent}");
        }
    }
}
