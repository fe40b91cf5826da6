//! Streams a table's rows.

use std::borrow::Cow;
use std::io::{self, BufRead, Read};

use csv::{ByteRecord, ReaderBuilder};

use crate::Result;
use crate::data::formats::lines;
use crate::data::input::Input;
use crate::data::limits;
use crate::data::message::refuse;
use crate::data::text::utf8_or_windows_1252;

/// `csv` spends a word on each cell before a row can be judged, so a row is cut off at this many
/// delimiters. The margin is for those within quotes.
const MOST_DELIMITERS: u64 = 4 * limits::COLUMNS;

/// A row with at least one cell that is not empty.
pub(in crate::data::formats) struct Row<'a> {
    /// Where it starts, counted from 1.
    pub line: u64,
    /// Trimmed and unquoted, without the empty cells at the end.
    pub cells: Vec<Cow<'a, str>>,
    /// The number of cells with those at the end.
    pub padded_len: usize,
    /// How many rows of delimiters alone come right before it.
    pub empty_before: u64,
}

/// Takes a row, and says whether to go on.
pub(in crate::data::formats) type VisitRow<'a> = dyn FnMut(Row<'_>) -> Result<bool> + 'a;
/// Visits a table's rows from the first, each time that it is called.
pub(super) type Rows<'a> = dyn Fn(&mut VisitRow<'_>) -> Result<()> + 'a;

/// Visits rows while `visit` returns true. A delimiter of `b' '` stands for any run of spaces.
pub(super) fn for_each(
    input: &Input,
    delimiter: u8,
    mut visit: impl FnMut(Row<'_>) -> Result<bool>,
) -> Result<()> {
    lines::read(input, |lines| {
        let capped = Capped { lines, row_bytes: 0, delimiter, row_delimiters: 0, exhausted: false };
        let mut reader = ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(capped);
        let (mut record, mut empty) = (ByteRecord::new(), 0);
        while reader.read_byte_record(&mut record).map_err(|e| input.failed(e.into()))? {
            let breaks = record.as_slice().iter().filter(|&&byte| byte == b'\n').count();
            let lines = reader.get_mut();
            let (unfinished, row_bytes) = (lines.exhausted, std::mem::take(&mut lines.row_bytes));
            let delimiters = std::mem::take(&mut lines.row_delimiters);
            let line = reader.position().line() - breaks as u64 - u64::from(!unfinished);
            let problem = if row_bytes > limits::ROW_BYTES {
                format!(
                    "the row is over the limit of {} bytes, or a quote is open",
                    limits::ROW_BYTES
                )
            } else if delimiters > MOST_DELIMITERS {
                format!(
                    "the row is over the limit of {} columns, or a quote is open",
                    limits::COLUMNS
                )
            } else if unfinished {
                "a quote is opened and never closed; close or remove it".into()
            } else if record.len() as u64 > limits::COLUMNS {
                format!("{} columns is above the limit of {}", record.len(), limits::COLUMNS)
            } else {
                let row = Row::new(&record, line, delimiter);
                if row.cells.is_empty() {
                    empty += u64::from(row.padded_len > 1);
                    continue;
                } else if visit(Row { empty_before: std::mem::take(&mut empty), ..row })? {
                    continue;
                }
                return Ok(());
            };
            return Err(refuse(format!("{}, line {line}", input.name), problem));
        }
        if reader.get_ref().row_bytes > limits::ROW_BYTES {
            let problem =
                format!("it has over {} bytes of blank lines in a row", limits::ROW_BYTES);
            return Err(refuse(&input.name, problem));
        }
        Ok(())
    })
}

impl<'a> Row<'a> {
    fn new(record: &'a ByteRecord, line: u64, delimiter: u8) -> Self {
        let mut cells = Vec::with_capacity(record.len());
        cells.extend(record.iter().map(|cell| match utf8_or_windows_1252(cell) {
            Cow::Borrowed(text) => Cow::Borrowed(tidy(text)),
            Cow::Owned(text) => Cow::Owned(tidy(&text).to_owned()),
        }));
        if delimiter == b' ' {
            cells.retain(|cell| !cell.is_empty());
            // The space after a comment sign starts no new column.
            if cells.len() > 1 && cells[0] == "#" {
                cells[0] = format!("# {}", cells.remove(1)).into();
            }
        }
        let padded_len = cells.len();
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        Self { line, cells, padded_len, empty_before: 0 }
    }

    /// A sheet's row, unless it is blank. Its empty cells go on without end.
    #[cfg(feature = "excel")]
    pub fn of_sheet(line: u64, cells: &'a [String]) -> Option<Self> {
        let last = cells.iter().rposition(|cell| !tidy(cell).is_empty())?;
        let cells = cells[..=last].iter().map(|cell| tidy(cell).into()).collect();
        Some(Self { line, cells, padded_len: usize::MAX, empty_before: 0 })
    }

    pub fn into_owned(self) -> Row<'static> {
        let cells = self.cells.into_iter().map(|cell| cell.into_owned().into()).collect();
        Row { cells, ..self }
    }

    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| cell)
    }
}

/// Strips what cannot be seen, and the quotes that `csv` leaves on a cell that follows a space.
pub(in crate::data::formats) fn tidy(cell: &str) -> &str {
    let unseen = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a');
    let cell = cell.trim_matches(unseen);
    let unquoted = cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    unquoted.map_or(cell, |inner| inner.trim_matches(unseen))
}

/// Stops a row at the limits, since `csv` would buffer one of any length.
struct Capped<'a> {
    lines: &'a mut dyn BufRead,
    /// Bytes handed out since the last row. The stream stops when they pass the limit.
    row_bytes: u64,
    delimiter: u8,
    /// How many of those bytes were the delimiter.
    row_delimiters: u64,
    /// Whether `csv` has asked for more than there is, as it does only outside a finished row.
    exhausted: bool,
}

impl Read for Capped<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let is_over = self.row_bytes > limits::ROW_BYTES || self.row_delimiters > MOST_DELIMITERS;
        let count = if is_over { 0 } else { self.lines.read(buffer)? };
        self.row_delimiters +=
            buffer[..count].iter().filter(|&&b| b == self.delimiter).count() as u64;
        self.row_bytes += count as u64;
        self.exhausted = count == 0;
        Ok(count)
    }
}
