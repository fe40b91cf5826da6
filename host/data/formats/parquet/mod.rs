//! Parquet, as rows of cells for [`Grid`].

mod claims;
mod column;
mod pandas;
mod thrift;

use std::fs::File;

use parquet::file::reader::{FileReader, SerializedFileReader};

use self::column::{Column, Slot};
use super::guard::guarded;
use super::text_size::TextSize;
use super::{Contents, table};
use crate::Result;
use crate::data::cell::Cell;
use crate::data::columns::{Columns, Request, Role};
use crate::data::grid::{Cells, Grid};
use crate::data::input::Input;
use crate::data::limits;
use crate::data::message::{quote, refuse};

pub(super) fn read(input: Input, request: Request<'_>) -> Result<Contents> {
    let mut file = input.unpacked_file("Parquet")?;
    claims::check_footer(&input, &mut file)?;
    let reader = guarded(&input.name, || SerializedFileReader::new(file))?;
    let (names, fields): (Vec<_>, _) = fields(&reader).into_iter().unzip();
    let parquet = Parquet { input: input.clone(), reader, fields };
    parquet.check()?;

    let columns = Columns { file: &input.name, width: names.len(), names: Some(&names) };
    let selection = columns.select(table::without_index(0..names.len(), Some(&names)), request)?;
    let mut selected = selection.features.iter().chain(&selection.target);
    if let Some(&column) = selected.find(|&&c| matches!(parquet.fields[c], Field::Nested)) {
        let name = quote(&names[column]);
        let problem = format!(
            "the column {name} holds lists or structures; give each number a column of its own, \
             save them as .npy, or pass --ignore {name}"
        );
        return Err(refuse(&input.name, problem));
    }
    let grid =
        Grid { columns, selection, looks_like_text: parquet.looks_like_text()?, delimiter: b',' };
    // A blank row is no example, as in a CSV copy, unless rows must line up with another file's.
    let skips_blanks = request.role == Role::Both;
    let (features, labels) = grid.read(request, move |visit| {
        parquet.for_each(&mut |record| match skips_blanks && record.is_blank() {
            true => Ok(true),
            false => visit(record).and(Ok(true)),
        })
    })?;
    Ok(Contents { features, labels })
}

/// Where one of the table's columns comes from.
#[derive(Clone, Copy)]
enum Field {
    /// The stored column with this number.
    Leaf(usize),
    /// An index of pandas that is stored as a rule.
    Counter { start: f64, step: f64 },
    /// Lists, maps or structures, which can only be ignored.
    Nested,
}

/// The table's columns, with their names.
fn fields(reader: &SerializedFileReader<File>) -> Vec<(String, Field)> {
    let metadata = reader.metadata().file_metadata();
    let schema = metadata.schema_descr();
    let roots = schema.root_schema().get_fields().iter();
    let mut fields: Vec<_> =
        roots.map(|root| (table::tidy(root.name()).to_owned(), Field::Nested)).collect();
    for (leaf, column) in schema.columns().iter().enumerate() {
        if schema.get_column_root(leaf).is_primitive() && column.max_rep_level() == 0 {
            fields[schema.get_column_root_idx(leaf)].1 = Field::Leaf(leaf);
        }
    }
    pandas::place_index(metadata, fields)
}

struct Parquet {
    input: Input,
    reader: SerializedFileReader<File>,
    fields: Vec<Field>,
}

impl Parquet {
    fn check(&self) -> Result<()> {
        let name = &self.input.name;
        limits::check(name, "columns", self.fields.len() as u64, limits::COLUMNS)?;
        let rows = claims::rows(&self.input, self.reader.metadata())?;
        if rows == 0 || self.fields.is_empty() {
            return Err(refuse(name, "the table has no rows of data"));
        }
        TextSize::new(&self.input).add(rows * self.fields.len() as u64)?;
        let leaves = self.fields.iter().filter_map(|field| match field {
            Field::Leaf(leaf) => Some(*leaf),
            _ => None,
        });
        claims::check_pages(&self.input, &self.reader, &leaves.collect::<Vec<_>>())
    }

    /// Visits rows while `visit` returns true.
    fn for_each(&self, visit: &mut dyn FnMut(&Record) -> Result<bool>) -> Result<()> {
        let name = &self.input.name;
        let mut record = Record(self.fields.iter().map(|_| Slot::default()).collect());
        let (mut size, mut rows) = (TextSize::new(&self.input), 0.0);
        for index in 0..self.reader.num_row_groups() {
            let group = guarded(name, || self.reader.get_row_group(index))?;
            let mut columns = Vec::new();
            for field in &self.fields {
                columns.push(match *field {
                    Field::Leaf(leaf) => guarded(name, || Column::open(&*group, leaf))?,
                    Field::Counter { start, step } => Column::counter(start + rows * step, step),
                    Field::Nested => Column::counter(f64::NAN, 0.0),
                });
            }
            for _ in 0..group.metadata().num_rows() {
                let mut slots = columns.iter_mut().zip(&mut record.0);
                guarded(name, || slots.try_for_each(|(column, slot)| column.next(slot)))?;
                size.add_row(record.0.iter().map(Slot::text))?;
                if !visit(&record)? {
                    return Ok(());
                }
                rows += 1.0;
            }
        }
        Ok(())
    }

    /// For each column, whether most of its first cells are text. Strings may hold numbers.
    fn looks_like_text(&self) -> Result<Vec<bool>> {
        let (mut votes, mut rows) = (vec![0; self.fields.len()], 0);
        self.for_each(&mut |record| {
            for (column, vote) in votes.iter_mut().enumerate() {
                *vote += match record.value(column) {
                    Cell::Text => 1,
                    Cell::Number(_) => -1,
                    Cell::Missing => 0,
                };
            }
            rows += 1;
            Ok(rows < table::SAMPLE_ROWS)
        })?;
        Ok(votes.into_iter().map(|vote| vote > 0).collect())
    }
}

struct Record(Vec<Slot>);

impl Record {
    fn is_blank(&self) -> bool {
        self.0.iter().all(|slot| slot.text().is_empty() && slot.number().is_nan())
    }
}

impl Cells for Record {
    fn line(&self) -> Option<u64> {
        None
    }

    fn text(&self, column: usize) -> &str {
        self.0[column].text()
    }

    fn value(&self, column: usize) -> Cell {
        match self.text(column) {
            "" => Cell::of_number(self.0[column].number()),
            text => Cell::parse(text),
        }
    }
}
