//! CSV, TSV and a workbook's sheets, as people lay them out.
//!
//! This finds the rows that are examples. [`Grid`] makes features and labels of their cells.

mod layout;
mod rows;

use self::layout::{Kind, Layout};
#[cfg(feature = "parquet")]
pub(super) use self::layout::{SAMPLE_ROWS, without_index};
pub(super) use self::rows::Row;
use self::rows::Rows;
#[cfg(feature = "excel")]
pub(super) use self::rows::VisitRow;
#[cfg(feature = "parquet")]
pub(super) use self::rows::tidy;
use super::Contents;
use crate::Result;
use crate::data::cell::Cell;
use crate::data::columns::{Columns, Request, Role, fold};
use crate::data::grid::{Cells, Grid, Visit};
use crate::data::input::Input;
use crate::data::message::refuse;

pub(super) fn read(input: Input, request: Request<'_>) -> Result<Contents> {
    let layout = Layout::detect(&input, request.target)?;
    let (file, delimiter) = (input.name.clone(), layout.delimiter.unwrap_or(b','));
    read_rows(
        file,
        Box::new(move |visit| rows::for_each(&input, delimiter, visit)),
        layout,
        request,
    )
}

#[cfg(feature = "excel")]
pub(super) fn read_sheet(
    file: String,
    rows: impl Fn(&mut VisitRow<'_>) -> Result<()> + 'static,
    request: Request<'_>,
) -> Result<Contents> {
    let layout = Layout::of_sheet(&file, &rows, request.target)?;
    read_rows(file, Box::new(rows), layout, request)
}

fn read_rows(
    file: String,
    rows: Box<Rows<'static>>,
    layout: Layout,
    request: Request<'_>,
) -> Result<Contents> {
    check_unambiguous(&file, &layout, request)?;
    let (names, delimiter) = (layout.names.clone(), layout.delimiter.unwrap_or(b','));
    let columns = Columns { file: &file, width: layout.kinds.len(), names: names.as_deref() };
    let selection = columns.select(layout.data_columns(), request)?;
    let looks_like_text = layout.kinds.iter().map(|&kind| kind == Kind::Text).collect();
    let grid = Grid { columns, selection, looks_like_text, delimiter };
    let keeps_empty_rows = request.wanted_width.is_some() && request.allows_gaps;
    let table =
        Table { file: file.clone(), rows, layout, target: grid.selection.target, keeps_empty_rows };
    let (features, labels) = grid.read(request, move |visit| table.for_each_example(visit))?;
    Ok(Contents { features, labels })
}

/// Without a header, two choices of column cannot be made safely.
fn check_unambiguous(file: &str, layout: &Layout, request: Request<'_>) -> Result<()> {
    let width = layout.kinds.len();
    let problem = match (&layout.names, request.role, request.target) {
        (None, Role::Labels, None) if layout.delimiter == Some(b',') && width == 2 => {
            "it has two columns, or decimal commas; pass --target 1 or --target 2 to pick a \
             column, or write the labels with decimal points"
                .into()
        }
        _ if request.wanted_width.is_some() => return Ok(()),
        (None, _, Some(target)) if layout.is_padded && fold(target) == "last" => {
            format!("the last column is empty; pass --target {width} if you mean the last full one")
        }
        _ => return Ok(()),
    };
    Err(refuse(file, problem))
}

impl Cells for Row<'_> {
    fn line(&self) -> Option<u64> {
        Some(self.line)
    }

    fn text(&self, column: usize) -> &str {
        self.cell(column)
    }
}

struct Table {
    file: String,
    rows: Box<Rows<'static>>,
    layout: Layout,
    target: Option<usize>,
    /// For prediction: a row whose values are all missing keeps its place, so that later ones do.
    keeps_empty_rows: bool,
}

impl Table {
    fn for_each_example(&self, visit: &mut Visit<'_>) -> Result<()> {
        let (file, kinds) = (&self.file, &self.layout.kinds);
        let spacers: Vec<_> = (0..kinds.len()).filter(|&c| kinds[c] == Kind::Spacer).collect();
        let (mut first_summary, mut last_line) = (None, 0);
        (self.rows)(&mut |row| {
            let is_comment = Cell::opens_comment(row.cell(0))
                && row.cells.len() < kinds.len()
                && !row.cells.iter().any(|cell| Cell::is_number(cell));
            if row.line < self.layout.first_line || is_comment {
                return Ok(true);
            }
            self.check_width(&row)?;
            if let Some(column) = spacers.iter().find(|&&column| !row.cell(column).is_empty()) {
                return Err(refuse(
                    format!("{file}, line {}, column {}", row.line, column + 1),
                    "the column is empty in earlier rows; delete this cell or the column",
                ));
            }
            last_line = row.line;
            if first_summary.is_none() && self.is_summary(&row) {
                first_summary = Some(row.line);
            }
            let empty = if self.keeps_empty_rows { row.empty_before } else { 0 };
            for line in row.line.saturating_sub(empty)..row.line {
                visit(&Row { line, cells: Vec::new(), padded_len: 0, empty_before: 0 })?;
            }
            visit(&row).and(Ok(true))
        })?;
        // In an earlier row too, the word is more likely a category.
        if first_summary == Some(last_line) {
            let problem =
                "the last row looks like a total; delete it, or rename it if it is an example";
            return Err(refuse(format!("{file}, line {last_line}"), problem));
        }
        Ok(())
    }

    /// A total's caption would otherwise go unseen in an index or an ignored column.
    fn is_summary(&self, row: &Row<'_>) -> bool {
        let caption = row.cell(0).trim_end_matches(':');
        self.target != Some(0)
            && ["total", "totals", "grand total", "sum"]
                .iter()
                .any(|w| caption.eq_ignore_ascii_case(w))
    }

    fn check_width(&self, row: &Row<'_>) -> Result<()> {
        let width = self.layout.kinds.len();
        let (found, fix) = if row.cells.len() > width && self.layout.delimiter.is_none() {
            (row.cells.len(), "clear the cells beside the table, or give their columns headings")
        } else if row.cells.len() > width {
            (row.cells.len(), "put quotes around any cell that contains the delimiter")
        } else if row.padded_len < width {
            (row.padded_len, "complete the row or delete it")
        } else {
            return Ok(());
        };
        let place = format!("{}, line {}", self.file, row.line);
        Err(refuse(
            place,
            format!("the table has {width} columns, but this row has {found}; {fix}"),
        ))
    }
}
