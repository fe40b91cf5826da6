//! A block's shared memory, with a record of who touched each part of it.

use super::Data;
use super::access::{from_bytes, to_bytes};
use super::races::{Accessors, Clock, Kind};
use crate::error::{Result, fail};
use crate::program::Segments;

#[derive(Clone, Copy, Default)]
struct Cell {
    /// Indexed by [`Kind`].
    accessors: [Accessors; 3],
    last_stored: u32,
}

pub(super) struct SharedMemory {
    pub segments: Segments,
    pub clock: Clock,
    bytes: Vec<u8>,
    /// One for each word, until the first narrower access splits them into one for each byte.
    cells: Vec<Cell>,
    cell_shift: u32,
    pub block_start: u32,
}

impl SharedMemory {
    pub fn new(declared: &Segments, dynamic: usize, threads: usize) -> Self {
        let mut segments = declared.clone();
        segments.push(dynamic);
        segments.ranges.swap_remove(0);
        let (bytes, cells) =
            (vec![0; segments.size], vec![Cell::default(); segments.size.div_ceil(4)]);
        Self { segments, clock: Clock::new(threads), bytes, cells, cell_shift: 2, block_start: 0 }
    }

    pub fn start_block(&mut self) {
        self.clock.barrier();
        self.block_start = self.clock.now;
    }

    #[inline]
    pub fn load(&mut self, offset: usize, size: usize, thread: usize, kind: Kind) -> Result<Data> {
        self.touch(offset, size, thread, kind, false)?;
        Ok(from_bytes(&self.bytes[offset..offset + size]))
    }

    #[inline]
    pub fn store(
        &mut self,
        offset: usize,
        size: usize,
        thread: usize,
        kind: Kind,
        data: Data,
    ) -> Result<()> {
        self.touch(offset, size, thread, kind, true)?;
        to_bytes(data, &mut self.bytes[offset..offset + size]);
        Ok(())
    }

    #[inline(always)]
    fn touch(
        &mut self,
        offset: usize,
        size: usize,
        thread: usize,
        kind: Kind,
        stores: bool,
    ) -> Result<()> {
        if size < 4 && self.cell_shift > 0 {
            self.cells = self.cells.iter().flat_map(|&cell| [cell; 4]).collect();
            self.cell_shift = 0;
        }
        for cell in &mut self.cells[offset >> self.cell_shift..(offset + size) >> self.cell_shift] {
            for (earlier, verb) in kind.conflicts() {
                if let Some(rival) = self.clock.rival(&cell.accessors[earlier as usize], thread) {
                    fail!(
                        LaunchFailed,
                        "shared-memory race: thread {rival} {verb} this address, with no barrier since"
                    );
                }
            }
            if stores {
                cell.last_stored = self.clock.now;
            } else if cell.last_stored < self.block_start {
                fail!(LaunchFailed, "uninitialised read of {size} bytes in shared memory");
            }
            self.clock.record(&mut cell.accessors[kind as usize], thread);
        }
        Ok(())
    }
}
