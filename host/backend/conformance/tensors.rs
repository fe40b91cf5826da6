//! The trainer's operations.

use std::fmt::Debug;
use std::sync::Arc;

use super::{Fill, Inputs, LENGTHS, Reference, assert_same, bit_fields};
use crate::backend::{
    Axis, Extent, Gather, Integers, MatrixProduct, Operation, Tensor, Tensors, signed_width,
};

/// Checks an operation, written once for both back ends, on `$inputs` bound to the pattern `$names`.
macro_rules! check {
    ($backend:expr, $inputs:expr, $case:expr, |$names:pat_param| $operation:expr) => {{
        let inputs = $inputs.map(Arc::new);
        let uploaded = inputs.clone().map(|input| $backend.upload(input).unwrap());
        let $names = uploaded.each_ref().map(|input| &**input);
        let actual = Arc::new($backend.apply(&$operation).unwrap());
        let $names = inputs.each_ref().map(|input| &**input);
        let expected = Reference.apply(&$operation).unwrap();
        assert_eq!(expected.len(), $operation.len(), "{:?}", $case);
        assert!(expected.width() <= $operation.bound(), "{:?}", $case);
        assert_equal($backend, &actual, &expected, $case);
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
    let widths = values.iter().map(|&value| signed_width(value));
    let (width, has_negative) = (widths.fold(1, u32::max), values.iter().any(|&value| value < 0));
    assert!(actual.width() >= width, "{case:?}");
    backend.settle().unwrap();
    let extent = Some(Extent { width, has_negative });
    assert_eq!((actual.width(), actual.gauge().read()), (width, extent), "{case:?}");
}

fn random(seed: usize, len: usize, width: u32) -> Integers {
    Inputs::new(seed).integers(len, width).into()
}

pub(crate) fn pointwise(backend: &impl Tensors) {
    for len in LENGTHS {
        pointwise_case(backend, len, [20, 9]);
    }
    for widths in
        [[1, 1], [32, 32], [33, 32], [64, 3], [30, 70], [97, 20], [98, 2], [65, 60], [3, 100]]
    {
        pointwise_case(backend, 37, widths);
    }
    for field in bit_fields() {
        for width in [9, 33, 64, 65, 80, 128] {
            let signed = random(0, 37, width);
            let unsigned = Integers::from(Vec::from_iter(signed.iter().map(|x| x.max(!x))));
            for input in [signed, unsigned] {
                check!(backend, [input], (field, width), |[x]| Operation::Field(x, field));
            }
        }
    }
}

pub(crate) fn pointwise_case(backend: &impl Tensors, len: usize, widths: [u32; 2]) {
    let (inputs, case) = (|| [0, 1].map(|n| random(n, len, widths[n])), (len, widths));
    check!(backend, inputs(), case, |[x, _]| Operation::Affine(&[(-3, x)], 1 << 40));
    check!(backend, inputs(), case, |[x, y]| Operation::Affine(&[(1, x), (-1 << 20, y)], 0));
    check!(backend, inputs(), case, |[x, y]| Operation::Affine(&[(7, x), (0, y), (5, y)], -9));
    for shift in
        [0, 1, 63, 64, 65].into_iter().filter(|shift| shift + widths[0].max(widths[1]) < 120)
    {
        let [power, short, odd] = [1 << shift, 7 << shift, (5 << shift) + 1];
        check!(backend, inputs(), case, |[x, _]| Operation::Affine(&[(power, x)], 0));
        check!(backend, inputs(), case, |[x, _]| Operation::Affine(&[(short, x)], 3));
        check!(backend, inputs(), case, |[x, y]| Operation::Affine(&[(-power, x), (odd, y)], -odd));
    }
    check!(backend, inputs(), case, |[x, y]| Operation::Hadamard(x, y));
    check!(backend, inputs(), case, |[x, y]| Operation::Quotient(x, y));
    check!(backend, inputs(), case, |[x, _]| Operation::IsZero(x));
    check!(backend, inputs(), case, |[x, _]| Operation::Root(x));
}

/// Values on both sides of a square and of a multiple, where an estimate would round wrongly.
pub(crate) fn roots_and_quotients(backend: &impl Tensors) {
    for width in [2, 13, 26, 27, 28, 32, 33, 50, 53, 54, 64] {
        let roots = Inputs::new(0).integers(40, width).into_iter().map(|root| root.max(!root));
        let squares: Vec<_> =
            roots.flat_map(|root| [root * root - 1, root * root, root * (root + 2)]).collect();
        check!(backend, [Integers::from(squares)], width, |[x]| Operation::Root(x));
    }
    for widths in
        [[9, 9], [30, 22], [26, 28], [53, 10], [10, 53], [33, 60], [50, 70], [63, 63], [90, 30]]
    {
        let [quotients, divisors] = [0, 1].map(|n| Inputs::new(n).integers(40, widths[n]));
        let divisors: Vec<_> = divisors.into_iter().flat_map(|d| [d.abs(); 3]).collect();
        let near = |n: usize| quotients[n / 3] * divisors[n] + n as i128 % 3 - 1;
        let inputs = [(0..divisors.len()).map(near).collect(), divisors].map(Integers::from);
        check!(backend, inputs, widths, |[x, y]| Operation::Quotient(x, y));
    }
}

pub(crate) fn look_up(backend: &impl Tensors) {
    for count in [1, 2, 33, 62] {
        for (len, width) in [(0, 1), (1, 3), (99, 8), (37, 64), (37, 100)] {
            let input = [random(len, len, width)];
            check!(backend, input, (count, width), |[x]| Operation::OneHot(x, count));
        }
    }
    let random_weights = Inputs::new(0).integers(62, 48).into_iter().map(|weight| weight as i64);
    for weights in [vec![], vec![-5], vec![3; 9], vec![-1 << 47; 62], random_weights.collect()] {
        let one_hot = Vec::from_iter((0..64).map(|bit| 1i64 << bit)).into();
        for input in
            [one_hot, random(0, 0, 1), random(1, 1, 9), random(2, 37, 64), random(3, 37, 100)]
        {
            let case = (weights.len(), input.width());
            check!(backend, [input], case, |[x]| Operation::WeighBits(x, &weights));
        }
    }
}

pub(crate) fn rearrange(backend: &impl Tensors) {
    for [outer, len, inner] in
        [[1, 1, 1], [0, 2, 2], [5, 7, 1], [1, 3, 35], [3, 9, 4], [2, 19, 1], [2, 65, 2]]
    {
        for width in [1, 30, 64, 100] {
            rearrange_case(backend, Axis { outer, len, inner }, width);
        }
    }
    let shuffled = [3, 0, 1, 11, 7, 8, 9, 2, 10, 5, 4, 6].map(|bit| (2, 1 << bit));
    for axes in [&[][..], &[(1, 1), (1, 1)], &shuffled] {
        let input = [random(0, axes.iter().map(|&(len, _)| len).product(), 30)];
        check!(backend, input, axes, |[x]| Operation::Permute(x, axes));
    }
}

pub(crate) fn rearrange_case(backend: &impl Tensors, axis: Axis, width: u32) {
    let Axis { outer, len, inner } = axis;
    let (input, case) = (|| [random(len, outer * len * inner, width)], (axis, width));
    check!(backend, input(), case, |[x]| Operation::Total(x, axis));
    check!(backend, input(), case, |[x]| Operation::Max(x, axis));
    let spread = Gather { divisor: 2, ..Gather::strided(&[(len + 2, 1), (3, -1)], 1) };
    let patches = Gather::strided(&[(3, 1), (len, 2)], -2);
    let volume = Gather::strided(&[(2, 2), (2, 0), (3, 1)], -1);
    let repeat = Gather::strided(&[(9, 0)], 0);
    let picks = [0, len - 1, len].map(|index| Gather::strided(&[], index as i64));
    let slices = [(len, 0), (len / 2, 1)].map(|(len, first)| Gather::strided(&[(len, 1)], first));
    for map in [spread, patches, volume, repeat, Gather::stretch(len, 3)]
        .into_iter()
        .chain(picks)
        .chain(slices)
    {
        check!(backend, input(), case, |[x]| Operation::Gather(x, axis, &map));
    }
    let [a, b, c] = [(outer, len * inner), (len, inner), (inner, 1)];
    for axes in [[c, a, b], [b, a, c], [a, c, b], [c, b, a]].into_iter().filter(|_| outer > 0) {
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

pub(crate) fn batched_matmul(backend: &impl Tensors) {
    for shape in [[2, 0, 3], [1, 1, 1], [9, 5, 10], [11, 9, 1], [1, 150, 9], [4, 1, 5]] {
        for widths in [[14, 20], [40, 45]] {
            batched_matmul_case(backend, 3, shape, widths, Fill::Mixed);
        }
    }
    batched_matmul_case(backend, 0, [2, 2, 2], [14, 20], Fill::Mixed);
    batched_matmul_case(backend, 2, [2, 2, 2], [64, 62], Fill::Extreme);
}

pub(crate) fn matmul_case(
    backend: &impl Tensors,
    shape: [usize; 3],
    widths: [u32; 2],
    fill: Fill,
) -> usize {
    batched_matmul_case(backend, 1, shape, widths, fill)
}

/// Checks all four transpositions, alone and added to a sum. Returns how many the back end added.
pub(crate) fn batched_matmul_case<B: Tensors>(
    backend: &B,
    batches: usize,
    shape: [usize; 3],
    widths: [u32; 2],
    fill: Fill,
) -> usize {
    let [rows, depth, columns] = shape;
    let mut inputs = Inputs::new(depth);
    let mut matrix = |len: usize, width: u32| match fill {
        Fill::Mixed => inputs.integers(batches * len, width),
        Fill::Extreme => vec![i128::MIN >> (128 - width); batches * len],
    };
    let left = Integers::from(matrix(rows * depth, widths[0]));
    let right = Integers::from(matrix(depth * columns, widths[1]));
    let before = Arc::new(Integers::from(matrix(rows * columns, 50)));
    let [narrow_left, uploaded_right] =
        [&left, &right].map(|input| backend.upload(Arc::new(input.clone())).unwrap());
    // Terms that cancel raise the bound, so a back end may store these small values wide.
    let terms = [(1, &*narrow_left), (1 << 59, &*narrow_left), (-1 << 59, &*narrow_left)];
    let uploaded_left = backend.apply(&Operation::Affine(&terms, 0)).unwrap();
    backend.settle().unwrap();

    let mut added = 0;
    for transposed in [[false, false], [false, true], [true, false], [true, true]] {
        fn product<T>(
            operands: [&T; 2],
            (batches, [rows, depth, columns]): (usize, [usize; 3]),
            transposed: [bool; 2],
        ) -> MatrixProduct<'_, T> {
            let [left, right] = operands;
            let [left_transposed, right_transposed] = transposed;
            MatrixProduct {
                left,
                right,
                batches,
                rows,
                depth,
                columns,
                left_transposed,
                right_transposed,
            }
        }
        let shape = (batches, shape);
        let case = (shape, widths, transposed, fill);
        let actual = || product([&uploaded_left, &*uploaded_right], shape, transposed);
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
