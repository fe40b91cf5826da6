//! Linear maps along one axis of a tensor.

use zkdl_gpu_kernels::tables::tensor as layout;

use super::reduce::{self, Work};
use super::{Table, upload};
use crate::Result;
use crate::backend::cuda::driver::{Device, WARP};
use crate::backend::cuda::planes::Planes;
use crate::backend::{Axis, Fr, SparseMatrix, View};

/// The work of `rows` sums of `terms` terms for each line along `axis`.
fn along(axis: Axis, rows: usize, terms: usize) -> (Work, layout::Axis) {
    let outputs = axis.outer * rows * axis.inner;
    let work = Work { outputs, sums: 1, terms, adjacent_terms: axis.inner < WARP };
    (work, layout::Axis { len: axis.len, inner: axis.inner })
}

pub(crate) fn contract(
    device: &Device,
    view: View<'_, Planes>,
    axis: Axis,
    weights: &Table,
) -> Result<Table> {
    let step = if weights.len == axis.len { 0 } else { axis.len };
    assert!(step == 0 || weights.len == axis.outer * step, "weights that do not fit their axis");
    let (work, axis) = along(axis, 1, axis.len);
    let weights = weights.buffer.global();
    // SAFETY: the view is borrowed, and the weights were counted above.
    unsafe { reduce::sum(device, "contract", work, &[&view.layout(), &axis, &weights, &step]) }
}

pub(crate) fn map_axis(
    device: &Device,
    table: &Table,
    axis: Axis,
    matrix: &SparseMatrix,
) -> Result<Table> {
    let entries = || matrix.rows.iter().flatten();
    let mut starts = vec![0];
    for (index, row) in matrix.rows.iter().enumerate() {
        starts.push(starts[index] + row.len());
    }
    let starts = device.upload(&starts)?;
    let columns = device.upload(&entries().map(|&(column, _)| column).collect::<Vec<_>>())?;
    let values = upload(device, entries().map(|(_, value)| value))?;

    let longest_row = matrix.rows.iter().map(Vec::len).max().unwrap_or(0);
    let (work, axis) = along(axis, matrix.rows.len(), longest_row);
    let matrix = layout::SparseMatrix {
        starts: starts.global(),
        columns: columns.global(),
        values: values.global(),
        rows: matrix.rows.len(),
    };
    // SAFETY: `starts` runs from 0 to the number of entries, and the table is borrowed.
    unsafe { reduce::sum(device, "map_axis", work, &[&table.layout(), &axis, &matrix]) }
}

/// The sum of the inner products of these `pairs`.
pub(crate) fn dots<'a>(
    device: &Device,
    pairs: impl IntoIterator<Item = [&'a Table; 2]>,
) -> Result<Fr> {
    let dot = |[left, right]: [&Table; 2]| {
        let len = left.len.min(right.len);
        let (left, right) = (left.buffer.global(), right.buffer.global());
        // SAFETY: both tables have at least `len` entries.
        unsafe { reduce::sum(device, "dot", Work::single(1, len), &[&left, &right, &len]) }
    };
    let dots: Vec<Table> = pairs.into_iter().map(dot).collect::<Result<_>>()?;
    Ok(Table::read_all(device, &Vec::from_iter(&dots))?.iter().map(|dot| dot[0]).sum())
}
