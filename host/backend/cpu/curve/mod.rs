//! Multi-scalar multiplications and row commitments in G1.
//!
//! Each is a matrix of bits times the generators, which `subset_sums` computes on `buckets`, over
//! the batch-affine `adder` of the chosen path. Running time depends on the values.

mod adder;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod bit_rows;
mod buckets;
#[cfg(target_arch = "x86_64")]
mod floats;
mod integer_rows;
mod lines;
mod matrices;
mod portable;
mod subset_sums;
#[cfg(test)]
mod tests;

use ark_ec::{AdditiveGroup, CurveGroup};
use ark_ff::{BigInteger, PrimeField};
use rayon::prelude::*;

use self::adder::Adder;
use self::matrices::{PackedRows, ScalarBits};
use self::portable::PortableAdder;
use self::subset_sums::subset_sums;
use super::Path;
use super::planes::Planes;
#[cfg(target_arch = "x86_64")]
use super::vector::{Avx2, Avx512};
use crate::backend::pages::with_huge_pages;
use crate::backend::{BitRow, Fr, G1Affine, G1Projective, View};

/// Points per task in work on single points: enough to outweigh handing it to a thread.
const GRAIN: usize = 1 << 9;

/// Evaluates `$work` with `$adder` bound to the adder of `$path`.
macro_rules! with_adder {
    ($path:expr, $adder:ident => $work:expr) => {
        match $path {
            #[cfg(target_arch = "x86_64")]
            Path::Ifma => {
                // SAFETY: the path proves the features.
                let $adder = unsafe { avx512::IfmaAdder::new() };
                $work
            }
            #[cfg(target_arch = "x86_64")]
            Path::Avx512 => {
                let $adder = floats::FloatAdder::<Avx512<false>>::new();
                $work
            }
            #[cfg(target_arch = "x86_64")]
            Path::Avx2 => {
                let $adder = floats::FloatAdder::<Avx2>::new();
                $work
            }
            Path::Portable => {
                let $adder = PortableAdder::default();
                $work
            }
        }
    };
}

/// See [`Cpu::combine_lines`](super::Cpu::combine_lines).
pub(super) fn combine_lines(
    path: Path,
    points: &[G1Affine],
    columns: usize,
    weights: &[Fr],
) -> Vec<G1Affine> {
    with_adder!(path, adder => lines::combine(&adder, &import(&adder, points), columns, weights))
}

fn import<A: Adder>(_: &A, points: &[G1Affine]) -> Vec<A::Point> {
    let mut imported = with_huge_pages(Vec::with_capacity(points.len()));
    points.par_iter().with_min_len(GRAIN).map(A::import).collect_into_vec(&mut imported);
    imported
}

/// Pedersen generators, prepared for commitments.
pub(crate) struct Bases(Box<dyn Commit>);

impl Bases {
    pub fn new(path: Path, generators: &[G1Affine], blinder: G1Affine) -> Self {
        with_adder!(path, adder => Self(Box::new(Prepared::new(adder, generators, blinder))))
    }

    /// See [`Backend::fold_bases`](crate::backend::Backend::fold_bases).
    pub fn fold(&self, len: usize, weights: &[Fr]) -> Self {
        Self(self.0.fold(len, weights))
    }

    /// See [`Backend::msm`](crate::backend::Backend::msm).
    pub fn msm(&self, scalars: &[Fr]) -> G1Projective {
        self.0.msm(scalars)
    }

    /// See [`Backend::commit_bits`](crate::backend::Backend::commit_bits).
    pub fn commit_bits(&self, rows: &[BitRow<'_, Planes>], blinds: &[Fr]) -> Vec<G1Affine> {
        self.blind(&self.0.bit_sums(rows), blinds)
    }

    /// See [`Backend::commit_integers`](crate::backend::Backend::commit_integers).
    pub fn commit_integers(
        &self,
        view: View<'_, Planes>,
        row_len: usize,
        blinds: &[Fr],
    ) -> Vec<G1Affine> {
        self.blind(&self.0.integer_sums(view, row_len, blinds.len()), blinds)
    }

    fn blind<P: Copy + Sync + Into<G1Projective>>(
        &self,
        sums: &[P],
        blinds: &[Fr],
    ) -> Vec<G1Affine> {
        let masks = self.0.blinder_multiples(blinds);
        let chunks = sums.par_chunks(GRAIN).zip(masks.par_chunks(GRAIN));
        let blinded = chunks.flat_map_iter(|(sums, masks)| {
            let points = sums.iter().zip(masks).map(|(&sum, mask)| sum.into() + mask);
            G1Projective::normalize_batch(&points.collect::<Vec<_>>())
        });
        blinded.collect()
    }
}

/// [`Prepared`], whatever its adder.
trait Commit: Send + Sync {
    fn fold(&self, len: usize, weights: &[Fr]) -> Box<dyn Commit>;
    fn msm(&self, scalars: &[Fr]) -> G1Projective;
    fn bit_sums(&self, rows: &[BitRow<'_, Planes>]) -> Vec<G1Affine>;
    fn integer_sums(
        &self,
        view: View<'_, Planes>,
        row_len: usize,
        rows: usize,
    ) -> Vec<G1Projective>;
    fn blinder_multiples(&self, blinds: &[Fr]) -> Vec<G1Affine>;
}

/// Points in the form that an adder works on.
struct Prepared<A: Adder> {
    adder: A,
    generators: Vec<A::Point>,
    /// `2^j · blinder`, over which a blind's 32 bytes are one more row of bits.
    blinder_doublings: Vec<A::Point>,
}

impl<A: Adder> Prepared<A> {
    fn new(adder: A, generators: &[G1Affine], blinder: G1Affine) -> Self {
        let doublings = std::iter::successors(Some(blinder.into()), |point: &G1Projective| {
            Some(point.double())
        });
        let doublings = G1Projective::normalize_batch(&doublings.take(256).collect::<Vec<_>>());
        Self {
            generators: import(&adder, generators),
            blinder_doublings: import(&adder, &doublings),
            adder,
        }
    }
}

impl<A: Adder> Commit for Prepared<A> {
    fn fold(&self, len: usize, weights: &[Fr]) -> Box<dyn Commit> {
        let folded = lines::combine(&self.adder, &self.generators, len, weights);
        Box::new(Self {
            adder: self.adder.clone(),
            generators: import(&self.adder, &folded),
            blinder_doublings: self.blinder_doublings.clone(),
        })
    }

    fn msm(&self, scalars: &[Fr]) -> G1Projective {
        let bits = subset_sums(&self.adder, &self.generators, &ScalarBits::new(scalars));
        integer_rows::weigh_bits(G1Projective::ZERO, &bits)
    }

    fn bit_sums(&self, rows: &[BitRow<'_, Planes>]) -> Vec<G1Affine> {
        bit_rows::sums(&self.adder, &self.generators, rows)
    }

    fn integer_sums(
        &self,
        view: View<'_, Planes>,
        row_len: usize,
        rows: usize,
    ) -> Vec<G1Projective> {
        integer_rows::sums(&self.adder, &self.generators, view, row_len, rows)
    }

    fn blinder_multiples(&self, blinds: &[Fr]) -> Vec<G1Affine> {
        let bytes: Vec<_> = blinds.iter().map(|blind| blind.into_bigint().to_bytes_le()).collect();
        let rows = PackedRows(bytes.iter().map(Vec::as_slice).collect());
        subset_sums(&self.adder, &self.blinder_doublings, &rows)
    }
}
