//! Holds Parquet files and workbooks to the limits of their CSV copies. Both can repeat a value, or
//! leave a cell empty, at no cost.

use crate::Result;
use crate::data::input::Input;
use crate::data::limits;

/// A byte for each cell so far, and the bytes of those that are text.
pub(super) struct TextSize<'a> {
    input: &'a Input,
    bytes: u64,
}

impl<'a> TextSize<'a> {
    pub fn new(input: &'a Input) -> Self {
        Self { input, bytes: 0 }
    }

    pub fn add_row<'c>(&mut self, cells: impl Iterator<Item = &'c str>) -> Result<()> {
        let bytes = cells.map(|cell| 1 + cell.len() as u64).sum();
        limits::check(&self.input.name, "bytes in one row", bytes, limits::ROW_BYTES)?;
        self.add(bytes)
    }

    pub fn add(&mut self, bytes: u64) -> Result<()> {
        self.bytes += bytes;
        limits::check_expansion(&self.input.name, self.input.len, self.bytes, "save it as CSV")
    }
}
