//! Scalars and points as bytes. Each has exactly one encoding, and no other is accepted.

use ark_ff::{BigInt, BigInteger, PrimeField};
use ark_serialize::CanonicalSerialize;
use group::Group;
use rayon::prelude::*;

use super::{Fr, G1Affine};
use crate::Rejection;

pub const SCALAR_BYTES: usize = 32;
pub const POINT_BYTES: usize = 48;

/// A point of G1 in the compressed Zcash encoding, not yet checked.
pub type PointBytes = [u8; POINT_BYTES];

/// A point that has passed the curve and subgroup checks.
pub type Point = blstrs::G1Projective;

pub fn encode_scalar(scalar: Fr) -> [u8; SCALAR_BYTES] {
    let mut bytes = [0; SCALAR_BYTES];
    bytes.copy_from_slice(&scalar.into_bigint().to_bytes_le());
    bytes
}

pub fn decode_scalar(bytes: &[u8; SCALAR_BYTES]) -> Result<Fr, Rejection> {
    let (limbs, _) = bytes.as_chunks::<8>();
    let limbs = std::array::from_fn(|index| u64::from_le_bytes(limbs[index]));
    Fr::from_bigint(BigInt(limbs)).ok_or(Rejection::Scalar)
}

pub fn encode_point(point: impl Into<G1Affine>) -> PointBytes {
    let mut bytes = [0; POINT_BYTES];
    point.into().serialize_compressed(&mut bytes[..]).expect("a compressed point is 48 bytes");
    bytes
}

pub fn decode_point(bytes: &PointBytes) -> Result<Point, Rejection> {
    let point: Option<blstrs::G1Affine> = blstrs::G1Affine::from_compressed(bytes).into();
    point.map(Point::from).ok_or(Rejection::Point)
}

pub fn decode_points(points: &[PointBytes]) -> Result<Vec<Point>, Rejection> {
    points.par_iter().map(decode_point).collect()
}

pub fn to_blst_scalar(scalar: &Fr) -> blstrs::Scalar {
    blstrs::Scalar::from_u64s_le(&scalar.into_bigint().0).expect("both libraries use one field")
}

/// G1 or G2.
pub trait Curve: Group<Scalar = blstrs::Scalar> {
    fn multi_exp(points: &[Self], scalars: &[blstrs::Scalar]) -> Self;
}

impl Curve for blstrs::G1Projective {
    fn multi_exp(points: &[Self], scalars: &[blstrs::Scalar]) -> Self {
        Self::multi_exp(points, scalars)
    }
}

impl Curve for blstrs::G2Projective {
    fn multi_exp(points: &[Self], scalars: &[blstrs::Scalar]) -> Self {
        Self::multi_exp(points, scalars)
    }
}

/// `Σ scalars[i] · points[i]`.
pub fn linear_combination<G: Curve>(points: &[G], scalars: &[Fr]) -> G {
    assert_eq!(points.len(), scalars.len());
    let share = points.len().div_ceil(rayon::current_num_threads()).max(256);
    let parts = points.par_chunks(share).zip(scalars.par_chunks(share));
    parts
        .map(|(points, scalars)| {
            G::multi_exp(points, &scalars.iter().map(to_blst_scalar).collect::<Vec<_>>())
        })
        .sum()
}

pub fn is_identity(point: impl Group) -> bool {
    point.is_identity().into()
}

#[cfg(test)]
mod tests {
    use ark_bls12_381::Fq;
    use ark_ec::AffineRepr;

    use super::*;

    #[test]
    fn scalars_at_or_above_the_prime_are_refused() {
        let largest = -Fr::from(1);
        assert_eq!(decode_scalar(&encode_scalar(largest)), Ok(largest));
        let prime = Fr::MODULUS.to_bytes_le().try_into().unwrap();
        assert_eq!(decode_scalar(&prime), Err(Rejection::Scalar));
    }

    #[test]
    fn arkworks_and_blst_agree_on_points() {
        let scalars = [Fr::from(0), Fr::from(5), -Fr::from(3)];
        let points =
            [G1Affine::generator(), G1Affine::zero(), (G1Affine::generator() * Fr::from(7)).into()];
        let decoded = decode_points(&points.map(encode_point)).unwrap();
        let expected = encode_point(G1Affine::generator() * -Fr::from(21));
        assert_eq!(linear_combination(&decoded, &scalars).to_compressed(), expected);
        assert!(is_identity(linear_combination(&decoded[1..2], &scalars[1..2])));
    }

    #[test]
    #[should_panic(expected = "assertion")]
    fn a_point_without_a_scalar_is_not_dropped_from_a_combination() {
        linear_combination(&decode_points(&[encode_point(G1Affine::generator())]).unwrap(), &[]);
    }

    #[test]
    fn points_off_the_curve_or_subgroup_or_oddly_encoded_are_refused() {
        let lift = |x: u64| G1Affine::get_point_from_x_unchecked(Fq::from(x), true);
        let outside =
            (1..).filter_map(lift).find(|p| !p.is_in_correct_subgroup_assuming_on_curve());
        let mut off_curve = [0; POINT_BYTES];
        (off_curve[0], off_curve[47]) = (0x80, (1..).find(|&x| lift(x.into()).is_none()).unwrap());
        let mut unflagged = encode_point(G1Affine::generator());
        unflagged[0] &= 0x7f;
        let mut dirty_identity = encode_point(G1Affine::zero());
        dirty_identity[47] = 1;
        let mut signed_identity = encode_point(G1Affine::zero());
        signed_identity[0] |= 0x20;

        // The same point again, with the prime added to its x.
        let small = (1..).map(|k| G1Affine::from(G1Affine::generator() * Fr::from(k)));
        let small = small.into_iter().find(|p| p.x.into_bigint().num_bits() < 378).unwrap();
        let mut x = small.x.into_bigint();
        x.add_with_carry(&Fq::MODULUS);
        let mut unreduced: PointBytes = x.to_bytes_be().try_into().unwrap();
        unreduced[0] |= encode_point(small)[0] & 0xe0;

        for bytes in [
            encode_point(outside.unwrap()),
            off_curve,
            unflagged,
            dirty_identity,
            signed_identity,
            unreduced,
        ] {
            assert_eq!(decode_point(&bytes), Err(Rejection::Point));
        }
    }
}
