//! The start of a proof file: the statement, which every chunk's transcript absorbs.

use super::data_commitment::{DataCommitment, DataHead};
use super::setup::{Declaration, Setup, Source, Version};
use crate::Rejection;
use crate::crypto::encoding::{POINT_BYTES, PointBytes};
use crate::crypto::hash::digest;
use crate::spec::{Spec, limits};
use crate::wire::{Kind, PREFIX_BYTES, Reader, Writer};

/// The kind of statement. Each kind has a header of its own after this byte.
const TRAINING: u8 = 0;

/// The bytes of a header before its first row.
struct Preamble<'a> {
    spec: &'a [u8],
    sources: Sources<'a>,
    data: DataHead,
}

enum Sources<'a> {
    /// Version 1 says whether all parameters are private, or none.
    Flag(bool),
    /// Version 2 has a byte for each.
    Each(&'a [u8]),
}

impl<'a> Preamble<'a> {
    fn read(reader: &mut Reader<'a>) -> Result<Self, Rejection> {
        if reader.version == Version::One as u32 {
            let (spec, sources) = (reader.block()?, Sources::Flag(reader.flag()?));
            return Ok(Self { spec, sources, data: DataHead::read(reader, false)? });
        }
        if reader.array()? != [TRAINING] {
            return Err(Rejection::Kind("proof of training"));
        }
        let (spec, sources) = (reader.block()?, Sources::Each(reader.block()?));
        let has_meaning = reader.flag()?;
        Ok(Self { spec, sources, data: DataHead::read(reader, has_meaning)? })
    }

    fn write(setup: &Setup, data: DataHead) -> Writer {
        let mut writer = Writer::new(Kind::PROOF.at(setup.version as u32));
        let spec = setup.model.spec.to_string();
        match setup.version {
            Version::One => {
                assert!(data.meaning.is_none(), "version 1 takes only its own data commitments");
                writer.block(spec.as_bytes()).raw(&[setup.has_private_initial_weights().into()]);
            }
            Version::Two => {
                let sources: Vec<u8> = setup.sources.iter().map(|&source| source as u8).collect();
                writer.raw(&[TRAINING]).block(spec.as_bytes()).block(&sources);
                writer.raw(&[data.meaning.is_some().into()]);
            }
        }
        data.write(&mut writer);
        writer
    }

    fn setup(&self) -> Result<Setup, String> {
        let spec = str::from_utf8(self.spec).map_err(|_| "the spec is not UTF-8")?;
        let spec = spec.parse::<Spec>().map_err(|error| error.to_string())?;
        let declaration = match self.sources {
            Sources::Flag(private) => {
                Declaration::new(Version::One, &spec, self.data.shape, private)
            }
            Sources::Each(bytes) => {
                let source = |&byte: &u8| {
                    let source =
                        [Source::Seed, Source::Private].into_iter().find(|&it| it as u8 == byte);
                    source.ok_or("an initial tensor has a source that this zkdl does not know")
                };
                let sources = bytes.iter().map(source).collect::<Result<_, _>>()?;
                Declaration { version: Version::Two, data: self.data.shape, sources }
            }
        };
        Setup::new(&spec, &declaration).map_err(|error| error.to_string())
    }
}

pub struct Header {
    pub bytes: Vec<u8>,
    pub data: DataCommitment,
    /// The states before the first step.
    pub start: Vec<PointBytes>,
}

impl Header {
    /// The most bytes that [`read_setup`](Self::read_setup) looks at.
    pub const LONGEST_PREAMBLE: usize =
        PREFIX_BYTES + 1 + (8 + limits::SPEC_BYTES) + (8 + limits::TENSORS) + 1 + DataHead::BYTES;

    pub fn new(setup: &Setup, data: DataCommitment, start: Vec<PointBytes>) -> Self {
        let mut writer = Preamble::write(setup, data.head);
        data.write_rows(&mut writer);
        Self { bytes: writer.raw(start.as_flattened()).finish().to_vec(), data, start }
    }

    /// The length of the header of a run that makes its own data commitment.
    pub fn expected_len(setup: &Setup) -> u64 {
        let meaning = (setup.version == Version::Two).then_some([0; 32]);
        let preamble =
            Preamble::write(setup, DataHead { shape: setup.model.data, meaning }).finish();
        Self::len(setup, preamble.len())
    }

    fn len(setup: &Setup, preamble: usize) -> u64 {
        let rows = setup.data_rows().iter().sum::<usize>() + setup.boundary_rows();
        preamble as u64 + rows as u64 * POINT_BYTES as u64
    }

    /// The setup that a proof's first `bytes` declare, and the length of its header.
    pub fn read_setup(bytes: &[u8]) -> Result<(Setup, u64), Rejection> {
        let mut reader = Reader::new(Kind::PROOF, bytes)?;
        let setup = Preamble::read(&mut reader)?.setup().map_err(Rejection::Statement)?;
        let len = Self::len(&setup, bytes.len() - reader.remaining());
        Ok((setup, len))
    }

    /// Reads exactly the header that `setup` came from.
    pub fn read(setup: &Setup, bytes: Vec<u8>) -> Result<Self, Rejection> {
        let mut reader = Reader::new(Kind::PROOF, &bytes)?;
        let head = Preamble::read(&mut reader)?.data;
        let data = DataCommitment::read_rows(&mut reader, head)?;
        let start = reader.points(setup.boundary_rows())?;
        reader.finish()?;
        Ok(Self { bytes, data, start })
    }

    pub fn digest(&self) -> [u8; 32] {
        digest("zkdl statement", &[&self.bytes])
    }
}
