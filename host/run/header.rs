//! The start of a proof file: the statement, which every chunk's transcript absorbs.

use zkdl_verifier::crypto::encoding::{POINT_BYTES, PointBytes};
use zkdl_verifier::crypto::hash::digest;
use zkdl_verifier::graph::Part;
use zkdl_verifier::protocol::DataShape;
use zkdl_verifier::spec::{Spec, limits};

use super::setup::Setup;
use super::wire::{Kind, PREFIX_BYTES, Reader, Writer};
use crate::{Error, Rejection, Result};

/// The bytes of two numbers and a flag.
const SHAPE_BYTES: usize = 17;

/// The bytes before the first commitment, besides the spec's text.
const PREAMBLE_BYTES: usize = PREFIX_BYTES + 8 + SHAPE_BYTES + 1;

/// The rows that commit to a data set.
#[derive(Clone, PartialEq)]
pub(super) struct DataCommitment {
    pub shape: DataShape,
    pub rows: [Vec<PointBytes>; 2],
}

impl DataCommitment {
    pub fn write(&self, writer: &mut Writer) {
        writer
            .number(self.shape.examples)
            .number(self.shape.features)
            .raw(&[self.shape.bytes.into()]);
        writer.raw(self.rows[0].as_flattened()).raw(self.rows[1].as_flattened());
    }

    fn read_shape(reader: &mut Reader<'_>) -> Result<DataShape, Rejection> {
        let shape = DataShape {
            examples: reader.number()?,
            features: reader.number()?,
            bytes: reader.flag()?,
        };
        let within_limits = (1..=limits::EXAMPLES).contains(&shape.examples)
            && (1..=limits::WIDTH).contains(&shape.features);
        if within_limits {
            Ok(shape)
        } else {
            Err(Rejection::Statement("the data set is empty or over the size limits".into()))
        }
    }

    pub fn read(reader: &mut Reader<'_>) -> Result<Self, Rejection> {
        let shape = Self::read_shape(reader)?;
        let [features, targets] = Part::ALL.map(|part| reader.points(shape.layout(part).rows()));
        Ok(Self { shape, rows: [features?, targets?] })
    }

    /// The file that `zkdl commit` publishes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut writer = Writer::new(Kind::DATA_COMMITMENT);
        self.write(&mut writer);
        writer.seal().to_vec()
    }

    /// The checksum that ends that file.
    pub fn digest(&self) -> [u8; 32] {
        *self.to_bytes().last_chunk().expect("a sealed file ends in 32 bytes")
    }
}

pub(super) struct Header {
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
            // The default is the prover's affair, and may change.
            spec.steps_per_chunk
                .ok_or_else(|| Error::Spec("the spec lacks steps_per_chunk".into()))?;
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
