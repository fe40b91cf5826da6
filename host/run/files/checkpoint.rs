//! The states at a boundary between chunks, and the blinds that commit to them.

use std::collections::BTreeMap;
use std::sync::Arc;

use zkdl_verifier::crypto::hash::digest;
use zkdl_verifier::protocol::Layout;
use zkdl_verifier::statement::chain::Chain;
use zkdl_verifier::statement::header::{Header, Subject};
use zkdl_verifier::statement::inference::Inference;
use zkdl_verifier::statement::setup::Setup;
use zkdl_verifier::wire::{Bytes, Reader, Writer};

use super::kinds::{self, ReadTensor, WriteTensors};
use crate::Rejection;
use crate::prover::random::{Secret, SecretScalars};
use crate::run::training::steps::States;

/// The blinds of some states' rows, by index.
pub(crate) type Blinds = BTreeMap<usize, SecretScalars>;

/// A statement that a run proves.
pub(crate) trait Identified: Subject {
    /// A hash of all that it declares, and of the digest of its data.
    fn run_id(&self, data_digest: [u8; 32]) -> [u8; 32];

    /// The tensors that the run opens under the blinds of an earlier run, with their layouts.
    fn borrowed(&self) -> Vec<(usize, Layout)>;
}

impl Identified for Setup {
    fn run_id(&self, data_digest: [u8; 32]) -> [u8; 32] {
        let (spec, private) = (self.model.spec.to_string(), self.has_private_initial_weights());
        digest("zkdl run", &[spec.as_bytes(), &[private.into()], &data_digest])
    }

    fn borrowed(&self) -> Vec<(usize, Layout)> {
        self.circuit.inherited().collect()
    }
}

impl Identified for Inference {
    fn run_id(&self, data_digest: [u8; 32]) -> [u8; 32] {
        digest(
            "zkdl inference",
            &[&Header::preamble(self, self.data_head()).finish(), &data_digest],
        )
    }

    fn borrowed(&self) -> Vec<(usize, Layout)> {
        self.circuit.fixed().collect()
    }
}

/// What ties checkpoints and blinds to one run.
#[derive(Clone)]
pub(crate) struct RunKey {
    pub secret: Secret,
    pub id: [u8; 32],
    /// Those of the [borrowed](Identified::borrowed) tensors.
    pub borrowed: Blinds,
}

impl RunKey {
    pub fn new(
        secret: Secret,
        subject: &impl Identified,
        data_digest: [u8; 32],
        borrowed: Blinds,
    ) -> Self {
        Self { id: subject.run_id(data_digest), secret, borrowed }
    }

    /// The blinds of each state that never changes. They follow from its values, as a boundary's do,
    /// unless the run only evaluates it.
    pub fn fixed_blinds(&self, chain: &Chain, states: &States) -> Blinds {
        if chain.circuit.release.is_none() {
            return self.borrowed.clone();
        }
        let blinds = |(index, layout): (usize, Layout)| {
            let values = Writer::new(kinds::CHECKPOINT)
                .number(index)
                .tensors(&states[index..=index])
                .finish();
            (
                index,
                self.secret
                    .derive("zkdl fixed blinds", &[&self.id, &values])
                    .scalars(layout.rows()),
            )
        };
        chain.circuit.fixed().map(blinds).collect()
    }

    /// Marks the files of this run, and of no other with the same spec and data.
    fn mark(&self) -> [u8; 32] {
        *self.secret.derive("zkdl checkpoint", &[&self.id]).as_bytes()
    }
}

/// The contents of a checkpoint file.
pub(crate) struct Checkpoint(pub Bytes);

impl Checkpoint {
    pub fn new(key: &RunKey, boundary: usize, states: &States) -> Self {
        Self(
            Writer::new(kinds::CHECKPOINT).raw(&key.mark()).number(boundary).tensors(states).seal(),
        )
    }

    /// The states, if this is the undamaged checkpoint of `boundary` in this run.
    pub fn states(
        &self,
        chain: &Chain,
        key: &RunKey,
        boundary: usize,
    ) -> Result<States, Rejection> {
        let (mut reader, graph) =
            (Reader::unseal(kinds::CHECKPOINT, &self.0)?, &chain.circuit.graph);
        if reader.array()? != key.mark() || reader.number()? != boundary {
            return Err(Rejection::Mismatch("the checkpoint belongs elsewhere".into()));
        }
        let states = graph.states.iter().map(|state| {
            reader.tensor(graph.nodes[state.node].len(), state.range.width).map(Arc::new)
        });
        let states = states.collect::<Result<_, _>>()?;
        reader.finish().and(Ok(states))
    }

    /// The checksum, which covers the run, the boundary and every value.
    pub fn digest(&self) -> [u8; 32] {
        self.0.last_chunk().copied().unwrap_or_default()
    }

    /// The blinds of each tensor that is rounded for release, if this is the last checkpoint.
    pub fn released_blinds(&self, chain: &Chain, key: &RunKey) -> Blinds {
        let mut stream = key.secret.derive("zkdl released blinds", &[&key.id, &self.digest()]);
        chain
            .circuit
            .rounded()
            .map(|(index, layout)| (index, stream.scalars(layout.rows())))
            .collect()
    }

    /// The blinds of each state that a boundary holds.
    ///
    /// Two machines that reach the same values get the same commitment. Different values never
    /// share a blind, which would reveal their difference.
    pub fn blinds(&self, chain: &Chain, key: &RunKey) -> Blinds {
        let mut stream = key.secret.derive("zkdl boundary blinds", &[&key.id, &self.digest()]);
        chain
            .circuit
            .moving()
            .map(|(index, layout)| (index, stream.scalars(layout.rows())))
            .collect()
    }
}
