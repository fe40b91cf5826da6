//! Operations on integers in byte planes.

use ark_ff::Field;

use super::{Fill, Inputs, LENGTHS, Reference, Stored, assert_same, bit_fields};
use crate::backend::{Axis, Backend, BitField, Fr, Integers};

pub(crate) fn store(backend: &impl Backend) {
    for len in LENGTHS {
        store_case(backend, len, 5, 30, 33);
    }
    for (planes, value_width, width) in
        [(1, 1, 1), (2, 40, 8), (10, 40, 79), (10, 79, 79), (14, 100, 64), (16, 128, 128)]
    {
        store_case(backend, 67, planes, value_width, width);
    }
}

/// Overwrites the middle of a buffer that is full of other values.
pub(crate) fn store_case<B: Backend>(
    backend: &B,
    len: usize,
    planes: usize,
    value_width: u32,
    width: u32,
) {
    let read = |stored: &Stored<B>| {
        for low in [0, 64] {
            let (actual, expected) = stored.views(BitField { low, ..BitField::whole(64, false) });
            let axis = Axis { outer: 1, len: 1, inner: stored.expected.len() };
            let actual = backend.contract(actual, axis, &backend.table(&[Fr::ONE]).unwrap());
            let expected = Reference.contract(expected, axis, &vec![Fr::ONE]).unwrap();
            let case = (len, planes, value_width, width);
            assert_same(&backend.read(&actual.unwrap()).unwrap(), &expected, case);
        }
    };
    read(&Stored::zeros(backend, len.min(9), planes));
    let mut inputs = Inputs::new(len);
    let mut stored = inputs.planes(backend, len + 5, planes, Fill::Mixed);
    stored.store(backend, 3, &inputs.integers(len, value_width).into(), width);
    stored.store(backend, len + 4, &Integers::from(vec![-2i64]), width);
    read(&stored);
}

pub(crate) fn contract(backend: &impl Backend) {
    let axis = |outer, len, inner| Axis { outer, len, inner };
    for field in bit_fields() {
        for axis in [axis(1, 3, 9), axis(3, 9, 1)] {
            contract_case(backend, axis, field, 16, 0, Fill::Mixed);
            contract_case(backend, axis, field, 16, 0, Fill::Extreme);
        }
        contract_case(backend, axis(2, 2, 3), field, 5, 1, Fill::Mixed);
    }
    let empty = [axis(0, 2, 2), axis(2, 0, 2), axis(2, 2, 0)];
    let single = [axis(1, 1, 1), axis(1, 257, 1), axis(1, 1, 237), axis(33, 1, 1), axis(3, 1, 5)];
    let general = [axis(9, 5, 1), axis(1, 3, 65), axis(2, 33, 2), axis(3, 4, 8)];
    for &axis in empty.iter().chain(&single).chain(&general) {
        for missing in [0, 11] {
            contract_case(backend, axis, BitField::whole(33, true), 5, missing, Fill::Mixed);
        }
    }
}

/// Checks shared weights, and weights for each outer index. The view is `missing` integers short.
pub(crate) fn contract_case(
    backend: &impl Backend,
    axis: Axis,
    field: BitField,
    planes: usize,
    missing: usize,
    fill: Fill,
) {
    let len = (axis.outer * axis.len * axis.inner).saturating_sub(missing);
    let mut inputs = Inputs::new(len);
    let stored = inputs.planes(backend, len, planes, fill);
    let (view, expected_view) = stored.views(field);
    for lines in [1, axis.outer] {
        let weights = inputs.scalars(lines * axis.len, fill);
        let actual = backend.contract(view, axis, &backend.table(&weights).unwrap()).unwrap();
        let expected = Reference.contract(expected_view, axis, &weights).unwrap();
        let case = (axis, field, planes, missing, lines, fill);
        assert_same(&backend.read(&actual).unwrap(), &expected, case);
    }
}
