//! CSV, TSV and their kin, as people and spreadsheets save them.
//!
//! One pass checks every cell, collects the labels and settles the decimal mark. Each scan of the
//! resulting matrix is another pass.

mod cell;
mod layout;
mod rows;

use zeroize::Zeroizing;

use self::cell::{Cell, Evidence, Mark, Readings};
use self::layout::{Kind, Layout};
use self::rows::Row;
use super::Contents;
use crate::data::columns::{Columns, Request, Role, Selection, fold};
use crate::data::input::Input;
use crate::data::labels::{Labels, Names};
use crate::data::limits;
use crate::data::matrix::{Matrix, Origin, Sink};
use crate::data::message::{quote, refuse};
use crate::{Error, Result};

pub(super) fn read(input: Input, request: Request<'_>) -> Result<Contents> {
    let layout = Layout::detect(&input, request.target)?;
    check_unambiguous(&input, &layout, request)?;
    let selection = columns(&input, &layout).select(layout.data_columns(), request)?;
    let table = Table { input, layout, selection };

    let survey = table.survey()?;
    let mark = survey.evidence.decide(&table.input.name, table.layout.delimiter)?;
    let labels = table.selection.target.map(|column| Labels {
        origin: survey.origin.clone(),
        values: Zeroizing::new(survey.labels.iter().map(|label| label.with(mark)).collect()),
        names: (table.layout.kinds[column] == Kind::Text).then(|| survey.names.into_vec()),
    });
    if request.role == Role::Labels {
        return Ok(Contents { features: None, labels });
    }
    let kept = &table.selection.features;
    let names =
        table.layout.names.as_ref().map(|all| kept.iter().map(|&c| all[c].clone()).collect());
    let shape = vec![survey.examples, kept.len()];
    let mut features =
        Matrix::new(survey.origin, shape, false, move |sink| table.scan(mark, sink))?;
    features.columns = names;
    Ok(Contents { features: Some(features), labels })
}

/// Without a header, two choices of column cannot be made safely.
fn check_unambiguous(input: &Input, layout: &Layout, request: Request<'_>) -> Result<()> {
    let width = layout.kinds.len();
    let problem = match (&layout.names, request.role, request.target) {
        (None, Role::Labels, None) if layout.delimiter == b',' && width == 2 => {
            "it has two columns, or decimal commas; pass --target 1 or --target 2 to pick a \
             column, or write the labels with decimal points"
                .into()
        }
        (None, _, Some(target)) if layout.is_padded && fold(target) == "last" => {
            format!("the last column is empty; pass --target {width} if you mean the last full one")
        }
        _ => return Ok(()),
    };
    Err(refuse(&input.name, problem))
}

fn columns<'a>(input: &'a Input, layout: &'a Layout) -> Columns<'a> {
    Columns { file: &input.name, width: layout.kinds.len(), names: layout.names.as_deref() }
}

struct Table {
    input: Input,
    layout: Layout,
    selection: Selection,
}

/// What the first pass finds.
struct Survey {
    examples: usize,
    origin: Origin,
    evidence: Evidence,
    labels: Zeroizing<Vec<Readings>>,
    names: Names,
}

impl Table {
    fn survey(&self) -> Result<Survey> {
        let mut survey = Survey {
            examples: 0,
            origin: Origin::new(&self.input.name),
            evidence: Evidence::default(),
            labels: Zeroizing::default(),
            names: Names::default(),
        };
        let kinds = &self.layout.kinds;
        let spacers: Vec<_> = (0..kinds.len()).filter(|&c| kinds[c] == Kind::Spacer).collect();
        let mut first_summary = None;
        self.for_each_example(|row| {
            self.check_width(row)?;
            if first_summary.is_none() && self.is_summary(row) {
                first_summary = Some((survey.examples, row.line));
            }
            if let Some(&column) = spacers.iter().find(|&&column| !row.cell(column).is_empty()) {
                let problem = "the column is empty in earlier rows; delete this cell or the column";
                return Err(self.refuse_cell(row, column, problem));
            }
            for &column in &self.selection.features {
                self.number(row, column, &mut survey.evidence)?;
            }
            if let Some(column) = self.selection.target {
                let label = match kinds[column] {
                    Kind::Text => self.text_label(row, column, &mut survey.names)?,
                    _ => self.number(row, column, &mut survey.evidence)?,
                };
                survey.labels.push(label);
            }
            survey.origin.record(survey.examples, row.line);
            survey.examples += 1;
            limits::check(&self.input.name, "examples", survey.examples as u64, limits::EXAMPLES)
        })?;
        // In an earlier row too, the word is more likely a category.
        if let Some((_, line)) = first_summary.filter(|&(at, _)| at + 1 == survey.examples) {
            let problem =
                "the last row looks like a total; delete it, or rename it if it is an example";
            return Err(refuse(format!("{}, line {line}", self.input.name), problem));
        }
        Ok(survey)
    }

    /// A total's caption would otherwise go unseen in an index or an ignored column.
    fn is_summary(&self, row: &Row<'_>) -> bool {
        let caption = row.cell(0).trim_end_matches(':');
        self.selection.target != Some(0)
            && ["total", "totals", "grand total", "sum"]
                .iter()
                .any(|w| caption.eq_ignore_ascii_case(w))
    }

    fn scan(&self, mark: Mark, sink: &mut Sink<'_>) -> Result<()> {
        let (mut start, mut run) = (0, Zeroizing::new(Vec::new()));
        self.for_each_example(|row| {
            run.clear();
            for &column in &self.selection.features {
                let Cell::Number(readings) = Cell::parse(row.cell(column)) else {
                    return Err(self.not_a_number(row, column));
                };
                run.push(readings.with(mark));
            }
            start += run.len();
            sink(start - run.len(), &run)
        })
    }

    fn for_each_example(&self, mut visit: impl FnMut(&Row<'_>) -> Result<()>) -> Result<()> {
        rows::for_each(&self.input, self.layout.delimiter, |row| {
            let is_comment = Cell::opens_comment(row.cell(0))
                && row.cells.len() < self.layout.kinds.len()
                && !row.cells.iter().any(|cell| Cell::is_number(cell));
            if row.line >= self.layout.first_line && !is_comment {
                visit(&row)?;
            }
            Ok(true)
        })
    }

    fn check_width(&self, row: &Row<'_>) -> Result<()> {
        let width = self.layout.kinds.len();
        let (found, fix) = if row.cells.len() > width {
            (row.cells.len(), "put quotes around any cell that contains the delimiter")
        } else if row.padded_len < width {
            (row.padded_len, "complete the row or delete it")
        } else {
            return Ok(());
        };
        let place = format!("{}, line {}", self.input.name, row.line);
        Err(refuse(
            place,
            format!("the table has {width} columns, but this row has {found}; {fix}"),
        ))
    }

    fn number(&self, row: &Row<'_>, column: usize, evidence: &mut Evidence) -> Result<Readings> {
        let Cell::Number(readings) = Cell::parse(row.cell(column)) else {
            return Err(self.not_a_number(row, column));
        };
        evidence.note(readings, row.cell(column), || self.place(row, column));
        Ok(readings)
    }

    fn text_label(&self, row: &Row<'_>, column: usize, names: &mut Names) -> Result<Readings> {
        let text = row.cell(column);
        let problem = match Cell::parse(text) {
            Cell::Missing => return Err(self.not_a_number(row, column)),
            Cell::Number(_) if !text.starts_with(char::is_alphabetic) => {
                format!("{} is a number among text labels; {MIXED_LABELS}", quote(text))
            }
            // Otherwise two stray quotes would swallow the rows between them.
            _ if text.contains('\n') => {
                "the label runs over several lines; check its quotes".into()
            }
            _ => match names.index(text) {
                Ok(index) => return Ok(Readings::either(index)),
                Err(problem) => problem,
            },
        };
        Err(self.refuse_cell(row, column, &problem))
    }

    fn not_a_number(&self, row: &Row<'_>, column: usize) -> Error {
        let (text, is_target) = (row.cell(column), self.selection.target == Some(column));
        let ignore = format!("--ignore {}", columns(&self.input, &self.layout).argument(column));
        let what = match Cell::parse(text) {
            _ if text.is_empty() => "the cell is empty".into(),
            Cell::Missing => format!("{} is a missing or infinite value", quote(text)),
            _ => format!("{} is not a number", quote(text)),
        };
        let is_note = self.layout.kinds[column] == Kind::Numbers
            && row.cells.len() > 2
            && !row.cells.iter().any(|cell| Cell::is_number(cell));
        let fix = match (is_target, Cell::is_text(text), self.layout.kinds[column]) {
            _ if is_note => {
                "delete this row, which has no numbers, if it holds units or notes".into()
            }
            (true, true, _) => format!("correct it, delete the row, or {MIXED_LABELS}"),
            (true, false, _) => "fill it in, or delete the rows that have no label".into(),
            (false, true, Kind::Text) => {
                format!("pass {ignore} to drop the column, or encode it as numbers")
            }
            (false, ..) => {
                format!(
                    "write a number there, delete such rows, or pass {ignore} to drop the column"
                )
            }
        };
        self.refuse_cell(row, column, &format!("{what}; {fix}"))
    }

    fn place(&self, row: &Row<'_>, column: usize) -> String {
        format!("line {}, column {}", row.line, columns(&self.input, &self.layout).argument(column))
    }

    fn refuse_cell(&self, row: &Row<'_>, column: usize, problem: &str) -> Error {
        refuse(format!("{}, {}", self.input.name, self.place(row, column)), problem)
    }
}

const MIXED_LABELS: &str = "write all labels as numbers or all as names";
