//! Workbooks of Excel and LibreOffice: one sheet, as rows for the table reader.

mod book;
mod xls;
mod xml;

use std::rc::Rc;

use self::book::Book;
use super::bundle::{Split, preferred_splits};
use super::table::{self, Row, VisitRow};
use super::text_size::TextSize;
use super::{Contents, Workbook};
use crate::data::cell::Cell;
use crate::data::columns::{Request, fold};
use crate::data::input::Input;
use crate::data::limits;
use crate::data::message::{list, quote, refuse};
use crate::{Error, Result};

/// How many rows of each sheet are looked at to choose one.
const GLANCE_ROWS: usize = 50;

pub(super) fn read(input: Input, kind: Workbook, request: Request<'_>) -> Result<Contents> {
    let book = Rc::new(Book::open(&input, kind)?);
    let names = book.visible_sheets();
    limits::check(&input.name, "sheets", names.len() as u64, limits::SHEETS)?;
    let several = names.len() > 1;
    let sheets = names.into_iter().map(|name| {
        let mut input = input.clone();
        if several {
            input.name = format!("{}, sheet {}", input.name, quote(&name));
        }
        Sheet { book: Rc::clone(&book), input, name }
    });
    let sheet = choose(&input.name, sheets.collect(), request)?;
    table::read_sheet(sheet.input.name.clone(), move |visit| sheet.for_each(visit), request)
}

fn encrypted(input: &Input) -> Error {
    refuse(&input.name, "it is protected by a password; save it without one")
}

struct Sheet {
    book: Rc<Book>,
    input: Input,
    name: String,
}

impl Sheet {
    fn for_each(&self, visit: &mut VisitRow<'_>) -> Result<()> {
        let mut size = TextSize::new(&self.input);
        self.book.for_each_row(&self.input, &self.name, &mut |line, cells| {
            size.add_row(cells.iter().map(String::as_str))?;
            Row::of_sheet(line, cells).map_or(Ok(true), &mut *visit)
        })
    }
}

/// What a sheet's first rows show.
#[derive(Default)]
struct Glance {
    rows: usize,
    rows_with_numbers: usize,
    has_wanted_column: bool,
}

impl Glance {
    fn at(sheet: &Sheet, wanted: Option<&str>) -> Result<Self> {
        let (mut glance, wanted) = (Self::default(), wanted.map(fold));
        sheet.for_each(&mut |row| {
            glance.rows += 1;
            if row.cells.iter().any(|cell| Cell::is_number(cell)) {
                glance.rows_with_numbers += 1;
            } else if let Some(wanted) = &wanted {
                glance.has_wanted_column |= row.cells.iter().any(|cell| fold(cell) == *wanted);
            }
            Ok(glance.rows < GLANCE_ROWS)
        })?;
        Ok(glance)
    }
}

fn split_of(sheet: &str) -> Split {
    let words = sheet.split(|character: char| !character.is_alphabetic());
    let mut splits = words.filter_map(|word| match word.to_lowercase().as_str() {
        "train" | "training" => Some(Split::Train),
        "test" | "testing" => Some(Split::Test),
        "val" | "valid" | "validation" => Some(Split::Validation),
        _ => None,
    });
    splits.next().unwrap_or(Split::Unnamed)
}

/// The one sheet that holds the table. Notes and summaries beside it are passed over.
fn choose(file: &str, mut sheets: Vec<Sheet>, request: Request<'_>) -> Result<Sheet> {
    if sheets.len() > 1 {
        let first_feature = request.order.and_then(|names| names.first());
        let wanted = first_feature.map(String::as_str).or(request.target);
        let glances = sheets.iter().map(|sheet| Glance::at(sheet, wanted));
        let glances = glances.collect::<Result<Vec<_>>>()?;
        let splits = preferred_splits(request.test_part);
        let rank = |sheet: &Sheet, glance: &Glance| {
            let split = split_of(&sheet.name);
            // A sheet called "train" says more than one called "Sheet2".
            let order =
                (splits.iter().position(|group| group.contains(&split)), split != Split::Train);
            let is_table = glance.rows_with_numbers > 1;
            (glance.rows == 0, !glance.has_wanted_column, !is_table, order)
        };
        let ranks: Vec<_> = sheets.iter().zip(&glances).map(|(s, g)| rank(s, g)).collect();
        let best = ranks.iter().min();
        let ranked = sheets.into_iter().zip(&ranks);
        sheets = ranked.filter(|&(_, rank)| Some(rank) == best && !rank.0).map(|s| s.0).collect();
    }
    if sheets.len() > 1 {
        let names: Vec<_> = sheets.iter().map(|sheet| &sheet.name).collect();
        let problem = format!(
            "the sheets {} could each be the data; name one \"train\" and one \"test\", or hide or \
             delete the others",
            list(&names)
        );
        return Err(refuse(file, problem));
    }
    sheets.pop().ok_or_else(|| refuse(file, "no visible sheet has any cells"))
}
