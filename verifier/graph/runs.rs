//! How two shapes of the same entries line up.

use std::ops::Range;

/// The shortest runs of axes, one in each shape, that hold equally many entries. An axis of length 1
/// may go with an empty run.
pub fn common_runs(first: &[usize], second: &[usize]) -> Vec<[Range<usize>; 2]> {
    let (mut runs, mut start) = (Vec::new(), [0, 0]);
    while start != [first.len(), second.len()] {
        let mut end = start;
        match (first.get(start[0]), second.get(start[1])) {
            (Some(&a), Some(&b)) if (a == 1) == (b == 1) => {
                let mut lens = [a, b];
                end = start.map(|axis| axis + 1);
                while lens[0] != lens[1] {
                    let side = usize::from(lens[1] < lens[0]);
                    lens[side] *= [first, second][side][end[side]];
                    end[side] += 1;
                }
            }
            (Some(1), _) => end[0] += 1,
            (_, other) => {
                assert_eq!(other, Some(&1), "the shapes differ in their entries");
                end[1] += 1;
            }
        }
        runs.push([start[0]..end[0], start[1]..end[1]]);
        start = end;
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_are_as_short_as_they_can_be() {
        assert_eq!(
            common_runs(&[1, 6, 4, 5, 2, 3], &[4, 6, 1, 5, 6, 1]),
            [[0..1, 0..0], [1..3, 0..2], [3..3, 2..3], [3..4, 3..4], [4..6, 4..5], [6..6, 5..6]]
        );
        assert_eq!(common_runs(&[], &[1]), [[0..0, 0..1]]);
    }
}
