//! Operations on tables of field elements.

use ark_ff::{AdditiveGroup, Field};

use super::{Fill, Inputs, LENGTHS, Reference, assert_same};
use crate::backend::{Axis, Backend, Fr, Pair, SparseMatrix};

pub(crate) fn round_trip(backend: &impl Backend) {
    for len in LENGTHS {
        let values = Inputs::new(len).scalars(len, Fill::Mixed);
        assert_same(&backend.read(&backend.table(&values).unwrap()).unwrap(), &values, len);
    }
}

pub(crate) fn eq_table(backend: &impl Backend) {
    for variables in [0, 1, 2, 3, 4, 6, 9] {
        eq_table_case(backend, variables);
    }
}

pub(crate) fn eq_table_case(backend: &impl Backend, variables: usize) {
    let mut inputs = Inputs::new(variables);
    let uniform = (0..variables).map(|_| inputs.uniform()).collect();
    for point in [uniform, inputs.scalars(variables, Fill::Mixed)] {
        let actual = backend.read(&backend.eq_table(&point).unwrap()).unwrap();
        assert_same(&actual, &Reference.eq_table(&point).unwrap(), variables);
    }
}

pub(crate) fn map_axis(backend: &impl Backend) {
    let shapes = [[0, 2, 2], [2, 0, 2], [2, 2, 0], [1, 1, 1], [1, 33, 1], [9, 5, 1], [3, 4, 5]];
    for [outer, len, inner] in shapes.into_iter().chain([[2, 3, 8], [1, 3, 65]]) {
        for (rows, missing) in [(0, 0), (1, 0), (4, 0), (3, 7)] {
            map_axis_case(backend, Axis { outer, len, inner }, rows, missing, Fill::Mixed);
        }
    }
}

/// The matrix has a full row, an empty one, then random ones that may repeat a column. The table is
/// `missing` entries short.
pub(crate) fn map_axis_case(
    backend: &impl Backend,
    axis: Axis,
    rows: usize,
    missing: usize,
    fill: Fill,
) {
    let len = (axis.outer * axis.len * axis.inner).saturating_sub(missing);
    let mut inputs = Inputs::new(len);
    let table = inputs.scalars(len, fill);
    let row = |index| {
        let columns: Vec<usize> = match index {
            0 => (0..axis.len).collect(),
            1 => Vec::new(),
            _ => (0..axis.len.min(3)).map(|_| inputs.below(axis.len)).collect(),
        };
        inputs.scalars(columns.len(), fill).into_iter().zip(columns).map(|(v, k)| (k, v)).collect()
    };
    let matrix = SparseMatrix { rows: (0..rows).map(row).collect() };
    let actual = backend.map_axis(&backend.table(&table).unwrap(), axis, &matrix).unwrap();
    let expected = Reference.map_axis(&table, axis, &matrix).unwrap();
    assert_same(&backend.read(&actual).unwrap(), &expected, (axis, rows, missing, fill));
}

pub(crate) fn weigh(backend: &impl Backend) {
    for [outer, inner, terms] in
        [[0, 3, 1], [3, 0, 1], [1, 1, 1], [1, 9, 2], [9, 1, 3], [3, 79, 1], [5, 8, 4]]
    {
        weigh_case(backend, outer, inner, terms, Fill::Mixed);
    }
    weigh_case(backend, 2, 9, 5, Fill::Extreme);
}

pub(crate) fn weigh_case(
    backend: &impl Backend,
    outer: usize,
    inner: usize,
    terms: usize,
    fill: Fill,
) {
    let mut inputs = Inputs::new(inner);
    let mut expected = inputs.scalars(outer * inner, fill);
    let mut actual = backend.table(&expected).unwrap();
    let factors: Vec<_> =
        (0..terms).map(|_| (inputs.scalars(outer, fill), inputs.scalars(inner, fill))).collect();
    backend.weigh(&mut actual, &factors).unwrap();
    Reference.weigh(&mut expected, &factors).unwrap();
    assert_same(&backend.read(&actual).unwrap(), &expected, (outer, inner, terms, fill));
}

pub(crate) fn add(backend: &impl Backend) {
    for len in LENGTHS {
        add_case(backend, len);
    }
}

pub(crate) fn add_case(backend: &impl Backend, len: usize) {
    let mut inputs = Inputs::new(len);
    let [mut expected, addend] = [len; 2].map(|len| inputs.scalars(len, Fill::Mixed));
    let mut actual = backend.table(&expected).unwrap();
    backend.add(&mut actual, &backend.table(&addend).unwrap()).unwrap();
    Reference.add(&mut expected, &addend).unwrap();
    assert_same(&backend.read(&actual).unwrap(), &expected, len);
}

pub(crate) fn dot(backend: &impl Backend) {
    for lengths in LENGTHS.map(|len| [len; 2]).into_iter().chain([[0, 5], [33, 9], [7, 40]]) {
        dot_case(backend, lengths, Fill::Mixed);
    }
    dot_case(backend, [65, 65], Fill::Extreme);
}

pub(crate) fn dot_case(backend: &impl Backend, lengths: [usize; 2], fill: Fill) {
    let mut inputs = Inputs::new(lengths[0]);
    let [left, right] = lengths.map(|len| inputs.scalars(len, fill));
    let actual = backend.dot(&backend.table(&left).unwrap(), &backend.table(&right).unwrap());
    let expected = Reference.dot(&left, &right).unwrap();
    assert_eq!(actual.unwrap(), expected, "{lengths:?} {fill:?}");

    let pair = |right: &[Fr]| {
        let [left, right] = [&left[..], right].map(|values| backend.table(values).unwrap());
        Pair { left, right, fold_at: None, sum_at: None }
    };
    let pairs = [pair(&right), pair(&left)];
    let squares = Reference.dot(&left, &left).unwrap();
    assert_eq!(backend.sum_of_dots(&pairs).unwrap(), expected + squares, "{lengths:?} {fill:?}");
    let both = backend.read_all(&[&pairs[0].right, &pairs[1].right]).unwrap();
    assert!(both[0][..] == right && both[1][..] == left, "{lengths:?} {fill:?}");
}

pub(crate) fn sumcheck_round(backend: &impl Backend) {
    sumcheck_case(backend, &[], Fill::Mixed);
    sumcheck_case(backend, &[[257, 257]], Fill::Mixed);
    sumcheck_case(backend, &[[32, 32]], Fill::Extreme);
    let ragged = [[0, 0], [1, 1], [2, 2], [0, 9], [37, 5], [17, 18], [3, 64], [237, 200]];
    sumcheck_case(backend, &ragged, Fill::Mixed);
}

/// A whole sumcheck of pairs with these `lengths`. In turn, pairs split in the middle, at a power of
/// two, and at random, and every fourth joins a round late.
pub(crate) fn sumcheck_case<B: Backend>(backend: &B, lengths: &[[usize; 2]], fill: Fill) {
    fn pair<T>([left, right]: [T; 2]) -> Pair<T> {
        Pair { left, right, fold_at: None, sum_at: None }
    }
    let mut inputs = Inputs::new(lengths.len());
    let (mut actual, mut expected) = (Vec::new(), Vec::new());
    for lengths in lengths {
        let tables = lengths.map(|len| inputs.scalars(len, fill));
        actual.push(pair(tables.each_ref().map(|values| backend.table(values).unwrap())));
        expected.push(pair(tables));
    }
    for round in 0.. {
        for (index, (actual, expected)) in actual.iter_mut().zip(&mut expected).enumerate() {
            let fold_at = expected.sum_at;
            let len = fold_at.unwrap_or(expected.left.len().max(expected.right.len()));
            let half = match index % 3 {
                0 => len.div_ceil(2),
                1 => len.next_power_of_two().div_ceil(2),
                _ => len.div_ceil(2) + inputs.below(len / 4 + 1),
            };
            let sum_at = if round == 0 { index % 4 != 3 } else { len > 1 }.then_some(half);
            (actual.fold_at, actual.sum_at) = (fold_at, sum_at);
            (expected.fold_at, expected.sum_at) = (fold_at, sum_at);
        }
        let challenge = match round {
            0 => None,
            2 => Some(-Fr::ONE),
            4 => Some(Fr::ZERO),
            _ => Some(inputs.uniform()),
        };
        let case = (round, lengths, fill);
        let sums = backend.sumcheck_round(&mut actual, challenge).unwrap();
        assert_eq!(sums, Reference.sumcheck_round(&mut expected, challenge).unwrap(), "{case:?}");
        for (actual, expected) in actual.iter().zip(&expected) {
            assert_same(&backend.read(&actual.left).unwrap(), &expected.left, case);
            assert_same(&backend.read(&actual.right).unwrap(), &expected.right, case);
        }
        if expected.iter().all(|pair| pair.sum_at.is_none()) {
            break;
        }
    }
}
