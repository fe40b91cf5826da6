//! The verifier of one chunk. It mirrors the prover, message for message.

use super::chunk::Chunk;
use super::claims::Instance;
use super::layout::LANES;
use super::openings::{Columns, LaneTerm, Lanes, MatrixTerm};
use super::schedule::{self, BooleanityMessages, GridWeights, Party, Positions, ProductMessages};
use crate::Rejection;
use crate::crypto::batch::Pending;
use crate::crypto::encoding::Point;
use crate::crypto::generators::Generators;
use crate::crypto::hiding::{Hidden, HidingReceiver};
use crate::crypto::inner_product::{self, Combination};
use crate::crypto::multilinear::variables;
use crate::crypto::sumcheck::Rounds;
use crate::crypto::transcript::{Receiver, Transcript};
use crate::crypto::{Fr, grid};

/// The commitments that `transcript` is already bound to.
pub struct KnownRows<'a> {
    pub start: &'a [Point],
    pub end: &'a [Point],
    /// Those of the states that never change, and of the earlier tensors that states start from.
    pub fixed: &'a [Point],
    pub inherited: &'a [Point],
    /// All rows of each part of the data set.
    pub data: &'a [Vec<Point>; 2],
}

impl KnownRows<'_> {
    /// The rows of integers that `chunk` opens, in order.
    pub fn opened_by(&self, chunk: &Chunk<'_>) -> Vec<Point> {
        let data = self.data.iter().zip(&chunk.data_rows);
        let data = data.flat_map(|(rows, opened)| opened.iter().map(|&row| &rows[row]));
        let inherited = if chunk.plan.is_first { self.inherited } else { &[] };
        [self.start, self.end, self.fixed, inherited]
            .into_iter()
            .flatten()
            .chain(data)
            .copied()
            .collect()
    }
}

/// Checks all but what it returns. `generators` has one for each pad.
pub fn verify(
    chunk: &Chunk<'_>,
    generators: &Generators,
    transcript: Transcript,
    known: &KnownRows<'_>,
    proof: &[u8],
) -> Result<Pending, Rejection> {
    let plan = &chunk.plan;
    let mut receiver = HidingReceiver::new(Receiver::new(transcript, proof))?;
    let (lines, sent_rows) = match plan.grid {
        Some(grid) => (receiver.clear.targets(grid.lines)?, vec![]),
        None => (vec![], receiver.clear.points(plan.bit_rows)?),
    };

    let mut reduced = schedule::reduce(chunk, &mut Listener { chunk, source: &mut receiver })?;

    let (bit_weights, integer_weights) = reduced.rows.split_at(plan.bit_rows);
    let (mut combined, grid_opening) = match plan.grid.zip(reduced.grid) {
        Some((grid, GridWeights { scale, point })) => {
            let opening = grid::Opening::read(&mut receiver.clear, grid, lines, &point)?;
            (Combination { points: vec![opening.sum], scalars: vec![scale] }, Some(opening))
        }
        None => (Combination { points: sent_rows, scalars: bit_weights.into() }, None),
    };
    combined.points.extend(known.opened_by(chunk));
    combined.scalars.extend(integer_weights);

    let (link, equation) = inner_product::verify(
        generators,
        &mut receiver,
        combined,
        &reduced.columns,
        chunk.circuit.scheme.opening_rounds,
        &reduced.value,
    )?;
    reduced.constraints.push(link);
    receiver.finish(generators, &reduced.constraints)?;
    let key = grid_opening.map(grid::Opening::check).transpose()?;
    Ok(Pending { opening: equation.defer(), key })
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
        instances: &[Instance],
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
        let rounds = self.rounds(variables(self.chunk.circuit.scheme.slots))?;
        let bound = columns.bind_slots(&rounds.challenges);
        Ok((rounds, bound))
    }

    fn lanes(&mut self, _: &[LaneTerm], _: &[Fr]) -> Result<Rounds, Rejection> {
        self.rounds(variables(LANES))
    }

    fn positions(
        &mut self,
        positions: &Positions,
        _: &[Fr],
        _: &[Fr],
    ) -> Result<Rounds, Rejection> {
        self.rounds(variables(positions.weights.len()))
    }
}
