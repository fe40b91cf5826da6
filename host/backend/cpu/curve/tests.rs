//! Every path against arkworks.

use ark_ec::{AffineRepr, CurveGroup, VariableBaseMSM};
use ark_ff::{AdditiveGroup, Field, UniformRand};
use rand_chacha::ChaCha8Rng;
use rand_core::{RngCore, SeedableRng};

use super::{Bases, combine_lines};
use crate::backend::cpu::Path;
use crate::backend::cpu::planes::Planes;
use crate::backend::{BitField, BitRow, Fr, G1Affine, G1Projective, LANES, View};

/// Generators with known logarithms, so that an expected value costs one scalar multiplication.
struct Fixture {
    logarithms: Vec<Fr>,
    generators: Vec<G1Affine>,
    /// On each path. The blinder is the first generator.
    bases: Vec<Bases>,
}

impl Fixture {
    fn new(logarithms: Vec<Fr>, points: &[G1Projective]) -> Self {
        let generators = G1Projective::normalize_batch(points);
        let prepare = |path| Bases::new(path, &generators, generators[0]);
        let bases = Path::available().into_iter().map(prepare).collect();
        Self { logarithms, generators, bases }
    }

    /// A random walk, whose sums all but never collide.
    fn generic(len: usize, rng: &mut ChaCha8Rng) -> Self {
        let steps =
            [(); 32].map(|()| Fr::rand(rng)).map(|step| (step, G1Affine::generator() * step));
        let mut position = steps[0];
        let walk = (0..len).map(|_| {
            let step = steps[rng.next_u32() as usize % steps.len()];
            position = (position.0 + step.0, position.1 + step.1);
            position
        });
        let (logarithms, points): (_, Vec<_>) = walk.unzip();
        Self::new(logarithms, &points)
    }

    /// Multiples of one point from −2 to 2: equal, opposite and the identity at every turn.
    fn colliding(len: usize, rng: &mut ChaCha8Rng) -> Self {
        let few = [1, -1, 2, -2, 0].map(Fr::from).map(|k| (k, G1Affine::generator() * k));
        let pick = |i| few[if i < few.len() { i } else { rng.next_u32() as usize % few.len() }];
        let (logarithms, points): (_, Vec<_>) = (0..len).map(pick).unzip();
        Self::new(logarithms, &points)
    }

    fn commitment(&self, row: impl Iterator<Item = Fr>, blind: Fr) -> G1Affine {
        let logarithm: Fr = row.zip(&self.logarithms).map(|(value, log)| value * log).sum();
        (G1Affine::generator() * (logarithm + blind * self.logarithms[0])).into_affine()
    }
}

fn fixtures(generic: usize, colliding: usize) -> ([Fixture; 2], ChaCha8Rng) {
    let mut rng = ChaCha8Rng::seed_from_u64(7);
    ([Fixture::generic(generic, &mut rng), Fixture::colliding(colliding, &mut rng)], rng)
}

fn blinds(count: usize, rng: &mut ChaCha8Rng) -> Vec<Fr> {
    let random = std::iter::repeat_with(|| Fr::rand(rng));
    [Fr::ZERO, Fr::ONE, -Fr::ONE].into_iter().chain(random).take(count).collect()
}

fn planes_of(words: &[i128], plane_count: usize) -> Planes {
    let mut planes = Planes::zeroed(words.len(), plane_count);
    for k in 0..plane_count {
        let bytes = planes.plane_mut(k).iter_mut();
        bytes.zip(words).for_each(|(byte, word)| *byte = (word >> (8 * k)) as u8);
    }
    planes
}

#[test]
fn msm_agrees_with_arkworks() {
    let (fixtures, mut rng) = fixtures(237, 237);
    let hard = [Fr::ZERO, Fr::ONE, -Fr::ONE, Fr::from(u128::MAX), Fr::from(2).pow([254]) - Fr::ONE];
    for (fixture, len) in fixtures.iter().flat_map(|f| [0, 1, 2, 9, 237].map(|len| (f, len))) {
        let mixed = hard.into_iter().cycle().take(len).collect();
        let equal = [Fr::ZERO, -Fr::ONE, Fr::rand(&mut rng)].map(|scalar| vec![scalar; len]);
        for scalars in equal.into_iter().chain([mixed, blinds(len, &mut rng)]) {
            let expected = G1Projective::msm_unchecked(&fixture.generators, &scalars);
            fixture.bases.iter().for_each(|bases| assert_eq!(bases.msm(&scalars), expected));
        }
    }
}

#[test]
fn lines_combine_under_any_weights() {
    let (fixtures, mut rng) = fixtures(600, 14);
    let small = [0, 1, 6, 6, 1u64 << 40].map(Fr::from).to_vec();
    for (fixture, columns, weights) in [
        (&fixtures[0], 140, small.clone()),
        (&fixtures[1], 3, small),
        (&fixtures[0], 2, blinds(9, &mut rng)),
        (&fixtures[0], 1, vec![]),
    ] {
        let column = |j: usize| {
            let logarithms = fixture.logarithms[j..].iter().step_by(columns).zip(&weights);
            G1Affine::generator() * logarithms.map(|(log, weight)| log * weight).sum::<Fr>()
        };
        let expected = G1Projective::normalize_batch(&Vec::from_iter((0..columns).map(column)));
        for (path, bases) in Path::available().into_iter().zip(&fixture.bases) {
            assert_eq!(combine_lines(path, &fixture.generators, columns, &weights), expected);
            let sum: G1Projective = expected.iter().sum();
            assert_eq!(bases.fold(columns, &weights).msm(&vec![Fr::ONE; columns]), sum);
        }
    }
}

#[test]
fn long_msm_spans_blocks_batches_and_tasks() {
    let mut rng = ChaCha8Rng::seed_from_u64(8);
    let fixture = Fixture::generic(5000, &mut rng);
    let mut scalars = blinds(5000, &mut rng);
    scalars[100..1100].fill(Fr::ZERO);
    scalars[1100..3500].fill(-Fr::from(3));
    let expected = fixture.commitment(scalars.iter().copied(), Fr::ZERO);
    fixture.bases.iter().for_each(|bases| assert_eq!(bases.msm(&scalars), expected));
}

#[test]
fn bit_rows_of_every_kind_and_length() {
    let (fixtures, mut rng) = fixtures(LANES * 530, LANES * 30);
    for fixture in &fixtures {
        let slots = fixture.generators.len() / LANES;
        // The planes: random, half zero, three kinds of flags, a rare flag, small numbers of
        // either sign with outliers, and zero.
        let word = |_| {
            let [a, b, coins, c] = rng.next_u32().to_le_bytes();
            let half = |bit: u8, value: u8| (coins >> bit & 1) * value;
            let small = (c as i8 >> if a < 8 { a } else { 6 }) as u8;
            let flags = [half(1, 0xff), half(2, 1), half(3, 0x6c), half(4, 3)];
            let bytes = [a, half(0, b), flags[0], flags[1], flags[2], flags[3], small, 0];
            i128::from(u64::from_le_bytes(bytes))
        };
        let planes = planes_of(&(0..slots + 20).map(word).collect::<Vec<_>>(), 8);
        let mut rows = Vec::new();
        for (plane, count) in [24, 24, 24, 24, 24, 5, 130, 2].into_iter().enumerate() {
            // Starts wrap around so that rows repeat.
            let len = |i| [slots, slots - 1, 0, 1, 3].get(i % 21).copied().unwrap_or(9 + i % 21);
            rows.extend((0..count).map(|i| BitRow {
                planes: &planes,
                plane,
                start: i % 21,
                len: len(i),
            }));
        }
        let blinds = blinds(rows.len(), &mut rng);
        let commit = |(row, &blind): (&BitRow<'_, Planes>, &Fr)| {
            let bytes = planes.plane(row.plane)[row.start..][..row.len].iter();
            let bits = bytes.flat_map(|byte| (0..LANES).map(move |bit| Fr::from(byte >> bit & 1)));
            fixture.commitment(bits, blind)
        };
        let expected: Vec<_> = rows.iter().zip(&blinds).map(commit).collect();
        for bases in &fixture.bases {
            assert_eq!(bases.commit_bits(&rows, &blinds), expected);
            assert!(bases.commit_bits(&[], &[]).is_empty());
        }
    }
}

#[test]
fn integer_rows_of_every_field() {
    const ROW_LEN: usize = 19;
    let (fixtures, mut rng) = fixtures(ROW_LEN, ROW_LEN);
    // Rows of several true widths, a row of extremes, a short row, and one past the end.
    let mut words = Vec::new();
    for width in [128, 44, 9, 8, 1] {
        words.extend((0..ROW_LEN).map(|_| i128::rand(&mut rng) >> (128 - width)));
    }
    words.extend([0, 1, -1, i128::MIN, i128::MAX, 1 << 126].into_iter().cycle().take(ROW_LEN + 2));
    let blinds = blinds(8, &mut rng);
    let shifted = |low, width, signed, round| BitField { low, width, signed, round };
    let cases = [
        (16, BitField::whole(127, true)),
        (16, BitField::whole(126, false)),
        (16, shifted(1, 127, true, true)),
        (8, BitField::whole(63, true)),
        (8, shifted(13, 32, true, true)),
        (8, shifted(50, 9, true, true)),
        (2, shifted(3, 11, false, true)),
        (2, BitField::whole(40, true)),
        (1, BitField::whole(8, false)),
        (1, BitField::whole(1, true)),
        (1, BitField::bit(5)),
    ];
    for (fixture, (plane_count, field)) in fixtures.iter().flat_map(|f| cases.map(|case| (f, case)))
    {
        let stored = (u128::MAX >> (128 - 8 * plane_count)) as i128;
        let commit = |(row, &blind): (usize, &Fr)| {
            let row = words.iter().skip(row * ROW_LEN).take(ROW_LEN);
            fixture.commitment(row.map(|word| field.of(word & stored).into()), blind)
        };
        let expected: Vec<_> = blinds.iter().enumerate().map(commit).collect();
        let view = View { planes: &planes_of(&words, plane_count), field };
        for bases in &fixture.bases {
            assert_eq!(bases.commit_integers(view, ROW_LEN, &blinds), expected, "{field:?}");
        }
    }
}

#[test]
fn many_integer_rows_keep_their_order() {
    let fixture = Fixture::generic(1, &mut ChaCha8Rng::seed_from_u64(9));
    let words: Vec<i128> = (0..4200).map(|row| row % 7 - 3).collect();
    let blinds: Vec<_> = (0..words.len()).map(|row| Fr::from(row as u64 % 2)).collect();
    let multiples =
        [-3, -2, -1, 0, 1, 2, 3, 4].map(|k| (fixture.generators[0] * Fr::from(k)).into_affine());
    let expected: Vec<_> = (0..words.len()).map(|row| multiples[row % 7 + row % 2]).collect();
    let view = View { planes: &planes_of(&words, 1), field: BitField::whole(8, true) };
    for bases in &fixture.bases {
        assert_eq!(bases.commit_integers(view, 1, &blinds), expected);
    }
}

/// Checks a vector adder's own code. The other tests would pass even if it left every batch to the
/// portable one.
#[cfg(target_arch = "x86_64")]
pub(super) fn check_chords<A: super::Adder>(
    by_chords: impl Fn(&super::adder::Batch<'_, A::Point>, &mut [A::Point]) -> Option<()>,
) {
    use super::adder::{Batch, LONGEST, List};

    let double = |point: &G1Projective| Some(point.double());
    let doublings = std::iter::successors(Some(G1Affine::generator().into()), double);
    let mut affine = G1Projective::normalize_batch(&Vec::from_iter(doublings.take(70)));
    affine.extend([-affine[0], G1Affine::identity()]);
    let points = &Vec::from_iter(affine.iter().map(A::import));
    let sum = |members: &[u32], lists: &[List]| {
        let mut sums = vec![points[0]; lists.len()];
        by_chords(&Batch { points, members, lists }, &mut sums)?;
        Some(Vec::from_iter(sums.iter().map(A::export)))
    };

    let lists = Vec::from_iter((1..=LONGEST).rev().map(|len| List { start: len, len }));
    let expected = lists.iter().map(|&List { start, len }| {
        affine[start as usize..][..len as usize].iter().sum::<G1Projective>().into_affine()
    });
    assert_eq!(sum(&Vec::from_iter(0..70), &lists), Some(expected.collect()));
    // Equal points, opposite points, a sum that meets its equal, and the identity.
    for members in [&[3, 3][..], &[0, 70], &[1, 70, 0], &[5, 71], &[71, 5]] {
        let list = List { start: 0, len: members.len() as u32 };
        assert_eq!(sum(members, &[list]), None, "{members:?}");
    }
}
