//! Provers that lie in the messages of a sumcheck or of the opening, so that one check alone can tell.

use ark_ff::{AdditiveGroup, Field};
use zkdl_verifier::crypto::encoding::{decode_point, encode_point};
use zkdl_verifier::crypto::generators::Generators;
use zkdl_verifier::crypto::hiding::HidingReceiver;
use zkdl_verifier::crypto::inner_product;
use zkdl_verifier::crypto::multilinear::dot;
use zkdl_verifier::crypto::transcript::{Receiver, Transcript};
use zkdl_verifier::graph::Hint;

use super::all_differ;
use super::crooked::{Crooked, Lie, Stray};
use super::false_commitments::odd_spec;
use super::forger::{Case, Moment, honestly, in_chunk};
use crate::Rejection::{Opening, Relations};
use crate::backend::reference::Reference;
use crate::backend::{Backend, Fr};
use crate::prover::generators::CommitKey;
use crate::prover::hiding::HidingSender;
use crate::prover::inner_product::prove_in_the_clear;
use crate::prover::random::Secret;
use crate::prover::simulator;
use crate::prover::transcript::Sender;

#[test]
fn a_false_round_or_a_false_operand_is_caught_though_the_trace_is_true() {
    let (case, backend) = (Case::new(&odd_spec(1)), Crooked::default());
    for lie in [Lie::RoundSum, Lie::RightPadding] {
        backend.tell(lie);
        assert_eq!(case.forger_on(&backend).verdict(&honestly), in_chunk(0, Relations));
    }
}

#[test]
fn booleanity_shown_for_other_rows_than_the_committed_ones_is_caught() {
    let (case, backend) = (Case::new(&odd_spec(1)), Crooked::default());
    let selector = case.bits("the loss", |hint| matches!(hint, Hint::IsZero(_)))[0];
    backend.tell(Lie::CleanBits);
    let verdict = case.forger_on(&backend).verdict(&|moment| {
        if matches!(moment, Moment::Value(_, node, _) if node == selector) {
            backend.plant(0, Stray::Bit { entry: 0, bit: 7, amount: 2 });
        }
    });
    assert_eq!(verdict, in_chunk(0, Relations));
}

#[test]
fn every_factor_that_the_prover_names_reaches_the_opening_with_a_weight_of_its_own() {
    let case = Case::new(&odd_spec(3));
    let chunk = case.setup.chunk(0);
    let weights = simulator::weights_of_factors(&chunk).unwrap();
    assert_eq!(weights.len(), chunk.plan.stages.len() + 1);
    assert!(all_differ(weights.concat().into_iter().chain([Fr::ZERO])));
}

#[test]
fn a_product_generator_in_the_commitment_cannot_shift_the_opened_value() {
    const LEN: usize = 64;
    let verdict = |shift: Fr| {
        let mut randomness = Secret::from_bytes([4; 32]);
        let [u, s, a] = [(); 3].map(|()| randomness.scalars(LEN).to_vec());
        let key = CommitKey::new(&Reference, LEN).unwrap();
        let commitment = Reference.msm(&key.bases, &u).unwrap() + key.product * shift;

        let clear = Sender::new(Transcript::new(&[]));
        let mut sender = HidingSender::new(&Reference, &key, clear, randomness, 2).unwrap();
        let y = sender.send(dot(&u, &a) - shift);
        sender.clear.send_point(&encode_point(Reference.msm(&key.bases, &s).unwrap()));
        let mask_product = sender.send(dot(&s, &a));
        let c = sender.clear.transcript.challenge();
        let z: Vec<Fr> = s.iter().zip(&u).map(|(s, u)| c * u + s).collect();
        let masked_product = dot(&z, &a) - c * shift;
        sender.clear.send_scalar(masked_product);
        sender.clear.send_scalar(Fr::ZERO);
        prove_in_the_clear(&Reference, &key, &mut sender.clear, z, a.clone()).unwrap();
        let link = inner_product::link(&y, &mask_product, c, masked_product);
        let (proof, _) = sender.finish(&Reference, &key, &[link]).unwrap();

        let generators = Generators::new(LEN);
        let mut receiver = HidingReceiver::new(Receiver::new(Transcript::new(&[]), &proof))?;
        let (y, rows) = (receiver.receive()?, vec![decode_point(&encode_point(commitment))?]);
        let (link, equation) =
            inner_product::verify(&generators, &mut receiver, (rows, &[Fr::ONE]), &a, &y)?;
        receiver.finish(&generators, &[link])?;
        equation.check()
    };
    assert_eq!([Fr::ZERO, Fr::ONE].map(verdict), [Ok(()), Err(Opening)]);
}
