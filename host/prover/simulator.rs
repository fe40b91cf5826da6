//! Zero knowledge, shown: a simulator with no witness, whose proofs a verifier accepts if the
//! simulator can foresee its challenges. Also the weights that tests need from inside the reduction.

use ark_ff::{AdditiveGroup, Field};
use zkdl_verifier::crypto::batch::{Batch, Pending};
use zkdl_verifier::crypto::encoding::{PointBytes, decode_points, encode_point};
use zkdl_verifier::crypto::generators::{Generators, Keys, NoCache, to_arkworks};
use zkdl_verifier::crypto::hiding::{Constraint, Hidden, HidingReceiver, quadratic};
use zkdl_verifier::crypto::inner_product::link;
use zkdl_verifier::crypto::multilinear::dot;
use zkdl_verifier::crypto::transcript::{Receiver, Transcript};
use zkdl_verifier::protocol::schedule::{self, Reduced};
use zkdl_verifier::protocol::verifier::{KnownRows, Listener, Messages};
use zkdl_verifier::protocol::{Chunk, Public};

use super::chunk::send_rows;
use super::generators::CommitKey;
use super::inner_product::prove_in_the_clear;
use super::random::Secret;
use super::transcript::Sender;
use crate::Rejection;
use crate::backend::cpu::Cpu;
use crate::backend::{Backend, Fr, G1Affine, G1Projective};

/// Sends uniform values where a prover sends blinded ones.
struct Simulator {
    sender: Sender,
    randomness: Secret,
    hidden: usize,
    blinder: G1Affine,
}

impl Messages for Simulator {
    fn next(&mut self) -> Result<Hidden, Rejection> {
        let masked = self.scalar();
        self.sender.send_scalar(masked);
        self.hidden += 1;
        Ok(Hidden::unmask(masked, self.hidden - 1))
    }

    fn transcript(&mut self) -> &mut Transcript {
        &mut self.sender.transcript
    }
}

impl Simulator {
    fn scalar(&mut self) -> Fr {
        self.randomness.scalars(1)[0]
    }

    fn send(&mut self, point: G1Projective) {
        self.sender.send_point(&encode_point(point));
    }

    fn point(&mut self) -> G1Projective {
        self.blinder * self.scalar()
    }

    fn send_any_point(&mut self) -> G1Projective {
        let point = self.point();
        self.send(point);
        point
    }

    /// The next challenge, whatever is sent before it: the transcript is deaf.
    fn foresee(&self) -> Fr {
        self.sender.transcript.clone().challenge()
    }
}

/// A proof of `chunk` from its public rows alone. It picks each Σ-protocol's response first, and
/// solves the verifier's equation for the message before the challenge.
pub(crate) fn simulate(
    chunk: &Chunk<'_>,
    known: &KnownRows<'_>,
    transcript: Transcript,
    randomness: Secret,
) -> crate::Result<Vec<u8>> {
    let transcript = transcript.into_coins();
    let cpu = Cpu::new();
    let key = CommitKey::new(&cpu, chunk.plan.generators())?;
    let mut simulator =
        Simulator { sender: Sender::new(transcript), randomness, hidden: 0, blinder: key.blinder };
    let pads = simulator.send_any_point();
    let bit_rows: Vec<G1Affine> =
        (0..chunk.plan.bit_rows).map(|_| simulator.point().into()).collect();
    let keys = Keys::cached(chunk.plan.grid.map_or(0, |grid| grid.columns), &NoCache);
    let grid = send_rows(&mut simulator.sender, chunk.plan.grid, &bit_rows, &keys);
    let Reduced { mut constraints, value, rows: weights, columns, grid: grid_weights } =
        schedule::reduce(chunk, &mut Listener { chunk, source: &mut simulator })?;

    // The grid's opening needs the rows, and nothing of what they hold.
    if let Some((grid, weights)) = grid.zip(grid_weights) {
        grid.open(&mut simulator.sender, &keys, &weights.point);
    }
    let rows = [bit_rows, to_arkworks(&known.opened_by(chunk))].concat();
    let combined = cpu.msm(&cpu.bases(&rows, key.blinder)?, &weights)?;
    let (c, z, blind) =
        (simulator.foresee(), simulator.randomness.scalars(columns.len()), simulator.scalar());
    simulator.send(cpu.msm(&key.bases, &z)? + key.blinder * blind - combined * c);
    let mask_product = simulator.next()?;
    assert_eq!(simulator.transcript().challenge(), c);
    let masked_product = dot(&z, &columns);
    simulator.sender.send_scalar(masked_product);
    simulator.sender.send_scalar(blind);
    prove_in_the_clear(
        &cpu,
        &key,
        &mut simulator.sender,
        z.to_vec(),
        columns,
        chunk.circuit.scheme.opening_rounds,
    )?;
    constraints.push(link(&value, &mask_product, c, masked_product));

    let mixer = simulator.transcript().challenge();
    let (c, z) = (simulator.foresee(), simulator.randomness.scalars(simulator.hidden));
    let (pad_blind, product_blind, t1) =
        (simulator.scalar(), simulator.scalar(), simulator.point());
    simulator.send(cpu.msm(&key.bases, &z)? + key.blinder * pad_blind - pads * c);
    simulator.send(
        key.product * quadratic(&constraints, mixer, &z, c) + key.blinder * product_blind - t1 * c,
    );
    simulator.send(t1);
    z.iter()
        .chain(&[pad_blind, product_blind])
        .for_each(|&scalar| simulator.sender.send_scalar(scalar));
    Ok(simulator.sender.finish())
}

/// The weight that the opening of `proof` gives each row: bits, start, end, then data.
pub(crate) fn row_weights(
    chunk: &Chunk<'_>,
    public: &Public<'_>,
    proof: &[u8],
) -> crate::Result<Vec<Fr>> {
    let mut receiver = HidingReceiver::new(Receiver::new(chunk.transcript(public), proof))?;
    match chunk.plan.grid {
        Some(grid) => receiver.clear.targets(grid.lines).map(drop)?,
        None => receiver.clear.points(chunk.plan.bit_rows).map(drop)?,
    }
    Ok(schedule::reduce(chunk, &mut Listener { chunk, source: &mut receiver })?.rows)
}

/// The verdict on a chunk that has passed all else.
pub(crate) fn settle(pending: Pending) -> Result<(), Rejection> {
    let mut batch = Batch::default();
    batch.push(0, pending);
    batch.failures(&NoCache, 1).pop().map_or(Ok(()), |(_, reason)| Err(reason))
}

/// Changes what the first two `rows` commit to, but not their combination under `weights`.
pub(crate) fn shift_unnoticed(rows: &mut [PointBytes], weights: &[Fr]) {
    let entry = to_arkworks(&Generators::new(1).entries)[0];
    let points = to_arkworks(&decode_points(&rows[..2]).unwrap());
    assert_ne!(weights[1], Fr::ZERO);
    rows[0] = encode_point(points[0] + entry);
    rows[1] = encode_point(points[1] - entry * (weights[0] * weights[1].inverse().unwrap()));
}

/// For each constraint, the weight that the opened value gives each of its factors. A factor with
/// none would be the prover's free choice.
pub(crate) fn weights_of_factors(chunk: &Chunk<'_>) -> crate::Result<Vec<Vec<Fr>>> {
    let (sender, randomness) =
        (Sender::new(Transcript::new(b"test", &[])), Secret::from_bytes([0; 32]));
    let mut source = Simulator { sender, randomness, hidden: 0, blinder: G1Affine::identity() };
    let reduced = schedule::reduce(chunk, &mut Listener { chunk, source: &mut source })?;
    let pad_weights = |value: &Hidden| -> Vec<Fr> {
        let alone = [Constraint { total: value.clone(), products: vec![] }];
        let at = |pads: &[Fr]| quadratic(&alone, Fr::ONE, pads, Fr::ONE);
        let unit =
            |pad: usize| Vec::from_iter((0..source.hidden).map(|other| Fr::from(other == pad)));
        (0..source.hidden).map(|pad| at(&unit(pad)) - at(&vec![Fr::ZERO; source.hidden])).collect()
    };
    let opened = pad_weights(&reduced.value);
    let of_constraint = |constraint: &Constraint| {
        constraint
            .products
            .iter()
            .flatten()
            .map(|factor| dot(&pad_weights(factor), &opened))
            .collect()
    };
    Ok(reduced.constraints.iter().map(of_constraint).collect())
}
