//! Verifying the chunks of one statement.

use super::header::Header;
use super::setup::Setup;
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
    setup: &'a Setup,
    statement: [u8; 32],
    data: [Vec<Point>; 2],
    /// One for each pad. The others are needed only for a batch.
    generators: Generators,
}

impl<'a> ChunkVerifier<'a> {
    pub fn new(setup: &'a Setup, header: &Header, cache: &dyn Cache) -> Result<Self, Rejection> {
        let data = [decode_points(&header.data.rows[0])?, decode_points(&header.data.rows[1])?];
        let pads = setup.plans().map(|plan| plan.hidden);
        Ok(Self {
            setup,
            statement: header.digest(),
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
            .split_at_checked(self.setup.end_rows(index) * POINT_BYTES)
            .ok_or(Rejection::Length)?;
        let end = Boundary::decode(end.as_chunks().0.to_vec())?;
        let chunk = self.setup.chunk(index);
        let transcript = chunk.transcript(&Public {
            statement: self.statement,
            start: &start.bytes,
            end: &end.bytes,
        });
        let known = KnownRows { start: &start.points, end: &end.points, data: &self.data };
        let pending = verifier::verify(&chunk, &self.generators, transcript, &known, proof)?;
        Ok((end, pending))
    }
}
