//! Executes loads, stores and atomics: checks each address, and sends it to its state space.

use super::history::Moment;
use super::races::Kind;
use super::warp::Warp;
use super::{Data, Machine};
use crate::error::{Error, Result, Status, fail};
use crate::operations::{join, split};
use crate::program::{Access, Atomic, OFFSET_BITS, Segments, Space, WINDOWS};
use crate::row::{Active, Operands, Row, WARP, each_lane};

/// On failure, the lane at fault.
type Outcome = std::result::Result<(), (usize, Error)>;

/// A checked address: a device address in global memory, elsewhere an offset into the space's storage.
#[derive(Clone, Copy)]
enum Place {
    Global(u64),
    Shared(usize),
    Local(usize),
    Parameter(usize),
}

#[inline]
pub(super) fn from_bytes(bytes: &[u8]) -> Data {
    let word =
        |index: usize| u32::from_le_bytes(std::array::from_fn(|byte| bytes[4 * index + byte]));
    match bytes.len() {
        16 => [word(0), word(1), word(2), word(3)],
        8 => [word(0), word(1), 0, 0],
        4 => [word(0), 0, 0, 0],
        _ => [bytes.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte)), 0, 0, 0],
    }
}

#[inline]
pub(super) fn to_bytes(data: Data, bytes: &mut [u8]) {
    let all = data.map(u32::to_le_bytes);
    let all = all.as_flattened();
    // Fixed lengths compile to plain moves.
    match bytes.len() {
        16 => bytes.copy_from_slice(all),
        8 => bytes.copy_from_slice(&all[..8]),
        4 => bytes.copy_from_slice(&all[..4]),
        len => bytes.copy_from_slice(&all[..len]),
    }
}

fn pair(warp: &Warp, rows: &[u16], lane: usize) -> u64 {
    join(warp.rows[usize::from(rows[0])].0[lane], warp.rows[usize::from(rows[1])].0[lane])
}

#[inline]
fn inside(segments: &Segments, space: Space, address: u64, size: usize) -> Result<usize> {
    match segments.locate(address, size) {
        Some(offset) => Ok(offset),
        None => fail!(
            IllegalAddress,
            "out-of-bounds access of {size} bytes at {address:#x} in {space:?} memory"
        ),
    }
}

impl Machine<'_> {
    #[inline(always)]
    fn place(&self, access: Access, base: u64) -> Result<Place> {
        let (mut address, size) =
            (base.wrapping_add_signed(access.offset.into()), usize::from(access.size));
        if address as usize & (size - 1) != 0 {
            fail!(MisalignedAddress, "misaligned access of {size} bytes at {address:#x}");
        }
        let mut space = access.space;
        if space == Space::Generic
            && let Some(&window) = WINDOWS.get(((address >> OFFSET_BITS) as usize).wrapping_sub(1))
        {
            (space, address) = (window, address % (1 << OFFSET_BITS));
        }
        match space {
            Space::Generic | Space::Global => Ok(Place::Global(address)),
            Space::Shared => inside(&self.shared.segments, space, address, size).map(Place::Shared),
            Space::Local => inside(&self.kernel.local, space, address, size).map(Place::Local),
            Space::Parameter => {
                inside(&self.kernel.parameters, space, address, size).map(Place::Parameter)
            }
        }
    }

    /// The place that all active lanes address, if there is one. Arguments and stack variables take this fast path.
    fn common_place(
        &self,
        warp: &Warp,
        access: Access,
        operands: &Operands,
        active: &Active,
    ) -> Option<Place> {
        let word = |index: usize| warp.rows[usize::from(operands[index])].uniform(active);
        self.place(access, join(word(0)?, word(1)?)).ok()
    }

    #[inline(always)]
    fn check_order(&mut self, address: u64, size: usize, thread: usize, kind: Kind) -> Result<()> {
        if self.kernel.has_fences {
            return Ok(());
        }
        let (launch_start, clock) = (self.global.launch_start, &self.shared.clock);
        let [now, last_barrier, block_start] =
            [clock.now, clock.last_barrier, self.shared.block_start]
                .map(|time| launch_start + u64::from(time));
        let moment = Moment { thread, now, last_barrier, block_start, launch_start };
        self.global.touch(address, size, kind, &moment)
    }

    #[inline(always)]
    fn read(&mut self, warp: &Warp, lane: usize, place: Place, access: Access) -> Result<Data> {
        let (size, kind) =
            (usize::from(access.size), if access.atomic { Kind::Atomic } else { Kind::Read });
        match place {
            Place::Global(address) => {
                self.check_order(address, size, warp.thread(lane), kind)?;
                self.global.load(address, size)
            }
            Place::Shared(offset) => self.shared.load(offset, size, warp.thread(lane), kind),
            Place::Local(offset) => warp.local.load(offset, size, lane),
            Place::Parameter(offset) => {
                Ok(from_bytes(&self.launch.arguments[offset..offset + size]))
            }
        }
    }

    #[inline(always)]
    fn write(
        &mut self,
        warp: &mut Warp,
        lane: usize,
        place: Place,
        access: Access,
        data: Data,
    ) -> Result<()> {
        let (size, kind) =
            (usize::from(access.size), if access.atomic { Kind::Atomic } else { Kind::Write });
        match place {
            Place::Global(address) => {
                self.check_order(address, size, warp.thread(lane), kind)?;
                self.global.store(address, size, data)?
            }
            Place::Shared(offset) => {
                self.shared.store(offset, size, warp.thread(lane), kind, data)?
            }
            Place::Local(offset) => warp.local.store(offset, size, lane, data),
            Place::Parameter(_) => fail!(IllegalAddress, "store to a kernel parameter"),
        }
        Ok(())
    }

    pub(super) fn load(
        &mut self,
        warp: &mut Warp,
        access: Access,
        operands: &Operands,
        active: &Active,
    ) -> Outcome {
        let size = usize::from(access.size);
        let targets = &operands[2..2 + size.div_ceil(4)];
        match self.common_place(warp, access, operands, active) {
            Some(Place::Local(offset))
                if size >= 4 && warp.local.is_initialised(offset, size, active.lanes) =>
            {
                for (&target, row) in targets.iter().zip(warp.local.rows_from(offset)) {
                    warp.rows[usize::from(target)].assign(row, active);
                }
            }
            Some(place @ (Place::Global(_) | Place::Parameter(_))) => {
                let mut read =
                    |lane| self.read(warp, lane, place, access).map_err(|error| (lane, error));
                // Two readers are enough to race with whichever thread writes.
                read(active.first())?;
                let data = read(active.lanes.ilog2() as usize)?;
                for (&target, word) in targets.iter().zip(data) {
                    warp.rows[usize::from(target)].assign(&Row([word; WARP]), active);
                }
            }
            _ => {
                for lane in each_lane(active.lanes) {
                    let place = self
                        .place(access, pair(warp, operands, lane))
                        .map_err(|error| (lane, error))?;
                    let data =
                        self.read(warp, lane, place, access).map_err(|error| (lane, error))?;
                    for (&target, word) in targets.iter().zip(data) {
                        warp.rows[usize::from(target)].0[lane] = word;
                    }
                }
            }
        }
        Ok(())
    }

    pub(super) fn store(
        &mut self,
        warp: &mut Warp,
        access: Access,
        operands: &Operands,
        active: &Active,
    ) -> Outcome {
        let size = usize::from(access.size);
        let sources = &operands[2..2 + size.div_ceil(4)];
        if let (4.., Some(Place::Local(offset))) =
            (size, self.common_place(warp, access, operands, active))
        {
            for (index, &source) in sources.iter().enumerate() {
                warp.local.store_row(offset + 4 * index, &warp.rows[usize::from(source)], active);
            }
            return Ok(());
        }
        for lane in each_lane(active.lanes) {
            // Unused operands name row 0, and their words are not stored.
            let data =
                std::array::from_fn(|index| warp.rows[usize::from(operands[2 + index])].0[lane]);
            let place =
                self.place(access, pair(warp, operands, lane)).map_err(|error| (lane, error))?;
            self.write(warp, lane, place, access, data).map_err(|error| (lane, error))?;
        }
        Ok(())
    }

    pub(super) fn atomic(
        &mut self,
        warp: &mut Warp,
        access: Access,
        operation: Atomic,
        operands: &Operands,
        active: &Active,
    ) -> Outcome {
        let mut update = |lane| {
            let place = self.place(access, pair(warp, operands, lane))?;
            if matches!(place, Place::Local(_) | Place::Parameter(_)) {
                return Err(
                    Status::InvalidAddressSpace.because("atomic outside global and shared memory")
                );
            }
            let [low, high, ..] = self.read(warp, lane, place, access)?;
            let (b, c) = (pair(warp, &operands[2..], lane), pair(warp, &operands[4..], lane));
            let [new_low, new_high] = split(combine(operation, access.size, join(low, high), b, c));
            warp.rows[usize::from(operands[6])].0[lane] = low;
            warp.rows[usize::from(operands[7])].0[lane] = high;
            self.write(warp, lane, place, access, [new_low, new_high, 0, 0])
        };
        each_lane(active.lanes).try_for_each(|lane| update(lane).map_err(|error| (lane, error)))
    }
}

fn combine(operation: Atomic, size: u8, old: u64, b: u64, c: u64) -> u64 {
    // Flipping the sign bit turns the signed order into the unsigned one.
    let rank = |signed: bool| move |value: &u64| value ^ u64::from(signed) << (8 * size - 1);
    match operation {
        Atomic::Add => old.wrapping_add(b),
        Atomic::And => old & b,
        Atomic::Or => old | b,
        Atomic::Xor => old ^ b,
        Atomic::Min { signed } => std::cmp::min_by_key(old, b, rank(signed)),
        Atomic::Max { signed } => std::cmp::max_by_key(old, b, rank(signed)),
        Atomic::Increment if old >= b => 0,
        Atomic::Increment => old + 1,
        Atomic::Decrement if old == 0 || old > b => b,
        Atomic::Decrement => old - 1,
        Atomic::Exchange => b,
        Atomic::CompareAndSwap if old == b => c,
        Atomic::CompareAndSwap => old,
    }
}
