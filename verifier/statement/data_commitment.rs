//! The public commitment to a data set.

use crate::Rejection;
use crate::crypto::encoding::PointBytes;
use crate::graph::Part;
use crate::protocol::DataShape;
use crate::spec::limits;
use crate::wire::{Kind, Reader, Writer};

/// The bytes of two numbers and a flag.
pub const SHAPE_BYTES: usize = 17;

/// The rows that commit to a data set.
#[derive(Clone, PartialEq)]
pub struct DataCommitment {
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

    pub fn read_shape(reader: &mut Reader<'_>) -> Result<DataShape, Rejection> {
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

    /// Reads the contents of `dataset.commitment`.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Rejection> {
        let mut reader = Reader::unseal(Kind::DATA_COMMITMENT, bytes)?;
        let commitment = Self::read(&mut reader)?;
        reader.finish().and(Ok(commitment))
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
