//! The CUDA back end: the kernels of `gpu-kernels`, driven through `cust`.

mod curve;
mod driver;
mod examination;
mod integers;
mod known_answers;
mod planes;
mod tables;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::{env, fs};

use self::curve::Bases;
use self::driver::Device;
use self::integers::{Gauges, Tensor};
use self::planes::Planes;
use self::tables::{Table, bits, booleanity, elementwise, sumcheck, tensor};
use super::{
    Axis, Backend, BitRow, Fr, G1Affine, G1Projective, Integers, Operation, Pair, SparseMatrix,
    Tensors, View, Wiped,
};
use crate::{Error, Result};

/// Names a PTX file to load instead of the embedded kernels.
const PTX_VARIABLE: &str = "ZKDL_PTX";
const EMBEDDED_PTX: &str = include_str!(concat!(env!("OUT_DIR"), "/kernels.ptx"));
/// The host folds so many entries in about the time of one launch and its wait.
const ENTRIES_FOR_THE_HOST: usize = 1 << 10;

/// A GPU that has passed the known-answer test.
pub(crate) struct Cuda {
    device: Device,
    gauges: Gauges,
}

fn chosen_ptx() -> Option<PathBuf> {
    env::var_os(PTX_VARIABLE).filter(|path| !path.is_empty()).map(PathBuf::from)
}

/// Opens the GPU with the embedded kernels, or with those that `ZKDL_PTX` names.
fn open_device() -> Result<Device> {
    match chosen_ptx() {
        Some(path) => open_device_with(&path),
        None => Device::open(EMBEDDED_PTX, "the embedded PTX"),
    }
}

fn open_device_with(path: &Path) -> Result<Device> {
    let origin = format!("{} (from {PTX_VARIABLE})", path.display());
    let ptx = fs::read_to_string(path)
        .map_err(|cause| Error::Device(format!("cannot read {origin}: {cause}")))?;
    Device::open(&ptx, &origin)
}

impl Cuda {
    /// Opens the first GPU that `CUDA_VISIBLE_DEVICES` leaves, and checks that it computes correctly.
    /// Of kernels from a file, each one is tested.
    pub fn open() -> Result<Self> {
        let gpu = Self::untested(open_device()?);
        match chosen_ptx() {
            Some(_) => drop(gpu.examine()?),
            None => known_answers::check(&gpu.device)?,
        }
        Ok(gpu)
    }

    fn untested(device: Device) -> Self {
        Self { device, gauges: Gauges::default() }
    }

    /// The GPU's name, as the driver gives it.
    pub fn name(&self) -> &str {
        self.device.name()
    }

    /// The waits, the allocations and the launches so far.
    pub fn counts(&self) -> [u64; 3] {
        let counts = self.device.counts();
        [&counts.waits, &counts.allocations, &counts.launches].map(|count| count.load(Relaxed))
    }

    /// The first GPU, untested, as if it had only `bytes` of memory.
    #[cfg(test)]
    pub fn with_capacity(bytes: usize) -> Self {
        Self::untested(open_device().unwrap().with_capacity(bytes))
    }

    /// The kernels in the PTX that neither a self-test nor any operation has launched.
    #[cfg(test)]
    pub fn unlaunched_kernels(&self) -> Vec<&str> {
        let launches = self.device.launches_by_kernel().into_iter();
        launches.filter(|&(_, count)| count == 0).map(|(kernel, _)| kernel).collect()
    }

    /// The bytes copied to the GPU and from it so far.
    #[cfg(test)]
    pub fn copied_bytes(&self) -> usize {
        self.device.counts().copied_bytes.load(Relaxed) as usize
    }
}

impl Tensors for Cuda {
    type Tensor = Tensor;

    fn upload(&self, values: Arc<Integers>) -> Result<Arc<Tensor>> {
        Tensor::new(&self.device, &values).map(Arc::new)
    }

    fn download(&self, tensor: &Arc<Tensor>) -> Result<Arc<Integers>> {
        tensor.read().map(Arc::new)
    }

    fn apply(&self, operation: &Operation<'_, Tensor>) -> Result<Tensor> {
        integers::apply(&self.device, &self.gauges, operation)
    }

    fn settle(&self) -> Result<()> {
        self.gauges.settle()
    }
}

impl Backend for Cuda {
    type Planes = Planes;
    type Table = Table;
    type Bases = Bases;

    fn planes(&self, len: usize, planes: usize) -> Result<Planes> {
        Planes::zeroed(&self.device, len, planes)
    }

    fn store(&self, planes: &mut Planes, offset: usize, values: &Tensor, width: u32) -> Result<()> {
        planes.store(&self.device, offset, values, width)
    }

    fn table(&self, values: &[Fr]) -> Result<Table> {
        Table::new(&self.device, values)
    }

    fn read(&self, table: &Table) -> Result<Vec<Fr>> {
        table.read()
    }

    fn read_all(&self, tables: &[&Table]) -> Result<Vec<Wiped<Fr>>> {
        Table::read_all(&self.device, tables)
    }

    fn eq_table(&self, point: &[Fr]) -> Result<Table> {
        elementwise::eq_prefix(&self.device, point, 1 << point.len())
    }

    fn contract(&self, view: View<'_, Planes>, axis: Axis, weights: &Table) -> Result<Table> {
        tensor::contract(&self.device, view, axis, weights)
    }

    fn map_axis(&self, table: &Table, axis: Axis, matrix: &SparseMatrix) -> Result<Table> {
        tensor::map_axis(&self.device, table, axis, matrix)
    }

    fn weigh(&self, table: &mut Table, terms: &[(Vec<Fr>, Vec<Fr>)]) -> Result<()> {
        elementwise::weigh(&self.device, table, terms)
    }

    fn add(&self, sum: &mut Table, addend: &Table) -> Result<()> {
        elementwise::add(&self.device, sum, addend)
    }

    fn dot(&self, left: &Table, right: &Table) -> Result<Fr> {
        tensor::dots(&self.device, [[left, right]])
    }

    fn sum_of_dots(&self, pairs: &[Pair<Table>]) -> Result<Fr> {
        tensor::dots(&self.device, pairs.iter().map(|pair| [&pair.left, &pair.right]))
    }

    fn entries_for_the_host(&self) -> usize {
        ENTRIES_FOR_THE_HOST
    }

    fn sumcheck_round(&self, pairs: &mut [Pair<Table>], challenge: Option<Fr>) -> Result<[Fr; 2]> {
        sumcheck::round(&self.device, pairs, challenge)
    }

    fn combine_bit_rows(
        &self,
        rows: &[BitRow<'_, Planes>],
        weights: &[Fr],
        slots: usize,
    ) -> Result<Table> {
        bits::combine_rows(&self.device, rows, weights, slots)
    }

    fn booleanity(
        &self,
        rows: &[BitRow<'_, Planes>],
        weights: &[Fr],
        point: &[Fr],
        next_challenge: &mut dyn FnMut([Fr; 2]) -> Result<Fr>,
    ) -> Result<Vec<Fr>> {
        booleanity::prove(&self.device, rows, weights, point, next_challenge)
    }

    fn bases(&self, generators: &[G1Affine], blinder: G1Affine) -> Result<Bases> {
        Bases::new(&self.device, generators, blinder)
    }

    fn msm(&self, bases: &Bases, scalars: &[Fr]) -> Result<G1Projective> {
        bases.msm(&self.device, scalars)
    }

    fn commit_bits(
        &self,
        bases: &Bases,
        rows: &[BitRow<'_, Planes>],
        blinds: &[Fr],
    ) -> Result<Vec<G1Affine>> {
        bases.commit_bits(&self.device, rows, blinds)
    }

    fn commit_integers(
        &self,
        bases: &Bases,
        view: View<'_, Planes>,
        row_len: usize,
        blinds: &[Fr],
    ) -> Result<Vec<G1Affine>> {
        bases.commit_integers(&self.device, view, row_len, blinds)
    }
}
