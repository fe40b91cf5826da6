//! The pairing, and its other two groups as bytes. Each element has exactly one encoding.

use ark_bls12_381::{Fq, Fq2, Fq6, Fq12};
use ark_ff::{AdditiveGroup, BigInt, Field, PrimeField, Zero};
use ark_serialize::{CanonicalDeserialize, CanonicalSerialize};
use blst::{blst_fp, blst_fp2, blst_fp6, blst_fp12};
use rayon::prelude::*;

use super::Fr;
use crate::Rejection;

pub const KEY_BYTES: usize = 96;
pub const TARGET_BYTES: usize = 288;

/// A point of G2 that has passed the curve and subgroup checks.
pub type Key = blstrs::G2Projective;

/// From the compressed Zcash encoding.
pub fn decode_key(bytes: &[u8; KEY_BYTES]) -> Result<Key, Rejection> {
    let point: Option<blstrs::G2Affine> = blstrs::G2Affine::from_compressed(bytes).into();
    point.map(Key::from).ok_or(Rejection::Point)
}

/// An element of GT. The default is 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Target(blst_fp12);

impl Target {
    /// `Π e(points[i], keys[i])`. There may be fewer points than keys.
    pub fn pair(points: &[blstrs::G1Affine], keys: &[blstrs::G2Affine]) -> Self {
        const PAIRS_PER_TASK: usize = 128;
        let miller_loop = |(points, keys): (&[blstrs::G1Affine], &[blstrs::G2Affine])| {
            let pairs = points.iter().zip(keys).map(|(p, q)| (*p.as_ref(), *q.as_ref()));
            // blst's batched loop does not handle the identity, which is all zeros.
            let (p, q): (Vec<_>, Vec<_>) =
                pairs.filter(|(p, q)| *p != Default::default() && *q != Default::default()).unzip();
            if p.is_empty() { blst_fp12::default() } else { blst_fp12::miller_loop_n(&q, &p) }
        };
        let keys = keys[..points.len()].par_chunks(PAIRS_PER_TASK);
        let loops = points.par_chunks(PAIRS_PER_TASK).zip(keys).map(miller_loop);
        Self::from_miller_loop(loops.reduce(blst_fp12::default, |a, b| a * b))
    }

    pub fn from_miller_loop(value: blst_fp12) -> Self {
        Self(value.final_exp())
    }

    /// `Π bases[i]^exponents[i]`, four bits at a time.
    pub fn product(bases: &[Self], exponents: &[Fr]) -> Self {
        assert_eq!(bases.len(), exponents.len());
        let powers = |base: &Self| -> Vec<blst_fp12> {
            std::iter::successors(Some(base.0), |power| Some(*power * base.0)).take(15).collect()
        };
        let powers: Vec<_> = bases.iter().map(powers).collect();
        let exponents: Vec<_> = exponents.iter().map(|exponent| exponent.into_bigint().0).collect();
        let mut product = blst_fp12::default();
        for digit in (0..64).rev() {
            (0..4).for_each(|_| product *= product);
            for (powers, limbs) in powers.iter().zip(&exponents) {
                match (limbs[digit / 16] >> (digit % 16 * 4)) & 15 {
                    0 => {}
                    value => product *= powers[value as usize - 1],
                }
            }
        }
        Self(product)
    }

    /// An element c₀ + c₁w has norm 1, so b = (1 + c₀) / c₁ in Fq⁶ determines it. The identity has
    /// c₁ = 0 and takes b = 0, which would otherwise stand for −1, an element outside GT.
    pub fn encode(self) -> [u8; TARGET_BYTES] {
        let Fq12 { c0, c1 } = from_blst(self.0);
        let b = c1.inverse().map_or(Fq6::ZERO, |inverse| (Fq6::ONE + c0) * inverse);
        let mut bytes = [0; TARGET_BYTES];
        b.serialize_compressed(&mut bytes[..]).expect("six elements of 48 bytes");
        bytes
    }

    /// (b + w) / (b − w), if that is in GT.
    pub fn decode(bytes: &[u8; TARGET_BYTES]) -> Result<Self, Rejection> {
        let b = Fq6::deserialize_compressed(&bytes[..]).map_err(|_| Rejection::Target)?;
        if b.is_zero() {
            return Ok(Self::default());
        }
        let element = to_blst(Fq12::new(b, Fq6::ONE) / Fq12::new(b, -Fq6::ONE));
        if element.in_group() { Ok(Self(element)) } else { Err(Rejection::Target) }
    }
}

// Both libraries build the same tower over the same Montgomery form.
fn from_blst(element: blst_fp12) -> Fq12 {
    let fq = |x: blst_fp| Fq::new_unchecked(BigInt(x.l));
    let fq2 = |x: blst_fp2| Fq2::new(fq(x.fp[0]), fq(x.fp[1]));
    let fq6 = |x: blst_fp6| Fq6::new(fq2(x.fp2[0]), fq2(x.fp2[1]), fq2(x.fp2[2]));
    Fq12::new(fq6(element.fp6[0]), fq6(element.fp6[1]))
}

fn to_blst(element: Fq12) -> blst_fp12 {
    let fq2 = |x: Fq2| blst_fp2 { fp: [x.c0, x.c1].map(|x| blst_fp { l: x.0.0 }) };
    let fq6 = |x: Fq6| blst_fp6 { fp2: [x.c0, x.c1, x.c2].map(fq2) };
    blst_fp12 { fp6: [element.c0, element.c1].map(fq6) }
}

#[cfg(test)]
mod tests {
    use ark_bls12_381::{Bls12_381, G1Affine, G2Affine};
    use ark_ec::AffineRepr;
    use ark_ec::pairing::Pairing;
    use ark_ff::BigInteger;
    use group::Group;
    use sha2::{Digest, Sha256};

    use super::*;
    use crate::crypto::encoding::{Point, to_blst_scalar};

    /// `Π e(a · g₁, b · g₂)`.
    fn paired(multiples: &[(u64, u64)]) -> Target {
        let times = |&(a, b): &(u64, u64)| {
            let [a, b] = [a, b].map(|n| to_blst_scalar(&n.into()));
            (
                blstrs::G1Affine::from(Point::generator() * a),
                blstrs::G2Affine::from(Key::generator() * b),
            )
        };
        let (points, keys): (Vec<_>, Vec<_>) = multiples.iter().map(times).unzip();
        Target::pair(&points, &keys)
    }

    #[test]
    fn pairings_and_their_powers_are_those_of_arkworks() {
        let generator = Bls12_381::pairing(G1Affine::generator(), G2Affine::generator());
        let many: Vec<_> = (0..300).map(|index| (index, 2)).chain([(5, 0)]).collect();
        assert_eq!(from_blst(paired(&many).0), (generator * Fr::from(299 * 300)).0);
        assert_eq!(paired(&[(0, 1), (1, 0)]), Target::default());

        let exponents = [-Fr::from(3), Fr::from(0), Fr::from(7).inverse().unwrap()];
        let product = Target::product(&[2, 9, 14].map(|a| paired(&[(a, 1)])), &exponents);
        assert_eq!(from_blst(product.0), (generator * -Fr::from(4)).0);
    }

    #[test]
    fn elements_of_gt_survive_their_encoding_and_the_identity_is_zeros() {
        for multiple in [0, 1, 77] {
            let element = paired(&[(multiple, 1)]);
            assert_eq!(Target::decode(&element.encode()), Ok(element));
        }
        assert_eq!(Target::default().encode(), [0; TARGET_BYTES]);
    }

    /// blstrs compresses with code of its own. `docs/format.md` gives the same hash.
    #[test]
    fn the_encoding_of_the_generator_is_the_known_one() {
        let mut expected = Vec::new();
        blstrs::Compress::write_compressed(blstrs::Gt::generator(), &mut expected).unwrap();
        assert_eq!(paired(&[(1, 1)]).encode()[..], expected);
        assert_eq!(
            hex::encode(Sha256::digest(expected)),
            "2276128cd9326ecb99f8bb25ea892beed11ca9e3323e9d5aca77d51c66f026ae"
        );
    }

    #[test]
    fn elements_outside_gt_or_oddly_encoded_are_refused() {
        // Every b gives an element of norm 1, and this power of one is cyclotomic too.
        let unitary = Fq12::new(Fq6::ONE, Fq6::ONE) / Fq12::new(Fq6::ONE, -Fq6::ONE);
        let mut cyclotomic = unitary;
        cyclotomic.frobenius_map_in_place(2);
        for outside in [unitary, cyclotomic * unitary] {
            assert_eq!(Target::decode(&Target(to_blst(outside)).encode()), Err(Rejection::Target));
        }
        for element in [Target::default(), paired(&[(1, 1)])] {
            for coordinate in 0..6 {
                let mut bytes = element.encode();
                let own = &mut bytes[48 * coordinate..][..48];
                let mut unreduced = BigInt::<6>::deserialize_compressed(&own[..]).unwrap();
                unreduced.add_with_carry(&Fq::MODULUS);
                own.copy_from_slice(&unreduced.to_bytes_le());
                assert_eq!(Target::decode(&bytes), Err(Rejection::Target));
                for top_bit in [0x80, 0x40, 0x20] {
                    let mut bytes = element.encode();
                    bytes[48 * coordinate + 47] |= top_bit;
                    assert_eq!(Target::decode(&bytes), Err(Rejection::Target));
                }
            }
        }
    }

    #[test]
    fn keys_outside_g2_or_oddly_encoded_are_refused() {
        let encode = |point: G2Affine| {
            let mut bytes = [0; KEY_BYTES];
            point.serialize_compressed(&mut bytes[..]).unwrap();
            bytes
        };
        assert_eq!(decode_key(&encode(G2Affine::generator())), Ok(Key::generator()));
        assert_eq!(decode_key(&encode(G2Affine::zero())), Ok(Key::identity()));
        let lift = |x: u64| G2Affine::get_point_from_x_unchecked(Fq2::from(x), true);
        let outside =
            (1..).filter_map(lift).find(|p| !p.is_in_correct_subgroup_assuming_on_curve());
        let mut dirty_identity = encode(G2Affine::zero());
        dirty_identity[95] = 1;
        let mut unreduced = encode(G2Affine::generator());
        let mut x = G2Affine::generator().x.c0.into_bigint();
        x.add_with_carry(&Fq::MODULUS);
        unreduced[48..].copy_from_slice(&x.to_bytes_be());
        for bytes in [encode(outside.unwrap()), dirty_identity, unreduced] {
            assert_eq!(decode_key(&bytes), Err(Rejection::Point));
        }
    }
}
