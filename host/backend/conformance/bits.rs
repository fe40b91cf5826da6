//! Operations on rows of bits.

use ark_ff::{AdditiveGroup, Field};

use super::{Fill, Inputs, Reference, RowSource, assert_same};
use crate::Error;
use crate::backend::{Backend, Fr, LANES};

pub(crate) fn combine_bit_rows(backend: &impl Backend) {
    combine_case(backend, &[], 2, Fill::Mixed);
    combine_case(backend, &[0, 0], 0, Fill::Mixed);
    combine_case(backend, &[1], 1, Fill::Mixed);
    combine_case(backend, &[65, 0, 1, 33, 64, 7, 9, 2, 65], 67, Fill::Mixed);
    combine_case(backend, &[3; 33], 3, Fill::Extreme);
}

pub(crate) fn combine_case(backend: &impl Backend, lengths: &[usize], slots: usize, fill: Fill) {
    let mut inputs = Inputs::new(slots);
    let source = RowSource::new(backend, &mut inputs, lengths, fill);
    let (rows, expected_rows) = source.rows(lengths);
    let weights = inputs.scalars(lengths.len(), fill);
    let actual = backend.combine_bit_rows(&rows, &weights, slots).unwrap();
    let expected = Reference.combine_bit_rows(&expected_rows, &weights, slots).unwrap();
    assert_same(&backend.read(&actual).unwrap(), &expected, (lengths.len(), slots, fill));
}

pub(crate) fn weigh_lanes(backend: &impl Backend) {
    weigh_lanes_case(backend, 1, 1, Fill::Mixed);
    weigh_lanes_case(backend, 70, 33, Fill::Mixed);
    weigh_lanes_case(backend, 40, 20, Fill::Extreme);
}

pub(crate) fn weigh_lanes_case(backend: &impl Backend, len: usize, row_len: usize, fill: Fill) {
    let (mut inputs, rows) = (Inputs::new(len), len.div_ceil(row_len));
    let source = RowSource::new(backend, &mut inputs, &[len], fill);
    let ((ours, expected), weights) = (source.rows(&[len]), inputs.scalars(row_len, fill));
    let (plane, words) = (expected[0].plane, expected[0].planes);
    let mut sums = vec![[Fr::ZERO; LANES]; rows + 1];
    for (index, word) in words.iter().enumerate().take((rows + 1) * row_len) {
        for (lane, sum) in sums[index / row_len].iter_mut().enumerate() {
            *sum += weights[index % row_len] * Fr::from((word >> (plane * LANES + lane)) & 1);
        }
    }
    let actual = backend.weigh_lanes(ours[0].planes, plane, rows + 1, &weights).unwrap();
    assert_same(&actual, &sums, (len, row_len, fill));
}

pub(crate) fn booleanity(backend: &impl Backend) {
    booleanity_case(backend, &[], 4, Fill::Mixed);
    booleanity_case(backend, &[0, 0], 5, Fill::Mixed);
    booleanity_case(backend, &[1, 0, 1, 1], 3, Fill::Mixed);
    booleanity_case(backend, &[2, 1, 2], 4, Fill::Mixed);
    booleanity_case(backend, &[3, 4, 1], 5, Fill::Mixed);
    booleanity_case(backend, &[16, 9], 7, Fill::Extreme);
    booleanity_case(backend, &[5, 2], 10, Fill::Mixed);
    booleanity_case(backend, &[65, 0, 1, 33, 128, 7, 100], 10, Fill::Mixed);

    let source = RowSource::new(backend, &mut Inputs::new(0), &[2], Fill::Mixed);
    let mut refuse = |_| Err(Error::Device("refused".into()));
    let result = backend.booleanity(&source.rows(&[2]).0, &[Fr::ONE], &[Fr::ONE; 4], &mut refuse);
    assert_eq!(result.unwrap_err().to_string(), "refused");
}

/// Checks a random point, and one with a 0 and a 1 that no back end may divide by.
pub(crate) fn booleanity_case(
    backend: &impl Backend,
    lengths: &[usize],
    rounds: usize,
    fill: Fill,
) {
    let mut inputs = Inputs::new(rounds);
    let source = RowSource::new(backend, &mut inputs, lengths, fill);
    let (rows, expected_rows) = source.rows(lengths);
    let weights = inputs.scalars(lengths.len(), fill);
    let [mut point, challenges] =
        [(); 2].map(|()| (0..rounds).map(|_| inputs.uniform()).collect::<Vec<Fr>>());
    for degenerate in [false, true] {
        if degenerate {
            (point[1], point[rounds - 1]) = (Fr::ONE, Fr::ZERO);
        }
        let (mut sums, mut expected_sums) = (Vec::new(), Vec::new());
        let answer = |seen: &mut Vec<[Fr; 2]>, round_sums| {
            seen.push(round_sums);
            Ok(challenges[seen.len() - 1])
        };
        let actual = backend.booleanity(&rows, &weights, &point, &mut |s| answer(&mut sums, s));
        let mut answer_reference = |s| answer(&mut expected_sums, s);
        let expected =
            Reference.booleanity(&expected_rows, &weights, &point, &mut answer_reference);
        let case = (lengths.len(), rounds, fill, degenerate);
        assert_same(&sums, &expected_sums, ("round sums", case));
        assert_same(&actual.unwrap(), &expected.unwrap(), ("last values", case));
    }
}
