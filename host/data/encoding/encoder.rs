//! Applies an encoding to the values of one source, and notes what the checks need on the way.

use std::collections::{BTreeMap, HashMap};

use zeroize::{DefaultIsZeroes, Zeroize, Zeroizing};

use super::Encoding;
use super::scale::{ONE, round, token};
use crate::Result;
use crate::data::categories::{Category, name_of_number};
use crate::data::limits;
use crate::data::matrix::Matrix;
use crate::data::message::refuse;

/// Examples' features, row-major.
#[derive(Clone, PartialEq)]
pub(crate) enum Features {
    /// Each byte b stands for b / 255.
    Bytes(Vec<u8>),
    /// Each value times 2^16.
    Fixed(Vec<i32>),
    /// Whole numbers, as they are.
    Tokens(Vec<i32>),
}

impl Features {
    pub(in crate::data) fn zeros(encoding: &Encoding, examples: usize) -> Result<Self> {
        let count = examples.saturating_mul(encoding.features());
        Ok(match encoding.is_bytes {
            true => Self::Bytes(limits::zeros(count)?),
            false if encoding.is_tokens => Self::Tokens(limits::zeros(count)?),
            false => Self::Fixed(limits::zeros(count)?),
        })
    }

    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Bytes(values) => values.len(),
            Self::Fixed(values) | Self::Tokens(values) => values.len(),
        }
    }

    /// The number that a value stands for.
    #[inline]
    pub(in crate::data) fn get(&self, index: usize) -> f64 {
        match self {
            Self::Bytes(values) => f64::from(values[index]) / 255.0,
            Self::Fixed(values) => f64::from(values[index]) / f64::from(ONE),
            Self::Tokens(values) => values[index].into(),
        }
    }

    /// The first of `places` whose value is no index below `rows`.
    pub(crate) fn first_outside(
        &self,
        rows: usize,
        mut places: std::ops::Range<usize>,
    ) -> Option<usize> {
        let is_index = |value: f64| value.fract() == 0.0 && (0.0..rows as f64).contains(&value);
        places.find(|&at| !is_index(self.get(at)))
    }
}

impl Drop for Features {
    fn drop(&mut self) {
        match self {
            Self::Bytes(values) => values.as_mut_slice().zeroize(),
            Self::Fixed(values) | Self::Tokens(values) => values.as_mut_slice().zeroize(),
        }
    }
}

/// The extent of some numbers, before scaling and rounding.
#[derive(Clone, Copy, Default)]
pub(in crate::data) struct Range {
    pub min: f64,
    pub max: f64,
    pub is_whole: bool,
}

impl DefaultIsZeroes for Range {}

impl Range {
    pub const EMPTY: Self = Self { min: f64::INFINITY, max: f64::NEG_INFINITY, is_whole: true };

    #[inline]
    pub fn add(&mut self, value: f64) {
        if value < self.min {
            self.min = value;
        }
        if value > self.max {
            self.max = value;
        }
        self.is_whole = self.is_whole && value == value as i64 as f64;
    }

    pub fn join(self, other: Self) -> Self {
        let is_whole = self.is_whole && other.is_whole;
        Self { min: self.min.min(other.min), max: self.max.max(other.max), is_whole }
    }

    pub fn span(self) -> f64 {
        self.max - self.min
    }

    pub fn magnitude(self) -> f64 {
        self.max.max(-self.min)
    }
}

/// What the integers no longer show.
#[derive(Clone)]
pub(in crate::data) struct Seen {
    /// By column. There are none for bytes, which are kept as they are.
    pub ranges: Zeroizing<Vec<Range>>,
    /// By column: how many numbers were missing.
    pub gaps: BTreeMap<usize, usize>,
    /// By column: how many cells had a category that training did not, and the first of them.
    pub unseen: BTreeMap<usize, (usize, Category)>,
}

impl Seen {
    pub fn new(encoding: &Encoding) -> Self {
        let ranges = vec![Range::EMPTY; if encoding.is_bytes { 0 } else { encoding.width }];
        Self { ranges: ranges.into(), gaps: BTreeMap::new(), unseen: BTreeMap::new() }
    }
}

pub(in crate::data) struct Encoder<'a> {
    encoding: &'a Encoding,
    part: &'a Matrix<'a>,
    features: usize,
    slots: Vec<usize>,
    /// By column, if any has categories: the number of each.
    numbering: Vec<Option<HashMap<Option<&'a str>, usize>>>,
}

impl<'a> Encoder<'a> {
    pub fn new(encoding: &'a Encoding, part: &'a Matrix<'a>) -> Result<Self> {
        let is_scaled_by_type =
            encoding.scales.is_none() && encoding.divisor.is_none() && !encoding.is_tokens;
        if is_scaled_by_type && part.is_bytes != encoding.is_bytes {
            let (this, training) = if part.is_bytes { ("", " not") } else { (" not", "") };
            let problem = format!(
                "its values are{this} unsigned bytes, and the training data's are{training}; only \
                 bytes are divided by 255, so save both with the same type, or train with --scale"
            );
            return Err(refuse(&part.origin.name, problem));
        }
        let mut numbering = Vec::new();
        for (&column, names) in &encoding.categories {
            numbering.resize(column, None);
            numbering.push(Some(names.iter().map(Option::as_deref).zip(0..).collect()));
        }
        let (features, slots) = (encoding.features(), encoding.slots());
        Ok(Self { encoding, part, features, slots, numbering })
    }

    /// Encodes a run of the part's values into `out`, which starts as zeros, and in which the part's
    /// example i is example i + `shift`.
    pub fn write(
        &self,
        start: usize,
        run: &[f64],
        out: &mut Features,
        shift: isize,
        seen: &mut Seen,
    ) -> Result<()> {
        let (encoding, width) = (self.encoding, self.encoding.width);
        let mut row = (start / width).wrapping_add_signed(shift) * self.features;
        let mut column = start % width;
        if let Features::Bytes(bytes) = out
            && self.part.is_bytes
            && encoding.channels_last.is_none()
            && (!self.part.allows_gaps || run.iter().all(|value| value.is_finite()))
        {
            bytes[row + column..].iter_mut().zip(run).for_each(|(out, &v)| *out = v as u8);
            return Ok(());
        }
        let divisor = encoding.divisor;
        for (index, &value) in (start..).zip(run) {
            let at = row + self.slots[column];
            match (&mut *out, self.numbering.get(column)) {
                (Features::Fixed(fixed), Some(Some(numbering))) => {
                    let name = self.category(column, value);
                    match numbering.get(&name.as_deref()) {
                        Some(category) => fixed[at + category] = ONE,
                        // Prediction lets through a gap whose row it discards.
                        None if name.is_none() && encoding.fills.is_none() => {}
                        None => seen.unseen.entry(column).or_insert((0, name)).0 += 1,
                    }
                }
                (Features::Fixed(fixed), _) => {
                    let raw = self.number(column, value, seen);
                    seen.ranges[column].add(raw);
                    let scaled = match (&encoding.scales, divisor) {
                        (Some(scales), _) => scales[column].apply(raw),
                        (None, Some(divisor)) => raw / divisor,
                        (None, None) => raw,
                    };
                    let place = || self.part.place(index);
                    fixed[at] = round(raw, scaled, encoding.scales.is_some(), place)?;
                }
                (Features::Tokens(tokens), _) => {
                    let raw = self.number(column, value, seen);
                    seen.ranges[column].add(raw);
                    tokens[at] = token(raw, || self.part.place(index))?;
                }
                (Features::Bytes(bytes), _) => {
                    let raw = self.number(column, value, seen);
                    bytes[at] = raw as u8;
                    if raw != f64::from(bytes[at]) {
                        let problem = format!(
                            "{raw:?} is no whole number from 0 to 255, as all the training data's \
                             values are; save both in the same units"
                        );
                        return Err(refuse(self.part.place(index), problem));
                    }
                }
            }
            column += 1;
            if column == width {
                (row, column) = (row + self.features, 0);
            }
        }
        Ok(())
    }

    /// A gap that nothing fills becomes 0. Only prediction lets one through, and discards its row.
    #[inline]
    fn number(&self, column: usize, value: f64, seen: &mut Seen) -> f64 {
        if value.is_finite() {
            return value;
        }
        *seen.gaps.entry(column).or_default() += 1;
        match (&self.encoding.fills, &self.encoding.scales) {
            (Some(fills), _) => fills[column],
            (None, Some(scales)) => scales[column].mean,
            (None, None) => 0.0,
        }
    }

    fn category(&self, column: usize, value: f64) -> Category {
        value.is_finite().then(|| match self.part.categorical.get(&column) {
            Some(Some(names)) => names[value as usize].clone(),
            _ => name_of_number(value),
        })
    }
}
