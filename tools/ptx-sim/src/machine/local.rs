//! A warp's local memory, interleaved by word as on a GPU, so that one address across all lanes is a row.

use std::ops::Range;

use super::Data;
use crate::error::{Result, fail};
use crate::row::{Active, Row};

pub(super) struct LocalMemory {
    rows: Vec<Row>,
    /// For each byte, the lanes that have written it.
    initialised: Vec<u32>,
}

impl LocalMemory {
    pub fn new(size: usize) -> Self {
        Self { rows: vec![Row::default(); size.div_ceil(4)], initialised: vec![0; size] }
    }

    pub fn is_initialised(&self, offset: usize, size: usize, lanes: u32) -> bool {
        self.initialised[offset..offset + size].iter().fold(lanes, |all, written| all & written)
            == lanes
    }

    fn initialise(&mut self, bytes: Range<usize>, lanes: u32) {
        self.initialised[bytes].iter_mut().for_each(|written| *written |= lanes);
    }

    pub fn forget(&mut self, bytes: Range<usize>, lanes: u32) {
        self.initialised[bytes].iter_mut().for_each(|written| *written &= !lanes);
    }

    pub fn rows_from(&self, offset: usize) -> &[Row] {
        &self.rows[offset / 4..]
    }

    pub fn store_row(&mut self, offset: usize, row: &Row, active: &Active) {
        self.rows[offset / 4].assign(row, active);
        self.initialise(offset..offset + 4, active.lanes);
    }

    /// Copies an argument or result, whose padding need not have been written.
    pub fn pass(&mut self, from: Range<usize>, to: Range<usize>, active: &Active) {
        for word in 0..from.len().div_ceil(4) {
            let row = self.rows[from.start / 4 + word];
            self.rows[to.start / 4 + word].assign(&row, active);
        }
        self.initialise(to, active.lanes);
    }

    pub fn load(&self, offset: usize, size: usize, lane: usize) -> Result<Data> {
        // Compilers copy structures with their padding, so a load may reach beyond what was written.
        if self.initialised[offset..offset + size].iter().all(|written| written >> lane & 1 == 0) {
            fail!(LaunchFailed, "uninitialised read of {size} bytes in local memory");
        }
        let mut data = Data::default();
        for (word, row) in data.iter_mut().zip(self.rows_from(offset)).take(size.div_ceil(4)) {
            *word = row.0[lane] >> (offset % 4 * 8);
        }
        Ok(data)
    }

    pub fn store(&mut self, offset: usize, size: usize, lane: usize, data: Data) {
        let position = offset % 4 * 8;
        let field = u32::MAX >> (32 - 8 * size.min(4)) << position;
        for (word, row) in data.into_iter().zip(&mut self.rows[offset / 4..]).take(size.div_ceil(4))
        {
            row.0[lane] = word << position & field | row.0[lane] & !field;
        }
        self.initialise(offset..offset + size, 1 << lane);
    }
}
