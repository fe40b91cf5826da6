//! What opens the commitment to a data set.

use std::path::Path;

use sha2::{Digest, Sha256};
use zkdl_verifier::graph::Part;
use zkdl_verifier::protocol::DataShape;
use zkdl_verifier::statement::data_commitment::{DataCommitment, DataHead, Meaning, meaning};
use zkdl_verifier::statement::setup::Version;
use zkdl_verifier::v1;
use zkdl_verifier::wire::{Bytes, Reader, Writer};

use super::{folder, kinds};
use crate::backend::cpu::Cpu;
use crate::backend::{Backend, Fr};
use crate::data::{Features, read_limited};
use crate::prover::generators::CommitKey;
use crate::prover::random::{Secret, SecretScalars};
use crate::prover::{Committed, Examples};
use crate::run::training::steps::shape_of;
use crate::{Dataset, Error, Rejection, Result};

/// Far more than a commitment to the largest data set takes.
pub(crate) const FILE_LIMIT: u64 = 1 << 30;

/// A hash of the committed integers. It is not blinded, so it stays private.
pub(crate) fn fingerprint(data: &Dataset) -> [u8; 32] {
    fn absorb(hasher: &mut Sha256, values: &[i32]) {
        for block in values.chunks(1 << 12) {
            hasher.update(Bytes::new(block.iter().flat_map(|value| value.to_le_bytes()).collect()));
        }
    }
    let DataShape { examples, features, targets, bytes, tokens } = shape_of(data);
    // For the data that version 1 knows, this is just its flag for bytes.
    let form = usize::from(bytes) | usize::from(tokens) << 1 | (targets - 1) << 2;
    let mut hasher = Sha256::new();
    [examples, features, form]
        .iter()
        .for_each(|&number| hasher.update((number as u64).to_le_bytes()));
    match data.values() {
        Features::Bytes(values) => hasher.update(values),
        Features::Fixed(values) | Features::Tokens(values) => absorb(&mut hasher, values),
    }
    absorb(&mut hasher, data.targets());
    hasher.finalize().into()
}

/// What the blinds of a data set's commitment derive from.
#[derive(Clone)]
pub(crate) struct DataOpening {
    pub seed: Secret,
    pub fingerprint: [u8; 32],
    /// Held-out data takes its model's blind of the names and scales, so that the commitments are equal.
    pub shared_blind: Option<Secret>,
    /// If so, its rows have no blinds.
    pub is_public: bool,
}

impl DataOpening {
    pub fn new(seed: Secret, data: &Dataset) -> Self {
        Self { seed, fingerprint: fingerprint(data), shared_blind: None, is_public: false }
    }

    /// What anyone can use to commit to public data.
    pub fn public() -> Self {
        Self {
            seed: Secret::from_bytes([0; 32]),
            fingerprint: [0; 32],
            shared_blind: None,
            is_public: true,
        }
    }

    /// The blind of each row of `part`. Other data gets other blinds, even from the same seed.
    pub fn blinds(&self, shape: DataShape, part: Part) -> SecretScalars {
        let rows = shape.layout(part).rows();
        match self.is_public {
            true => vec![Fr::default(); rows].into(),
            false => self
                .seed
                .derive("zkdl data blinds", &[&self.fingerprint, &[part as u8]])
                .scalars(rows),
        }
    }

    /// The blind of this `encoding` of names and scales. Other ones get another, even from the same seed.
    pub fn meaning_blind(&self, encoding: &[u8]) -> Secret {
        self.shared_blind
            .clone()
            .unwrap_or_else(|| self.seed.derive("zkdl meaning blind", &[encoding]))
    }

    fn meaning(&self, data: &Dataset) -> Meaning {
        let encoding = data.meaning();
        meaning(self.meaning_blind(&encoding).as_bytes(), &encoding)
    }

    /// Whether a commitment that this opens is one to `data`. Bare arrays stand for the same numbers
    /// under any names, since they claim none.
    pub fn is_about(&self, head: DataHead, data: &Dataset) -> bool {
        let is_bare = data.private_notes().is_none();
        self.fingerprint == fingerprint(data)
            && head.shape == shape_of(data)
            && (is_bare || head.meaning.is_none_or(|meaning| meaning == self.meaning(data)))
    }

    /// The head of a commitment of `version` to `data`.
    pub fn head(&self, data: &Dataset, version: Version) -> Result<DataHead> {
        let shape = shape_of(data);
        if version == Version::One {
            v1::check_data(shape)?;
        }
        Ok(DataHead { shape, meaning: (version == Version::Two).then(|| self.meaning(data)) })
    }

    pub fn commit<B: Backend>(
        &self,
        backend: &B,
        key: &CommitKey<B>,
        data: &dyn Examples,
        head: DataHead,
    ) -> Result<DataCommitment> {
        let (shape, all) = (head.shape, (0..head.shape.examples).collect::<Vec<_>>());
        let [features, targets] =
            Part::ALL.map(|part| {
                Committed::examples(backend, data, shape, part, &all, self.blinds(shape, part))?
                    .rows(backend, key, shape.layout(part))
            });
        Ok(DataCommitment { head, rows: [features?, targets?] })
    }

    pub fn commit_alone<B: Backend>(
        &self,
        backend: &B,
        data: &dyn Examples,
        head: DataHead,
    ) -> Result<DataCommitment> {
        let [features, targets] = Part::ALL.map(|part| head.shape.layout(part).row_len());
        self.commit(backend, &CommitKey::new(backend, features.max(targets))?, data, head)
    }

    pub fn to_bytes(&self, commitment: &DataCommitment) -> Bytes {
        let is_held_out = self.is_public || self.shared_blind.is_some();
        let mut writer = Writer::new(kinds::DATA_OPENING.at(1 + u32::from(is_held_out)));
        writer.raw(&commitment.digest()).raw(self.seed.as_bytes()).raw(&self.fingerprint);
        if is_held_out {
            writer.raw(&[self.is_public.into(), self.shared_blind.is_some().into()]);
            writer.raw(self.shared_blind.as_ref().map_or(&[], |blind| blind.as_bytes()));
        }
        writer.seal()
    }

    /// Reads the opening of `commitment`.
    pub fn from_bytes(bytes: &[u8], commitment: &DataCommitment) -> Result<Self, Rejection> {
        let mut reader = Reader::unseal(kinds::DATA_OPENING, bytes)?;
        if reader.array()? != commitment.digest() {
            return Err(Rejection::Mismatch("the opening belongs to another commitment".into()));
        }
        let (seed, fingerprint) = (Secret::from_bytes(reader.array()?), reader.array()?);
        let is_held_out = reader.version > 1;
        let (is_public, is_shared) = (is_held_out && reader.flag()?, is_held_out && reader.flag()?);
        let shared_blind = is_shared.then(|| reader.array().map(Secret::from_bytes)).transpose()?;
        reader.finish().and(Ok(Self { seed, fingerprint, shared_blind, is_public }))
    }
}

/// A commitment to a data set, as its owner has it.
pub(crate) struct CommittedData {
    pub commitment: DataCommitment,
    pub opening: DataOpening,
}

/// Reads what `commit` wrote in `root`, and checks that it is about `data`.
pub(crate) fn load(root: &Path, data: &Dataset) -> Result<CommittedData> {
    let read = |name: &str| read_limited(&root.join(name), FILE_LIMIT).map(Bytes::new);
    let (public, private) = (read(folder::DATA_COMMITMENT)?, read(folder::DATA_OPENING)?);
    let both = || -> Result<_, Rejection> {
        let commitment = DataCommitment::from_bytes(&public)?;
        Ok(CommittedData { opening: DataOpening::from_bytes(&private, &commitment)?, commitment })
    };
    let committed = both().map_err(|reason| {
        Error::Run(format!("the commitment in {} is unusable: {reason}", root.display()))
    })?;
    if committed.commitment.head.shape.tokens != data.has_tokens() {
        let made = if data.has_tokens() { "without" } else { "with" };
        return Err(Error::Run(format!(
            "{} holds a commitment that was made {made} --tokens; use that for both, or for neither",
            root.display()
        )));
    }
    if !committed.opening.is_about(committed.commitment.head, data) {
        return Err(Error::Run(format!(
            "{} holds a commitment to a different data set, or to other names or scales; give the same files and data flags as to `zkdl commit`",
            root.display()
        )));
    }
    Ok(committed)
}

/// Checks that `data` is what `committed` commits to, given the contents of `dataset.opening`.
pub(crate) fn check(committed: &DataCommitment, opening: &[u8], data: &Dataset) -> Result<()> {
    let opening = DataOpening::from_bytes(opening, committed)?;
    // The opening only supplies blinds: the commitment is made again from the disclosed data.
    let problem = if shape_of(data) != committed.head.shape
        || opening.commit_alone(&Cpu::new(), data, committed.head)?.rows != committed.rows
    {
        "this is not the committed data set"
    } else if committed.head.meaning.is_some_and(|meaning| meaning != opening.meaning(data)) {
        "the numbers are the committed ones, but the column names, class names or scales are not"
    } else {
        return Ok(());
    };
    let fix = "give the same files and data flags as its owner did";
    Err(Rejection::Mismatch(format!("{problem}; {fix}")).into())
}
