//! The Pedersen generators, from RFC 9380 hash-to-curve: nobody knows a relation among them.

use std::sync::{Arc, Mutex, PoisonError};

use ark_serialize::CanonicalDeserialize;
use group::Curve;
use rayon::prelude::*;

use super::G1Affine;
use super::encoding::Point;

const TAG: &[u8] = b"ZKDL-V01-CS01-with-BLS12381G1_XMD:SHA-256_SSWU_RO_";

fn hash(message: &[u8]) -> Point {
    Point::hash_to_curve(message, TAG, &[])
}

/// G₀, G₁, … for vector entries, H for blinds, and U for inner products.
pub struct Generators {
    derived: Arc<Vec<Point>>,
    len: usize,
    pub blinder: Point,
    pub product: Point,
}

impl Generators {
    /// The first `len` generators. A process derives each only once.
    pub fn new(len: usize) -> Self {
        static DERIVED: Mutex<Option<Arc<Vec<Point>>>> = Mutex::new(None);
        // The lock is not held while hashing: rayon may run another caller on this thread.
        let cache = || DERIVED.lock().unwrap_or_else(PoisonError::into_inner);
        let mut derived = cache().clone().unwrap_or_default();
        if derived.len() < len {
            let mut longer = derived.to_vec();
            let entry = |index: usize| hash(&[b"G", &(index as u64).to_be_bytes()[..]].concat());
            longer.par_extend((derived.len()..len).into_par_iter().map(entry));
            derived = Arc::new(longer);
            let mut cache = cache();
            if cache.as_ref().is_none_or(|cached| cached.len() < len) {
                *cache = Some(derived.clone());
            }
        }
        Self { derived, len, blinder: hash(b"H"), product: hash(b"U") }
    }

    pub fn entries(&self) -> &[Point] {
        &self.derived[..self.len]
    }
}

/// `points` in arkworks types.
pub fn to_arkworks(points: &[Point]) -> Vec<G1Affine> {
    let convert = |point: &Point| {
        G1Affine::deserialize_uncompressed_unchecked(&point.to_affine().to_uncompressed()[..])
            .expect("both libraries use one encoding")
    };
    points.par_iter().map(convert).collect()
}

#[cfg(test)]
mod tests {
    use ark_bls12_381::G1Projective;
    use ark_bls12_381::g1::Config;
    use ark_ec::hashing::HashToCurve;
    use ark_ec::hashing::curve_maps::wb::WBMap;
    use ark_ec::hashing::map_to_curve_hasher::MapToCurveBasedHasher;
    use ark_ff::field_hashers::DefaultFieldHasher;

    use super::*;

    #[test]
    fn generators_match_an_independent_hash_to_curve() {
        type Hasher =
            MapToCurveBasedHasher<G1Projective, DefaultFieldHasher<sha2::Sha256>, WBMap<Config>>;
        let hasher = Hasher::new(TAG).unwrap();
        Generators::new(2);
        let generators = Generators::new(259);
        let ours = [
            generators.entries()[0],
            generators.entries()[258],
            generators.blinder,
            generators.product,
        ];
        let messages: [&[u8]; 4] = [b"G\0\0\0\0\0\0\0\0", b"G\0\0\0\0\0\0\x01\x02", b"H", b"U"];
        assert_eq!(to_arkworks(&ours), messages.map(|message| hasher.hash(message).unwrap()));
    }
}
