//! Operations with a thread for each entry of their result.

use zkdl_gpu_kernels::tables::elementwise::Factors;

use super::{Table, upload};
use crate::Result;
use crate::backend::cuda::driver::Device;
use crate::backend::reference::Reference;
use crate::backend::{Backend, Fr};

/// The first `len` entries of the eq table of `point`. The host does the square root of the work.
pub(crate) fn eq_prefix(device: &Device, point: &[Fr], len: usize) -> Result<Table> {
    let (top, bottom) = point.split_at(point.len() / 2);
    let factors = (Reference.eq_table(top)?, Reference.eq_table(bottom)?);
    outer_product(device, factors, len)
}

/// The first `len` entries of `outer[o] · inner[i]`.
pub(super) fn outer_product(
    device: &Device,
    factors: (Vec<Fr>, Vec<Fr>),
    len: usize,
) -> Result<Table> {
    let mut table = Table::allocate(device, len)?;
    apply(device, "outer_product", &mut table, &[factors])?;
    Ok(table)
}

pub(crate) fn weigh(
    device: &Device,
    table: &mut Table,
    terms: &[(Vec<Fr>, Vec<Fr>)],
) -> Result<()> {
    apply(device, "weigh", table, terms)
}

/// Runs one of the two kernels that take a table and its `Factors`.
fn apply(
    device: &Device,
    kernel: &str,
    table: &mut Table,
    terms: &[(Vec<Fr>, Vec<Fr>)],
) -> Result<()> {
    let (outer_len, inner_len) = (terms[0].0.len(), terms[0].1.len());
    assert!(table.len <= outer_len * inner_len, "a table longer than its factors");
    let outer = (0..outer_len).flat_map(|o| terms.iter().map(move |(outer, _)| &outer[o]));
    let inner = terms.iter().flat_map(|(_, inner)| &inner[..inner_len]);
    let (outer, inner) = (upload(device, outer)?, upload(device, inner)?);
    let factors =
        Factors { outer: outer.global(), inner: inner.global(), inner_len, terms: terms.len() };
    // SAFETY: the factors cover the table, which is borrowed alone.
    unsafe { device.launch(kernel, device.striding_grid(table.len), &[&table.layout(), &factors]) }
}

pub(crate) fn add(device: &Device, sum: &mut Table, addend: &Table) -> Result<()> {
    let grid = device.striding_grid(sum.len);
    // SAFETY: both tables are valid, and `sum` is borrowed alone.
    unsafe { device.launch("add_tables", grid, &[&sum.layout(), &addend.layout()]) }
}
