//! Integers as byte planes, where kernels can reach them.

use std::ops::Range;

use zkdl_gpu_kernels::global::Global;
use zkdl_gpu_kernels::planes as layout;

use super::driver::{Buffer, Device};
use super::integers::Tensor;
use crate::Result;
use crate::backend::{BitRow, View, Wiped};

/// Plane `k` holds byte `k` of every integer.
pub(crate) struct Planes {
    bytes: Buffer<u8>,
    len: usize,
    count: usize,
}

impl Planes {
    /// `len` zeros of `count` bytes each.
    pub(super) fn zeroed(device: &Device, len: usize, count: usize) -> Result<Self> {
        let mut bytes = device.allocate_lasting(len.saturating_mul(count))?;
        bytes.zero()?;
        Ok(Self { bytes, len, count })
    }

    /// [`Backend::store`](crate::backend::Backend::store).
    pub(super) fn store(
        &mut self,
        device: &Device,
        offset: usize,
        values: &Tensor,
        width: u32,
    ) -> Result<()> {
        let values = values.layout();
        let (planes, grid) =
            (self.layout(offset..offset + values.len), device.striding_grid(values.len));
        // SAFETY: `layout` checked the range, the values are as long, and `self` is borrowed alone.
        unsafe { device.launch("store_planes", grid, &[&planes, &values, &width]) }
    }

    fn layout(&self, range: Range<usize>) -> layout::Planes {
        assert!(range.end <= self.len, "integers outside their planes");
        let bytes = Global::at(self.bytes.address_of(range.start));
        layout::Planes { bytes, len: range.len(), stride: self.len, count: self.count }
    }
}

impl View<'_, Planes> {
    /// The view as kernels take it. It is valid while the planes are borrowed.
    pub(super) fn layout(self) -> layout::View {
        layout::View {
            planes: self.planes.layout(0..self.planes.len),
            low: self.field.low,
            width: self.field.width,
            signed: self.field.signed.into(),
            round: self.field.round.into(),
        }
    }
}

impl BitRow<'_, Planes> {
    fn range(&self) -> Range<usize> {
        let Planes { len, count, .. } = *self.planes;
        assert!(self.plane < count && self.start + self.len <= len, "a row outside its planes");
        let start = self.plane * len + self.start;
        start..start + self.len
    }
}

/// Calls `work` on consecutive ranges of `rows`, each with its rows as kernels take them.
///
/// Rows on the GPU make one range. Rows that live on the host are copied over a tile at a time, as
/// reading them bytewise across the bus would waste most of it.
pub(super) fn for_each_row_tile(
    device: &Device,
    rows: &[BitRow<'_, Planes>],
    mut work: impl FnMut(Range<usize>, &Buffer<layout::Row>) -> Result<()>,
) -> Result<()> {
    let mut start = 0;
    while start < rows.len() {
        let room = device.tile_bytes();
        let mut staged = Vec::new();
        let mut offsets = Vec::new();
        for row in &rows[start..] {
            let bytes = &row.planes.bytes;
            if bytes.is_resident() {
                offsets.push(None);
            } else if staged.is_empty() || staged.len() + row.len <= room {
                offsets.push(Some(staged.len()));
                staged.extend_from_slice(&Wiped::from(bytes.read(row.range())?));
            } else {
                break;
            }
        }
        let tile = device.upload(&Wiped::from(staged))?;
        let locate = |(row, offset): (&BitRow<'_, Planes>, &Option<usize>)| {
            let address = match *offset {
                Some(offset) => tile.address_of(offset),
                None => row.planes.bytes.address_of(row.range().start),
            };
            layout::Row { bytes: Global::at(address), len: row.len }
        };
        let located: Vec<layout::Row> = rows[start..].iter().zip(&offsets).map(locate).collect();
        work(start..start + located.len(), &device.upload(&located)?)?;
        start += located.len();
    }
    Ok(())
}
