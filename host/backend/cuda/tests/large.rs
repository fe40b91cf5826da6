//! Work that spans many blocks. Launches are planned by the size of the GPU, so each case runs as
//! on one that it fills and as on one that it does not.

use crate::backend::conformance::{Fill, bits, curve, integers, tables, tensors};
use crate::backend::cuda::{Cuda, open_device};
use crate::backend::{Axis, BitField};

fn gpus() -> [Cuda; 2] {
    [1, 108].map(|count| Cuda::untested(open_device().unwrap().with_multiprocessors(count)))
}

#[test]
fn long_work_is_cut_into_short_launches() {
    type Case = fn(&Cuda);
    let cases: [(&str, Case); 4] = [
        ("matmul", |gpu| _ = tensors::matmul_case(gpu, [65, 17, 34], [40, 33], Fill::Mixed)),
        ("contract", |gpu| {
            let axis = Axis { outer: 3, len: 5, inner: 300 };
            integers::contract_case(gpu, axis, BitField::whole(40, true), 5, 2, Fill::Mixed)
        }),
        ("sumcheck_round", |gpu| tables::sumcheck_case(gpu, &[[5000, 4100]], Fill::Mixed)),
        ("add_subset_sums", |gpu| curve::commit_bits_case(gpu, &[2, 1], Fill::Mixed)),
    ];
    let device = || open_device().unwrap().with_multiprocessors(1);
    let gpus = [device(), device().with_launches_of(1)].map(Cuda::untested);
    for (kernel, case) in cases {
        gpus.iter().for_each(case);
        let [whole, cut] = gpus.each_ref().map(|gpu| gpu.device.launches_by_kernel()[kernel]);
        assert!(cut > whole, "{kernel}: {cut} launches against {whole}");
    }
}

#[test]
fn no_thread_folds_a_long_axis_alone() {
    let [gpu, _] = gpus();
    tensors::rearrange_case(&gpu, Axis { outer: 1, len: 64 * 64 + 1, inner: 1 }, 70);
    assert_eq!(["total", "largest"].map(|kernel| gpu.device.launches_by_kernel()[kernel]), [3, 3]);
}

#[test]
fn long_sums_with_few_outputs() {
    for gpu in &gpus() {
        for inner in [1, 3, 33] {
            let axis = Axis { outer: 1, len: 9000 / inner, inner };
            integers::contract_case(gpu, axis, BitField::whole(40, true), 5, 2, Fill::Mixed);
        }
        tables::map_axis_case(gpu, Axis { outer: 1, len: 1100, inner: 1 }, 2, 1, Fill::Mixed);
        tables::sumcheck_case(gpu, &[[9000, 5500], [3, 600]], Fill::Mixed);
        bits::combine_case(gpu, &[1; 5000], 1, Fill::Extreme);
        bits::booleanity_case(gpu, &[4200, 1, 1100], 16, Fill::Mixed);
    }
}

#[test]
fn more_outputs_than_threads() {
    for gpu in &gpus() {
        tables::eq_table_case(gpu, 13);
        tables::weigh_case(gpu, 70, 71, 2, Fill::Mixed);
        tensors::pointwise_case(gpu, 2100, [40, 30]);
        tensors::rearrange_case(gpu, Axis { outer: 30, len: 2, inner: 71 }, 70);
        integers::store_case(gpu, 5000, 10, 79, 75);
        bits::booleanity_case(gpu, &[3; 1100], 5, Fill::Mixed);
    }
}

#[test]
fn matmul_in_tiles_and_depth_slices() {
    for gpu in &gpus() {
        tensors::matmul_case(gpu, [33, 17, 35], [32, 32], Fill::Mixed);
        tensors::matmul_case(gpu, [65, 270, 34], [40, 33], Fill::Mixed);
        tensors::matmul_case(gpu, [3, 300, 2], [64, 50], Fill::Extreme);
    }
}

#[test]
fn commitments_in_chunks_and_slices() {
    for gpu in &gpus() {
        curve::msm_case(gpu, 1025, &[1025]);
        curve::commit_bits_case(gpu, &[70; 20], Fill::Mixed);
        curve::commit_integers_case(gpu, [9, 600], &[BitField::whole(20, true)], 7, Fill::Mixed);
    }
}
