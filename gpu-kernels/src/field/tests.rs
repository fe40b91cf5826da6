//! The host build of the field arithmetic against arkworks.

use ark_ff::{AdditiveGroup, BigInt, Field, MontBackend, MontConfig, PrimeField, UniformRand};
use rand_chacha::{ChaCha8Rng, rand_core::SeedableRng};

use super::{Fp, Prime};

type Ark<C, const WORDS: usize> = ark_ff::Fp<MontBackend<C, WORDS>, WORDS>;

fn limbs<const N: usize, const WORDS: usize>(integer: BigInt<WORDS>) -> [u32; N] {
    bytemuck::cast_slice(&integer.0).try_into().unwrap()
}

/// Extreme values and extreme limb patterns, which Montgomery form makes different things.
fn hard_elements<C: MontConfig<WORDS>, const WORDS: usize>() -> Vec<Ark<C, WORDS>> {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut elements = vec![Ark::ZERO, Ark::ONE, Ark::from(2)];
    for bits in [1, 31, 32, 33, 64, 96, 224, Ark::<C, WORDS>::MODULUS_BIT_SIZE - 1] {
        let ones = BigInt([u64::MAX; WORDS]) >> (64 * WORDS as u32 - bits);
        elements.extend([Ark::new_unchecked(ones), Ark::new_unchecked(BigInt::one() << bits)]);
    }
    elements.extend((0..8).map(|_| Ark::rand(&mut rng)));
    elements.iter().flat_map(|&x| [x, -x]).collect()
}

fn matches_arkworks<C: MontConfig<WORDS>, const WORDS: usize, const N: usize>()
where
    Fp<N>: Prime<N>,
{
    let ours = |x: Ark<C, WORDS>| Fp::<N>(limbs(x.0));
    assert_eq!(Fp::ONE, ours(Ark::ONE));
    let largest = Ark::from_le_bytes_mod_order(&vec![0xff; 4 * N]);
    assert_eq!(Fp::to_montgomery([u32::MAX; N]), ours(largest));
    let elements = hard_elements::<C, WORDS>();
    for &x in &elements {
        let a = ours(x);
        assert_eq!([-a, a.double(), a.square()], [-x, x.double(), x.square()].map(ours));
        assert_eq!(a.from_montgomery(), limbs(x.into_bigint()));
        assert_eq!(Fp::to_montgomery(limbs(x.into_bigint())), a);
        for &y in &elements {
            let b = ours(y);
            assert_eq!([a + b, a - b, a * b], [x + y, x - y, x * y].map(ours));
            assert_eq!(Fp::sum_of_products(a, b, b, b), ours(x * y + y * y));
            assert_eq!(a == b, x == y);
        }
    }
}

#[test]
fn fr_matches_arkworks() {
    matches_arkworks::<ark_bls12_381::FrConfig, 4, 8>();
}

#[test]
fn fq_matches_arkworks() {
    matches_arkworks::<ark_bls12_381::FqConfig, 6, 12>();
}
