//! The generators, from RFC 9380 hash-to-curve: nobody knows a relation among them.
//!
//! Hashing them is slow, so a [`Cache`] may keep them in blocks. A block is used only if its SHA-256
//! is the one [pinned](super::pins) here, so a cache needs no trust.

use std::ops::{Deref, Range};
use std::sync::{Arc, Mutex, PoisonError};

use ark_serialize::CanonicalDeserialize;
use group::{Curve, UncompressedEncoding};
use rayon::prelude::*;
use sha2::{Digest, Sha256};

use super::encoding::Point;
use super::pairing::Key;
use super::{G1Affine, pins};

const G1_TAG: &[u8] = b"ZKDL-V01-CS01-with-BLS12381G1_XMD:SHA-256_SSWU_RO_";
const G2_TAG: &[u8] = b"ZKDL-V02-CS01-with-BLS12381G2_XMD:SHA-256_SSWU_RO_";

/// Somewhere to keep bytes between runs. It may lose them, or return anything.
pub trait Cache: Sync {
    /// What was written under `name`, which should be `len` bytes.
    fn read(&self, name: &str, len: usize) -> Option<Vec<u8>>;
    fn write(&self, name: &str, bytes: &[u8]);
    /// Whether it is worth deriving a whole block where only a part is needed.
    fn is_writable(&self) -> bool;
}

pub struct NoCache;

impl Cache for NoCache {
    fn read(&self, _: &str, _: usize) -> Option<Vec<u8>> {
        None
    }

    fn write(&self, _: &str, _: &[u8]) {}

    fn is_writable(&self) -> bool {
        false
    }
}

/// G₀, G₁, … for vector entries, H for blinds, and U for inner products.
pub struct Generators {
    pub entries: Family<Point>,
    pub blinder: Point,
    pub product: Point,
}

impl Generators {
    /// The first `len` generators.
    pub fn new(len: usize) -> Self {
        Self::cached(len, &NoCache)
    }

    pub fn cached(len: usize, cache: &dyn Cache) -> Self {
        let hash = |message| Point::hash_to_curve(message, G1_TAG, &[]);
        Self { entries: ENTRIES.first(len, cache), blinder: hash(b"H"), product: hash(b"U") }
    }
}

/// Γ₀, Γ₁, … for the columns of a [grid](super::grid).
pub type Keys = Family<Key>;

impl Keys {
    pub fn cached(len: usize, cache: &dyn Cache) -> Self {
        KEYS.first(len, cache)
    }
}

/// The first members of a [`Sequence`].
pub struct Family<G> {
    derived: Arc<Vec<G>>,
    len: usize,
}

impl<G> Deref for Family<G> {
    type Target = [G];

    fn deref(&self) -> &[G] {
        &self.derived[..self.len]
    }
}

pub static ENTRIES: Sequence<Point> = Sequence {
    letter: b'G',
    hash: |message| Point::hash_to_curve(message, G1_TAG, &[]),
    pins: &pins::ENTRIES,
    derived: Mutex::new(None),
};

pub static KEYS: Sequence<Key> = Sequence {
    letter: b'K',
    hash: |message| Key::hash_to_curve(message, G2_TAG, &[]),
    pins: &pins::KEYS,
    derived: Mutex::new(None),
};

/// The hashes of a letter followed by an index. A process derives each only once.
pub struct Sequence<G> {
    letter: u8,
    hash: fn(&[u8]) -> G,
    /// The end of each block, and the SHA-256 of its points in the uncompressed Zcash encoding.
    pub pins: &'static [(usize, &'static str)],
    derived: Mutex<Option<Arc<Vec<G>>>>,
}

impl<G: Curve<Affine: UncompressedEncoding>> Sequence<G> {
    fn first(&self, len: usize, cache: &dyn Cache) -> Family<G> {
        // The lock is not held while hashing: rayon may run another caller on this thread.
        let known = || self.derived.lock().unwrap_or_else(PoisonError::into_inner);
        let mut derived = known().clone().unwrap_or_default();
        if derived.len() < len {
            derived = Arc::new(self.extended(derived.to_vec(), len, cache));
            let mut known = known();
            if known.as_ref().is_none_or(|known| known.len() < derived.len()) {
                *known = Some(derived.clone());
            }
        }
        Family { derived, len }
    }

    /// `points`, which are the first of the sequence, with at least `len` in all.
    fn extended(&self, mut points: Vec<G>, len: usize, cache: &dyn Cache) -> Vec<G> {
        let starts = std::iter::once(0).chain(self.pins.iter().map(|&(end, _)| end));
        for (start, &(end, pin)) in starts.zip(self.pins).take_while(|&(start, _)| start < len) {
            if end <= points.len() {
                continue;
            }
            let name = format!("{}-{start}-{end}", char::from(self.letter));
            let stored = cache.read(&name, (end - start) * Self::encoded_len());
            if let Some(block) = stored.and_then(|bytes| Self::decode(&bytes, pin)) {
                points.splice(start.., block);
            } else if cache.is_writable() {
                points.extend(self.derive(points.len()..end));
                cache.write(&name, &Self::encode(&points[start..]));
            } else {
                points.extend(self.derive(points.len()..end.min(len)));
            }
        }
        points.extend(self.derive(points.len()..len));
        points
    }

    /// How many a cache can hold.
    pub fn cacheable(&self) -> usize {
        self.pins.last().map_or(0, |&(end, _)| end)
    }

    pub fn derive(&self, indices: Range<usize>) -> Vec<G> {
        let message = |index: usize| [&[self.letter], &(index as u64).to_be_bytes()[..]].concat();
        indices.into_par_iter().map(|index| (self.hash)(&message(index))).collect()
    }

    fn encoded_len() -> usize {
        <G::Affine as UncompressedEncoding>::Uncompressed::default().as_ref().len()
    }

    pub fn encode(points: &[G]) -> Vec<u8> {
        let encode = |point: &G| point.to_affine().to_uncompressed().as_ref().to_vec();
        points.par_iter().flat_map_iter(encode).collect()
    }

    /// The pin vouches for the points, so they need no subgroup check.
    fn decode(bytes: &[u8], pin: &str) -> Option<Vec<G>> {
        if hex::encode(Sha256::digest(bytes)) != pin {
            return None;
        }
        let decode = |bytes: &[u8]| {
            let mut encoded = <G::Affine as UncompressedEncoding>::Uncompressed::default();
            encoded.as_mut().copy_from_slice(bytes);
            Option::from(G::Affine::from_uncompressed_unchecked(&encoded))
                .map(|point: G::Affine| G::identity() + point)
        };
        bytes.par_chunks_exact(Self::encoded_len()).map(decode).collect()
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
    use std::collections::BTreeMap;

    use ark_bls12_381::{G1Projective, G2Projective, g1, g2};
    use ark_ec::hashing::HashToCurve;
    use ark_ec::hashing::curve_maps::wb::WBMap;
    use ark_ec::hashing::map_to_curve_hasher::MapToCurveBasedHasher;
    use ark_ff::field_hashers::DefaultFieldHasher;

    use super::*;

    type Hasher<G, Config> = MapToCurveBasedHasher<G, DefaultFieldHasher<Sha256>, WBMap<Config>>;

    #[test]
    fn generators_match_an_independent_hash_to_curve() {
        let hasher = Hasher::<G1Projective, g1::Config>::new(G1_TAG).unwrap();
        Generators::new(2);
        let generators = Generators::new(259);
        let ours = [
            generators.entries[0],
            generators.entries[258],
            generators.blinder,
            generators.product,
        ];
        let messages: [&[u8]; 4] = [b"G\0\0\0\0\0\0\0\0", b"G\0\0\0\0\0\0\x01\x02", b"H", b"U"];
        assert_eq!(to_arkworks(&ours), messages.map(|message| hasher.hash(message).unwrap()));
    }

    #[test]
    fn keys_match_an_independent_hash_to_curve() {
        let hasher = Hasher::<G2Projective, g2::Config>::new(G2_TAG).unwrap();
        let ours = Keys::cached(3, &NoCache)[2].to_compressed();
        let ours = ark_bls12_381::G2Affine::deserialize_compressed(&ours[..]).unwrap();
        assert_eq!(ours, hasher.hash(b"K\0\0\0\0\0\0\0\x02").unwrap());
    }

    #[derive(Default)]
    struct Shelf {
        blocks: Mutex<BTreeMap<String, Vec<u8>>>,
        read_only: bool,
    }

    impl Cache for Shelf {
        fn read(&self, name: &str, _: usize) -> Option<Vec<u8>> {
            self.blocks.lock().unwrap().get(name).cloned()
        }

        fn write(&self, name: &str, bytes: &[u8]) {
            self.blocks.lock().unwrap().insert(name.into(), bytes.into());
        }

        fn is_writable(&self) -> bool {
            !self.read_only
        }
    }

    fn check_cache<G: Curve<Affine: UncompressedEncoding>>(sequence: &Sequence<G>) {
        let (first, second) = (sequence.pins[0].0, sequence.pins[1].0);
        let (expected, mut shelf) = (sequence.derive(0..second), Shelf::default());
        assert!(sequence.extended(expected[..3].to_vec(), first + 1, &shelf) == expected);
        let intact = shelf.blocks.lock().unwrap().clone();

        // With its blocks at hand, a sequence hashes nothing.
        let unhashed = Sequence { hash: |_| panic!(), derived: Mutex::new(None), ..*sequence };
        assert!(unhashed.extended(expected[..3].to_vec(), second, &shelf) == expected);

        // Other points of the group, a block cut short, and an empty one.
        let len = Sequence::<G>::encoded_len();
        let damages: [fn(&mut Vec<u8>, usize); 3] =
            [|bytes, len| bytes.rotate_left(len), Vec::truncate, |bytes, _| bytes.clear()];
        for (round, damage) in damages.into_iter().enumerate() {
            damage(shelf.blocks.lock().unwrap().values_mut().next().unwrap(), len);
            shelf.read_only = round == 1;
            assert!(sequence.extended(vec![], second, &shelf) == expected);
            assert_eq!(*shelf.blocks.lock().unwrap() == intact, !shelf.read_only);
        }
    }

    #[test]
    fn a_cache_saves_hashing_and_a_damaged_one_changes_no_generator() {
        check_cache(&ENTRIES);
        check_cache(&KEYS);
    }
}
