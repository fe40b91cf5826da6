//! Work that is larger than the GPU's memory.

use crate::backend::conformance::{
    Fill, bits, conformance_tests, curve, integers, tables, tensors,
};
use crate::backend::cuda::Cuda;
use crate::backend::{Axis, BitField};

const CAPACITY: usize = 4096;

fn small_gpu() -> Cuda {
    Cuda::with_capacity(CAPACITY)
}

conformance_tests!(small_gpu());

#[test]
fn lasting_buffers_leave_room_for_tiles() {
    let device = small_gpu().device;
    let kept = device.allocate_lasting::<u8>(CAPACITY / 2).unwrap();
    let spilled = device.allocate_lasting::<u8>(CAPACITY / 2).unwrap();
    let tile = device.allocate::<u8>(device.tile_bytes()).unwrap();
    assert_eq!([&kept, &spilled, &tile].map(|buffer| buffer.is_resident()), [true, false, true]);
}

#[test]
fn integers_stream_from_the_host() {
    let gpu = small_gpu();
    for shape in [[40, 5, 3], [3, 90, 2], [3, 5, 41]] {
        tensors::matmul_case(&gpu, shape, [60, 40], Fill::Mixed);
    }
    integers::store_case(&gpu, 400, 10, 79, 75);
    let axis = Axis { outer: 2, len: 130, inner: 3 };
    integers::contract_case(&gpu, axis, BitField::whole(40, true), 5, 1, Fill::Mixed);
}

#[test]
fn tables_stream_from_the_host_until_they_fit() {
    let gpu = small_gpu();
    tables::eq_table_case(&gpu, 8);
    tables::weigh_case(&gpu, 3, 50, 2, Fill::Mixed);
    tables::sumcheck_case(&gpu, &[[237, 200], [5, 140]], Fill::Mixed);
}

#[test]
fn bit_rows_are_tiled() {
    let gpu = small_gpu();
    let lengths = [1000, 700, 0, 1024, 33, 900];
    bits::combine_case(&gpu, &lengths, 1024, Fill::Mixed);
    bits::booleanity_case(&gpu, &lengths, 13, Fill::Mixed);
}

#[test]
fn commitments_are_tiled() {
    curve::commit_bits_case(&small_gpu(), &[9, 0, 4], Fill::Mixed);
}
