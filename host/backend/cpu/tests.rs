//! Every path against the reference: the conformance suite, then sizes that reach threading,
//! blocking and the limits of accumulators.

use ark_ff::AdditiveGroup;

use super::{Cpu, Path, Planes, booleanity};
use crate::backend::conformance::{Fill, Inputs, bit_fields, bits, integers, tables, tensors};
use crate::backend::{Axis, Backend, BitField, BitRow, Fr, Pooling, Recycling};

mod detected {
    use super::{Cpu, Path};

    crate::backend::conformance::conformance_tests!(Cpu { path: Path::detect() });
}

mod portable {
    crate::backend::conformance::conformance_tests!(super::Cpu::portable());
}

fn on_every_path(check: impl Fn(&Cpu, Fill)) {
    for path in Path::available() {
        check(&Cpu { path }, Fill::Mixed);
        check(&Cpu { path }, Fill::Extreme);
    }
}

#[test]
fn every_path_runs_the_trainers_operations() {
    for cpu in &Cpu::all() {
        tensors::pointwise(cpu);
        tensors::roots_and_quotients(cpu);
        tensors::look_up(cpu);
        tensors::rearrange(cpu);
        tensors::batched_matmul(cpu);
    }
}

#[test]
fn every_path_runs_the_provers_operations() {
    for cpu in &Cpu::all() {
        integers::contract(cpu);
        tables::eq_table(cpu);
        tables::map_axis(cpu);
        tables::weigh(cpu);
        tables::dot(cpu);
        tables::sumcheck_round(cpu);
        bits::combine_bit_rows(cpu);
        bits::weigh_lanes(cpu);
        bits::booleanity(cpu);
    }
}

#[test]
fn the_trainers_operations_span_tasks_in_recycled_memory() {
    let _recycling = Recycling::begin();
    for cpu in &Cpu::all() {
        tensors::pointwise_case(cpu, 66_001, [70, 40]);
        for ([outer, len, inner], width) in
            [([3, 37, 601], 70), ([1100, 5, 1], 63), ([700, 97, 1], 30)]
        {
            tensors::rearrange_case(cpu, Axis { outer, len, inner }, width);
        }
    }
}

#[test]
fn batches_span_tiles_and_blocks() {
    on_every_path(|cpu, fill| {
        for widths in [[14, 20], [40, 33]] {
            for shape in
                [[67, 9, 35], [70, 9, 4], [200, 9, 1], [1, 9, 200], [30, 1, 17], [5, 4099, 5]]
            {
                tensors::batched_matmul_case(cpu, 3, shape, widths, fill);
            }
        }
    });
}

#[test]
fn products_span_tiles() {
    on_every_path(|cpu, fill| {
        for widths in [[14, 20], [24, 30], [20, 45], [34, 40]] {
            for shape in [[67, 66, 35], [130, 2, 300], [600, 9, 6], [2, 20_011, 3]] {
                tensors::matmul_case(cpu, shape, widths, fill);
            }
        }
    });
}

#[test]
fn products_are_exact_where_the_kernel_changes() {
    on_every_path(|cpu, fill| {
        for depth in [2, 3, 63, 64, 127, 128] {
            for widths in
                [[23, 23], [23, 24], [26, 26], [28, 29], [29, 29], [32, 32], [33, 53], [1, 51]]
            {
                tensors::matmul_case(cpu, [2, depth, 3 + 1024 / depth], widths, fill);
            }
        }
        for widths in [[32, 52], [33, 52], [52, 53], [64, 50], [50, 64], [57, 57]] {
            tensors::matmul_case(cpu, [2, 2047, 3], widths, fill);
        }
        // The widest operands for each way of cutting them into limbs.
        for [left, right] in [
            [23, 23],
            [25, 32],
            [25, 63],
            [49, 63],
            [13, 64],
            [24, 64],
            [45, 45],
            [47, 64],
            [1, 64],
        ] {
            tensors::matmul_case(cpu, [2, 300, 4], [left, right], fill);
            tensors::matmul_case(cpu, [2, 300, 4], [right, left], fill);
        }
    });
}

#[test]
fn products_are_added_in_place_unless_the_sum_could_outgrow_its_words() {
    on_every_path(|cpu, fill| {
        for (widths, added) in [([14, 20], 4), ([30, 32], 4), ([31, 32], 0)] {
            assert_eq!(tensors::matmul_case(cpu, [70, 3, 250], widths, fill), added);
        }
    });
}

#[test]
fn stores_span_tasks() {
    on_every_path(|cpu, fill| {
        let value_width = if matches!(fill, Fill::Mixed) { 40 } else { 75 };
        integers::store_case(cpu, 17_001, 10, value_width, 79);
    });
}

#[test]
fn contractions_span_tasks() {
    let shapes = [[1, 530, 259], [45, 3001, 1], [1, 140_001, 1], [501, 9, 30], [1, 1, 17_001]];
    on_every_path(|cpu, fill| {
        for [outer, len, inner] in shapes {
            let field = BitField::whole(63, true);
            integers::contract_case(cpu, Axis { outer, len, inner }, field, 8, 70, fill);
        }
    });
}

#[test]
fn contractions_fill_their_accumulators() {
    on_every_path(|cpu, fill| {
        for field in bit_fields() {
            for [outer, len, inner] in [[1, 1030, 2], [2, 1030, 1]] {
                integers::contract_case(cpu, Axis { outer, len, inner }, field, 16, 0, fill);
            }
        }
    });
}

#[test]
fn table_operations_span_tasks() {
    on_every_path(|cpu, fill| {
        tables::eq_table_case(cpu, 14);
        tables::add_case(cpu, 70_001);
        tables::dot_case(cpu, [20_003, 19_001], fill);
        for [outer, inner, terms] in [[2, 4100, 2], [70, 101, 4], [5000, 1, 1], [1, 9, 700]] {
            tables::weigh_case(cpu, outer, inner, terms, fill);
        }
        for [outer, len, inner] in [[2, 3, 4100], [301, 7, 5], [1, 700, 25], [9, 700, 1]] {
            tables::map_axis_case(cpu, Axis { outer, len, inner }, 4, 30, fill);
        }
    });
}

#[test]
fn sumchecks_span_tasks() {
    let _pooling = Pooling::begin();
    let lengths = [[9001, 9001], [5000, 2049], [4097, 4100], [3000, 3000], [3, 7000], [1, 1]];
    on_every_path(|cpu, fill| tables::sumcheck_case(cpu, &lengths, fill));
}

#[test]
fn bit_rows_span_tasks() {
    on_every_path(|cpu, fill| {
        bits::combine_case(cpu, &[1100, 513, 0, 512, 1099, 64, 700], 1200, fill);
        bits::combine_case(cpu, &Vec::from_iter((0..300).map(|row| row % 70)), 70, fill);
        bits::combine_case(cpu, &[1; 20_000], 1, fill);
        bits::weigh_lanes_case(cpu, 33_500, 8300, fill);
    });
}

#[test]
fn booleanity_spans_tiles() {
    on_every_path(|cpu, fill| {
        bits::booleanity_case(cpu, &[8300, 4097, 600], 17, fill);
        bits::booleanity_case(cpu, &[2; 3000], 4, fill);
    });
}

/// The reference would take minutes on rows that need several workers, and several tiles in stored
/// rounds. So each path is compared with the portable one, under every way of dividing the rounds.
#[test]
fn booleanity_does_not_depend_on_memory() {
    const ROUNDS: usize = 21;
    let mut inputs = Inputs::new(0);
    let mut planes = Planes::zeroed(140_003, 4);
    planes.store(Path::Portable, 0, &inputs.integers(planes.len(), 27).into(), 27);
    let row = |plane| BitRow { planes: &planes, plane, start: plane, len: planes.len() - plane };
    let rows = [0, 1, 2, 3].map(row);
    let [weights, point, challenges] =
        [rows.len(), ROUNDS, ROUNDS].map(|len| Vec::from_iter((0..len).map(|_| inputs.uniform())));
    let prove = |path, memory| {
        let mut sums = Vec::new();
        let last = booleanity::prove(path, &rows, &weights, &point, memory, &mut |round_sums| {
            sums.push(round_sums);
            Ok(challenges[sums.len() - 1])
        });
        (sums, last.unwrap())
    };
    let (sums, last) = prove(Path::Portable, booleanity::MEMORY);
    for memory in [booleanity::MEMORY, 1 << 16, 1 << 10] {
        for path in Path::available().into_iter().filter(|&path| path != Path::Portable) {
            assert!(prove(path, memory) == (sums.clone(), last.clone()), "{path:?} {memory}");
        }
    }

    // The verifier's check: the claim of zero, carried through every round, ends at the last values.
    let mut claim = Fr::ZERO;
    for (([constant, quadratic], z), r) in sums.into_iter().zip(point).zip(challenges) {
        let linear = (claim - constant) / z - quadratic;
        claim = constant + r * (linear + r * quadratic);
    }
    let products: Vec<Fr> = last.iter().map(|value| *value * value - value).collect();
    assert_eq!(claim, Cpu::portable().dot(&weights.into(), &products.into()).unwrap());
}
