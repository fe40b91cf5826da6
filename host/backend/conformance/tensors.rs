//! The trainer's operations.

use std::fmt::Debug;
use std::sync::Arc;

use super::{Fill, Inputs, LENGTHS, Reference, assert_same, bit_fields};
use crate::backend::{Axis, Gather, Integers, MatrixProduct, Operation, Tensor, Tensors, Values};

/// Checks an operation, written once for both back ends, on `$inputs` bound to the pattern `$names`.
macro_rules! check {
    ($backend:expr, $inputs:expr, $case:expr, |$names:pat_param| $operation:expr) => {{
        let inputs = $inputs.map(Arc::new);
        let uploaded = inputs.clone().map(|input| $backend.upload(input).unwrap());
        let $names = uploaded.each_ref().map(|input| &**input);
        let actual = Arc::new($backend.apply(&$operation).unwrap());
        let $names = inputs.each_ref().map(|input| &**input);
        assert_equal($backend, &actual, &Reference.apply(&$operation).unwrap(), $case);
    }};
}

#[track_caller]
fn assert_equal<B: Tensors>(
    backend: &B,
    actual: &Arc<B::Tensor>,
    expected: &Integers,
    case: impl Debug,
) {
    let values = Vec::from_iter(expected.iter());
    assert_same(&Vec::from_iter(backend.download(actual).unwrap().iter()), &values, &case);
    let summary = (Integers::from(values).width(), expected.has_negative());
    assert_eq!((actual.width(), actual.has_negative()), summary, "{case:?}");
}

fn random(seed: usize, len: usize, width: u32) -> Integers {
    Inputs::new(seed).integers(len, width).into()
}

pub(crate) fn pointwise(backend: &impl Tensors) {
    for len in LENGTHS {
        pointwise_case(backend, len, [20, 9]);
    }
    for widths in [[1, 1], [32, 32], [33, 32], [64, 3], [65, 60], [3, 100]] {
        pointwise_case(backend, 37, widths);
    }
    for field in bit_fields() {
        for width in [40, 64, 128] {
            check!(backend, [random(0, 37, width)], (field, width), |[x]| Operation::Field(
                x, field
            ));
        }
    }
}

pub(crate) fn pointwise_case(backend: &impl Tensors, len: usize, widths: [u32; 2]) {
    let (inputs, case) = (|| [0, 1].map(|n| random(n, len, widths[n])), (len, widths));
    check!(backend, inputs(), case, |[x, _]| Operation::Affine(&[(-3, x)], 1 << 40));
    check!(backend, inputs(), case, |[x, y]| Operation::Affine(&[(1, x), (-1 << 20, y)], 0));
    check!(backend, inputs(), case, |[x, y]| Operation::Affine(&[(7, x), (0, y), (5, y)], -9));
    check!(backend, inputs(), case, |[x, y]| Operation::Hadamard(x, y));
    check!(backend, inputs(), case, |[x, y]| Operation::Quotient(x, y));
    check!(backend, inputs(), case, |[x, _]| Operation::IsZero(x));
}

pub(crate) fn rearrange(backend: &impl Tensors) {
    for [outer, len, inner] in [[1, 1, 1], [0, 2, 2], [5, 7, 1], [1, 3, 35], [3, 9, 4]] {
        for width in [1, 30, 64, 100] {
            rearrange_case(backend, Axis { outer, len, inner }, width);
        }
    }
}

pub(crate) fn rearrange_case(backend: &impl Tensors, axis: Axis, width: u32) {
    let Axis { outer, len, inner } = axis;
    let (input, case) = (|| [random(len, outer * len * inner, width)], (axis, width));
    check!(backend, input(), case, |[x]| Operation::Total(x, axis));
    check!(backend, input(), case, |[x]| Operation::Max(x, axis));
    let spread = Gather { divisor: 2, ..Gather::strided(&[(len + 2, 1), (3, -1)], 1) };
    let patches = Gather::strided(&[(3, 1), (len, 2)], -2);
    for map in [spread, patches, Gather::stretch(len, 3), Gather::strided(&[], 0)] {
        check!(backend, input(), case, |[x]| Operation::Gather(x, axis, &map));
    }
    let axes = [(inner, 1), (outer, len * inner), (len, inner)];
    if outer > 0 {
        check!(backend, input(), case, |[x]| Operation::Permute(x, &axes));
    }
}

pub(crate) fn matmul(backend: &impl Tensors) {
    for shape in [[0, 3, 2], [2, 0, 3], [3, 2, 0], [1, 1, 1], [9, 17, 5], [3, 65, 2], [2, 3, 33]] {
        matmul_case(backend, shape, [20, 45], Fill::Mixed);
        matmul_case(backend, shape, [14, 20], Fill::Mixed);
    }
    for widths in [[1, 1], [26, 26], [32, 32], [33, 31], [45, 14], [52, 53], [64, 62], [2, 64]] {
        matmul_case(backend, [3, 3, 4], widths, Fill::Mixed);
        matmul_case(backend, [2, 2, 2], widths, Fill::Extreme);
    }
}

/// Checks all four transpositions, alone and added to a sum. Returns how many the back end added.
pub(crate) fn matmul_case<B: Tensors>(
    backend: &B,
    shape: [usize; 3],
    widths: [u32; 2],
    fill: Fill,
) -> usize {
    let [rows, depth, columns] = shape;
    let mut inputs = Inputs::new(depth);
    let mut matrix = |len: usize, width: u32| match fill {
        Fill::Mixed => inputs.integers(len, width),
        Fill::Extreme => vec![i128::MIN >> (128 - width); len],
    };
    // Small values may be stored wide, and one operand is.
    let left = Integers::with_width(Values::Wide(matrix(rows * depth, widths[0])), widths[0]);
    let right = matrix(depth * columns, widths[1]).into_iter().map(|value| value as i64);
    let right = Integers::with_width(Values::Narrow(right.collect()), widths[1]);
    let before = Arc::new(Integers::from(matrix(rows * columns, 50)));
    let uploaded = [&left, &right].map(|input| backend.upload(Arc::new(input.clone())).unwrap());

    let mut added = 0;
    for transposed in [[false, false], [false, true], [true, false], [true, true]] {
        fn product<T>(
            operands: [&T; 2],
            shape: [usize; 3],
            transposed: [bool; 2],
        ) -> MatrixProduct<'_, T> {
            let ([left, right], [rows, depth, columns]) = (operands, shape);
            let [left_transposed, right_transposed] = transposed;
            MatrixProduct { left, right, rows, depth, columns, left_transposed, right_transposed }
        }
        let case = (shape, widths, transposed, fill);
        let actual = || product([&*uploaded[0], &*uploaded[1]], shape, transposed);
        let expected = Operation::Product(product([&left, &right], shape, transposed));
        let expected = Reference.apply(&expected).unwrap();
        let alone = backend.apply(&Operation::Product(actual())).unwrap();
        assert_equal(backend, &Arc::new(alone), &expected, case);

        let mut sum = backend.upload(before.clone()).unwrap();
        let was_added = backend.try_add_product(&mut sum, &actual());
        let terms = [(1, &*before), (was_added.into(), &expected)];
        assert_equal(backend, &sum, &Reference.apply(&Operation::Affine(&terms, 0)).unwrap(), case);
        added += usize::from(was_added);
    }
    added
}
