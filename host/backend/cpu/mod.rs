//! The tuned CPU back end: AVX-512 or AVX2 where the processor has them, portable code elsewhere.
//!
//! The module named after an operation holds its algorithm, and cuts the work into tasks for the
//! ambient rayon pool. Its inner loops are in the modules of the same name under `portable` and
//! `vector`, or where a width has a method of its own, under `avx2` and `avx512`. Commitments are in
//! `curve`, and the trainer's operations in `trainer`.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod bit_rows;
mod booleanity;
mod contract;
mod curve;
#[cfg(target_arch = "x86_64")]
mod ifma;
mod lanes;
mod matmul;
mod memory;
mod pairings;
mod path;
mod planes;
mod portable;
mod sumcheck;
mod tables;
#[cfg(test)]
mod tests;
mod trainer;
#[cfg(target_arch = "x86_64")]
mod unroll;
#[cfg(target_arch = "x86_64")]
mod vector;

use std::sync::Arc;

pub(crate) use path::Path;
use zkdl_verifier::crypto::pairing::Target;

use self::curve::Bases;
use self::planes::Planes;
use super::{
    Axis, Backend, BitRow, Fr, G1Affine, G1Projective, Integers, LANES, MatrixProduct, Operation,
    Pair, SparseMatrix, Tensors, View, Wiped,
};
use crate::Result;

type Table = Wiped<Fr>;

/// The CPU back end.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cpu {
    path: Path,
}

impl Cpu {
    /// The fastest kernels that this processor can run, unless `ZKDL_CPU` names others that it can.
    /// In a debug build those are the portable ones: vector code is several times slower there.
    pub fn new() -> Self {
        let choice = std::env::var("ZKDL_CPU").unwrap_or_default();
        let chosen = Path::available().into_iter().find(|path| path.names().0 == choice);
        let fastest = || if cfg!(debug_assertions) { Path::Portable } else { Path::detect() };
        Self { path: chosen.unwrap_or_else(fastest) }
    }

    /// Each set of kernels that this processor can run.
    #[cfg(test)]
    pub fn all() -> Vec<Self> {
        Path::available().into_iter().map(|path| Self { path }).collect()
    }

    /// The kernels that run on any processor.
    pub fn portable() -> Self {
        Self { path: Path::Portable }
    }

    /// `Π_j e(line[j], keys[j])` for each line of `points`, which has one point for each of `keys`.
    /// The last line may be short.
    pub fn pair_lines(
        &self,
        points: &[blstrs::G1Affine],
        keys: &[blstrs::G2Affine],
    ) -> Vec<Target> {
        pairings::pair_lines(self.path, points, keys)
    }

    /// `Σ_k weights[k] · points[k · columns + j]`, for each column j. The last line may be short.
    pub fn combine_lines(
        &self,
        points: &[G1Affine],
        columns: usize,
        weights: &[Fr],
    ) -> Vec<G1Affine> {
        curve::combine_lines(self.path, points, columns, weights)
    }

    /// The back end and its kernels, for people to read.
    pub fn name(&self) -> &'static str {
        self.path.names().1
    }
}

impl Tensors for Cpu {
    type Tensor = Integers;

    fn upload(&self, values: Arc<Integers>) -> Result<Arc<Integers>> {
        Ok(values)
    }

    fn download(&self, tensor: &Arc<Integers>) -> Result<Arc<Integers>> {
        Ok(tensor.clone())
    }

    fn apply(&self, operation: &Operation<'_, Integers>) -> Result<Integers> {
        Ok(trainer::apply(self.path, operation))
    }

    fn try_add_product(
        &self,
        sum: &mut Arc<Integers>,
        product: &MatrixProduct<'_, Integers>,
    ) -> bool {
        trainer::try_add_product(self.path, sum, product)
    }
}

impl Backend for Cpu {
    type Planes = Planes;
    type Table = Table;
    type Bases = Bases;

    fn planes(&self, len: usize, planes: usize) -> Result<Planes> {
        Ok(Planes::zeroed(len, planes))
    }

    fn store(
        &self,
        planes: &mut Planes,
        offset: usize,
        values: &Integers,
        width: u32,
    ) -> Result<()> {
        planes.store(self.path, offset, values, width);
        Ok(())
    }

    fn table(&self, values: &[Fr]) -> Result<Table> {
        Ok(Table::copy_of(values))
    }

    fn read(&self, table: &Table) -> Result<Vec<Fr>> {
        Ok(table.to_vec())
    }

    fn eq_table(&self, point: &[Fr]) -> Result<Table> {
        Ok(tables::eq_table(self.path, point))
    }

    fn contract(&self, view: View<'_, Planes>, axis: Axis, weights: &Table) -> Result<Table> {
        Ok(contract::contract(self.path, view, axis, weights))
    }

    fn map_axis(&self, table: &Table, axis: Axis, matrix: &SparseMatrix) -> Result<Table> {
        Ok(tables::map_axis(self.path, table, axis, matrix))
    }

    fn weigh(&self, table: &mut Table, terms: &[(Vec<Fr>, Vec<Fr>)]) -> Result<()> {
        tables::weigh(self.path, table, terms);
        Ok(())
    }

    fn add(&self, sum: &mut Table, addend: &Table) -> Result<()> {
        tables::add(sum, addend);
        Ok(())
    }

    fn dot(&self, left: &Table, right: &Table) -> Result<Fr> {
        Ok(tables::dot(self.path, left, right))
    }

    fn sumcheck_round(&self, pairs: &mut [Pair<Table>], challenge: Option<Fr>) -> Result<[Fr; 2]> {
        Ok(sumcheck::round(self.path, pairs, challenge))
    }

    fn combine_bit_rows(
        &self,
        rows: &[BitRow<'_, Planes>],
        weights: &[Fr],
        slots: usize,
    ) -> Result<Table> {
        Ok(bit_rows::combine(self.path, rows, weights, slots))
    }

    fn weigh_lanes(
        &self,
        planes: &Planes,
        plane: usize,
        rows: usize,
        weights: &[Fr],
    ) -> Result<Vec<[Fr; LANES]>> {
        Ok(lanes::weigh(self.path, planes.plane(plane), rows, weights))
    }

    fn booleanity(
        &self,
        rows: &[BitRow<'_, Planes>],
        weights: &[Fr],
        point: &[Fr],
        next_challenge: &mut dyn FnMut([Fr; 2]) -> Result<Fr>,
    ) -> Result<Vec<Fr>> {
        booleanity::prove(self.path, rows, weights, point, booleanity::MEMORY, next_challenge)
    }

    fn bases(&self, generators: &[G1Affine], blinder: G1Affine) -> Result<Bases> {
        Ok(Bases::new(self.path, generators, blinder))
    }

    fn fold_bases(&self, bases: &Bases, len: usize, weights: &[Fr]) -> Option<Bases> {
        Some(bases.fold(len, weights))
    }

    fn msm(&self, bases: &Bases, scalars: &[Fr]) -> Result<G1Projective> {
        Ok(bases.msm(scalars))
    }

    fn commit_bits(
        &self,
        bases: &Bases,
        rows: &[BitRow<'_, Planes>],
        blinds: &[Fr],
    ) -> Result<Vec<G1Affine>> {
        Ok(bases.commit_bits(rows, blinds))
    }

    fn commit_integers(
        &self,
        bases: &Bases,
        view: View<'_, Planes>,
        row_len: usize,
        blinds: &[Fr],
    ) -> Result<Vec<G1Affine>> {
        Ok(bases.commit_integers(view, row_len, blinds))
    }
}
