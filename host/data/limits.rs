//! The largest inputs that are read. The docs state the same figures.

use crate::{Error, Result};

/// A data file, as stored and after decompression.
pub(super) const FILE_BYTES: u64 = 64 << 30;
/// Compressed data may expand to [`FREE_EXPANSION_BYTES`] plus this many times its size.
/// Images and tables expand 2 to 20 times, and bombs about 1,000 times.
pub(super) const EXPANSION: u64 = 200;
pub(super) const FREE_EXPANSION_BYTES: u64 = 32 << 20;

pub(super) const EXAMPLES: u64 = 100_000_000;
pub(super) const FEATURES: u64 = 1 << 22;
/// Those of one example. A commitment states no more.
pub(super) const TARGETS: u64 = zkdl_verifier::spec::limits::WIDTH as u64;
/// Examples times features.
pub(super) const VALUES: u64 = 1 << 33;
/// Class indices, times 2^16, must fit an `i32`.
pub(super) const CLASSES: usize = 1 << 15;
/// One text label.
pub(super) const LABEL_BYTES: usize = 4096;

/// One row of a table.
pub(super) const ROW_BYTES: u64 = 8 << 20;
pub(super) const COLUMNS: u64 = 1 << 18;

#[cfg(feature = "parquet")]
pub(super) const PARQUET_FOOTER_BYTES: u64 = 64 << 20;
/// Lists, maps and structures in a Parquet schema, which bound how deep it nests.
#[cfg(feature = "parquet")]
pub(super) const PARQUET_GROUPS: u64 = 256;
/// Visible sheets in a workbook.
#[cfg(feature = "excel")]
pub(super) const SHEETS: u64 = 256;

/// One PNG or JPEG file.
#[cfg(feature = "images")]
pub(super) const PICTURE_BYTES: u64 = 64 << 20;
/// Levels of subfolders in a folder of pictures.
pub(super) const FOLDER_DEPTH: usize = 16;

pub(super) const AXES: usize = 32;
/// Arrays in one .npz or safetensors file.
pub(super) const TENSORS: usize = 1 << 14;
pub(super) const TENSOR_NAME_BYTES: usize = 512;
pub(super) const NPY_HEADER_BYTES: u64 = 4096;
pub(super) const SAFETENSORS_HEADER_BYTES: u64 = 16 << 20;
/// Commas and opening brackets in that header. Its parser spends about 100 bytes on each.
pub(super) const SAFETENSORS_HEADER_ITEMS: usize = 16 * TENSORS;
pub(super) const WEIGHTS_FILE_BYTES: u64 = 4 << 30;

/// Refuses `stored` bytes that stand for too many `expanded` ones. `fix` is the way round that.
pub(super) fn check_expansion(place: &str, stored: u64, expanded: u64, fix: &str) -> Result<()> {
    if expanded > expansion_allowance(stored) {
        return Err(bomb(place, fix));
    }
    check(place, "bytes after decompression", expanded, FILE_BYTES)
}

pub(super) fn expansion_allowance(stored: u64) -> u64 {
    FREE_EXPANSION_BYTES.saturating_add(EXPANSION.saturating_mul(stored))
}

pub(super) fn bomb(place: &str, fix: &str) -> Error {
    Error::Data(format!(
        "{place}: it expands to more than {EXPANSION} times its stored size, which is the limit; \
         if it is real data, {fix}"
    ))
}

/// Refuses `count` of `what` in `place` if that is above `limit`.
pub(super) fn check(place: &str, what: &str, count: u64, limit: u64) -> Result<()> {
    if count > limit {
        return Err(Error::Data(format!("{place}: {count} {what} is above the limit of {limit}")));
    }
    Ok(())
}

/// The number of values in an array of `shape`, or `None` if that overflows.
pub(super) fn volume(shape: &[usize]) -> Option<usize> {
    shape.iter().try_fold(1usize, |product, &axis| product.checked_mul(axis))
}

/// `count` zeros, or an error where `vec!` would abort the process.
pub(super) fn zeros<T: Clone + Default>(count: usize) -> Result<Vec<T>> {
    let mut values = Vec::new();
    values.try_reserve_exact(count).map_err(|_| {
        let mebibytes = count.saturating_mul(size_of::<T>()) >> 20;
        Error::Data(format!(
            "the data needs {mebibytes} MiB of memory, which is not available; use fewer examples"
        ))
    })?;
    values.resize(count, T::default());
    Ok(values)
}
