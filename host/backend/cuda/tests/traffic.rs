//! Tables stay on the GPU: what crosses the bus is a sliver of what the kernels work on.

use std::sync::Arc;

use ark_ec::AffineRepr;

use super::untested;
use crate::backend::conformance::Inputs;
use crate::backend::cuda::Cuda;
use crate::backend::{Axis, Backend, BitField, BitRow, Fr, G1Affine, LANES, Pair, Tensors, View};

/// The result of `work`, and the bytes that it copied.
fn measure<T>(gpu: &Cuda, work: impl FnOnce() -> crate::Result<T>) -> (T, usize) {
    let before = gpu.copied_bytes();
    (work().unwrap(), gpu.copied_bytes() - before)
}

#[test]
fn a_sumcheck_round_copies_the_same_at_any_size() {
    let gpu = untested();
    let [small, large] = [4, 14].map(|variables| {
        let table = || gpu.eq_table(&vec![Fr::from(3); variables]).unwrap();
        let (fold_at, sum_at) = (Some(1 << (variables - 1)), Some(1 << (variables - 2)));
        let mut pairs = [Pair { left: table(), right: table(), fold_at, sum_at }];
        measure(&gpu, || gpu.sumcheck_round(&mut pairs, Some(Fr::from(5)))).1
    });
    assert!(small == large && (64..256).contains(&large), "{small} and {large} bytes");
}

#[test]
fn stored_integers_cross_the_bus_once() {
    const ROWS: usize = 4;
    let (gpu, mut inputs) = (untested(), Inputs::new(0));
    let [small, large] = [64, 1024].map(|len: usize| {
        let (values, mut planes) =
            (inputs.integers(ROWS * len, 8), gpu.planes(ROWS * len, 1).unwrap());
        let store = || gpu.store(&mut planes, 0, &*gpu.upload(Arc::new(values.into()))?, 8);
        let stored = measure(&gpu, store).1;
        assert_eq!(stored, ROWS * len * size_of::<i64>());

        let row = |index| BitRow { planes: &planes, plane: 0, start: index * len, len };
        let (rows, weights) = (Vec::from_iter((0..ROWS).map(row)), [Fr::from(7); ROWS]);
        let view = View { planes: &planes, field: BitField::whole(8, true) };
        let (axis, table) =
            (Axis { outer: 1, len: ROWS, inner: len }, gpu.table(&weights).unwrap());
        let point = G1Affine::generator();
        let bases = gpu.bases(&vec![point; LANES * len], point).unwrap();
        let work = || {
            gpu.contract(view, axis, &table)?;
            gpu.combine_bit_rows(&rows, &weights, len)?;
            gpu.commit_bits(&bases, &rows, &weights)
        };
        measure(&gpu, work).1
    });
    assert_eq!(small, large);
}
