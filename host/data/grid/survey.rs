//! The first pass over a grid.

use std::hash::{DefaultHasher, Hash, Hasher};

use zeroize::Zeroizing;

use super::{Cells, Dictionary, Grid, spelling};
use crate::data::cell::{Cell, Evidence, Mark, Readings};
use crate::data::columns::{Request, Role, fold, is_name_of_key};
use crate::data::labels::{Labels, Names};
use crate::data::limits;
use crate::data::matrix::{Key, LabelColumn, Origin};
use crate::data::message::{quote, refuse};
use crate::{Error, Result};

pub(super) const MIXED_LABELS: &str = "write all labels as numbers or all as names";
/// A column with more different numbers than this is no scale such as 1, 2, 3, "4 or more".
const FEW_NUMBERS: usize = 12;
/// All columns' categories together.
const CATEGORIES: usize = 1 << 20;

/// The cells of one kind in a column.
#[derive(Default)]
pub(super) struct Sighting {
    pub count: usize,
    /// Where the first is, and what it says.
    pub place: String,
    pub text: String,
    /// Whether the first is in a row without numbers, such as a row of units.
    pub is_note: bool,
}

/// What a column holds.
#[derive(Default)]
pub(super) struct Tally {
    pub numbers: usize,
    pub texts: Sighting,
    pub gaps: Sighting,
    /// For `--categorical auto`: the first different numbers.
    distinct: Vec<f64>,
    pub dictionary: Option<Dictionary>,
}

impl Tally {
    /// A few words among measurements are slips, and must not turn each number into a category.
    pub fn holds_text(&self) -> bool {
        let texts = self.texts.count;
        let is_scale = self.distinct.len() <= FEW_NUMBERS && texts > 2 && 20 * texts > self.numbers;
        texts > self.numbers || is_scale
    }
}

pub(super) struct Survey<'g> {
    grid: &'g Grid<'g>,
    is_auto: bool,
    pub examples: usize,
    pub origin: Origin,
    pub evidence: Evidence,
    pub features: Vec<Tally>,
    pub target: Tally,
    labels: Zeroizing<Vec<Readings>>,
    names: Names,
    categories: usize,
    /// The column of each of the origin's keys.
    key_columns: Vec<usize>,
}

impl<'g> Survey<'g> {
    pub fn new(grid: &'g Grid<'g>, request: Request<'_>, categorical: &[usize]) -> Self {
        let mut is_categorical = vec![false; grid.columns.width];
        categorical.iter().for_each(|&column| is_categorical[column] = true);
        let tally = |&column: &usize| Tally {
            dictionary: is_categorical[column].then(Dictionary::default),
            ..Tally::default()
        };
        let names = grid.columns.names.filter(|_| request.role != Role::Both).unwrap_or_default();
        let is_index = |column| column == 0 && ["", "unnamed: 0"].contains(&&*fold(&names[0]));
        let is_key = |&c: &usize| is_index(c) || is_name_of_key(&names[c]);
        let key_columns: Vec<_> = (0..names.len()).filter(is_key).take(4).collect();
        let key = |&column: &usize| Key {
            name: if is_index(column) { String::new() } else { names[column].clone() },
            ..Key::default()
        };
        let mut origin = Origin::new(grid.columns.file);
        origin.keys = key_columns.iter().map(key).collect();
        Self {
            grid,
            is_auto: request.categorical.takes_all_text(),
            examples: 0,
            origin,
            evidence: Evidence::default(),
            features: grid.selection.features.iter().map(tally).collect(),
            target: grid.selection.target.as_ref().map(tally).unwrap_or_default(),
            labels: Zeroizing::default(),
            names: Names::default(),
            categories: 0,
            key_columns,
        }
    }

    pub fn add(&mut self, row: &dyn Cells) -> Result<()> {
        let grid = self.grid;
        for (feature, &column) in grid.selection.features.iter().enumerate() {
            self.tally(row, column, Some(feature))?;
        }
        if let Some(column) = grid.selection.target {
            let label = match row.value(column) {
                Cell::Missing => self.tally(row, column, None)?,
                cell if self.has_text_labels() => self.text_label(row, column, cell)?,
                _ => self.tally(row, column, None)?,
            };
            self.labels.push(label);
        }
        for (key, &column) in self.origin.keys.iter_mut().zip(&self.key_columns) {
            let mut hasher = DefaultHasher::new();
            match row.value(column) {
                Cell::Number(readings) => readings.with(Mark::Point).to_bits().hash(&mut hasher),
                _ => row.text(column).hash(&mut hasher),
            }
            key.in_any_order = key.in_any_order.wrapping_add(hasher.finish());
            key.in_order.hash(&mut hasher);
            key.in_order = hasher.finish();
        }
        row.line().into_iter().for_each(|line| self.origin.record(self.examples, line));
        self.examples += 1;
        limits::check(grid.columns.file, "examples", self.examples as u64, limits::EXAMPLES)
    }

    pub fn labels(&mut self, mark: Mark) -> Option<Labels> {
        let position = self.grid.selection.target?;
        let name = self.grid.columns.names.map(|names| names[position].clone());
        let mut origin = self.origin.clone();
        origin.column = Some(LabelColumn { name: name.filter(|name| !name.is_empty()), position });
        let names = match &self.target.dictionary {
            Some(dictionary) => Some(dictionary.names(mark)),
            None => self.has_text_labels().then(|| std::mem::take(&mut self.names).into_vec()),
        };
        let labels = std::mem::take(&mut self.labels);
        let values = Zeroizing::new(labels.iter().map(|label| label.with(mark)).collect());
        Some(Labels::new(origin, values, names))
    }

    fn has_text_labels(&self) -> bool {
        let is_text = |column: usize| self.grid.looks_like_text[column];
        self.target.dictionary.is_none() && self.grid.selection.target.is_some_and(is_text)
    }

    /// Counts a cell of a feature or else of the target, and gives its number or its index.
    fn tally(
        &mut self,
        row: &dyn Cells,
        column: usize,
        feature: Option<usize>,
    ) -> Result<Readings> {
        let (grid, example) = (self.grid, self.examples);
        let (cell, text) = (row.value(column), row.text(column));
        let tally = feature.map_or(&mut self.target, |feature| &mut self.features[feature]);
        let sight = |sighting: &mut Sighting| {
            if sighting.count == 0 {
                // The first cells decide, since a wide row may bring many columns here.
                let first = 0..grid.columns.width.min(64);
                let mut cells = first.map(|column| row.value(column));
                sighting.is_note = grid.columns.width > 2
                    && !grid.looks_like_text[column]
                    && !cells.any(|cell| matches!(cell, Cell::Number(_)));
                (sighting.place, sighting.text) = (place(grid, row, example, column), quote(text));
            }
            sighting.count += 1;
        };
        let mut value = Readings::either(f64::NAN);
        match cell {
            Cell::Missing => {
                sight(&mut tally.gaps);
                return Ok(value);
            }
            Cell::Text => sight(&mut tally.texts),
            Cell::Number(readings) => {
                (value, tally.numbers) = (readings, tally.numbers + 1);
                let number = readings.with(Mark::Point);
                let is_counting = self.is_auto && tally.distinct.len() <= FEW_NUMBERS;
                if is_counting && !tally.distinct.contains(&number) {
                    tally.distinct.push(number);
                }
                if tally.dictionary.is_none() {
                    self.evidence.note(readings, text, || place(grid, row, example, column));
                }
            }
        }
        let Some(dictionary) = &mut tally.dictionary else { return Ok(value) };
        let spelling = spelling(cell, text);
        if let Some(index) = dictionary.find(&spelling) {
            return Ok(Readings::either(index));
        }
        let index = dictionary.0.len();
        self.categories += 1;
        let problem = if spelling.len() > limits::LABEL_BYTES {
            format!("the category is over the limit of {} bytes", limits::LABEL_BYTES)
        } else if index == limits::CLASSES {
            format!("the column has over {index} categories, the limit")
        } else if self.categories > CATEGORIES {
            format!("the table has over {CATEGORIES} categories, the limit")
        } else {
            dictionary.0.insert(spelling.into_owned(), index);
            return Ok(Readings::either(index as f64));
        };
        let fix = match feature {
            Some(_) => format!("pass --ignore {}", grid.columns.argument(column)),
            None => "check --target".into(),
        };
        Err(self.refuse_cell(row, column, &format!("{problem}; {fix}")))
    }

    fn text_label(&mut self, row: &dyn Cells, column: usize, cell: Cell) -> Result<Readings> {
        let text = row.text(column);
        let problem = match cell {
            Cell::Number(_) if !text.starts_with(char::is_alphabetic) => format!(
                "{} is a number among text labels; {MIXED_LABELS}, or pass --categorical {}",
                quote(text),
                self.grid.columns.argument(column)
            ),
            // Otherwise two stray quotes would swallow the rows between them.
            _ if text.contains('\n') => {
                "the label runs over several lines; check its quotes".into()
            }
            _ => match self.names.index(text) {
                Ok(index) => return Ok(Readings::either(index)),
                Err(problem) => problem,
            },
        };
        Err(self.refuse_cell(row, column, &problem))
    }

    fn refuse_cell(&self, row: &dyn Cells, column: usize, problem: &str) -> Error {
        let place = place(self.grid, row, self.examples, column);
        refuse(format!("{}, {place}", self.origin.name), problem)
    }
}

fn place(grid: &Grid<'_>, row: &dyn Cells, example: usize, column: usize) -> String {
    let column = grid.columns.argument(column);
    match row.line() {
        Some(line) => format!("line {line}, column {column}"),
        None => format!("example {}, column {column}", example + 1),
    }
}
