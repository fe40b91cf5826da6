//! Tables of scalars on the GPU, and the operations on them. Each file here launches the kernels of
//! its namesake in `gpu-kernels/src/tables`.

pub(super) mod bits;
pub(super) mod booleanity;
pub(super) mod elementwise;
mod reduce;
pub(super) mod sumcheck;
pub(super) mod tensor;

use ark_ff::BigInt;
use zkdl_gpu_kernels::tables as layout;

use super::driver::{Buffer, Device};
use crate::Result;
use crate::backend::{Fr, Wiped, wipe};

/// A scalar as kernels hold it: arkworks' Montgomery limbs, cut to 32 bits.
type Scalar = zkdl_gpu_kernels::field::Fr;

fn to_device(value: &Fr) -> Scalar {
    bytemuck::cast(value.0.0)
}

fn from_device(value: Scalar) -> Fr {
    Fr::new_unchecked(BigInt(bytemuck::cast(value)))
}

fn upload<'a>(device: &Device, values: impl IntoIterator<Item = &'a Fr>) -> Result<Buffer<Scalar>> {
    wiping(values.into_iter().map(to_device).collect(), |scalars| device.upload(scalars))
}

/// Scalars in the kernels' form may be secret too.
fn wiping<T>(mut scalars: Vec<Scalar>, read: impl FnOnce(&[Scalar]) -> T) -> T {
    let result = read(&scalars);
    wipe::<u8>(bytemuck::cast_slice_mut(&mut scalars));
    result
}

fn all_from_device(scalars: Vec<Scalar>) -> Vec<Fr> {
    wiping(scalars, |scalars| scalars.iter().copied().map(from_device).collect())
}

/// The first `len` scalars of a buffer. Folding shortens a table in place.
pub(crate) struct Table {
    buffer: Buffer<Scalar>,
    len: usize,
}

impl Table {
    /// Room for `len` entries, for a kernel to fill.
    fn allocate(device: &Device, len: usize) -> Result<Self> {
        Ok(Self { buffer: device.allocate_lasting(len)?, len })
    }

    pub(super) fn new(device: &Device, values: &[Fr]) -> Result<Self> {
        let mut table = Self::allocate(device, values.len())?;
        wiping(values.iter().map(to_device).collect(), |scalars| table.buffer.write(0, scalars))?;
        Ok(table)
    }

    pub(super) fn read(&self) -> Result<Vec<Fr>> {
        self.buffer.read(0..self.len).map(all_from_device)
    }

    pub(super) fn read_all(device: &Device, tables: &[&Self]) -> Result<Vec<Wiped<Fr>>> {
        let parts = Vec::from_iter(tables.iter().map(|table| (&table.buffer, 0..table.len)));
        Ok(device
            .read_all(&parts)?
            .into_iter()
            .map(|table| all_from_device(table).into())
            .collect())
    }

    /// The entries of a table that a kernel has filled with `N` sums.
    fn read_sums<const N: usize>(&self) -> Result<[Fr; N]> {
        let sums = self.read()?;
        Ok(std::array::from_fn(|index| sums[index]))
    }

    fn layout(&self) -> layout::Table {
        layout::Table { values: self.buffer.global(), len: self.len }
    }
}
