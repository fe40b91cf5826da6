//! One suite that every back end must pass: each operation against [`Reference`], on seeded inputs.
//!
//! The function named after an operation runs sizes that even a PTX interpreter can afford. The
//! `*_case` function beside it takes the sizes, for a back end's own larger tests.

pub(crate) mod bits;
pub(crate) mod curve;
pub(crate) mod integers;
pub(crate) mod tables;
pub(crate) mod tensors;

use std::sync::Arc;

use ark_ff::{AdditiveGroup, Field, UniformRand};
use rand_chacha::ChaCha8Rng;
use rand_core::{RngCore, SeedableRng};

use super::reference::Reference;
use super::{Backend, BitField, BitRow, Fr, Integers, View};

/// Defines one `#[test]` per operation. Each evaluates `$backend` anew.
macro_rules! conformance_tests {
    ($backend:expr) => {
        $crate::backend::conformance::conformance_tests!(@each $backend;
            tensors::pointwise tensors::roots_and_quotients tensors::look_up tensors::rearrange
            tensors::matmul tensors::batched_matmul
            integers::store integers::contract
            tables::round_trip tables::eq_table tables::map_axis tables::weigh tables::add
            tables::dot tables::sumcheck_round
            bits::combine_bit_rows bits::weigh_lanes bits::booleanity
            curve::msm curve::commit_bits curve::commit_integers
        );
    };
    (@each $backend:expr; $($module:ident::$operation:ident)*) => {$(
        #[test]
        fn $operation() {
            $crate::backend::conformance::$module::$operation(&$backend);
        }
    )*};
}
pub(crate) use conformance_tests;

/// Empty, single, around a vector, one past a warp, odd, and one past a block.
const LENGTHS: [usize; 8] = [0, 1, 7, 8, 9, 33, 237, 257];

/// What a test input holds.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Fill {
    /// Random values, edge values and runs of zeros.
    Mixed,
    /// One value throughout, chosen to overflow an accumulator as early as possible.
    Extreme,
}

/// A seeded source of hard inputs.
pub(crate) struct Inputs(ChaCha8Rng);

impl Inputs {
    pub fn new(seed: usize) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed as u64))
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.0.next_u64() as usize % bound
    }

    pub fn uniform(&mut self) -> Fr {
        Fr::rand(&mut self.0)
    }

    pub fn scalars(&mut self, len: usize, fill: Fill) -> Vec<Fr> {
        // Back ends compute on the Montgomery form, which is p − 1 here.
        let largest = -Fr::new_unchecked(1u64.into());
        let edges = [Fr::ZERO, Fr::ONE, -Fr::ONE, largest];
        let mut mixed = || edges.get(self.below(16)).copied().unwrap_or_else(|| self.uniform());
        match fill {
            Fill::Mixed => (0..len).map(|_| mixed()).collect(),
            Fill::Extreme => vec![largest; len],
        }
    }

    /// Integers of `width` bits of two's complement.
    pub fn integers(&mut self, len: usize, width: u32) -> Vec<i128> {
        let edges = [0, 0, -1, i128::MIN, i128::MAX];
        let mut values = Vec::with_capacity(len);
        while values.len() < len {
            if self.below(400) == 0 {
                values.resize(len.min(values.len() + self.below(200)), 0);
                continue;
            }
            let random = i128::from(self.0.next_u64()) << 64 | i128::from(self.0.next_u64());
            values.push(edges.get(self.below(16)).unwrap_or(&random) >> (128 - width));
        }
        values
    }

    /// `len` integers that fill `planes` planes.
    pub fn planes<B: Backend>(
        &mut self,
        backend: &B,
        len: usize,
        planes: usize,
        fill: Fill,
    ) -> Stored<B> {
        let width = 8 * planes as u32;
        let values = match fill {
            Fill::Mixed => self.integers(len, width),
            Fill::Extreme => vec![-1; len],
        };
        let mut stored = Stored::zeros(backend, len, planes);
        stored.store(backend, 0, &values.into(), width);
        stored
    }
}

/// The same integers in a back end and in the reference.
pub(crate) struct Stored<B: Backend> {
    actual: B::Planes,
    expected: Vec<i128>,
}

/// The same rows in a back end and in the reference.
type Rows<'a, B> = (Vec<BitRow<'a, <B as Backend>::Planes>>, Vec<BitRow<'a, Vec<i128>>>);

impl<B: Backend> Stored<B> {
    fn zeros(backend: &B, len: usize, planes: usize) -> Self {
        Self { actual: backend.planes(len, planes).unwrap(), expected: vec![0; len] }
    }

    fn store(&mut self, backend: &B, offset: usize, values: &Integers, width: u32) {
        let uploaded = backend.upload(Arc::new(values.clone())).unwrap();
        backend.store(&mut self.actual, offset, &uploaded, width).unwrap();
        Reference.store(&mut self.expected, offset, values, width).unwrap();
    }

    fn views(&self, field: BitField) -> (View<'_, B::Planes>, View<'_, Vec<i128>>) {
        (View { planes: &self.actual, field }, View { planes: &self.expected, field })
    }
}

/// Two buffers to draw rows from. The last plane of the first is all zero.
struct RowSource<B: Backend>([Stored<B>; 2]);

impl<B: Backend> RowSource<B> {
    const PLANES: usize = 3;
    const STARTS: usize = 67;

    fn new(backend: &B, inputs: &mut Inputs, lengths: &[usize], fill: Fill) -> Self {
        let len = lengths.iter().max().unwrap_or(&0) + Self::STARTS;
        let mut sparse = Stored::zeros(backend, len, Self::PLANES);
        sparse.store(backend, 0, &inputs.integers(len, 11).into(), 11);
        let first = match fill {
            Fill::Mixed => sparse,
            Fill::Extreme => inputs.planes(backend, len, Self::PLANES, fill),
        };
        Self([first, inputs.planes(backend, len, Self::PLANES, fill)])
    }

    /// Rows of these `lengths`, from all planes in turn, at unaligned starts.
    fn rows(&self, lengths: &[usize]) -> Rows<'_, B> {
        let row = |(index, &len): (usize, &usize)| {
            let Stored { actual, expected } = &self.0[(index + 1) % 2];
            let (plane, start) = (index % Self::PLANES, 13 * index % Self::STARTS);
            (
                BitRow { planes: actual, plane, start, len },
                BitRow { planes: expected, plane, start, len },
            )
        };
        lengths.iter().enumerate().map(row).unzip()
    }
}

/// Every kind of field, at widths around the limbs that back ends use.
pub(crate) fn bit_fields() -> Vec<BitField> {
    let field = |low, width, signed, round| BitField { low, width, signed, round };
    vec![
        BitField::bit(0),
        BitField::bit(127),
        BitField::whole(1, true),
        BitField::whole(8, false),
        BitField::whole(32, true),
        BitField::whole(63, true),
        BitField::whole(64, false),
        BitField::whole(79, true),
        BitField::whole(126, false),
        BitField::whole(127, true),
        field(47, 32, true, true),
        field(16, 32, false, true),
        field(7, 52, false, false),
        field(8, 52, false, true),
        field(7, 52, true, true),
        field(3, 53, true, false),
        field(5, 64, true, true),
        field(64, 20, true, true),
        field(65, 63, true, true),
        field(9, 104, false, true),
        field(1, 127, true, true),
        field(2, 126, false, true),
    ]
}

/// Compares without printing whole tables.
#[track_caller]
fn assert_same<T: PartialEq>(actual: &[T], expected: &[T], case: impl std::fmt::Debug) {
    assert_eq!(actual.len(), expected.len(), "wrong length in {case:?}");
    let wrong = actual.iter().zip(expected).position(|(actual, expected)| actual != expected);
    assert_eq!(wrong, None, "wrong entry in {case:?}");
}
