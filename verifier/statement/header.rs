//! The start of a proof file: the statement, which every chunk's transcript absorbs.

use super::data_commitment::{DataCommitment, SHAPE_BYTES};
use super::setup::Setup;
use crate::crypto::encoding::{POINT_BYTES, PointBytes};
use crate::crypto::hash::digest;
use crate::spec::{Spec, limits};
use crate::wire::{Kind, PREFIX_BYTES, Reader, Writer};
use crate::{Error, Rejection, Result};

/// The bytes before the first commitment, besides the spec's text.
const PREAMBLE_BYTES: usize = PREFIX_BYTES + 8 + SHAPE_BYTES + 1;

pub struct Header {
    pub bytes: Vec<u8>,
    pub data: DataCommitment,
    /// The states before the first step.
    pub start: Vec<PointBytes>,
}

impl Header {
    /// The most bytes that [`read_setup`](Self::read_setup) looks at.
    pub const LONGEST_PREAMBLE: usize = PREAMBLE_BYTES + limits::SPEC_BYTES;

    pub fn new(setup: &Setup, data: DataCommitment, start: Vec<PointBytes>) -> Self {
        let mut writer = Writer::new(Kind::PROOF);
        writer
            .block(setup.model.spec.to_string().as_bytes())
            .raw(&[setup.has_private_initial_weights().into()]);
        data.write(&mut writer);
        Self { bytes: writer.raw(start.as_flattened()).finish().to_vec(), data, start }
    }

    /// The length of a header whose spec has `spec_bytes` bytes.
    pub fn len(setup: &Setup, spec_bytes: usize) -> usize {
        PREAMBLE_BYTES
            + spec_bytes
            + (setup.data_rows().iter().sum::<usize>() + setup.boundary_rows()) * POINT_BYTES
    }

    /// The setup that a proof's first `bytes` declare, and the length of its header.
    pub fn read_setup(bytes: &[u8]) -> Result<(Setup, usize), Rejection> {
        let mut reader = Reader::new(Kind::PROOF, bytes)?;
        let (text, private, shape) =
            (reader.block()?, reader.flag()?, DataCommitment::read_shape(&mut reader)?);
        let setup = || -> Result<Setup> {
            let spec: Spec = str::from_utf8(text)
                .map_err(|_| Error::Spec("the spec is not UTF-8".into()))?
                .parse()?;
            Setup::new(&spec, shape, private)
        };
        let setup = setup().map_err(|error| Rejection::Statement(error.to_string()))?;
        let len = Self::len(&setup, text.len());
        Ok((setup, len))
    }

    /// Reads exactly the header that `setup` came from.
    pub fn read(setup: &Setup, bytes: Vec<u8>) -> Result<Self, Rejection> {
        let mut reader = Reader::new(Kind::PROOF, &bytes)?;
        let _already_read = (reader.block()?, reader.flag()?);
        let (data, start) =
            (DataCommitment::read(&mut reader)?, reader.points(setup.boundary_rows())?);
        reader.finish()?;
        Ok(Self { bytes, data, start })
    }

    pub fn digest(&self) -> [u8; 32] {
        digest("zkdl statement", &[&self.bytes])
    }
}
