//! Verifying the chunks of one statement.

use super::chain::Chain;
use super::header::{Header, Subject};
use crate::crypto::batch::Pending;
use crate::crypto::encoding::{POINT_BYTES, Point, PointBytes, decode_points};
use crate::crypto::generators::{Cache, Generators};
use crate::protocol::Public;
use crate::protocol::verifier::{self, KnownRows};
use crate::{Rejection, Result};

/// The commitment to all states between two chunks. After the last, the released model follows.
pub struct Boundary {
    pub bytes: Vec<PointBytes>,
    points: Vec<Point>,
}

impl Boundary {
    pub fn decode(bytes: Vec<PointBytes>) -> Result<Self, Rejection> {
        Ok(Self { points: decode_points(&bytes)?, bytes })
    }
}

/// What verifying any chunk of one statement needs.
pub struct ChunkVerifier<'a> {
    chain: &'a Chain,
    statement: [u8; 32],
    fixed: Vec<Point>,
    inherited: Vec<Point>,
    data: [Vec<Point>; 2],
    /// One for each pad. The others are needed only for a batch.
    generators: Generators,
}

impl<'a> ChunkVerifier<'a> {
    pub fn new(
        subject: &'a impl Subject,
        header: &Header,
        cache: &dyn Cache,
    ) -> Result<Self, Rejection> {
        let data = [decode_points(&header.data.rows[0])?, decode_points(&header.data.rows[1])?];
        let earlier = decode_points(&header.rows.earlier)?;
        let inherited = subject.earlier_rows().1.into_iter().flat_map(|rows| &earlier[rows]);
        let pads = subject.plans().map(|plan| plan.hidden);
        Ok(Self {
            chain: subject,
            statement: header.digest(),
            fixed: decode_points(&header.rows.fixed)?,
            inherited: inherited.copied().collect(),
            data,
            generators: Generators::cached(pads.fold(0, usize::max), cache),
        })
    }

    /// Verifies that chunk `index` leads from `start` to the boundary that its `bytes` begin with,
    /// but for what it leaves pending.
    pub fn verify(
        &self,
        index: usize,
        start: &Boundary,
        bytes: &[u8],
    ) -> Result<(Boundary, Pending)> {
        let (end, proof) = bytes
            .split_at_checked(self.chain.end_rows(index) * POINT_BYTES)
            .ok_or(Rejection::Length)?;
        let end = Boundary::decode(end.as_chunks().0.to_vec())?;
        let chunk = self.chain.chunk(index)?;
        let transcript = chunk.transcript(&Public {
            statement: self.statement,
            start: &start.bytes,
            end: &end.bytes,
        });
        let known = KnownRows {
            start: &start.points,
            end: &end.points,
            fixed: &self.fixed,
            inherited: &self.inherited,
            data: &self.data,
        };
        let pending = verifier::verify(&chunk, &self.generators, transcript, &known, proof)?;
        Ok((end, pending))
    }
}
