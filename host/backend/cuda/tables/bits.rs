//! Linear combinations of rows of bits.

use super::reduce::{self, Work};
use super::{Table, elementwise, upload};
use crate::Result;
use crate::backend::cuda::driver::Device;
use crate::backend::cuda::planes::{Planes, for_each_row_tile};
use crate::backend::{BitRow, Fr, LANES};

pub(crate) fn combine_rows(
    device: &Device,
    rows: &[BitRow<'_, Planes>],
    weights: &[Fr],
    slots: usize,
) -> Result<Table> {
    let mut total = Table::allocate(device, LANES * slots)?;
    total.buffer.zero()?;
    for_each_row_tile(device, rows, |range, rows| {
        let (count, weights) = (range.len(), upload(device, &weights[range])?);
        let work = Work { outputs: total.len, sums: 1, terms: count, adjacent_terms: false };
        // SAFETY: the tile has `count` rows, and as many weights.
        let part = unsafe {
            reduce::sum(
                device,
                "combine_bit_rows",
                work,
                &[&rows.global(), &weights.global(), &count],
            )
        }?;
        elementwise::add(device, &mut total, &part)
    })?;
    Ok(total)
}
