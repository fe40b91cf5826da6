//! The verifier of one chunk. It mirrors the prover, message for message.

use super::chunk::Chunk;
use super::claims::Instance;
use super::layout::LANES;
use super::openings::{Columns, LaneTerm, Lanes, MatrixTerm};
use super::schedule::{self, BooleanityMessages, Party, ProductMessages};
use crate::Rejection;
use crate::crypto::encoding::Point;
use crate::crypto::generators::Generators;
use crate::crypto::hiding::{Hidden, HidingReceiver};
use crate::crypto::multilinear::{eq_weights, variables};
use crate::crypto::sumcheck::Rounds;
use crate::crypto::transcript::{Receiver, Transcript};
use crate::crypto::{Fr, inner_product};

/// The commitments that `transcript` is already bound to.
pub struct KnownRows<'a> {
    pub start: &'a [Point],
    pub end: &'a [Point],
    /// All rows of each part of the data set.
    pub data: &'a [Vec<Point>; 2],
}

impl KnownRows<'_> {
    /// All the rows that `chunk` opens, in order.
    pub fn after(&self, mut bit_rows: Vec<Point>, chunk: &Chunk<'_>) -> Vec<Point> {
        bit_rows.extend(self.start.iter().chain(self.end));
        for (rows, opened) in self.data.iter().zip(&chunk.data_rows) {
            bit_rows.extend(opened.iter().map(|&row| rows[row]));
        }
        bit_rows
    }
}

pub fn verify(
    chunk: &Chunk<'_>,
    generators: &Generators,
    transcript: Transcript,
    known: &KnownRows<'_>,
    proof: &[u8],
) -> Result<(), Rejection> {
    let mut receiver = HidingReceiver::new(Receiver::new(transcript, proof))?;
    let rows = known.after(receiver.clear.points(chunk.plan.bit_rows)?, chunk);

    let mut reduced = schedule::reduce(chunk, &mut Listener { chunk, source: &mut receiver })?;

    let (link, equation) = inner_product::verify(
        generators,
        &mut receiver,
        (rows, &reduced.rows),
        &reduced.columns,
        &reduced.value,
    )?;
    reduced.constraints.push(link);
    receiver.finish(generators, &reduced.constraints)?;
    equation.check()
}

/// Where hidden scalars come from: a proof or, in the simulator, thin air.
pub trait Messages {
    fn next(&mut self) -> Result<Hidden, Rejection>;
    fn transcript(&mut self) -> &mut Transcript;
}

impl Messages for HidingReceiver<'_> {
    fn next(&mut self) -> Result<Hidden, Rejection> {
        self.receive()
    }

    fn transcript(&mut self) -> &mut Transcript {
        &mut self.clear.transcript
    }
}

/// The party that has no witness.
pub struct Listener<'a, M> {
    pub chunk: &'a Chunk<'a>,
    pub source: &'a mut M,
}

impl<M: Messages> Listener<'_, M> {
    fn pair(&mut self) -> Result<[Hidden; 2], Rejection> {
        Ok([self.source.next()?, self.source.next()?])
    }

    fn rounds(&mut self, count: usize) -> Result<Rounds, Rejection> {
        let mut rounds = Rounds::default();
        for _ in 0..count {
            rounds.push(self.pair()?, self.transcript().challenge());
        }
        Ok(rounds)
    }
}

impl<M: Messages> Party for Listener<'_, M> {
    type Error = Rejection;

    fn transcript(&mut self) -> &mut Transcript {
        self.source.transcript()
    }

    fn products(
        &mut self,
        instances: &[Instance<'_>],
        rounds: usize,
    ) -> Result<ProductMessages, Rejection> {
        let (total, rounds) = (self.source.next()?, self.rounds(rounds)?);
        let values = instances.iter().map(|_| self.pair()).collect::<Result<_, _>>()?;
        Ok(ProductMessages { total, rounds, values })
    }

    fn booleanity(
        &mut self,
        weights: &[Fr],
        point: &[Fr],
    ) -> Result<BooleanityMessages, Rejection> {
        let (columns, rows) = (self.rounds(point.len())?, self.rounds(variables(weights.len()))?);
        Ok(BooleanityMessages { columns, rows, values: self.pair()? })
    }

    fn rows(&mut self, _: &[MatrixTerm]) -> Result<Rounds, Rejection> {
        self.rounds(self.chunk.plan.row_rounds)
    }

    fn columns(&mut self, columns: &Columns) -> Result<(Rounds, Vec<Lanes>), Rejection> {
        let slots = self.chunk.circuit.slots;
        let rounds = self.rounds(variables(slots))?;
        let bound = columns.bind_slots(&eq_weights(&rounds.challenges, slots));
        Ok((rounds, bound))
    }

    fn lanes(&mut self, _: &[LaneTerm], _: &[Fr]) -> Result<Rounds, Rejection> {
        self.rounds(variables(LANES))
    }
}
