//! Provers that lie in the messages of a sumcheck or of the opening, so that one check alone can tell.

use std::ops::ControlFlow;

use ark_ff::{AdditiveGroup, Field};
use zkdl_verifier::crypto::batch::{Batch, Pending};
use zkdl_verifier::crypto::encoding::{decode_point, encode_point};
use zkdl_verifier::crypto::generators::{Generators, NoCache};
use zkdl_verifier::crypto::hiding::HidingReceiver;
use zkdl_verifier::crypto::inner_product::{self, Combination};
use zkdl_verifier::crypto::multilinear::dot;
use zkdl_verifier::crypto::transcript::{Receiver, Transcript};
use zkdl_verifier::graph::Hint;
use zkdl_verifier::spec::Spec;
use zkdl_verifier::statement::budget::Budget;
use zkdl_verifier::statement::proof_file::ProofFile;
use zkdl_verifier::statement::setup::Version;

use super::crooked::{Crooked, Lie, Stray};
use super::false_commitments::odd_spec;
use super::forger::{Case, Moment, honestly, in_chunk, verdict_of};
use super::{VERSIONS, all_differ};
use crate::Rejection::{self, Opening, Relations};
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
    let backend = Crooked::default();
    let lies = [Lie::RoundSum, Lie::RightPadding, Lie::LaneSum, Lie::RowValue];
    // Version 1 never asks for the value of a row.
    for (version, lie) in VERSIONS
        .into_iter()
        .flat_map(|it| lies.map(|lie| (it, lie)))
        .filter(|it| *it != (Version::One, Lie::RowValue))
    {
        let case = Case::new(&odd_spec(1)).in_version(version);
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
    let chunk = case.setup.chunk(0).unwrap();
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

        let clear = Sender::new(Transcript::new(b"test", &[]));
        let mut sender = HidingSender::new(&Reference, &key, clear, randomness, 2).unwrap();
        let y = sender.send(dot(&u, &a) - shift);
        sender.clear.send_point(&encode_point(Reference.msm(&key.bases, &s).unwrap()));
        let mask_product = sender.send(dot(&s, &a));
        let c = sender.clear.transcript.challenge();
        let z: Vec<Fr> = s.iter().zip(&u).map(|(s, u)| c * u + s).collect();
        let masked_product = dot(&z, &a) - c * shift;
        sender.clear.send_scalar(masked_product);
        sender.clear.send_scalar(Fr::ZERO);
        prove_in_the_clear(&Reference, &key, &mut sender.clear, z, a.clone(), 1).unwrap();
        let link = inner_product::link(&y, &mask_product, c, masked_product);
        let (proof, _) = sender.finish(&Reference, &key, &[link]).unwrap();

        let generators = Generators::new(LEN);
        let mut receiver =
            HidingReceiver::new(Receiver::new(Transcript::new(b"test", &[]), &proof))?;
        let (y, rows) = (receiver.receive()?, vec![decode_point(&encode_point(commitment))?]);
        let (link, equation) = inner_product::verify(
            &generators,
            &mut receiver,
            Combination { points: rows, scalars: vec![Fr::ONE] },
            &a,
            1,
            &y,
        )?;
        receiver.finish(&generators, &[link])?;
        simulator::settle(Pending { opening: equation.defer(), key: None })
    };
    assert_eq!([Fr::ZERO, Fr::ONE].map(verdict), [Ok(()), Err(Opening)]);
}

#[test]
fn rows_committed_under_other_keys_are_caught_in_whichever_batch() {
    let case = Case::new(&Spec { steps_per_chunk: Some(1), ..odd_spec(2) });
    let mut forger = case.forger();
    let honest = forger.forge(&honestly);
    forger.prover.grid_keys.swap(0, 1);
    for (index, chunk) in forger.forge(&honestly).chunks.into_iter().enumerate() {
        let mut forgery = honest.clone();
        forgery.chunks[index] = chunk;
        for capacity in [1, Batch::CAPACITY] {
            let mut file = <ProofFile>::from_bytes(forgery.bytes()).unwrap();
            file.batch_capacity = capacity;
            let verdict = file.verify(Budget::default(), &NoCache, &|_| ControlFlow::Continue(()));
            assert_eq!(verdict_of(verdict), in_chunk(index, Rejection::FoldedKey));
        }
    }
}
