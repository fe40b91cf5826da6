//! The prover's building blocks on a chosen [`Device`], in arkworks 0.5 types.
//!
//! Values stay on the device between calls.
//!
//! ```
//! use zkdl::Device;
//! use zkdl::primitives::{Fr, Multilinear};
//!
//! let values = [1, 2, 3, 4].map(Fr::from);
//! let polynomial = Multilinear::new(&Device::cpu(), &values)?;
//! assert_eq!(polynomial.evaluate(&[Fr::from(1), Fr::from(0)])?, Fr::from(3));
//! # Ok::<(), zkdl::Error>(())
//! ```

use std::any::Any;
use std::sync::Arc;

pub use ark_bls12_381::{Fr, G1Affine, G1Projective};

use zkdl_verifier::protocol::planes_for;

use crate::backend::{Axis, Backend, BitField, BitRow, Integers, LANES, Pair, SparseMatrix, View};
use crate::device::on_backend;
use crate::{Device, Error, Result};

/// A buffer of whichever back end its device has.
type Buffer = Box<dyn Any + Send + Sync>;

fn typed<T: 'static>(buffer: &Buffer) -> &T {
    buffer.downcast_ref().expect("a buffer stays with its device")
}

fn pair_of<'a, B: Backend<Table: 'static>>(
    _: &B,
    buffer: &'a mut Buffer,
) -> &'a mut Pair<B::Table> {
    buffer.downcast_mut().expect("a buffer stays with its device")
}

fn require(condition: bool, problem: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::Argument(problem.into())) }
}

/// Points that many multi-scalar multiplications or Pedersen commitments share.
pub struct Bases {
    device: Device,
    bases: Buffer,
    len: usize,
}

impl Bases {
    /// Prepares `generators`, and the point that blinds commitments.
    pub fn new(device: &Device, generators: &[G1Affine], blinder: G1Affine) -> Result<Self> {
        let bases: Buffer =
            on_backend!(device, backend => Box::new(backend.bases(generators, blinder)?));
        Ok(Self { device: device.clone(), bases, len: generators.len() })
    }

    /// `Σ scalars[i] · generators[i]`. There may be fewer scalars than generators.
    pub fn msm(&self, scalars: &[Fr]) -> Result<G1Projective> {
        require(scalars.len() <= self.len, "there are more scalars than generators")?;
        on_backend!(self.device, backend => backend.msm(typed(&self.bases), scalars))
    }

    /// Cuts `values` into one row per blind, and returns each `blind · blinder + Σ row[i] · generators[i]`.
    pub fn commit_rows(&self, values: &[i64], blinds: &[Fr]) -> Result<Vec<G1Affine>> {
        let (row_len, values) =
            (self.row_len(values.len(), 1, blinds)?, Arc::new(Integers::from(values.to_vec())));
        on_backend!(self.device, backend => {
            let planes = &planes(backend, &values, values.width())?;
            backend.commit_integers(typed(&self.bases), View { planes, field: BitField::whole(values.width(), true) }, row_len, blinds)
        })
    }

    /// As [`commit_rows`](Self::commit_rows), for packed bits: bit b of a row's byte s is entry 8s + b.
    pub fn commit_bit_rows(&self, bytes: &[u8], blinds: &[Fr]) -> Result<Vec<G1Affine>> {
        let len = self.row_len(bytes.len(), LANES, blinds)?;
        let values = Arc::new(Integers::from_fn(bytes.len(), 9, |index| bytes[index].into()));
        on_backend!(self.device, backend => {
            let planes = &planes(backend, &values, 8)?;
            let rows: Vec<_> = (0..blinds.len()).map(|row| BitRow { planes, plane: 0, start: row * len, len }).collect();
            backend.commit_bits(typed(&self.bases), &rows, blinds)
        })
    }

    fn row_len(&self, len: usize, entries_each: usize, blinds: &[Fr]) -> Result<usize> {
        let row_len = len.checked_div(blinds.len()).unwrap_or(0);
        require(row_len * blinds.len() == len, "the values do not divide into one row per blind")?;
        require(
            row_len * entries_each <= self.len,
            "a row has more entries than there are generators",
        )
        .and(Ok(row_len))
    }
}

fn planes<B: Backend>(backend: &B, values: &Arc<Integers>, width: u32) -> Result<B::Planes> {
    let mut planes = backend.planes(values.len(), planes_for(width))?;
    backend.store(&mut planes, 0, &*backend.upload(values.clone())?, width).and(Ok(planes))
}

/// The sumcheck of `Σ left[i] · right[i]`, for two multilinear polynomials given by their values.
///
/// Each round binds the top bit of `i`.
pub struct ProductSumcheck {
    device: Device,
    pair: Buffer,
    variables: usize,
}

impl ProductSumcheck {
    /// Both tables are extended with zeros to one power of two.
    pub fn new(device: &Device, left: &[Fr], right: &[Fr]) -> Result<Self> {
        let pair: Buffer = on_backend!(device, backend => {
            Box::new(Pair { left: backend.table(left)?, right: backend.table(right)?, fold_at: None, sum_at: None })
        });
        let variables = left.len().max(right.len()).next_power_of_two().ilog2() as usize;
        Ok(Self { device: device.clone(), pair, variables })
    }

    /// Runs every round, and returns what is left of the two tables.
    ///
    /// `challenge` gets the constant and the leading coefficient of each round's quadratic. The claim fixes the third.
    pub fn prove(mut self, mut challenge: impl FnMut([Fr; 2]) -> Fr) -> Result<[Fr; 2]> {
        let mut previous = None;
        while self.variables > 0 {
            previous = Some(challenge(self.round(previous, true)?));
            self.variables -= 1;
        }
        self.round(previous, false)?;
        let [left, right] = self.tables()?;
        Ok([left, right].map(|table| table.first().copied().unwrap_or_default()))
    }

    /// Folds the tables down to `variables` variables by `challenge`, and sums if asked.
    fn round(&mut self, challenge: Option<Fr>, sum: bool) -> Result<[Fr; 2]> {
        on_backend!(self.device, backend => {
            let pair = pair_of(backend, &mut self.pair);
            (pair.fold_at, pair.sum_at) = (challenge.map(|_| 1 << self.variables), sum.then(|| 1 << (self.variables - 1)));
            backend.sumcheck_round(std::slice::from_mut(pair), challenge)
        })
    }

    fn tables(&mut self) -> Result<[Vec<Fr>; 2]> {
        on_backend!(self.device, backend => {
            let pair = pair_of(backend, &mut self.pair);
            Ok([backend.read(&pair.left)?, backend.read(&pair.right)?])
        })
    }
}

/// A multilinear polynomial, as its values on the hypercube. Its first variable is the top bit of an index.
pub struct Multilinear {
    device: Device,
    table: Buffer,
    variables: usize,
}

impl Multilinear {
    /// `values` are extended with zeros to a power of two.
    pub fn new(device: &Device, values: &[Fr]) -> Result<Self> {
        let table: Buffer = on_backend!(device, backend => Box::new(backend.table(values)?));
        Ok(Self {
            device: device.clone(),
            table,
            variables: values.len().next_power_of_two().ilog2() as usize,
        })
    }

    /// The number of variables.
    pub fn variables(&self) -> usize {
        self.variables
    }

    /// The polynomial that is left when the first variable is `value`.
    pub fn fold(&self, value: Fr) -> Result<Self> {
        require(self.variables > 0, "the polynomial has no variable left")?;
        let variables = self.variables - 1;
        let (axis, line) = (
            Axis { outer: 1, len: 2, inner: 1 << variables },
            SparseMatrix::row(&[Fr::from(1) - value, value]),
        );
        let table: Buffer = on_backend!(self.device, backend => Box::new(backend.map_axis(typed(&self.table), axis, &line)?));
        Ok(Self { device: self.device.clone(), table, variables })
    }

    /// The value at `point`, which has one coordinate per variable.
    pub fn evaluate(&self, point: &[Fr]) -> Result<Fr> {
        require(point.len() == self.variables, "the point needs one coordinate per variable")?;
        on_backend!(self.device, backend => backend.dot(typed(&self.table), &backend.eq_table(point)?))
    }

    /// The values on the hypercube.
    pub fn values(&self) -> Result<Vec<Fr>> {
        let mut values = on_backend!(self.device, backend => backend.read(typed(&self.table)))?;
        values.resize(1 << self.variables, Fr::default());
        Ok(values)
    }
}

#[cfg(test)]
mod tests {
    use ark_ec::{AffineRepr, VariableBaseMSM};
    use ark_poly::{DenseMultilinearExtension, Polynomial};

    use super::*;

    fn scalars(len: u64) -> Vec<Fr> {
        (1..=len).map(|index| -Fr::from(index * index + len)).collect()
    }

    #[test]
    fn commitments_match_arkworks_and_bad_lengths_are_refused() {
        let points: Vec<G1Affine> =
            scalars(9).into_iter().map(|scalar| (G1Affine::generator() * scalar).into()).collect();
        let expected = |values: [i64; 8], blind: Fr| {
            G1Projective::msm_unchecked(&points, &values.map(Fr::from)) + points[8] * blind
        };
        let (bases, blinds) =
            (Bases::new(&Device::cpu(), &points[..8], points[8]).unwrap(), scalars(2));
        assert_eq!(
            bases.msm(&scalars(5)).unwrap(),
            G1Projective::msm_unchecked(&points, &scalars(5))
        );
        assert_eq!(
            bases.commit_rows(&[0, 0, i64::MIN, 7], &blinds).unwrap()[1],
            expected([i64::MIN, 7, 0, 0, 0, 0, 0, 0], blinds[1])
        );
        assert_eq!(
            bases.commit_bit_rows(&[0, 0x85], &blinds).unwrap()[1],
            expected([1, 0, 1, 0, 0, 0, 0, 1], blinds[1])
        );
        assert!(
            bases.msm(&scalars(9)).is_err()
                && bases.commit_rows(&[1; 3], &blinds).is_err()
                && bases.commit_bit_rows(&[1; 4], &blinds).is_err()
        );
        assert!(bases.commit_rows(&[], &[]).unwrap().is_empty());
    }

    #[test]
    fn folding_evaluation_and_the_sumcheck_match_arkworks() {
        let (device, point, mut values) = (Device::cpu(), scalars(3), scalars(7));
        let polynomial = Multilinear::new(&device, &values).unwrap();
        let (mut challenges, mut claim) =
            (point.iter(), values.iter().map(|value| *value * value).sum::<Fr>());
        let left_over = ProductSumcheck::new(&device, &values, &values).unwrap().prove(
            |[constant, leading]| {
                let challenge = *challenges.next().unwrap();
                claim = constant
                    + challenge * (claim - constant - constant - leading + challenge * leading);
                challenge
            },
        );

        values.push(Fr::default());
        let expected = DenseMultilinearExtension::from_evaluations_vec(3, values)
            .evaluate(&point.iter().rev().copied().collect());
        assert_eq!(polynomial.evaluate(&point).unwrap(), expected);
        let folded =
            point.iter().fold(polynomial, |polynomial, &value| polynomial.fold(value).unwrap());
        assert_eq!(folded.values().unwrap(), [expected]);
        assert_eq!((left_over.unwrap(), claim), ([expected; 2], expected * expected));
        assert!(folded.fold(expected).is_err() && folded.evaluate(&point).is_err());
    }
}
