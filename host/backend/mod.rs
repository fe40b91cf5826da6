//! The arithmetic that training and proving spend their time in.
//!
//! A back end knows nothing of transcripts or networks. It owns its buffers, so a GPU keeps its
//! weights between steps and its tables between rounds. Every operation is exact: all back ends
//! return the same values, which `conformance` checks against `reference`.

#[cfg(test)]
pub(crate) mod conformance;
pub(crate) mod cpu;
#[cfg(feature = "cuda")]
pub(crate) mod cuda;
pub(crate) mod heap;
mod integers;
mod operands;
mod pages;
mod pool;
pub(crate) mod reference;
pub(crate) mod self_test;
mod tensors;
mod wiped;

pub(crate) use ark_bls12_381::{Fr, G1Affine, G1Projective};
pub(crate) use integers::{Integers, Recycling, signed_width};
pub(crate) use operands::{BitRow, Pair, SparseMatrix, View};
pub(crate) use pool::Pooling;
pub(crate) use tensors::{Extent, Gauge, MAX_BOUND, MatrixProduct, Operation, Tensor, Tensors};
pub(crate) use wiped::{Wiped, wipe};
pub(crate) use zkdl_verifier::graph::{Axis, BitField, Gather};
pub(crate) use zkdl_verifier::protocol::LANES;

use crate::Result;

/// The prover's coarse operations, on buffers that the back end owns. Any length may be zero.
pub(crate) trait Backend: Tensors {
    /// Integers as byte planes: plane `k` holds byte `k` of every integer, in two's complement.
    type Planes: Send + Sync;
    /// A vector of field elements.
    type Table: Send + Sync;
    /// Pedersen generators, prepared for commitments.
    type Bases: Send + Sync;

    /// `len` zeros of `planes` bytes each, for `planes` in `1..=16`.
    fn planes(&self, len: usize, planes: usize) -> Result<Self::Planes>;

    /// Bit decomposition: overwrites the integers from `offset` on with the low `width` bits of
    /// `values`. Higher bits of the planes become zero.
    fn store(
        &self,
        planes: &mut Self::Planes,
        offset: usize,
        values: &Self::Tensor,
        width: u32,
    ) -> Result<()>;

    /// A table of `values`.
    fn table(&self, values: &[Fr]) -> Result<Self::Table>;

    /// The entries of `table`.
    fn read(&self, table: &Self::Table) -> Result<Vec<Fr>>;

    /// The entries of each table. A GPU is waited for only once.
    fn read_all(&self, tables: &[&Self::Table]) -> Result<Vec<Wiped<Fr>>> {
        tables.iter().map(|table| self.read(table).map(Wiped::from)).collect()
    }

    /// `eq(point, i)` for every `i` below `2^point.len()`; `point[0]` goes with the top bit of `i`.
    fn eq_table(&self, point: &[Fr]) -> Result<Self::Table>;

    /// `out[o, i] = Σ_k weights[k] · view[o, k, i]`. If `weights` has `axis.outer * axis.len`
    /// entries instead of `axis.len`, the weight is `weights[o, k]`. Integers past the end of the
    /// view read as zero.
    fn contract(
        &self,
        view: View<'_, Self::Planes>,
        axis: Axis,
        weights: &Self::Table,
    ) -> Result<Self::Table>;

    /// `out[o, j, i] = Σ_k matrix[j, k] · table[o, k, i]`. Entries past the end of `table` read as
    /// zero.
    fn map_axis(
        &self,
        table: &Self::Table,
        axis: Axis,
        matrix: &SparseMatrix,
    ) -> Result<Self::Table>;

    /// `out[o, i] = table[o, i] · Σ_t outer_t[o] · inner_t[i]`, over the `(outer_t, inner_t)` of
    /// `terms`. There is at least one term, all have the same two lengths, and the product of those
    /// is the table's length.
    fn weigh(&self, table: &mut Self::Table, terms: &[(Vec<Fr>, Vec<Fr>)]) -> Result<()>;

    /// `sum += addend`, for tables of one length.
    fn add(&self, sum: &mut Self::Table, addend: &Self::Table) -> Result<()>;

    /// `Σ_i left[i] · right[i]`, the shorter table extended with zeros.
    fn dot(&self, left: &Self::Table, right: &Self::Table) -> Result<Fr>;

    /// The sum of the pairs' [`dot`](Self::dot)s. A GPU is waited for only once.
    fn sum_of_dots(&self, pairs: &[Pair<Self::Table>]) -> Result<Fr> {
        pairs.iter().map(|pair| self.dot(&pair.left, &pair.right)).sum()
    }

    /// A sumcheck whose tables have at most so many entries in all ends sooner on the host.
    fn entries_for_the_host(&self) -> usize {
        0
    }

    /// One round of a batch of inner-product sumchecks.
    ///
    /// To split a table at `h` is to take `low = table[..h]` and `high = table[h..]`, both extended
    /// with zeros to `h` entries; no table is longer than `2h`. With a `challenge` r, each table of
    /// a pair with `fold_at = Some(h)` first becomes `low + r · (high − low)`, of exactly `h`
    /// entries. Then the pairs with `sum_at = Some(h)` are split there, and the result is
    /// `[Σ left.low · right.low, Σ (left.high − left.low) · (right.high − right.low)]`.
    fn sumcheck_round(
        &self,
        pairs: &mut [Pair<Self::Table>],
        challenge: Option<Fr>,
    ) -> Result<[Fr; 2]>;

    /// `out[8s + b] = Σ_r weights[r] · (bit b of byte s of rows[r])`, for `s` below `slots`. No row
    /// is longer than `slots`.
    fn combine_bit_rows(
        &self,
        rows: &[BitRow<'_, Self::Planes>],
        weights: &[Fr],
        slots: usize,
    ) -> Result<Self::Table>;

    /// `out[r][b] = Σ_s weights[s] · (bit b of byte r · weights.len() + s of the plane)`, for `r` below
    /// `rows`. Bytes past the end read as zero. `weights` is not empty.
    fn weigh_lanes(
        &self,
        planes: &Self::Planes,
        plane: usize,
        rows: usize,
        weights: &[Fr],
    ) -> Result<Vec<[Fr; LANES]>> {
        let (axis, table) =
            (Axis { outer: rows, len: weights.len(), inner: 1 }, self.table(weights)?);
        let of_lane = |lane: usize| {
            let field = BitField::bit((plane * LANES + lane) as u32);
            self.contract(View { planes, field }, axis, &table)
        };
        let lanes: Vec<_> = (0..LANES).map(of_lane).collect::<Result<_>>()?;
        let mut out = vec![[Fr::default(); LANES]; rows];
        for (lane, sums) in self.read_all(&Vec::from_iter(&lanes))?.iter().enumerate() {
            out.iter_mut().zip(sums.iter()).for_each(|(row, sum)| row[lane] = *sum);
        }
        Ok(out)
    }

    /// The column rounds of the sumcheck that `Σ_r weights[r] Σ_c eq(point, c) · f_r(c) · (f_r(c) − 1)`
    /// is zero, where `f_r(8s + b)` is bit `b` of byte `s` of `rows[r]`, and zero past its end.
    ///
    /// Here `point[k]` goes with bit `k` of `c`, and round `k` binds that bit: lowest first. There
    /// are at least three rounds. With `low = f_r(2c)` and `high = f_r(2c + 1)` on the rows as folded
    /// so far, and `w = weights[r] · eq(point[k + 1..], c)`, round `k` passes
    /// `[Σ w · low · (low − 1), Σ w · (high − low)²]` to `next_challenge` and folds by its answer.
    /// Returns the one value left of each row.
    fn booleanity(
        &self,
        rows: &[BitRow<'_, Self::Planes>],
        weights: &[Fr],
        point: &[Fr],
        next_challenge: &mut dyn FnMut([Fr; 2]) -> Result<Fr>,
    ) -> Result<Vec<Fr>>;

    /// Prepares `generators`, and the generator that blinds commitments.
    fn bases(&self, generators: &[G1Affine], blinder: G1Affine) -> Result<Self::Bases>;

    /// The `len` generators `Σ_k weights[k] · generators[k · len + j]`, if the back end finds them in
    /// the time of a few MSMs.
    fn fold_bases(&self, _: &Self::Bases, _len: usize, _weights: &[Fr]) -> Option<Self::Bases> {
        None
    }

    /// `Σ_i scalars[i] · generators[i]`. There may be fewer scalars than generators. Zero scalars
    /// cost next to nothing.
    fn msm(&self, bases: &Self::Bases, scalars: &[Fr]) -> Result<G1Projective>;

    /// For each row, `blinds[r] · blinder + Σ (bit b of byte s) · generators[8s + b]`.
    fn commit_bits(
        &self,
        bases: &Self::Bases,
        rows: &[BitRow<'_, Self::Planes>],
        blinds: &[Fr],
    ) -> Result<Vec<G1Affine>>;

    /// For each blind, `blinds[r] · blinder + Σ_c view[r · row_len + c] · generators[c]`. Integers
    /// past the end of the view read as zero.
    fn commit_integers(
        &self,
        bases: &Self::Bases,
        view: View<'_, Self::Planes>,
        row_len: usize,
        blinds: &[Fr],
    ) -> Result<Vec<G1Affine>>;
}
