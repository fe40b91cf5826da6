//! A workbook of any of the four kinds, and its cells as text.

use std::cell::RefCell;
use std::fs::File;
use std::io::BufReader;

use calamine::{Data, ExcelDateTime, Reader, SheetType, SheetVisible, Sheets};
use calamine::{Ods, Xlsb, Xlsx};
use zeroize::Zeroizing;

use super::{xls, xml};
use crate::Result;
use crate::data::formats::Workbook;
use crate::data::formats::guard::guarded;
use crate::data::input::Input;
use crate::data::message::refuse;
use crate::data::{cell, limits};

/// Takes a row's number, counted from 1, and its cells, and says whether to go on.
type Visit<'a> = dyn FnMut(u64, &[String]) -> Result<bool> + 'a;

pub(super) struct Book(RefCell<Sheets<BufReader<File>>>);

impl Book {
    pub fn open(input: &Input, kind: Workbook) -> Result<Self> {
        let (name, file) = (&input.name, BufReader::new(input.unpacked_file("a workbook")?));
        if kind != Workbook::Xls {
            input.check_members()?;
            xml::check_parts(input, kind)?;
        }
        Ok(Self(RefCell::new(match kind {
            Workbook::Xlsx => Sheets::Xlsx(guarded(name, || Xlsx::new(file))?),
            Workbook::Xlsb => Sheets::Xlsb(guarded(name, || Xlsb::new(file))?),
            Workbook::Ods => Sheets::Ods(guarded(name, || Ods::new(file))?),
            Workbook::Xls => Sheets::Xls(xls::open(input, file)?),
        })))
    }

    pub fn visible_sheets(&self) -> Vec<String> {
        let book = self.0.borrow();
        let sheets = book.sheets_metadata().iter().filter(|sheet| {
            sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible
        });
        sheets.map(|sheet| sheet.name.clone()).collect()
    }

    /// The two kinds that allow it are streamed, so that empty cells cost nothing.
    pub fn for_each_row(&self, input: &Input, sheet: &str, visit: &mut Visit<'_>) -> Result<()> {
        let name = &input.name;
        match &mut *self.0.borrow_mut() {
            Sheets::Xlsx(book) => {
                let mut cells = guarded(name, || book.worksheet_cells_reader(sheet))?;
                gather_rows(input, visit, || {
                    let Some(cell) = guarded(name, || cells.next_cell_with_formula_metadata())?
                    else {
                        return Ok(None);
                    };
                    let value = Data::from(cell.value);
                    if cell.formula.is_some() && value == Data::Empty {
                        let place = format!("{name}, row {}", u64::from(cell.pos.0) + 1);
                        let problem = "a formula has no saved result; open the workbook in a \
                                       spreadsheet program and save it";
                        return Err(refuse(place, problem));
                    }
                    Ok(Some(Cell::new(cell.pos, value)))
                })
            }
            Sheets::Xlsb(book) => {
                let mut cells = guarded(name, || book.worksheet_cells_reader(sheet))?;
                gather_rows(input, visit, || {
                    let cell = guarded(name, || cells.next_cell())?;
                    Ok(cell.map(|c| Cell::new(c.get_position(), c.get_value().clone().into())))
                })
            }
            book => {
                let range = guarded(name, || book.worksheet_range(sheet))?;
                let (top, left) = range.start().unwrap_or_default();
                let mut cells = range.used_cells().map(|(row, column, value)| {
                    Cell::new((top + row as u32, left + column as u32), value.clone())
                });
                gather_rows(input, visit, || Ok(cells.next()))
            }
        }
    }
}

struct Cell {
    /// Counted from 1.
    line: u64,
    column: usize,
    value: Data,
}

impl Cell {
    fn new((row, column): (u32, u32), value: Data) -> Self {
        Self { line: u64::from(row) + 1, column: column as usize, value }
    }
}

fn gather_rows(
    input: &Input,
    visit: &mut Visit<'_>,
    mut next: impl FnMut() -> Result<Option<Cell>>,
) -> Result<()> {
    let (mut line, mut bytes, mut row) = (0, 0, Zeroizing::new(Vec::new()));
    while let Some(cell) = next()? {
        if cell.value == Data::Empty {
            continue;
        }
        if cell.line > line {
            if !visit(line, &row)? {
                return Ok(());
            }
            row.clear();
            (line, bytes) = (cell.line, 0);
        }
        if cell.line < line || row.get(cell.column).is_some_and(|text: &String| !text.is_empty()) {
            return Err(input.damaged("its cells are out of order"));
        }
        limits::check(&input.name, "columns", cell.column as u64 + 1, limits::COLUMNS)?;
        if row.len() <= cell.column {
            row.resize(cell.column + 1, String::new());
        }
        row[cell.column] = spell(cell.value);
        // All cells may share one long string.
        bytes += row[cell.column].len() as u64;
        limits::check(&input.name, "bytes in one row", bytes, limits::ROW_BYTES)?;
    }
    visit(line, &row).map(drop)
}

/// The text that a CSV copy would have.
fn spell(value: Data) -> String {
    match value {
        Data::Empty => String::new(),
        Data::Int(number) => number.to_string(),
        Data::Float(number) => spell_number(number),
        Data::Bool(truth) => if truth { "True" } else { "False" }.into(),
        Data::String(text) | Data::DurationIso(text) => text,
        Data::DateTime(moment) => spell_moment(moment),
        Data::DateTimeIso(text) => text.trim_end_matches("T00:00:00").replace('T', " "),
        // Newer errors, such as #SPILL!, are not among a table's marks for a missing value.
        Data::Error(error) => {
            let mark = error.to_string();
            if cell::Cell::is_text(&mark) { "#VALUE!".into() } else { mark }
        }
    }
}

/// The shortest digits that give `number` back.
fn spell_number(number: f64) -> String {
    let mut text = format!("{number:?}");
    match text.rsplit_once('.') {
        Some((whole, "0")) => text.truncate(whole.len()),
        // Beside text with decimal commas, 1.234 would be taken for over a thousand.
        Some((_, decimals)) if decimals.len() == 3 && !decimals.contains('e') => text.push('0'),
        _ => {}
    }
    text
}

fn spell_moment(moment: ExcelDateTime) -> String {
    /// The first day of the year 10,000, which Excel cannot show.
    const END: f64 = 2_958_466.0;
    let days = moment.as_f64();
    if moment.is_duration() || !(0.0..END).contains(&days) {
        return spell_number(days);
    }
    let (year, month, day, hour, minute, second, milli) = moment.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    let time = format!("{hour:02}:{minute:02}:{second:02}.{milli:03}");
    match time.strip_suffix(".000").unwrap_or(&time) {
        time if days < 1.0 => time.into(),
        "00:00:00" => date,
        time => format!("{date} {time}"),
    }
}
