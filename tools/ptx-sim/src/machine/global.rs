//! Device memory. Each allocation has an address range of its own that is never reused, and a bit for each byte that
//! says whether it was written.

use std::ops::Range;

use super::Data;
use super::access::{from_bytes, to_bytes};
use super::history::{History, Moment};
use super::races::Kind;
use super::storage::Storage;
use crate::error::{Error, Result, Status, fail};
use crate::program::{OFFSET_BITS, WINDOWS};

/// The null page and the windows come first.
const FIRST: usize = 1 + WINDOWS.len();
/// The upper half of each range stays empty, to catch addresses just before the next allocation.
const MAX_SIZE: usize = 1 << (OFFSET_BITS - 1);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Origin {
    Heap,
    Variable,
    Constant,
    /// Host memory, which takes none of the device's.
    Mapped,
}

struct Allocation {
    bytes: Storage,
    /// Sixteen bytes to an entry, so that an aligned access needs only one.
    written: Vec<u16>,
    /// None until a kernel touches it.
    history: Option<History>,
    origin: Origin,
}

pub(crate) struct GlobalMemory {
    allocations: Vec<Option<Allocation>>,
    pub capacity: usize,
    pub used: usize,
    pub peak: usize,
    /// The time at which the running launch started, or the next one will.
    pub(super) launch_start: u64,
}

fn parts(address: u64) -> (usize, usize) {
    (
        ((address >> OFFSET_BITS) as usize).wrapping_sub(FIRST),
        (address % (1 << OFFSET_BITS)) as usize,
    )
}

fn storage(size: usize, alignment: usize) -> Result<Storage> {
    match (size <= MAX_SIZE).then(|| Storage::zeroed(size, alignment)).flatten() {
        Some(bytes) => Ok(bytes),
        None => fail!(OutOfMemory, "the host cannot provide {size} bytes"),
    }
}

/// The entries of `written` that cover these bytes, each with the bits that do.
fn entries(bytes: Range<usize>) -> impl Iterator<Item = (usize, u16)> {
    let below = |end: usize, entry: usize| {
        !u16::MAX.unbounded_shl(end.saturating_sub(16 * entry).min(16) as u32)
    };
    (bytes.start / 16..bytes.end.div_ceil(16))
        .map(move |entry| (entry, below(bytes.end, entry) & !below(bytes.start, entry)))
}

/// The bits of an aligned access, within its entry.
fn bits(offset: usize, size: usize) -> u16 {
    (((1u32 << size) - 1) << (offset % 16)) as u16
}

impl Allocation {
    fn first_unwritten(&self, bytes: Range<usize>) -> Option<usize> {
        let mut gaps = entries(bytes).map(|(entry, bits)| (entry, bits & !self.written[entry]));
        gaps.find(|&(_, gap)| gap != 0)
            .map(|(entry, gap)| 16 * entry + gap.trailing_zeros() as usize)
    }

    #[cold]
    fn uninitialised(&self, status: Status, offset: usize) -> Error {
        let len = self.bytes.len();
        status.because(format_args!(
            "uninitialised read at offset {offset} of an allocation of {len} bytes"
        ))
    }
}

impl GlobalMemory {
    pub fn new(capacity: usize) -> Self {
        Self { allocations: Vec::new(), capacity, used: 0, peak: 0, launch_start: 1 }
    }

    pub fn allocate(&mut self, size: usize, origin: Origin) -> Result<u64> {
        let free = self.capacity - self.used;
        if size > free {
            fail!(OutOfMemory, "{size} bytes requested, {free} of {} free", self.capacity);
        }
        let address = self.insert(storage(size, 1)?, 0, origin);
        self.used += size;
        self.peak = self.peak.max(self.used);
        Ok(address)
    }

    /// Gives the host's and the device's address. The host's writes cannot be seen, so all bytes
    /// count as written, and start as garbage.
    pub fn allocate_mapped(&mut self, size: usize) -> Result<(*mut u8, u64)> {
        let mut bytes = storage(size, 256)?;
        bytes.fill(0xa5);
        Ok((bytes.pointer(), self.insert(bytes, u16::MAX, Origin::Mapped)))
    }

    fn insert(&mut self, bytes: Storage, written: u16, origin: Origin) -> u64 {
        let written = vec![written; bytes.len().div_ceil(16)];
        self.allocations.push(Some(Allocation { bytes, written, history: None, origin }));
        ((FIRST + self.allocations.len() - 1) as u64) << OFFSET_BITS
    }

    pub fn free(&mut self, address: u64) {
        if let Some(allocation) = self.allocations[parts(address).0].take()
            && allocation.origin != Origin::Mapped
        {
            self.used -= allocation.bytes.len();
        }
    }

    #[inline(always)]
    fn find(
        &mut self,
        address: u64,
        size: usize,
        status: Status,
    ) -> Result<(&mut Allocation, Range<usize>)> {
        let (index, offset) = parts(address);
        let problem = match self.allocations.get_mut(index).filter(|_| offset <= MAX_SIZE) {
            Some(Some(allocation)) => {
                let len = allocation.bytes.len();
                if offset.saturating_add(size) <= len {
                    return Ok((allocation, offset..offset + size));
                }
                format!(
                    "out-of-bounds access of {size} bytes at offset {offset} of an allocation of {len} bytes"
                )
            }
            Some(None) => format!("use after free at {address:#x}"),
            None => format!("out-of-bounds access at {address:#x}, which is in no allocation"),
        };
        Err(status.because(problem))
    }

    #[inline(always)]
    pub(super) fn load(&mut self, address: u64, size: usize) -> Result<Data> {
        let (allocation, bytes) = self.find(address, size, Status::IllegalAddress)?;
        if !allocation.written[bytes.start / 16] & bits(bytes.start, size) != 0 {
            return Err(allocation.uninitialised(Status::LaunchFailed, bytes.start));
        }
        Ok(from_bytes(&allocation.bytes[bytes]))
    }

    #[inline(always)]
    pub(super) fn store(&mut self, address: u64, size: usize, data: Data) -> Result<()> {
        let (allocation, bytes) = self.find(address, size, Status::IllegalAddress)?;
        if allocation.origin == Origin::Constant {
            fail!(IllegalAddress, "store to constant memory");
        }
        allocation.written[bytes.start / 16] |= bits(bytes.start, size);
        to_bytes(data, &mut allocation.bytes[bytes]);
        Ok(())
    }

    /// Checks an access for races.
    #[inline(always)]
    pub(super) fn touch(
        &mut self,
        address: u64,
        size: usize,
        kind: Kind,
        moment: &Moment,
    ) -> Result<()> {
        let (allocation, bytes) = self.find(address, size, Status::IllegalAddress)?;
        let len = allocation.bytes.len();
        allocation.history.get_or_insert_with(|| History::new(len)).touch(bytes, kind, moment)
    }

    /// Checks the bounds of a copy.
    pub fn check(&mut self, address: u64, size: usize) -> Result<()> {
        self.find(address, size, Status::InvalidValue).map(drop)
    }

    pub fn read(&mut self, address: u64, size: usize) -> Result<&[u8]> {
        let (allocation, bytes) = self.find(address, size, Status::InvalidValue)?;
        match allocation.first_unwritten(bytes.clone()) {
            Some(offset) => Err(allocation.uninitialised(Status::InvalidValue, offset)),
            None => Ok(&allocation.bytes[bytes]),
        }
    }

    /// The bytes, which now count as written, for the caller to fill.
    pub fn overwrite(&mut self, address: u64, size: usize) -> Result<&mut [u8]> {
        let (allocation, bytes) = self.find(address, size, Status::InvalidValue)?;
        entries(bytes.clone()).for_each(|(entry, bits)| allocation.written[entry] |= bits);
        Ok(&mut allocation.bytes[bytes])
    }

    /// Copies bytes together with whether they were written.
    pub fn copy(&mut self, to: u64, from: u64, size: usize) -> Result<()> {
        let (source, bytes) = self.find(from, size, Status::InvalidValue)?;
        let unwritten = |index: &usize| {
            source.written[(bytes.start + index) / 16] & bits(bytes.start + index, 1) == 0
        };
        let first_gap =
            source.first_unwritten(bytes.clone()).map_or(size, |offset| offset - bytes.start);
        let gaps: Vec<_> = (first_gap..size).map(|index| unwritten(&index)).collect();
        let data = source.bytes[bytes].to_vec();

        self.overwrite(to, size)?.copy_from_slice(&data);
        let (target, bytes) = self.find(to, size, Status::InvalidValue)?;
        for (offset, _) in bytes.skip(first_gap).zip(gaps).filter(|&(_, gap)| gap) {
            target.written[offset / 16] &= !bits(offset, 1);
        }
        Ok(())
    }
}
