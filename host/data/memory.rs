//! Tables and arrays in the caller's memory, read as their files would be.

use std::fmt;

use super::array::Array;
use super::cell::Cell;
use super::columns::{Columns, Request, Role, is_name_of_index};
use super::grid::{Cells, Grid};
use super::labels::Labels;
use super::limits;
use super::matrix::Matrix;
use super::message::{quote, refuse};
use crate::Result;

/// A borrowed table of named columns, such as a data frame. It is read as its CSV file would be.
///
/// ```
/// # use zkdl::{Array, DataOptions, Dataset, Frame, Missing};
/// let frame = Frame::new()
///     .numbers("months", Array::from_f64(&[7.0, f64::NAN, 22.0], &[3]))
///     .text("plan", [Some("plus"), Some("pro"), None])
///     .text("left", [Some("no"), Some("no"), Some("yes")]);
/// let mut options = DataOptions::default();
/// options.target = Some("left".into());
/// options.categorical.push("auto".into());
/// options.missing = Some(Missing::Fill);
/// assert_eq!(Dataset::from_memory(frame.into(), None, &options)?.features(), 4);
/// # Ok::<(), zkdl::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Frame<'a> {
    names: Vec<String>,
    columns: Vec<Column<'a>>,
}

#[derive(Clone)]
enum Column<'a> {
    Numbers(Array<'a>),
    Bytes(Array<'a>),
    Text(Vec<&'a str>),
}

impl<'a> Frame<'a> {
    /// A table without columns.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a column of numbers, in which NaN is a missing value. Bytes are not divided by 255.
    pub fn numbers(self, name: &str, values: Array<'a>) -> Self {
        self.with(name, Column::Numbers(values))
    }

    /// Adds a column of numbers that are declared as unsigned bytes, with NaN for a missing one. If
    /// all features are such columns, they are divided by 255, as an array of bytes is.
    pub fn bytes(self, name: &str, values: Array<'a>) -> Self {
        self.with(name, Column::Bytes(values))
    }

    /// Adds a column of text, in which `None` is a missing value.
    pub fn text(self, name: &str, cells: impl IntoIterator<Item = Option<&'a str>>) -> Self {
        let cells = cells.into_iter().map(|cell| cell.unwrap_or_default().trim());
        self.with(name, Column::Text(cells.collect()))
    }

    fn with(mut self, name: &str, column: Column<'a>) -> Self {
        self.names.push(name.trim().into());
        self.columns.push(column);
        self
    }

    fn read(&self, name: &str, request: Request<'_>) -> Result<Read<'a>> {
        let width = self.columns.len();
        limits::check(name, "columns", width as u64, limits::COLUMNS)?;
        let rows = self.columns.first().map_or(0, Column::len);
        if let Some(column) = self.columns.iter().position(|column| column.len() != rows) {
            let (other, len) = (quote(&self.names[column]), self.columns[column].len());
            let problem = format!("column {other} has {len} values, but the first has {rows}");
            return Err(refuse(name, problem));
        } else if rows == 0 {
            return Err(refuse(name, "the table has no rows of data"));
        }
        let columns = Columns { file: name, width, names: Some(&self.names) };
        let is_index = |name: &String| is_name_of_index(name);
        // Beside labels of their own, the caller has picked the features.
        let index_is_data = match request.order {
            Some(features) => request.role != Role::Labels && features.iter().any(is_index),
            None => {
                request.role == Role::Features && request.wanted_width.is_none_or(|w| w == width)
            }
        };
        let holds_data = |&column: &usize| index_is_data || !is_index(&self.names[column]);
        let selection = columns.select((0..width).filter(holds_data).collect(), request)?;
        let looks_like_text = self.columns.iter().map(Column::looks_like_text).collect();
        let cells = self.columns.clone();
        let is_bytes = selection.features.iter().all(|&c| matches!(cells[c], Column::Bytes(_)));
        let grid = Grid { columns, selection, looks_like_text, delimiter: b',' };
        let (mut features, labels) = grid.read(request, move |visit| {
            (0..rows).try_for_each(|row| visit(&FrameRow { columns: &cells, row }))
        })?;
        features.iter_mut().for_each(|matrix| matrix.is_bytes = is_bytes);
        Ok((features, labels))
    }
}

impl Column<'_> {
    fn len(&self) -> usize {
        match self {
            Self::Numbers(values) | Self::Bytes(values) => values.len(),
            Self::Text(cells) => cells.len(),
        }
    }

    fn looks_like_text(&self) -> bool {
        let Self::Text(cells) = self else { return false };
        let count = |test: fn(&str) -> bool| cells.iter().take(200).filter(|c| test(c)).count();
        count(Cell::is_text) > count(Cell::is_number)
    }
}

struct FrameRow<'r> {
    columns: &'r [Column<'r>],
    row: usize,
}

impl Cells for FrameRow<'_> {
    fn line(&self) -> Option<u64> {
        None
    }

    fn text(&self, column: usize) -> &str {
        match &self.columns[column] {
            Column::Numbers(_) | Column::Bytes(_) => "",
            Column::Text(cells) => cells[self.row],
        }
    }

    fn value(&self, column: usize) -> Cell {
        match &self.columns[column] {
            Column::Numbers(values) | Column::Bytes(values) => {
                Cell::of_number(values.get(self.row))
            }
            Column::Text(cells) => Cell::parse(cells[self.row]),
        }
    }
}

impl fmt::Debug for Frame<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Frame").field("columns", &self.columns.len()).finish_non_exhaustive()
    }
}

/// Features, labels or both in the caller's memory. Make one with `.into()`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum InMemory<'a> {
    /// Read as a `.npy` file is.
    Array(Array<'a>),
    /// Read as a CSV file is.
    Frame(Frame<'a>),
}

impl<'a> From<Array<'a>> for InMemory<'a> {
    fn from(array: Array<'a>) -> Self {
        Self::Array(array)
    }
}

impl<'a> From<Frame<'a>> for InMemory<'a> {
    fn from(frame: Frame<'a>) -> Self {
        Self::Frame(frame)
    }
}

type Read<'a> = (Option<Matrix<'a>>, Option<Labels>);

impl<'a> InMemory<'a> {
    pub(super) fn read(&self, name: &str, request: Request<'_>) -> Result<Read<'a>> {
        let array = match self {
            Self::Frame(frame) => return frame.read(name, request),
            Self::Array(array) => array,
        };
        let whole = array.clone().into_matrix(name)?;
        let names_columns = request.role == Role::Both || !request.ignore.is_empty();
        match (request.role, &whole.shape[..]) {
            (Role::Labels, _) => Ok((None, Some(Labels::from_matrix(whole)?))),
            (_, &[_, width]) if names_columns => {
                let columns = Columns { file: name, width, names: None };
                let selection = columns.select((0..width).collect(), request)?;
                let labels = selection.target.map(|column| array.columns(name, vec![column]));
                let labels = labels.map(|matrix| Labels::from_matrix(matrix?)).transpose()?;
                Ok((Some(array.columns(name, selection.features)?), labels))
            }
            (Role::Both, _) => Err(refuse(name, "they hold no labels; give those too")),
            _ if names_columns && !request.held_out => {
                Err(refuse(name, "--ignore needs an array of two axes, or a table"))
            }
            _ => Ok((Some(whole), None)),
        }
    }
}
