//! A round of a batch of inner-product sumchecks. Only the pairs' addresses go to the GPU, and only
//! two sums come back.

use std::mem;

use zkdl_gpu_kernels::tables::sumcheck as layout;

use super::reduce::{self, Work};
use super::{Scalar, Table, to_device};
use crate::Result;
use crate::backend::cuda::driver::{Buffer, Device};
use crate::backend::{Fr, Pair};

/// The entries from which a folded table moves to a smaller buffer.
const WORTH_SHRINKING: usize = 1 << 14;

pub(crate) fn round(
    device: &Device,
    pairs: &mut [Pair<Table>],
    challenge: Option<Fr>,
) -> Result<[Fr; 2]> {
    let mut described = Vec::new();
    let mut terms = 0;
    // The old buffers of tables that move, which the kernel has yet to read.
    let mut sources = Vec::new();
    for pair in pairs {
        let fold_at = challenge.and(pair.fold_at);
        let left = prepare(device, &mut pair.left, fold_at, &mut sources)?;
        let right = prepare(device, &mut pair.right, fold_at, &mut sources)?;
        let len = pair.left.len.max(pair.right.len);
        let sum_at = pair.sum_at.unwrap_or(len.div_ceil(2));
        assert!(len <= 2 * sum_at, "a table longer than its two halves");
        if fold_at.is_some() || pair.sum_at.is_some() {
            let (fold_at, summed) = (fold_at.unwrap_or(0), pair.sum_at.is_some().into());
            described.push(layout::Pair {
                left,
                right,
                fold_at,
                sum_at,
                summed,
                first_term: terms,
            });
            terms += sum_at.min(len);
        }
    }
    if terms == 0 {
        return Ok([Fr::default(); 2]);
    }
    let described = device.upload(&described)?;
    let (work, challenge) = (Work::single(2, terms), to_device(&challenge.unwrap_or_default()));
    // SAFETY: each table is borrowed alone, `prepare` made room for its folded entries, and
    // `sources` outlives the launch.
    unsafe {
        reduce::sum(
            device,
            "sumcheck_round",
            work,
            &[&described.global(), &described.len(), &terms, &challenge],
        )
    }?
    .read_sums()
}

/// Gives `table` the length that it will have once folded. It folds in place, unless it must grow,
/// would leave much of its buffer idle, or lives on the host and may now fit the GPU.
fn prepare(
    device: &Device,
    table: &mut Table,
    fold_at: Option<usize>,
    sources: &mut Vec<Buffer<Scalar>>,
) -> Result<layout::Factor> {
    let source = table.layout();
    if let Some(len) = fold_at {
        // The prover counts on folding to make room for more tables.
        let oversized = table.buffer.len() >= (2 * len).max(WORTH_SHRINKING);
        if oversized || len > table.buffer.len() || !table.buffer.is_resident() {
            sources.push(mem::replace(&mut table.buffer, device.allocate_lasting(len)?));
        }
        table.len = len;
    }
    Ok(layout::Factor { source, target: table.buffer.global() })
}
