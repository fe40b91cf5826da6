//! Finds races in global memory, from a record of who last touched each part of an allocation.
//!
//! A launch orders all that came before it, and a barrier what its own block did. `bar.warp.sync`
//! is taken to order a whole warp, which can hide a race but not invent one.

use std::ops::Range;

use super::races::Kind;
use crate::error::{Result, fail};
use crate::row::WARP;

/// A thread, and when it runs. Times grow over the life of the device, and start above zero.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub thread: usize,
    pub now: u64,
    pub last_barrier: u64,
    pub block_start: u64,
    pub launch_start: u64,
}

/// The earliest access of one kind that no later one of that kind is ordered after.
#[derive(Clone, Copy, Default)]
struct Record {
    time: u64,
    thread: u16,
    /// Another thread that has made such an access since.
    other: Option<u16>,
}

pub(super) struct History {
    /// Indexed by [`Kind`]. Cells are as wide as the narrowest access so far.
    cells: Vec<[Record; 3]>,
    cell_shift: u32,
}

impl Moment {
    /// A thread of `earlier` that is not ordered before this one.
    #[inline(always)]
    fn rival(&self, earlier: &Record) -> Option<usize> {
        let thread = usize::from(earlier.thread);
        if earlier.time < self.block_start {
            return (earlier.time >= self.launch_start).then_some(thread);
        }
        let warp_synchronised = earlier.time < self.now && thread / WARP == self.thread / WARP;
        if earlier.time < self.last_barrier || warp_synchronised {
            None
        } else if thread == self.thread {
            earlier.other.map(usize::from)
        } else {
            Some(thread)
        }
    }
}

impl History {
    pub fn new(len: usize) -> Self {
        Self { cells: vec![Default::default(); len.div_ceil(16)], cell_shift: 4 }
    }

    /// Records an aligned access, unless it races with an earlier one.
    #[inline(always)]
    pub fn touch(&mut self, bytes: Range<usize>, kind: Kind, moment: &Moment) -> Result<()> {
        while bytes.len() < 1 << self.cell_shift {
            self.cells = self.cells.iter().flat_map(|&cell| [cell; 2]).collect();
            self.cell_shift -= 1;
        }
        for cell in &mut self.cells[bytes.start >> self.cell_shift..bytes.end >> self.cell_shift] {
            for (earlier, verb) in kind.conflicts() {
                let record = &cell[earlier as usize];
                if let Some(rival) = moment.rival(record) {
                    let place = match record.time < moment.block_start {
                        true => " of another block",
                        false => "",
                    };
                    fail!(
                        LaunchFailed,
                        "global-memory race: thread {rival}{place} {verb} this address, and \
                         nothing orders the two accesses"
                    );
                }
            }
            let (record, thread) = (&mut cell[kind as usize], moment.thread as u16);
            if moment.rival(record).is_none() {
                *record = Record { time: moment.now, thread, other: None };
            } else if record.thread != thread {
                record.other = Some(thread);
            }
        }
        Ok(())
    }
}
