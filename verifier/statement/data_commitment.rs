//! The public commitment to a data set.

use crate::Rejection;
use crate::crypto::encoding::PointBytes;
use crate::crypto::hash::digest;
use crate::graph::Part;
use crate::protocol::DataShape;
use crate::spec::limits;
use crate::wire::{Kind, Reader, Writer};

/// A blinded hash of what the committed integers mean: the names of columns and classes, and the scales.
pub type Meaning = [u8; 32];

/// Commits to an `encoding` of the names and scales.
pub fn meaning(blind: &[u8; 32], encoding: &[u8]) -> Meaning {
    digest("zkdl meaning", &[blind, encoding])
}

/// All of a commitment that comes before its rows.
#[derive(Clone, Copy, PartialEq)]
pub struct DataHead {
    pub shape: DataShape,
    /// Version 1 has none.
    pub meaning: Option<Meaning>,
}

impl DataHead {
    /// The most bytes that one takes.
    pub const BYTES: usize = 26 + size_of::<Meaning>();

    /// The version of the commitment's format.
    pub fn version(self) -> u32 {
        1 + u32::from(self.meaning.is_some())
    }

    pub fn write(self, writer: &mut Writer) {
        write_shape(writer, self.shape, self.version());
        writer.raw(self.meaning.as_slice().as_flattened());
    }

    pub fn read(reader: &mut Reader<'_>, has_meaning: bool) -> Result<Self, Rejection> {
        let shape = read_shape(reader, 1 + u32::from(has_meaning))?;
        Ok(Self { shape, meaning: has_meaning.then(|| reader.array()).transpose()? })
    }
}

/// Writes `shape` as a commitment of `version` holds it.
pub fn write_shape(writer: &mut Writer, shape: DataShape, version: u32) {
    let DataShape { examples, features, targets, bytes, tokens } = shape;
    writer.number(examples).number(features).raw(&[bytes.into()]);
    if version == 1 {
        assert_eq!(shape, DataShape::plain(examples, features, bytes), "version 1 has no others");
    } else {
        writer.number(targets).raw(&[tokens.into()]);
    }
}

/// Reads what [`write_shape`] wrote, and checks its limits.
pub fn read_shape(reader: &mut Reader<'_>, version: u32) -> Result<DataShape, Rejection> {
    let mut shape = DataShape::plain(reader.number()?, reader.number()?, reader.flag()?);
    if version > 1 {
        (shape.targets, shape.tokens) = (reader.number()?, reader.flag()?);
    }
    let within_limits = (1..=limits::EXAMPLES).contains(&shape.examples)
        && [shape.features, shape.targets].iter().all(|len| (1..=limits::WIDTH).contains(len));
    if !within_limits {
        return Err(Rejection::Statement("the data set is empty or over the size limits".into()));
    }
    if shape.bytes && shape.tokens {
        return Err(Rejection::Statement("the features are both bytes and tokens".into()));
    }
    Ok(shape)
}

#[derive(Clone, PartialEq)]
pub struct DataCommitment {
    pub head: DataHead,
    /// Those of the features, and those of the targets.
    pub rows: [Vec<PointBytes>; 2],
}

impl DataCommitment {
    pub fn write_rows(&self, writer: &mut Writer) {
        writer.raw(self.rows[0].as_flattened()).raw(self.rows[1].as_flattened());
    }

    pub fn read_rows(reader: &mut Reader<'_>, head: DataHead) -> Result<Self, Rejection> {
        let [features, targets] =
            Part::ALL.map(|part| reader.points(head.shape.layout(part).rows()));
        Ok(Self { head, rows: [features?, targets?] })
    }

    /// Reads the contents of `dataset.commitment`.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Rejection> {
        let mut reader = Reader::unseal(Kind::DATA_COMMITMENT, bytes)?;
        let has_meaning = reader.version > 1;
        let head = DataHead::read(&mut reader, has_meaning)?;
        let commitment = Self::read_rows(&mut reader, head)?;
        reader.finish().and(Ok(commitment))
    }

    /// The file that `zkdl commit` publishes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut writer = Writer::new(Kind::DATA_COMMITMENT.at(self.head.version()));
        self.head.write(&mut writer);
        self.write_rows(&mut writer);
        writer.seal().to_vec()
    }

    /// The checksum that ends that file.
    pub fn digest(&self) -> [u8; 32] {
        *self.to_bytes().last_chunk().expect("a sealed file ends in 32 bytes")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shape_is_read_back_only_within_its_limits() {
        let read_back = |shape| {
            let mut writer = Writer::new(Kind::DATA_COMMITMENT);
            write_shape(&mut writer, shape, 2);
            read_shape(&mut Reader::new(Kind::DATA_COMMITMENT, &writer.finish())?, 2)
        };
        let widest =
            DataShape { targets: limits::WIDTH, tokens: true, ..DataShape::plain(3, 2, false) };
        assert_eq!(read_back(widest).ok(), Some(widest));
        for shape in [
            DataShape { targets: 0, ..widest },
            DataShape { targets: limits::WIDTH + 1, ..widest },
            DataShape { bytes: true, ..widest },
        ] {
            assert!(matches!(read_back(shape), Err(Rejection::Statement(_))), "{shape:?}");
        }
    }
}
