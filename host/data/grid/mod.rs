//! Makes features and labels of rows of cells, whether a file or a data frame holds them.
//!
//! One pass checks every cell, collects the labels and the categories, and settles the decimal
//! mark. Each scan of the resulting matrix is another pass.

mod faults;
mod survey;

use std::borrow::Cow;
use std::collections::HashMap;

use zeroize::Zeroizing;

use self::survey::Survey;
use super::categories::name_of_number;
use super::cell::{Cell, Mark};
use super::columns::{Columns, Request, Role, Selection};
use super::labels::{Labels, normalize};
use super::matrix::Matrix;
use super::message::changed;
use crate::Result;

/// The cells of one example.
pub(super) trait Cells {
    /// Counted from 1, where the source has lines.
    fn line(&self) -> Option<u64>;

    /// Trimmed. It is empty for a cell that is stored as a number.
    fn text(&self, column: usize) -> &str;

    fn value(&self, column: usize) -> Cell {
        Cell::parse(self.text(column))
    }
}

pub(super) type Visit<'v> = dyn FnMut(&dyn Cells) -> Result<()> + 'v;

pub(super) struct Grid<'c> {
    pub columns: Columns<'c>,
    pub selection: Selection,
    /// For each column, whether most of its first cells are text.
    pub looks_like_text: Vec<bool>,
    /// Semicolons suggest decimal commas. A source without a delimiter gives a comma.
    pub delimiter: u8,
}

impl Grid<'_> {
    /// What the request's role asks for. `rows` visits the same examples each time it is called.
    pub fn read<'a>(
        self,
        request: Request<'_>,
        rows: impl Fn(&mut Visit<'_>) -> Result<()> + 'a,
    ) -> Result<(Option<Matrix<'a>>, Option<Labels>)> {
        let named = self.columns.categorical(&self.selection, request)?;
        let survey = |categorical: &[usize]| {
            let mut survey = Survey::new(&self, request, categorical);
            rows(&mut |row| survey.add(row)).map(|()| survey)
        };
        let mut found;
        if request.categorical.takes_all_text() {
            let with_named = |is_text: &dyn Fn(usize, usize) -> bool| {
                let features = self.selection.features.iter().copied().enumerate();
                let text = features.filter(|&(f, c)| is_text(f, c) && !named.contains(&c));
                text.map(|(_, column)| column).chain(named.iter().copied()).collect::<Vec<_>>()
            };
            let guess = with_named(&|_, column| self.looks_like_text[column]);
            found = survey(&guess)?;
            let settled = with_named(&|feature, _| found.features[feature].holds_text());
            if settled != guess {
                found = survey(&settled)?;
            }
        } else {
            found = survey(&named)?;
        }
        faults::check(&self, &found, request)?;
        let mark = std::mem::take(&mut found.evidence).decide(self.columns.file, self.delimiter)?;
        let labels = found.labels(mark);
        if request.role == Role::Labels {
            return Ok((None, labels));
        }

        let Survey { origin, examples, features, .. } = found;
        let books: Vec<_> = features.into_iter().map(|tally| tally.dictionary).collect();
        let names = |(feature, book): (usize, &Option<Dictionary>)| {
            Some((feature, Some(book.as_ref()?.names(mark))))
        };
        let categorical = books.iter().enumerate().filter_map(names).collect();
        let (kept, file) = (self.selection.features.clone(), origin.name.clone());
        let mut matrix = Matrix::new(origin, vec![examples, kept.len()], false, move |sink| {
            let (mut start, mut run) = (0, Zeroizing::new(Vec::new()));
            rows(&mut |row| {
                run.clear();
                for (&column, book) in kept.iter().zip(&books) {
                    let value = match (row.value(column), book) {
                        (Cell::Missing, _) => Some(f64::NAN),
                        (cell, Some(book)) => book.find(&spelling(cell, row.text(column))),
                        (Cell::Number(readings), None) => Some(readings.with(mark)),
                        (Cell::Text, None) => None,
                    };
                    run.push(value.ok_or_else(|| changed(&file))?);
                }
                start += run.len();
                sink(start - run.len(), &run)
            })
        })?;
        let kept = self.selection.features;
        matrix.columns =
            self.columns.names.map(|all| kept.iter().map(|&c| all[c].clone()).collect());
        (matrix.positions, matrix.categorical) = (Some(kept), categorical);
        Ok((Some(matrix), labels))
    }
}

/// A cell that is not missing, as text.
fn spelling(cell: Cell, text: &str) -> Cow<'_, str> {
    match cell {
        Cell::Number(readings) if text.is_empty() => {
            name_of_number(readings.with(Mark::Point)).into()
        }
        _ => text.into(),
    }
}

/// Numbers the spellings in a column of categories, in order of first appearance.
#[derive(Default)]
struct Dictionary(HashMap<String, usize>);

impl Dictionary {
    fn find(&self, spelling: &str) -> Option<f64> {
        self.0.get(spelling).map(|&index| index as f64)
    }

    /// The category that each spelling stands for: `1.0` and `1` are one.
    fn names(&self, mark: Mark) -> Vec<String> {
        let mut names = vec![String::new(); self.0.len()];
        for (spelling, &index) in &self.0 {
            names[index] = match Cell::parse(spelling) {
                Cell::Number(readings) if !readings.with(mark).is_nan() => {
                    name_of_number(readings.with(mark))
                }
                _ => normalize(spelling),
            };
        }
        names
    }
}
