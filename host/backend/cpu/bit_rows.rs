//! Linear combinations of rows of bits.

use rayon::prelude::*;

use super::Path;
use super::Table;
use super::planes::Planes;
use crate::backend::{BitRow, Fr, LANES};

/// The bytes of each row, without most of the zeros at its end.
pub(super) fn trimmed<'a>(rows: &[BitRow<'a, Planes>]) -> Vec<&'a [u8]> {
    const RUN: usize = 64;
    let trim = |row: &BitRow<'a, Planes>| {
        let bytes = &row.planes.plane(row.plane)[row.start..][..row.len];
        let last = bytes.chunks(RUN).rposition(|run| run.iter().fold(0, |all, b| all | b) != 0);
        &bytes[..last.map_or(0, |last| row.len.min((last + 1) * RUN))]
    };
    rows.par_iter().with_min_len(256).map(trim).collect()
}

pub(super) fn combine(
    path: Path,
    rows: &[BitRow<'_, Planes>],
    weights: &[Fr],
    slots: usize,
) -> Table {
    let mut rows: Vec<_> = trimmed(rows).into_iter().zip(weights.iter().copied()).collect();
    rows.retain(|(bytes, _)| !bytes.is_empty());
    // Kernels take rows in groups, and a group costs as much as its longest row.
    rows.sort_by_key(|(bytes, _)| std::cmp::Reverse(bytes.len()));
    let (rows, weights): (Vec<&[u8]>, Vec<Fr>) = rows.into_iter().unzip();
    let mut out = Table::zeros(LANES * slots);
    let used = rows.first().map_or(0, |longest| LANES * longest.len());
    match path {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: the path proves the features.
        Path::Ifma | Path::Avx512 => unsafe {
            super::avx512::bit_rows::combine(&mut out[..used], &rows, &weights);
        },
        _ => super::portable::bit_rows::combine(path, &mut out[..used], &rows, &weights),
    }
    out
}
