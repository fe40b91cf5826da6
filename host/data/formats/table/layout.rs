//! Works out a table's delimiter, header and columns from its first rows.
//!
//! A row is passed over as a title or taken as the header only if it cannot be an example. A
//! doubtful row stays an example, so that its bad cell is reported instead of being dropped.

use std::collections::BTreeMap;

use super::rows::{self, Row, Rows};
use crate::Result;
use crate::data::cell::Cell;
use crate::data::columns::fold;
use crate::data::input::Input;
use crate::data::message::refuse;

/// How many rows are looked at to tell what a column holds.
pub(in crate::data::formats) const SAMPLE_ROWS: usize = 200;
/// In order of preference, since a comma may also be a decimal mark.
const DELIMITERS: [u8; 5] = *b"\t;|, ";
/// A single column of text has no numbers to set its heading apart.
const LABEL_HEADINGS: &[&str] = &["label", "labels", "class", "category", "target", "y", "0"];

pub(super) struct Layout {
    /// A sheet has none.
    pub delimiter: Option<u8>,
    /// The line of the first example.
    pub first_line: u64,
    pub names: Option<Vec<String>>,
    pub kinds: Vec<Kind>,
    /// Whether the first example has empty cells beyond the last column.
    pub is_padded: bool,
}

/// What most of a column's first cells are.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Numbers,
    Text,
    /// No name and no values: a margin, or the result of a doubled delimiter.
    Spacer,
}

impl Layout {
    pub fn detect(input: &Input, target: Option<&str>) -> Result<Self> {
        Self::of(&input.name, &Sample::with_best_delimiter(input)?, target)
    }

    #[cfg(feature = "excel")]
    pub fn of_sheet(file: &str, rows: &Rows<'_>, target: Option<&str>) -> Result<Self> {
        Self::of(file, &Sample::of(rows, None)?, target)
    }

    fn of(file: &str, sample: &Sample, target: Option<&str>) -> Result<Self> {
        let (header, first) = sample.find_header(file, target)?;
        let body = &sample.rows[first..];
        let Some(first_row) = body.first() else {
            return Err(refuse(file, "the table has no rows of data"));
        };
        let names = header.map(|row| {
            let mut names: Vec<_> = row.cells.iter().map(|name| name.to_string()).collect();
            // `numpy.savetxt` writes its header as a comment.
            if let Some(name) = names[0].strip_prefix("# ") {
                names[0] = name.to_owned();
            }
            names
        });
        let kinds = (0..names.as_ref().map_or(sample.width, Vec::len)).map(|column| {
            let unnamed = names.as_ref().is_none_or(|names| names[column].is_empty());
            if unnamed && body.iter().all(|row| row.cell(column).is_empty()) {
                Kind::Spacer
            } else if holds_numbers(body, column) {
                Kind::Numbers
            } else {
                Kind::Text
            }
        });
        let kinds: Vec<_> = kinds.collect();
        let is_padded = sample.delimiter.is_some() && first_row.padded_len > kinds.len();
        Ok(Self {
            delimiter: sample.delimiter,
            first_line: first_row.line,
            names,
            kinds,
            is_padded,
        })
    }

    /// The columns that hold data: all but spacers and the row numbers that pandas and R add.
    pub fn data_columns(&self) -> Vec<usize> {
        let filled = (0..self.kinds.len()).filter(|&column| self.kinds[column] != Kind::Spacer);
        without_index(filled, self.names.as_deref())
    }
}

/// `columns` less those in which pandas and R save an index.
pub(in crate::data::formats) fn without_index(
    columns: impl Iterator<Item = usize>,
    names: Option<&[String]>,
) -> Vec<usize> {
    let name_is = |column: usize, test: fn(&str) -> bool| {
        names.is_some_and(|names| test(&fold(&names[column])))
    };
    // An index of several levels takes several columns, and pandas names them on reading.
    columns
        .skip_while(|&c| name_is(c, |name| name.is_empty() || name.starts_with("unnamed: ")))
        .filter(|&c| !name_is(c, |name| name.starts_with("unnamed: 0")))
        .collect()
}

/// A table's first rows, split at one delimiter.
struct Sample {
    delimiter: Option<u8>,
    rows: Vec<Row<'static>>,
    /// The commonest number of cells in rows that have numbers.
    width: usize,
}

impl Sample {
    fn with_best_delimiter(input: &Input) -> Result<Self> {
        let mut best: Option<(f64, Self)> = None;
        for delimiter in DELIMITERS {
            // A wrong delimiter may put a quote out of place; the last resort reports real faults.
            let Ok(sample) = Self::read(input, delimiter) else { continue };
            let (rows, score) = sample.score();
            // Labels such as "class 1" have spaces too.
            let plausible = sample.width > 1 && (delimiter != b' ' || 2.0 * score > rows as f64);
            if plausible && best.as_ref().is_none_or(|(highest, _)| score > *highest) {
                best = Some((score, sample));
            }
        }
        best.map_or_else(|| Self::read(input, b','), |(_, sample)| Ok(sample))
    }

    fn read(input: &Input, delimiter: u8) -> Result<Self> {
        Self::of(&|visit| rows::for_each(input, delimiter, visit), Some(delimiter))
    }

    fn of(all: &Rows<'_>, delimiter: Option<u8>) -> Result<Self> {
        let (mut rows, mut bytes) = (Vec::new(), 0);
        all(&mut |row| {
            bytes += row.cells.iter().map(|cell| size_of_val(cell) + cell.len()).sum::<usize>();
            rows.push(row.into_owned());
            Ok(rows.len() < 8 || (rows.len() < SAMPLE_ROWS && bytes < 1 << 20))
        })?;
        let mut votes = BTreeMap::<usize, (usize, usize)>::new();
        for row in &rows {
            let (with_numbers, all) = votes.entry(row.cells.len()).or_default();
            *with_numbers += usize::from(numbers(row) > 0);
            *all += 1;
        }
        let width = votes.into_iter().max_by_key(|&(_, votes)| votes).map_or(0, |(width, _)| width);
        Ok(Self { delimiter, rows, width })
    }

    fn full_rows(&self) -> impl Iterator<Item = &Row<'static>> {
        self.rows.iter().filter(|row| row.cells.len() == self.width)
    }

    /// How many rows of full width have numbers, and the sum of their shares of numbers.
    fn score(&self) -> (usize, f64) {
        let counts: Vec<_> = self.full_rows().map(numbers).filter(|&count| count > 0).collect();
        (counts.len(), counts.iter().sum::<usize>() as f64 / self.width.max(1) as f64)
    }

    /// The header, and the index of the first example.
    fn find_header(
        &self,
        file: &str,
        target: Option<&str>,
    ) -> Result<(Option<&Row<'static>>, usize)> {
        let target = target.map(fold).filter(|name| name != "last" && !Cell::is_number(name));
        let padded_width = self.full_rows().map(|row| row.padded_len).max().unwrap_or(0);
        let with_numbers = self.rows.iter().position(|row| numbers(row) > 0);
        let body = &self.rows[with_numbers.unwrap_or(0)..];
        let numeric: Vec<_> = (0..self.width)
            .filter(|&column| with_numbers.is_some() && holds_numbers(body, column))
            .collect();

        let (mut header, mut first) = (None, 0);
        for (index, row) in self.rows.iter().enumerate() {
            if !(self.width..=padded_width).contains(&row.cells.len()) {
                if !is_title(row) {
                    break;
                }
                first = index + 1;
                continue;
            }
            let texts = numeric.iter().filter(|&&column| Cell::is_text(row.cell(column))).count();
            let is_header = if target.as_ref().is_some_and(|name| self.names_target(index, name)) {
                true
            } else if numeric.is_empty() {
                self.width > 1 || LABEL_HEADINGS.contains(&fold(row.cell(0)).as_str())
            } else if texts > numeric.iter().filter(|&&c| Cell::is_number(row.cell(c))).count() {
                // This may yet be a title that happens to be as wide as the table.
                header = Some(index);
                continue;
            } else {
                header.is_none() && self.numbers_its_columns(file, index, texts > 0)?
            };
            if is_header {
                header = Some(index);
            }
            break;
        }
        if let Some(index) = header {
            return Ok((Some(&self.rows[index]), index + 1));
        }
        // Taken as a title, a header with a name too few would let R's row numbers in as a feature.
        match self.rows[..first].last() {
            Some(row) if first < self.rows.len() && looks_like_names(row, self.width) => {
                Err(refuse(
                    format!("{file}, line {}", row.line),
                    format!(
                        "{} names, but the rows below have {} cells; give each column one name, \
                         or save the table without row numbers",
                        row.cells.len(),
                        self.width
                    ),
                ))
            }
            _ => Ok((None, first)),
        }
    }

    /// Whether a row has the target's name, and not as a label that later rows share.
    fn names_target(&self, index: usize, name: &str) -> bool {
        let row = &self.rows[index];
        row.cells.iter().position(|cell| fold(cell) == name).is_some_and(|column| {
            let recurs = self.rows[index + 1..].iter().any(|r| r.cell(column) == row.cell(column));
            numbers(row) == 0 || !recurs
        })
    }

    /// Whether a row is the header 0, 1, 2, … that pandas gives to unnamed columns.
    fn numbers_its_columns(&self, file: &str, index: usize, has_names: bool) -> Result<bool> {
        let row = &self.rows[index];
        let has_index = row.cell(0).is_empty();
        let counted = row.cells.iter().filter(|cell| Cell::is_number(cell));
        let count = numbers(row);
        let counts_up =
            counted.zip(0..).all(|(cell, number): (_, usize)| *cell == number.to_string());
        let body = &self.rows[index + 1..];
        let is_indexed = has_index
            && body.len() > 1
            && body
                .iter()
                .zip(0..)
                .all(|(row, number): (_, usize)| row.cell(0) == number.to_string());
        let fewest = if is_indexed {
            1
        } else if has_names {
            2
        } else {
            3
        };
        if !counts_up || count < fewest {
            return Ok(false);
        }
        // pandas writes every float with a decimal mark, so such a column has no bare integer.
        let is_float = |column| body.iter().all(|row| row.cell(column).contains(['.', ',']));
        if has_names || has_index || (!body.is_empty() && (0..count).any(is_float)) {
            return Ok(true);
        }
        Err(refuse(
            format!("{file}, line {}", row.line),
            "0, 1, 2, … may be a header or an example; replace it with names, or put names above it",
        ))
    }
}

fn numbers(row: &Row<'_>) -> usize {
    row.cells.iter().filter(|cell| Cell::is_number(cell)).count()
}

fn holds_numbers(rows: &[Row<'_>], column: usize) -> bool {
    let count = |test: fn(&str) -> bool| rows.iter().filter(|row| test(row.cell(column))).count();
    count(Cell::is_number) >= count(Cell::is_text)
}

/// For a row that is not as wide as the table.
fn is_title(row: &Row<'_>) -> bool {
    let filled: Vec<_> = row.cells.iter().filter(|cell| !cell.is_empty()).collect();
    Cell::opens_comment(filled[0]) || (Cell::is_text(filled[0]) && 2 * numbers(row) <= filled.len())
}

fn looks_like_names(row: &Row<'_>, width: usize) -> bool {
    let names = row.cells.len();
    names > 1 && 2 * names > width && !row.cell(0).starts_with('#')
}
