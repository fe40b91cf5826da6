//! The prover's side of [`zkdl_verifier::crypto::inner_product`].

use ark_ff::{AdditiveGroup, Field};
use rayon::prelude::*;
use zkdl_verifier::crypto::encoding::encode_point;
use zkdl_verifier::crypto::hiding::{Constraint, Hidden};
use zkdl_verifier::crypto::inner_product::link;
use zkdl_verifier::crypto::multilinear::{block_factors, dot, halve, inverse};

use super::generators::CommitKey;
use super::hiding::HidingSender;
use super::random::SecretScalars;
use super::transcript::Sender;
use crate::Result;
use crate::backend::{Backend, Fr};

/// What opens a commitment.
pub(crate) struct Opening {
    pub u: SecretScalars,
    pub blind: Fr,
}

/// Opens a commitment in `rounds` rounds. The returned constraint ties the opening to `y`.
pub(crate) fn prove<B: Backend>(
    backend: &B,
    key: &CommitKey<B>,
    sender: &mut HidingSender,
    Opening { u, blind }: &Opening,
    a: &[Fr],
    rounds: u32,
    y: &Hidden,
) -> Result<Constraint> {
    let (s, sigma) = (sender.randomness.scalars(a.len()), sender.randomness.scalars(1));
    sender.clear.send_point(&encode_point(backend.msm(&key.bases, &s)? + key.blinder * sigma[0]));
    let mask_product = sender.send(dot(&s, a));
    let c = sender.clear.transcript.challenge();
    let z: Vec<Fr> = s.iter().zip(u.iter()).map(|(s, u)| c * u + s).collect();
    let masked_product = dot(&z, a);
    sender.clear.send_scalar(masked_product);
    sender.clear.send_scalar(sigma[0] + c * blind);
    prove_in_the_clear(backend, key, &mut sender.clear, z, a.to_vec(), rounds)?;
    Ok(link(y, &mask_product, c, masked_product))
}

/// A round is one MSM over all generators. Folding them by this many rounds at once costs about as
/// many again, and makes the later rounds almost free.
const ROUNDS_TO_FOLD: u32 = 4;

/// The rounds.
pub(crate) fn prove_in_the_clear<B: Backend>(
    backend: &B,
    key: &CommitKey<B>,
    sender: &mut Sender,
    mut z: Vec<Fr>,
    mut a: Vec<Fr>,
    rounds: u32,
) -> Result<()> {
    let xi = sender.transcript.challenge();
    // The challenges that the generators have not been folded by.
    let (mut xs, mut folded) = (Vec::new(), None);
    for round in 0..rounds {
        if round == ROUNDS_TO_FOLD && rounds > 2 * ROUNDS_TO_FOLD {
            folded = backend.fold_bases(&key.bases, z.len(), &block_factors(Fr::ONE, &xs));
            xs.retain(|_| folded.is_none());
        }
        let (half, factors) = (z.len() / 2, block_factors(Fr::ONE, &xs));
        let bases = folded.as_ref().unwrap_or(&key.bases);
        for (z_half, other_start) in [(&z[half..], 0), (&z[..half], half)] {
            let mut scalars = vec![Fr::ZERO; z.len() * factors.len()];
            scalars.par_chunks_mut(2 * half).zip(&factors).for_each(|(block, factor)| {
                block[other_start..]
                    .iter_mut()
                    .zip(z_half)
                    .for_each(|(scalar, z)| *scalar = *z * factor);
            });
            let product = key.product * (xi * dot(z_half, &a[other_start..]));
            sender.send_point(&encode_point(backend.msm(bases, &scalars)? + product));
        }
        let x = sender.transcript.challenge();
        (z, a) = (halve(&z, inverse(x)), halve(&a, x));
        xs.push(x);
    }
    z.iter().for_each(|entry| sender.send_scalar(*entry));
    Ok(())
}

#[cfg(test)]
mod tests {
    use zkdl_verifier::crypto::encoding::decode_point;
    use zkdl_verifier::crypto::generators::{Generators, to_arkworks};
    use zkdl_verifier::crypto::hiding::{HidingReceiver, proof_bytes as hiding_bytes};
    use zkdl_verifier::crypto::inner_product::{proof_bytes, verify};
    use zkdl_verifier::crypto::transcript::{Receiver, Transcript};

    use super::*;
    use crate::Rejection;
    use crate::backend::cpu::Cpu;
    use crate::backend::reference::Reference;
    use crate::backend::{G1Affine, G1Projective};
    use crate::prover::random::Secret;
    use crate::prover::simulator::settle;
    use zkdl_verifier::crypto::batch::Pending;
    use zkdl_verifier::crypto::inner_product::{Combination, rounds_to};

    /// Opens a commitment that has `extra` added to it, claiming a product that is `error` too large.
    fn verdict(len: usize, extra: G1Projective, error: u64) -> Result<(), Rejection> {
        let rounds = rounds_to(len, 32);
        let mut randomness = Secret::from_bytes([2; 32]);
        let (u, a, blind) = (randomness.scalars(len), randomness.scalars(len), Fr::from(9));
        let key = CommitKey::new(&Reference, len.max(2)).unwrap();
        let commitment = Reference.msm(&key.bases, &u).unwrap() + key.blinder * blind + extra;

        let mut sender = HidingSender::new(
            &Reference,
            &key,
            Sender::new(Transcript::new(b"test", &[])),
            randomness,
            2,
        )
        .unwrap();
        let y = sender.send(dot(&u, &a) + Fr::from(error));
        let constraint =
            prove(&Reference, &key, &mut sender, &Opening { u, blind }, &a, rounds, &y).unwrap();
        let (proof, _) = sender.finish(&Reference, &key, &[constraint]).unwrap();
        assert_eq!(proof.len(), proof_bytes(len, rounds) + hiding_bytes(2));

        let generators = Generators::new(len.max(2));
        let mut receiver =
            HidingReceiver::new(Receiver::new(Transcript::new(b"test", &[]), &proof))?;
        let y = receiver.receive()?;
        let rows = vec![decode_point(&encode_point(commitment))?];
        let (constraint, equation) = verify(
            &generators,
            &mut receiver,
            Combination { points: rows, scalars: vec![Fr::ONE] },
            &a,
            rounds,
            &y,
        )?;
        receiver.finish(&generators, &[constraint])?;
        settle(Pending { opening: equation.defer(), key: None })
    }

    #[test]
    fn true_openings_pass_at_any_length() {
        for len in [1, 32, 37, 40, 192] {
            assert_eq!(verdict(len, G1Projective::ZERO, 0), Ok(()));
        }
    }

    #[test]
    fn folding_the_generators_changes_no_message() {
        fn messages<B: Backend>(backend: &B) -> Vec<u8> {
            let (len, mut randomness) = (2 << (2 * ROUNDS_TO_FOLD), Secret::from_bytes([3; 32]));
            let [z, a] = [len; 2].map(|len| randomness.scalars(len).to_vec());
            let mut sender = Sender::new(Transcript::new(b"test", &[]));
            let key = CommitKey::new(backend, len).unwrap();
            prove_in_the_clear(backend, &key, &mut sender, z, a, len.ilog2()).unwrap();
            sender.finish()
        }
        assert_eq!(messages(&Cpu::new()), messages(&Reference));
    }

    #[test]
    fn a_wrong_product_is_caught() {
        assert_eq!(verdict(96, G1Projective::ZERO, 1), Err(Rejection::Relations));
    }

    #[test]
    fn a_commitment_with_anything_else_in_it_is_caught() {
        let generators = Generators::new(97);
        let others =
            [generators.entries[0], generators.entries[96], generators.blinder, generators.product];
        for extra in to_arkworks(&others) {
            assert_eq!(verdict(96, G1Affine::into(extra), 0), Err(Rejection::Opening));
        }
    }
}
