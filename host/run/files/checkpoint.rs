//! The states at a boundary between chunks, and the blinds that commit to them.

use std::sync::Arc;

use zkdl_verifier::crypto::hash::digest;
use zkdl_verifier::statement::setup::Setup;
use zkdl_verifier::wire::{Bytes, Reader, Writer};

use super::kinds::{self, ReadTensor, WriteTensors};
use crate::Rejection;
use crate::prover::random::{Secret, SecretScalars};
use crate::run::training::steps::States;

/// What ties checkpoints and blinds to one run.
#[derive(Clone)]
pub(crate) struct RunKey {
    pub secret: Secret,
    /// A hash of the spec and the data commitment.
    pub id: [u8; 32],
}

impl RunKey {
    pub fn new(secret: Secret, setup: &Setup, data_digest: [u8; 32]) -> Self {
        let (spec, private) = (setup.model.spec.to_string(), setup.has_private_initial_weights());
        Self { id: digest("zkdl run", &[spec.as_bytes(), &[private.into()], &data_digest]), secret }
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
        setup: &Setup,
        key: &RunKey,
        boundary: usize,
    ) -> Result<States, Rejection> {
        let (mut reader, graph) =
            (Reader::unseal(kinds::CHECKPOINT, &self.0)?, &setup.circuit.graph);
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

    /// The blinds of the rows of the [model](Setup::model_layouts), if this is the last checkpoint.
    pub fn model_blinds(&self, setup: &Setup, key: &RunKey) -> Vec<SecretScalars> {
        let Some(release) = &setup.circuit.release else {
            return self.blinds(setup, key).drain(..setup.model.parameters.len()).collect();
        };
        let mut stream = key.secret.derive("zkdl released blinds", &[&key.id, &self.digest()]);
        release.layouts.iter().map(|layout| stream.scalars(layout.rows())).collect()
    }

    /// The blinds of each state's rows.
    ///
    /// Two machines that reach the same values get the same commitment. Different values never
    /// share a blind, which would reveal their difference.
    pub fn blinds(&self, setup: &Setup, key: &RunKey) -> Vec<SecretScalars> {
        let mut stream = key.secret.derive("zkdl boundary blinds", &[&key.id, &self.digest()]);
        setup
            .circuit
            .state_layouts()
            .into_iter()
            .map(|layout| stream.scalars(layout.rows()))
            .collect()
    }
}
