//! Each operation of a back end against the reference, on inputs small enough to try at start-up.
//!
//! The sizes leave warps and blocks partly idle, where a miscompiled barrier or shuffle shows, and
//! together the cases launch every GPU kernel.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ark_ec::{AffineRepr, CurveGroup};
use ark_ff::{Field, UniformRand};
use rand_chacha::ChaCha8Rng;
use rand_core::{RngCore, SeedableRng};

use super::reference::Reference;
use super::{
    Axis, Backend, BitField, BitRow, Extent, Fr, G1Affine, G1Projective, Gather, Integers, LANES,
    MatrixProduct, Operation, Pair, SparseMatrix, Tensor, View,
};
use crate::Result;

/// A tensor of `AXIS.outer · AXIS.len · AXIS.inner` entries, which no warp divides.
const AXIS: Axis = Axis { outer: 2, len: 67, inner: 3 };
const LEN: usize = AXIS.outer * AXIS.len * AXIS.inner;

#[derive(PartialEq)]
enum Answer {
    Integers(Vec<i128>, Option<Extent>),
    Scalars(Vec<Fr>),
    Points(Vec<G1Affine>),
    Several(Vec<Answer>),
}

pub(crate) struct Case<B> {
    pub name: &'static str,
    answer: fn(&B) -> Result<Answer>,
    expected: fn(&Reference) -> Result<Answer>,
}

impl<B> Case<B> {
    /// How long `backend` takes, if its answer is right.
    pub fn time(&self, backend: &B) -> Result<Option<Duration>> {
        let (expected, start) = ((self.expected)(&Reference)?, Instant::now());
        let (answer, time) = ((self.answer)(backend)?, start.elapsed());
        Ok((answer == expected).then_some(time))
    }
}

pub(crate) fn cases<B: Backend>() -> Vec<Case<B>> {
    macro_rules! cases {
        ($($name:literal: $answer:expr,)*) => {
            vec![$(Case { name: $name, answer: $answer, expected: $answer }),*]
        };
    }
    const ROUNDED: BitField = BitField { low: 9, width: 70, signed: true, round: true };
    cases! {
        "sums": |it| of_two(it, |x, y| apply(it, Operation::Affine(&[(-3, x), (1 << 40, y)], 7))),
        "products": |it| of_two(it, |x, y| apply(it, Operation::Hadamard(x, y))),
        "quotients": |it| of_two(it, |x, y| apply(it, Operation::Quotient(x, y))),
        "zero tests": |it| of_two(it, |x, _| apply(it, Operation::IsZero(x))),
        "roots": |it| of_two(it, |x, _| apply(it, Operation::Root(x))),
        "selectors": |it| of_two(it, |_, y| apply(it, Operation::OneHot(y, 33))),
        "look-ups": |it| of_two(it, |x, _| apply(it, Operation::WeighBits(x, &[5, -1 << 40, 9]))),
        "rounding": |it| of_two(it, |x, _| apply(it, Operation::Field(x, ROUNDED))),
        "totals": |it| of_two(it, |x, _| apply(it, Operation::Total(x, AXIS))),
        "maxima": |it| of_two(it, |x, _| apply(it, Operation::Max(x, AXIS))),
        "patches": |it| of_two(it, |x, _| {
            apply(it, Operation::Gather(x, AXIS, &Gather::strided(&[(3, 1), (35, 2)], -1)))
        }),
        "narrow matrix products": |it| matrix_product(it, 30),
        "wide matrix products": |it| matrix_product(it, 55),
        "eq tables": |it| read(it, &it.eq_table(&scalars(0, 7))?),
        "weighing and adding tables": weigh_and_add,
        "sparse maps": sparse_map,
        "contractions": contractions,
        "sumcheck rounds": sumcheck_rounds,
        "combining rows": |it| combine_rows(it, 9, 1),
        "combining many rows": |it| combine_rows(it, 3, 50),
        "booleanity": |it| booleanity(it, 4200, 1, 16),
        "booleanity of many rows": |it| booleanity(it, 3, 50, 5),
        "multi-scalar multiplication": msm,
        "commitments to bits": commit_bits,
        "commitments to integers": commit_integers,
    }
}

fn scalars(seed: u64, len: usize) -> Vec<Fr> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    [-Fr::ONE].into_iter().chain(std::iter::repeat_with(|| Fr::rand(&mut rng))).take(len).collect()
}

/// Of both signs and of every size up to `width` bits, zero too.
fn integers<B: Backend>(backend: &B, len: usize, width: u32) -> Result<Arc<B::Tensor>> {
    let mut rng = ChaCha8Rng::seed_from_u64(width.into());
    let integer = |index: usize| {
        let random = i128::from(rng.next_u64()) << 64 | i128::from(rng.next_u64());
        random >> (i128::BITS - width + index as u32 % width)
    };
    backend.upload(Arc::new(Integers::from(Vec::from_iter((0..len).map(integer)))))
}

fn planes<B: Backend>(backend: &B, len: usize, width: u32) -> Result<B::Planes> {
    let mut planes = backend.planes(len, width.div_ceil(u8::BITS) as usize)?;
    backend.store(&mut planes, 0, &*integers(backend, len, width)?, width).and(Ok(planes))
}

/// So many `copies` of the three planes of 24-bit integers, as rows of up to `len` bytes.
fn rows<P>(planes: &P, len: usize, copies: usize) -> Vec<BitRow<'_, P>> {
    let row = |plane: usize| BitRow { planes, plane, start: plane, len: len - plane };
    (0..3 * copies).map(|index| row(index % 3)).collect()
}

fn bases<B: Backend>(backend: &B, len: usize) -> Result<B::Bases> {
    let first = G1Affine::generator();
    let points = std::iter::successors(Some(first + first), |last| Some(*last + last + first));
    backend.bases(&G1Projective::normalize_batch(&Vec::from_iter(points.take(len))), first)
}

fn read<B: Backend>(backend: &B, table: &B::Table) -> Result<Answer> {
    backend.read(table).map(Answer::Scalars)
}

fn apply<B: Backend>(backend: &B, operation: Operation<'_, B::Tensor>) -> Result<Answer> {
    let result = Arc::new(backend.apply(&operation)?);
    backend.settle()?;
    Ok(Answer::Integers(backend.download(&result)?.iter().collect(), result.gauge().read()))
}

/// The second time, one thread alone sees the value that decides the result's width.
fn of_two<B: Backend>(
    backend: &B,
    answer: impl Fn(&B::Tensor, &B::Tensor) -> Result<Answer>,
) -> Result<Answer> {
    let dense = answer(&*integers(backend, LEN, 90)?, &*integers(backend, LEN, 30)?)?;
    let lone = Integers::from_fn(LEN, 32, |index| if index == 77 { 0x1234_5676 } else { 0 });
    let lone = backend.upload(Arc::new(lone))?;
    Ok(Answer::Several(vec![dense, answer(&lone, &lone)?]))
}

fn matrix_product<B: Backend>(backend: &B, width: u32) -> Result<Answer> {
    let (batches, rows, depth, columns) = (2, 11, 21, 13);
    let product = MatrixProduct {
        left: &*integers(backend, batches * rows * depth, width)?,
        right: &*integers(backend, batches * depth * columns, width + 1)?,
        batches,
        rows,
        depth,
        columns,
        left_transposed: false,
        right_transposed: width > i32::BITS,
    };
    apply(backend, Operation::Product(product))
}

fn weigh_and_add<B: Backend>(backend: &B) -> Result<Answer> {
    let mut table = backend.table(&scalars(0, 5 * 9))?;
    backend.weigh(&mut table, &[1, 3].map(|seed| (scalars(seed, 5), scalars(seed + 1, 9))))?;
    backend.add(&mut table, &backend.table(&scalars(5, 5 * 9))?)?;
    read(backend, &table)
}

fn sparse_map<B: Backend>(backend: &B) -> Result<Answer> {
    let row = |len: usize| scalars(1, len).into_iter().enumerate().collect();
    let axis = Axis { outer: 1, len: LEN / 3, inner: 3 };
    let matrix = SparseMatrix { rows: [axis.len, 0, 5].map(row).into() };
    read(backend, &backend.map_axis(&backend.table(&scalars(0, LEN))?, axis, &matrix)?)
}

/// Teams of part of a warp, and of several warps, with idle threads beside them.
fn contractions<B: Backend>(backend: &B) -> Result<Answer> {
    let (planes, mut sums) = (planes(backend, LEN, 120)?, Vec::new());
    let view = View { planes: &planes, field: BitField::whole(120, true) };
    for axis in [AXIS, Axis { outer: 3, len: LEN / 3, inner: 1 }] {
        let weights = backend.table(&scalars(0, axis.len))?;
        sums.extend(backend.read(&backend.contract(view, axis, &weights)?)?);
    }
    Ok(Answer::Scalars(sums))
}

fn sumcheck_rounds<B: Backend>(backend: &B) -> Result<Answer> {
    let pair = |len: usize| -> Result<_> {
        let (left, right) = (backend.table(&scalars(0, len))?, backend.table(&scalars(1, len))?);
        Ok(Pair { left, right, fold_at: Some(len.div_ceil(2)), sum_at: Some(len.div_ceil(4)) })
    };
    // The longer one spans blocks, whose sums take a further launch.
    let mut pairs = [pair(5)?, pair(3 * LEN)?];
    let mut answer = vec![backend.sum_of_dots(&pairs)?];
    answer.extend(backend.sumcheck_round(&mut pairs, scalars(2, 2).pop())?);
    answer.extend(backend.read(&pairs[1].left)?);
    Ok(Answer::Scalars(answer))
}

fn combine_rows<B: Backend>(backend: &B, len: usize, copies: usize) -> Result<Answer> {
    let planes = planes(backend, len, 24)?;
    let rows = rows(&planes, len, copies);
    read(backend, &backend.combine_bit_rows(&rows, &scalars(0, rows.len()), len)?)
}

fn booleanity<B: Backend>(backend: &B, len: usize, copies: usize, rounds: usize) -> Result<Answer> {
    let (planes, mut answer) = (planes(backend, len, 24)?, Vec::new());
    let rows = rows(&planes, len, copies);
    let mut challenges = scalars(2, rounds + 1);
    let mut challenge = |sums: [Fr; 2]| {
        answer.extend(sums);
        Ok(challenges.pop().unwrap_or_default())
    };
    let left =
        backend.booleanity(&rows, &scalars(0, rows.len()), &scalars(1, rounds), &mut challenge)?;
    Ok(Answer::Scalars([answer, left].concat()))
}

/// Equal scalars make buckets that span several threads' terms.
fn msm<B: Backend>(backend: &B) -> Result<Answer> {
    let scalars = [scalars(0, 5), vec![Fr::from(0x1234_5677); 40]].concat();
    Ok(Answer::Points(vec![backend.msm(&bases(backend, scalars.len())?, &scalars)?.into_affine()]))
}

fn commit_bits<B: Backend>(backend: &B) -> Result<Answer> {
    let (bases, planes) = (bases(backend, 5 * LANES)?, planes(backend, 5, 24)?);
    backend.commit_bits(&bases, &rows(&planes, 5, 1), &scalars(0, 3)).map(Answer::Points)
}

fn commit_integers<B: Backend>(backend: &B) -> Result<Answer> {
    let (bases, planes) = (bases(backend, 5)?, planes(backend, 10, 120)?);
    let view = View { planes: &planes, field: BitField::whole(120, true) };
    backend.commit_integers(&bases, view, 5, &scalars(0, 2)).map(Answer::Points)
}
