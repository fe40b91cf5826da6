//! Multi-scalar multiplication and row commitments, against the reference back end.

use ark_ec::AffineRepr;
use ark_ff::{AdditiveGroup, Field, UniformRand};
use rand_core::RngCore;

use super::super::Bases;
use super::super::plan::{self, BitPlan};
use super::{Device, SIZES, device, hard_points, rng};
use crate::backend::cuda::integers::Tensor;
use crate::backend::cuda::planes::Planes;
use crate::backend::reference::Reference;
use crate::backend::{Backend, BitField, BitRow, Fr, G1Affine, Integers, View};

/// The same generators on both back ends.
struct Both {
    device: Device,
    bases: Bases,
    reference: <Reference as Backend>::Bases,
}

impl Both {
    fn new(generators: &[G1Affine]) -> Self {
        let (device, blinder) = (device(), G1Affine::generator());
        let bases = Bases::new(&device, generators, blinder).unwrap();
        let reference = Reference.bases(generators, blinder).unwrap();
        Self { device, bases, reference }
    }

    fn with_room(mut self, room: usize) -> Self {
        self.bases.most_tile_bytes = room;
        self
    }

    fn store(&self, values: &[i128], bytes: usize) -> (Planes, Vec<i128>) {
        let (len, width) = (values.len(), 8 * bytes as u32);
        let values = Integers::from(values.to_vec());
        let mut planes = Planes::zeroed(&self.device, len, bytes).unwrap();
        planes.store(&self.device, 0, &Tensor::new(&self.device, &values).unwrap(), width).unwrap();
        let mut words = Reference.planes(len, bytes).unwrap();
        Reference.store(&mut words, 0, &values, width).unwrap();
        (planes, words)
    }

    #[track_caller]
    fn check_msm(&self, scalars: &[Fr]) {
        let expected = Reference.msm(&self.reference, scalars).unwrap();
        assert_eq!(self.bases.msm(&self.device, scalars).unwrap(), expected);
    }

    /// Rows of `lengths` bytes: all ones, all zeros, and then random.
    #[track_caller]
    fn check_bits(&self, lengths: &[usize]) {
        let (mut rng, stride) = (rng(), lengths.iter().max().map_or(0, |longest| longest + 1));
        let value = |index| match index / stride {
            0 => -1,
            1 => 0,
            _ => i128::from(rng.next_u32() as i16),
        };
        let (planes, words) =
            self.store(&(0..lengths.len() * stride).map(value).collect::<Vec<_>>(), 2);
        fn rows<'a, P>(planes: &'a P, lengths: &[usize], stride: usize) -> Vec<BitRow<'a, P>> {
            let row = |(r, &len)| BitRow { planes, plane: r % 2, start: r * stride, len };
            lengths.iter().enumerate().map(row).collect()
        }
        let blinds = blinds(lengths.len());
        assert_eq!(
            self.bases.commit_bits(&self.device, &rows(&planes, lengths, stride), &blinds).unwrap(),
            Reference
                .commit_bits(&self.reference, &rows(&words, lengths, stride), &blinds)
                .unwrap()
        );
    }

    #[track_caller]
    fn check_integers(&self, values: &[i128], field: BitField, rows: usize, row_len: usize) {
        let ((planes, words), blinds) = (self.store(values, 16), blinds(rows));
        let (view, reference) = (View { planes: &planes, field }, View { planes: &words, field });
        assert_eq!(
            self.bases.commit_integers(&self.device, view, row_len, &blinds).unwrap(),
            Reference.commit_integers(&self.reference, reference, row_len, &blinds).unwrap()
        );
    }
}

fn random_scalars(len: usize) -> Vec<Fr> {
    let mut rng = rng();
    (0..len).map(|_| Fr::rand(&mut rng)).collect()
}

/// The zero blind falls on the row of zero bits, whose commitment is then the identity.
fn blinds(len: usize) -> Vec<Fr> {
    [-Fr::ONE, Fr::ZERO, Fr::ONE].into_iter().chain(random_scalars(len)).take(len).collect()
}

fn random_integers(len: usize, width: u32) -> Vec<i128> {
    let mut rng = rng();
    let mut word = || (i128::from(rng.next_u64()) << 64) | i128::from(rng.next_u64());
    (0..len).map(|_| word() >> (128 - width)).collect()
}

#[test]
fn msm_of_random_scalars() {
    let both = Both::new(&hard_points(257));
    for len in SIZES.into_iter().chain([257]) {
        both.check_msm(&random_scalars(len));
    }
}

#[test]
fn msm_of_extreme_and_equal_scalars() {
    let both = Both::new(&hard_points(237));
    let half = Fr::from(2).inverse().unwrap();
    for scalar in [Fr::ZERO, Fr::ONE, -Fr::ONE, Fr::from(128), Fr::from(-128), random_scalars(1)[0]]
    {
        both.check_msm(&[scalar; 237]);
    }
    // The two scalars furthest from zero, and one wide scalar among zeros.
    both.check_msm(&[half, Fr::ONE, -half]);
    both.check_msm(&[&[Fr::ZERO; 236][..], &[half]].concat());
}

#[test]
fn msm_over_equal_and_opposite_generators() {
    let p = G1Affine::generator();
    Both::new(&[p; 129]).check_msm(&[Fr::from(5); 129]);
    Both::new(&[p, -p].repeat(64)).check_msm(&[Fr::from(5); 128]);
}

#[test]
fn bits_through_tables_of_every_size() {
    let both = Both::new(&hard_points(8 * 37));
    both.check_bits(&[]);
    both.check_bits(&[0, 0]);
    let ragged = [37, 37, 0, 1, 36].repeat(8);
    for (lengths, bits) in [(&[37, 5, 9][..], 1), (&ragged, 2), (&[5; 237], 4), (&[2; 1025], 8)] {
        assert_eq!(
            BitPlan::new(lengths, both.bases.room(&both.device)).tiles().next().unwrap().bits(),
            bits
        );
        both.check_bits(lengths);
    }
}

#[test]
fn integers_of_every_kind_of_field() {
    let both = Both::new(&hard_points(129));
    let rounded = |low, width, signed| BitField { low, width, signed, round: true };
    let mut values = random_integers(40, 128);
    values[..6].copy_from_slice(&[-1, i128::MAX, i128::MIN, 0, 1 << 126, (1 << 31) - 1]);
    let fields = [
        BitField::bit(3),
        BitField::whole(1, true),
        BitField::whole(32, true),
        BitField::whole(32, false),
        rounded(1, 127, true),
        rounded(2, 126, false),
    ];
    for field in fields {
        // The third row is cut short by the end of the view, and the fourth lies past it.
        both.check_integers(&values, field, 4, 17);
    }
    let field = BitField::whole(44, true);
    both.check_integers(&values, field, 0, 17);
    both.check_integers(&values, field, 3, 0);
    both.check_integers(&[0; 129], field, 1, 129);
    both.check_integers(&[-3; 3 * 129], field, 3, 129);
    both.check_integers(&random_integers(237 * 5, 9), field, 237, 5);
}

#[test]
fn work_larger_than_its_room_is_tiled() {
    let both = Both::new(&hard_points(300)).with_room(20_000);
    assert_eq!(plan::scalar_tile(3, 300, 44, both.bases.room(&both.device)), (1, 75));
    both.check_integers(&random_integers(800, 44), BitField::whole(44, true), 3, 300);
    both.check_msm(&random_scalars(300));
    assert!(BitPlan::new(&[9; 100], both.bases.room(&both.device)).tiles().count() > 1);
    both.check_bits(&[9; 100]);
}
