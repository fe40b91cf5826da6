//! Reading and verifying a proof file.

use std::fmt;
use std::fs::File;
use std::io::{Cursor, Read, Seek, SeekFrom};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use serde::Serialize;
use zkdl_verifier::crypto::encoding::{POINT_BYTES, Point, PointBytes, decode_points};
use zkdl_verifier::crypto::generators::Generators;
use zkdl_verifier::crypto::hash::digest;
use zkdl_verifier::protocol::verifier::{self, KnownRows};
use zkdl_verifier::protocol::{Layout, Public};
use zkdl_verifier::spec::{Length, Spec};

use super::folder;
use super::header::Header;
use super::overview::Overview;
use super::progress::{Listener, Progress, Stage};
use super::setup::Setup;
use super::wire::VERSION;
use crate::{Error, Rejection, Result};

/// Verifies the proof file at `path`, or the one in that folder, and returns what it proves.
///
/// A valid proof may be about any spec and data set: compare the statement with what you expect.
pub fn verify(path: impl AsRef<Path>) -> Result<Statement> {
    Proof::open(path)?.verify()
}

/// What a proof says: that running `spec` on the committed data set gives the committed model.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Statement {
    /// The version of the proof's format.
    pub version: u32,
    /// The spec, with all defaults filled in.
    #[serde(serialize_with = "as_text")]
    pub spec: crate::Spec,
    /// The number of examples in the data set.
    pub examples: usize,
    /// The number of values in each example.
    pub features: usize,
    /// Whether those values are bytes that stand for 255ths, rather than fixed-point numbers.
    pub byte_features: bool,
    /// Whether the prover chose the initial weights, which may then hold anything. If not, they come from the seed.
    pub private_initial_weights: bool,
    /// Names the data set's commitment, in 64 hexadecimal digits.
    pub dataset_digest: String,
    /// Names the commitment to the final weights, likewise.
    pub model_digest: String,
    /// The network, its training and its number formats.
    #[serde(flatten)]
    pub overview: Overview,
}

fn as_text<S: serde::Serializer>(spec: &crate::Spec, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(spec)
}

impl Statement {
    /// `end` is the last boundary.
    pub(super) fn new(setup: &Setup, header: &Header, end: &[PointBytes]) -> Self {
        let layouts = setup.parameter_layouts();
        let mut meaning = setup.model.formats.weight.fraction.to_string();
        for (parameter, layout) in setup.model.parameters.iter().zip(&layouts) {
            let shape: Vec<String> = parameter.shape.iter().map(usize::to_string).collect();
            meaning += &format!(" {}:{}:{}", parameter.name, shape.join("x"), layout.row_len());
        }
        let rows = &end[..layouts.into_iter().map(Layout::rows).sum()];
        Self {
            version: VERSION,
            spec: crate::Spec(setup.model.spec.clone()),
            examples: setup.model.data.examples,
            features: setup.model.data.features,
            byte_features: setup.model.data.bytes,
            private_initial_weights: setup.has_private_initial_weights(),
            dataset_digest: hex::encode(header.data.digest()),
            model_digest: hex::encode(digest(
                "zkdl model",
                &[meaning.as_bytes(), rows.as_flattened()],
            )),
            overview: Overview::new(setup, header.bytes.len()),
        }
    }

    /// Checks that the proof is about `expected`. A spec does not say where the initial weights come
    /// from, so check [`private_initial_weights`](Self::private_initial_weights) too.
    ///
    /// The chunk size counts only if `expected` states one.
    pub fn expect_spec(&self, expected: &crate::Spec) -> Result<()> {
        let expected = &expected.0;
        let resolved = |spec: &Spec| {
            let length = spec.steps(self.examples).map_or(spec.length, Length::Steps);
            let steps_per_chunk = expected
                .steps_per_chunk
                .and(spec.steps_per_chunk)
                .map(|steps| steps.min(self.overview.steps));
            Spec { length, steps_per_chunk, ..spec.clone() }.to_string()
        };
        let (ours, theirs) = (resolved(&self.spec.0), resolved(expected));
        // Every setting has a line, or moves the lines after it.
        ours.lines().zip(theirs.lines()).find(|(ours, theirs)| ours != theirs).map_or(
            Ok(()),
            |(ours, theirs)| {
                let problem = format!(
                    "the proof's spec has `{}` where the expected one has `{}`",
                    ours.trim(),
                    theirs.trim()
                );
                Err(Rejection::Mismatch(problem).into())
            },
        )
    }
}

pub(super) trait Source: Read + Seek + Send + Sync {}
impl<T: Read + Seek + Send + Sync> Source for T {}

/// A proof file whose statement has been read, and whose length is what that statement demands.
pub struct Proof {
    source: Box<dyn Source>,
    path: PathBuf,
    pub(super) setup: Setup,
    pub(super) header: Header,
    /// The last boundary.
    pub(super) end: Vec<PointBytes>,
}

impl Proof {
    /// Opens a file, or the proof in a run's folder. The chunks are read one at a time, as they are verified.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = folder::proof_at(path.as_ref())?;
        Self::from_reader(File::open(&path).map_err(Error::io(&path))?, path)
    }

    /// As [`open`](Self::open), for a file that `reader` supplies. Errors call it `name`.
    pub fn from_reader(
        reader: impl Read + Seek + Send + Sync + 'static,
        name: impl Into<PathBuf>,
    ) -> Result<Self> {
        Self::read(Box::new(reader), name.into())
    }

    /// Takes the contents of a file.
    pub fn from_bytes(bytes: impl Into<Vec<u8>>) -> Result<Self> {
        Self::read(Box::new(Cursor::new(bytes.into())), "the proof".into())
    }

    pub(super) fn read(mut source: Box<dyn Source>, path: PathBuf) -> Result<Self> {
        let len = source.seek(SeekFrom::End(0)).map_err(Error::io(&path))?;
        let preamble =
            read_at(&mut *source, &path, 0, len.min(Header::LONGEST_PREAMBLE as u64) as usize)?;
        let (setup, header_len) = Header::read_setup(&preamble)?;
        // Nothing so far has cost more than the spec's limits allow. From here on, the file's size pays.
        if len != header_len as u64 + setup.bytes_of_chunks(setup.chunks()) {
            return Err(Rejection::Length.into());
        }
        let mut header = read_at(&mut *source, &path, 0, header_len)?;
        // The transcripts must absorb the very bytes that the setup came from, even if the file changes.
        let common = header_len.min(preamble.len());
        header[..common].copy_from_slice(&preamble[..common]);
        let header = Header::read(&setup, header)?;
        let last_chunk = header_len as u64 + setup.bytes_of_chunks(setup.chunks() - 1);
        let end = read_at(&mut *source, &path, last_chunk, setup.boundary_rows() * POINT_BYTES)?
            .as_chunks()
            .0
            .to_vec();
        Ok(Self { source, path, setup, header, end })
    }

    /// What the file claims. None of it is proved until [`verify`](Self::verify) succeeds.
    pub fn claim(&self) -> Statement {
        Statement::new(&self.setup, &self.header, &self.end)
    }

    /// Verifies every chunk, and returns what is proved.
    pub fn verify(&mut self) -> Result<Statement> {
        self.verify_with_progress(&|_| ControlFlow::Continue(()))
    }

    /// As [`verify`](Self::verify). It calls `progress` before each chunk, and stops if that breaks.
    pub fn verify_with_progress(
        &mut self,
        progress: &(dyn Fn(&Progress) -> ControlFlow<()> + Sync),
    ) -> Result<Statement> {
        let (setup, listener) =
            (&self.setup, Listener::new(Some(progress), self.setup.model.steps));
        listener.tell(Stage::Preparing, 0, None)?;
        let mut start = Boundary::decode(self.header.start.clone())?;
        let verifier = ChunkVerifier::new(setup, &self.header)?;
        for index in 0..setup.chunks() {
            listener.tell(Stage::Verifying, setup.step_at(index), None)?;
            let (from, to) = (setup.bytes_of_chunks(index), setup.bytes_of_chunks(index + 1));
            let bytes = read_at(
                &mut *self.source,
                &self.path,
                self.header.bytes.len() as u64 + from,
                (to - from) as usize,
            )?;
            start =
                verifier.verify(index, &start, &bytes).map_err(|error| error.in_chunk(index))?;
        }
        // Openings are checked against `self.end`, which was read earlier: the file may have changed.
        if start.bytes != self.end {
            return Err(
                Rejection::Mismatch("the file changed while it was being verified".into()).into()
            );
        }
        Ok(self.claim())
    }
}

impl fmt::Debug for Proof {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Proof").field("path", &self.path).finish_non_exhaustive()
    }
}

fn read_at(source: &mut dyn Source, path: &Path, offset: u64, len: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    source
        .seek(SeekFrom::Start(offset))
        .and_then(|_| source.read_exact(&mut bytes))
        .map_err(Error::io(path))?;
    Ok(bytes)
}

/// The commitment to all states between two chunks.
pub(super) struct Boundary {
    bytes: Vec<PointBytes>,
    points: Vec<Point>,
}

impl Boundary {
    pub fn decode(bytes: Vec<PointBytes>) -> Result<Self, Rejection> {
        Ok(Self { points: decode_points(&bytes)?, bytes })
    }
}

/// What verifying any chunk of one statement needs.
pub(super) struct ChunkVerifier<'a> {
    setup: &'a Setup,
    statement: [u8; 32],
    data: [Vec<Point>; 2],
    generators: Generators,
}

impl<'a> ChunkVerifier<'a> {
    pub fn new(setup: &'a Setup, header: &Header) -> Result<Self, Rejection> {
        let data = [decode_points(&header.data.rows[0])?, decode_points(&header.data.rows[1])?];
        Ok(Self {
            setup,
            statement: header.digest(),
            data,
            generators: Generators::new(setup.generators()),
        })
    }

    /// Verifies that chunk `index` leads from `start` to the boundary that its `bytes` begin with.
    pub fn verify(&self, index: usize, start: &Boundary, bytes: &[u8]) -> Result<Boundary> {
        let (end, proof) =
            bytes.split_at_checked(start.bytes.len() * POINT_BYTES).ok_or(Rejection::Length)?;
        let end = Boundary::decode(end.as_chunks().0.to_vec())?;
        let chunk = self.setup.chunk(index);
        let transcript = chunk.transcript(&Public {
            statement: self.statement,
            start: &start.bytes,
            end: &end.bytes,
        });
        let known = KnownRows { start: &start.points, end: &end.points, data: &self.data };
        verifier::verify(&chunk, &self.generators, transcript, &known, proof)?;
        Ok(end)
    }
}
