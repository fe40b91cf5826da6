//! The start of a proof file: the statement, which every chunk's transcript absorbs.
//!
//! It is a *preamble*, which each kind of statement has its own of, and then rows of commitments.

use std::ops::{Deref, Range};

use super::chain::Chain;
use super::data_commitment::{DataCommitment, DataHead};
use crate::Rejection;
use crate::crypto::encoding::{POINT_BYTES, PointBytes};
use crate::crypto::hash::digest;
use crate::model::Version;
use crate::wire::{self, Reader, Writer};

/// What a proof is of. A proof of one kind is never read as another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Running a spec on a data set gives a model.
    Training = 0,
    /// A model has a score on a data set.
    Evaluation = 1,
    /// A model gives some outputs.
    Prediction = 2,
}

impl Kind {
    const ALL: [Self; 3] = [Self::Training, Self::Evaluation, Self::Prediction];
    /// The most bytes of a file that it takes to tell.
    pub const BYTES: usize = wire::PREFIX_BYTES + 1;

    /// That of the proof which begins with `bytes`.
    pub fn of(bytes: &[u8]) -> Result<Self, Rejection> {
        Self::read(&mut Reader::new(wire::Kind::PROOF, bytes)?)
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Rejection> {
        if reader.version == Version::One as u32 {
            return Ok(Self::Training);
        }
        let [byte] = reader.array()?;
        let mut known = Self::ALL.into_iter();
        known.find(|&kind| kind as u8 == byte).ok_or(Rejection::Kind("proof of a known kind"))
    }

    /// The one with this [name](Self::name).
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.name() == name)
    }

    /// `training`, `evaluation` or `prediction`.
    pub fn name(self) -> &'static str {
        ["training", "evaluation", "prediction"][self as usize]
    }
}

/// What a preamble declares.
pub trait Subject: Deref<Target = Chain> + Sized {
    /// The most bytes that [`read`](Self::read) takes.
    const LONGEST: usize;

    fn kind(&self) -> Kind;

    /// Reads what follows the kind, or refuses that kind.
    fn read(kind: Kind, reader: &mut Reader<'_>) -> Result<(Self, DataHead), Rejection>;

    fn write(&self, writer: &mut Writer, data: DataHead);

    /// The number of rows of any earlier model, and which of those each state starts from, in order.
    fn earlier_rows(&self) -> (usize, Vec<Range<usize>>) {
        (0, Vec::new())
    }
}

/// A header whose preamble has been read.
pub struct Outline {
    data: DataHead,
    preamble: usize,
    /// The bytes of the whole header.
    pub len: u64,
}

impl Outline {
    /// Reads the preamble that `bytes` begin with.
    pub fn read<S: Subject>(bytes: &[u8]) -> Result<(S, Self), Rejection> {
        let mut reader = Reader::new(wire::Kind::PROOF, bytes)?;
        let (subject, data) = S::read(Kind::read(&mut reader)?, &mut reader)?;
        let outline = Self::new(&subject, data, bytes.len() - reader.remaining());
        Ok((subject, outline))
    }

    fn new(subject: &impl Subject, data: DataHead, preamble: usize) -> Self {
        let states = subject.earlier_rows().0 + subject.fixed_rows() + subject.boundary_rows();
        let rows = subject.data_rows().iter().sum::<usize>() + states;
        Self { data, preamble, len: preamble as u64 + rows as u64 * POINT_BYTES as u64 }
    }
}

/// A header's commitments to tensors, in its order.
#[derive(Clone, Default)]
pub struct FirstRows {
    /// The whole of any earlier model.
    pub earlier: Vec<PointBytes>,
    /// The states that never change.
    pub fixed: Vec<PointBytes>,
    /// The others, before the first step.
    pub start: Vec<PointBytes>,
}

pub struct Header {
    pub bytes: Vec<u8>,
    pub data: DataCommitment,
    pub rows: FirstRows,
}

impl Header {
    pub fn new(subject: &impl Subject, data: DataCommitment, rows: FirstRows) -> Self {
        let mut writer = Self::preamble(subject, data.head);
        data.write_rows(&mut writer);
        for rows in [&rows.earlier, &rows.fixed, &rows.start] {
            writer.raw(rows.as_flattened());
        }
        Self { bytes: writer.finish().to_vec(), data, rows }
    }

    pub fn preamble(subject: &impl Subject, data: DataHead) -> Writer {
        let mut writer = Writer::new(wire::Kind::PROOF.at(subject.version as u32));
        if subject.version != Version::One {
            writer.raw(&[subject.kind() as u8]);
        }
        subject.write(&mut writer, data);
        writer
    }

    /// The length of the header of a run that makes its own data commitment.
    pub fn expected_len(subject: &impl Subject) -> u64 {
        let meaning = (subject.version == Version::Two).then_some([0; 32]);
        let data = DataHead { shape: subject.circuit.data, meaning };
        Outline::new(subject, data, Self::preamble(subject, data).finish().len()).len
    }

    /// Reads a header that stands alone.
    pub fn from_bytes<S: Subject>(bytes: &[u8]) -> Result<(S, Self), Rejection> {
        let (subject, outline) = Outline::read(bytes)?;
        let header = Self::read(&subject, &outline, bytes.to_vec())?;
        Ok((subject, header))
    }

    /// Reads exactly the header that `subject` and `outline` came from.
    pub fn read(
        subject: &impl Subject,
        outline: &Outline,
        bytes: Vec<u8>,
    ) -> Result<Self, Rejection> {
        let mut reader = Reader::new(wire::Kind::PROOF, &bytes)?;
        reader.raw(outline.preamble - wire::PREFIX_BYTES)?;
        let data = DataCommitment::read_rows(&mut reader, outline.data)?;
        let rows = FirstRows {
            earlier: reader.points(subject.earlier_rows().0)?,
            fixed: reader.points(subject.fixed_rows())?,
            start: reader.points(subject.boundary_rows())?,
        };
        reader.finish()?;
        Ok(Self { bytes, data, rows })
    }

    pub fn digest(&self) -> [u8; 32] {
        digest("zkdl statement", &[&self.bytes])
    }
}
