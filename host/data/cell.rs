//! What a cell holds, and which decimal mark a table uses.

use super::message::{quote, refuse};
use crate::Result;

/// What spreadsheets, R, pandas and databases write for a missing value.
const MISSING: &[&str] = &[
    "", "na", "n/a", "#n/a", "<na>", "null", "\\n", "?", "#div/0!", "#value!", "#ref!", "#num!",
    "#name?", "#null!",
];

#[derive(Clone, Copy)]
pub(super) enum Cell {
    /// Empty, NaN, infinite or marked as missing.
    Missing,
    Number(Readings),
    Text,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mark {
    Point,
    Comma,
}

/// A cell's value under each decimal mark, when the other one separates thousands. It is NaN under
/// a mark with which the cell is no number.
#[derive(Clone, Copy, Default)]
pub(super) struct Readings {
    point: f64,
    comma: f64,
}

impl zeroize::DefaultIsZeroes for Readings {}

impl Readings {
    pub fn either(value: f64) -> Self {
        Self { point: value, comma: value }
    }

    pub fn with(self, mark: Mark) -> f64 {
        match mark {
            Mark::Point => self.point,
            Mark::Comma => self.comma,
        }
    }
}

impl Cell {
    pub fn parse(text: &str) -> Self {
        let readings = match text.parse::<f64>() {
            Ok(value) if !value.is_finite() => return Self::Missing,
            Ok(point) => match text.bytes().rev().position(|byte| byte == b'.') {
                None => Readings::either(point),
                Some(3) => Readings { point, comma: read(text, ',', '.').unwrap_or(f64::NAN) },
                Some(_) => Readings { point, comma: f64::NAN },
            },
            Err(_) => match (read(text, '.', ','), read(text, ',', '.')) {
                (None, None) => return Self::parse_word(text),
                (point, comma) => {
                    Readings { point: point.unwrap_or(f64::NAN), comma: comma.unwrap_or(f64::NAN) }
                }
            },
        };
        Self::Number(readings)
    }

    /// A cell that was stored as a number.
    pub fn of_number(value: f64) -> Self {
        if value.is_finite() { Self::Number(Readings::either(value)) } else { Self::Missing }
    }

    fn parse_word(text: &str) -> Self {
        let is = |word: &&str| text.eq_ignore_ascii_case(word);
        match ["false", "true"].iter().position(is) {
            Some(truth) => Self::Number(Readings::either(truth as f64)),
            None if MISSING.iter().any(is) => Self::Missing,
            None => Self::Text,
        }
    }

    pub fn is_number(text: &str) -> bool {
        matches!(Self::parse(text), Self::Number(_))
    }

    /// `#N/A` and its kin are missing values, not comments.
    pub fn opens_comment(text: &str) -> bool {
        text.starts_with('#') && Self::is_text(text)
    }

    pub fn is_text(text: &str) -> bool {
        matches!(Self::parse(text), Self::Text)
    }
}

/// Reads a number whose whole part may be grouped in threes by `thousands`, spaces or apostrophes.
fn read(text: &str, decimal: char, thousands: char) -> Option<f64> {
    let negative = text.strip_prefix(['-', '−']);
    let unsigned = negative.or(text.strip_prefix('+')).unwrap_or(text);
    let (whole, rest) =
        unsigned.split_at(unsigned.find([decimal, 'e', 'E']).unwrap_or(unsigned.len()));
    let mut groups = whole.split([thousands, ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’']);
    let first = groups.next()?;
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let may_lead = (1..=3).contains(&first.len()) && !first.starts_with('0');
    if !digits(first) || rest.contains(thousands) {
        return None;
    }
    let mut plain = String::with_capacity(text.len());
    plain.extend([if negative.is_some() { "-" } else { "" }, first]);
    for group in groups {
        if !(may_lead && group.len() == 3 && digits(group)) {
            return None;
        }
        plain.push_str(group);
    }
    plain.extend(rest.chars().map(|character| match character {
        '−' => '-',
        _ if character == decimal => '.',
        _ => character,
    }));
    plain.parse().ok().filter(|value: &f64| value.is_finite())
}

/// The first cells, as "line 3, column "x" has "1,5"", that bear on a table's decimal mark.
#[derive(Default)]
pub(super) struct Evidence {
    for_point: Option<String>,
    for_comma: Option<String>,
    /// Like 1.234 and 1,234.
    undecided_point: Option<String>,
    undecided_comma: Option<String>,
}

impl Evidence {
    pub fn note(&mut self, readings: Readings, text: &str, place: impl FnOnce() -> String) {
        let slot = match readings {
            Readings { point, comma } if point == comma => return,
            Readings { comma, .. } if comma.is_nan() => &mut self.for_point,
            Readings { point, .. } if point.is_nan() => &mut self.for_comma,
            _ if text.contains('.') => &mut self.undecided_point,
            _ => &mut self.undecided_comma,
        };
        slot.get_or_insert_with(|| format!("{} has {}", place(), quote(text)));
    }

    pub fn decide(self, file: &str, delimiter: u8) -> Result<Mark> {
        // Semicolons come from the locales in which 1.234 may be over a thousand.
        let undecided = self.undecided_comma.or(self.undecided_point.filter(|_| delimiter == b';'));
        let problem = match (self.for_point, self.for_comma, undecided) {
            (Some(point), Some(comma), _) => {
                format!("{point}, but {comma}; use decimal points or decimal commas throughout")
            }
            (None, None, Some(cell)) => format!(
                "{cell}, and no other cell shows whether that mark is decimal or separates \
                 thousands; save the table without thousands separators, or with four decimals"
            ),
            (None, Some(_), _) => return Ok(Mark::Comma),
            _ => return Ok(Mark::Point),
        };
        Err(refuse(file, problem))
    }
}
