//! Training and proving one chunk, given the states that it starts from.

use std::collections::BTreeMap;

use zeroize::Zeroizing;
use zkdl_verifier::crypto::encoding::PointBytes;
use zkdl_verifier::crypto::generators::Keys;
use zkdl_verifier::crypto::pairing::Key;
use zkdl_verifier::graph::Part;
use zkdl_verifier::protocol::plan::Tensor;
use zkdl_verifier::protocol::{Chunk, Public, planes_for};

use crate::backend::{Backend, Operation, Tensor as _};
use crate::prover::chunk::{ChunkProof, Context, TABLE_BUDGET, prove};
use crate::prover::generator_cache::DiskCache;
use crate::prover::generators::CommitKey;
use crate::prover::random::Secret;
use crate::prover::release::Rounded;
use crate::prover::{Committed, Examples, Trace, Witness};
use crate::run::files::checkpoint::{Checkpoint, RunKey};
use crate::run::files::job::{FinishedChunk, Job};
use crate::run::training::progress::Stage;
use crate::run::training::steps::{Resident, States, Training, round_for_release};
use crate::timings::{Phase, Timings};
use crate::{Error, Result};

/// See [`Witness::state_bits`].
type StateBits<B> = BTreeMap<Tensor, <B as Backend>::Planes>;

/// The states at a boundary, committed. After the last, the released model follows them.
pub(crate) struct CommittedStates<B: Backend> {
    pub checkpoint: Checkpoint,
    pub tensors: Vec<Committed<B>>,
    pub rows: Vec<PointBytes>,
}

pub(crate) struct ChunkProver<'a, B: Backend> {
    pub training: Training<'a, B>,
    pub key: CommitKey<B>,
    pub grid_keys: Vec<Key>,
    pub table_budget: usize,
}

impl<'a, B: Backend> ChunkProver<'a, B> {
    pub fn new(training: Training<'a, B>, timings: &mut Timings) -> Result<Self> {
        training.listener.tell(Stage::Preparing, 0, None)?;
        let key = CommitKey::new(training.backend, training.setup.generators())?;
        let grid_keys = Keys::cached(training.setup.grid_columns(), &DiskCache::new()).to_vec();
        timings.lap(Phase::Generators);
        Ok(Self { training, key, grid_keys, table_budget: TABLE_BUDGET })
    }

    pub fn commit(
        &self,
        key: &RunKey,
        boundary: usize,
        states: &States,
    ) -> Result<CommittedStates<B>> {
        let resident = self.training.upload(states.clone())?;
        self.commit_after(None, Checkpoint::new(key, boundary, states), key, &resident)
    }

    /// The same commitment, made faster if that of `earlier` states is at hand.
    fn commit_after(
        &self,
        earlier: Option<(&CommittedStates<B>, Resident<B>)>,
        checkpoint: Checkpoint,
        key: &RunKey,
        states: &Resident<B>,
    ) -> Result<CommittedStates<B>> {
        let Training { setup, backend, .. } = self.training;
        let (mut tensors, mut rows) = (Vec::new(), Vec::new());
        for ((values, blinds), layout) in
            states.iter().zip(checkpoint.blinds(setup, key)).zip(setup.circuit.state_layouts())
        {
            let tensor = Committed::new(backend, values, blinds)?;
            rows.extend(match &earlier {
                Some((committed, states)) => {
                    let (index, own_rows) = (tensors.len(), rows.len()..rows.len() + layout.rows());
                    let (earlier, earlier_rows) =
                        (&committed.tensors[index], &committed.rows[own_rows]);
                    let change = backend
                        .apply(&Operation::Affine(&[(1, &**values), (-1, &states[index])], 0))?;
                    tensor.rows_from_change(
                        backend,
                        &self.key,
                        layout,
                        earlier,
                        earlier_rows,
                        &change,
                    )?
                }
                None => tensor.rows(backend, &self.key, layout)?,
            });
            tensors.push(tensor);
        }
        Ok(CommittedStates { checkpoint, tensors, rows })
    }

    /// Takes `states`, which `start` commits to, through chunk `index`. Returns it and its end.
    ///
    /// `randomness` must be fresh: see [`prove`].
    pub fn advance(
        &self,
        job: &Job,
        index: usize,
        start: &CommittedStates<B>,
        states: &mut States,
        randomness: Secret,
        timings: &mut Timings,
    ) -> Result<(FinishedChunk, CommittedStates<B>)> {
        let Training { setup, data, backend, listener } = self.training;
        let chunk = setup.chunk(index);
        let before = self.training.upload(std::mem::take(states))?;
        let (mut state_bits, mut after) = (self.initial_bits(&chunk, &before)?, before.clone());
        let mut trace =
            Trace::new(backend, &setup.circuit.graph, chunk.steps.len(), setup.model.steps)?;
        let log = self.training.run_observed(
            self.training.trainer(&trace.nodes()),
            chunk.steps.clone(),
            &mut after,
            &mut |step, node, value| trace.record(backend, step - chunk.steps.start, node, value),
        )?;
        timings.lap(Phase::Train);

        listener.tell(Stage::Proving, chunk.steps.start, None)?;
        *states = self.training.download(&after)?;
        let checkpoint = Checkpoint::new(&job.key, index + 1, states);
        let mut end = self.commit_after(Some((start, before)), checkpoint, &job.key, &after)?;
        drop(after);
        timings.lap(Phase::CommitWeights);
        if chunk.plan.is_last {
            state_bits.extend(self.release(
                &job.key,
                &mut end,
                round_for_release(setup, states)?,
            )?);
            timings.lap(Phase::Release);
        }
        let data = self.opened_data(job, &chunk, data)?;
        let witness = Witness {
            trace: &trace,
            start: &start.tensors,
            end: &end.tensors,
            data: &data,
            state_bits: &state_bits,
        };
        let public = Public { statement: job.header.digest(), start: &start.rows, end: &end.rows };
        let ChunkProof { bytes, holds } = prove(
            &self.context(),
            &chunk,
            &witness,
            chunk.transcript(&public),
            randomness,
            timings,
        )?;
        if !holds {
            return Err(Error::Device(format!(
                "the proof of chunk {} failed its own check, which points to faulty hardware or an edited kernel; try another --device",
                index + 1
            )));
        }
        let public = [end.rows.as_flattened(), &bytes].concat();
        Ok((FinishedChunk { index, start: start.rows.clone(), public, log }, end))
    }

    pub fn context(&self) -> Context<'_, B> {
        Context {
            backend: self.training.backend,
            key: &self.key,
            grid_keys: &self.grid_keys,
            table_budget: self.table_budget,
        }
    }

    pub fn bits_of(&self, values: &B::Tensor, width: u32) -> Result<B::Planes> {
        let backend = self.training.backend;
        let mut planes = backend.planes(values.len(), planes_for(width))?;
        backend.store(&mut planes, 0, values, width).and(Ok(planes))
    }

    /// The bits of the `states` that `chunk` starts from, where it must range-check or renew them.
    pub fn initial_bits(&self, chunk: &Chunk<'_>, states: &Resident<B>) -> Result<StateBits<B>> {
        let mut bits = StateBits::<B>::new();
        for matrix in &chunk.matrices {
            if let Tensor::InitialBits(index) = matrix.tensor {
                let width = chunk.circuit.graph.states[index].range.width;
                bits.insert(matrix.tensor, self.bits_of(&states[index], width)?);
            }
        }
        for (index, values) in self.training.trainer(&[]).renewal_bits(chunk.steps.start, states)? {
            let width = chunk.renewals[&index].whole().width;
            bits.insert(Tensor::Renewal(index), self.bits_of(&values, width)?);
        }
        Ok(bits)
    }

    /// Adds the released model to the last boundary `end`, and returns the bits that round it.
    pub fn release(
        &self,
        key: &RunKey,
        end: &mut CommittedStates<B>,
        rounded: Vec<Rounded>,
    ) -> Result<StateBits<B>> {
        let Training { setup, backend, .. } = self.training;
        let mut bits = StateBits::<B>::new();
        for (index, (rounded, blinds)) in
            rounded.into_iter().zip(end.checkpoint.model_blinds(setup, key)).enumerate()
        {
            let tensor = Committed::new(backend, &*backend.upload(rounded.released)?, blinds)?;
            end.rows.extend(tensor.rows(
                backend,
                &self.key,
                setup.circuit.released_layouts()[index],
            )?);
            end.tensors.push(tensor);
            let (offset, range) =
                (backend.upload(rounded.offset)?, setup.model.formats.weight.range);
            bits.insert(Tensor::FinalBits(index), self.bits_of(&offset, range.width)?);
        }
        Ok(bits)
    }

    /// The rows of the data commitment that `chunk` opens.
    pub fn opened_data(
        &self,
        job: &Job,
        chunk: &Chunk<'_>,
        data: &dyn Examples,
    ) -> Result<[Committed<B>; 2]> {
        let shape = job.header.data.head.shape;
        let [features, targets] = Part::ALL.map(|part| {
            let (all, examples) = (
                job.data_opening.blinds(shape, part),
                chunk.opened_examples(part).collect::<Vec<_>>(),
            );
            let blinds = Zeroizing::new(
                chunk.data_rows[part as usize].iter().map(|&row| all[row]).collect(),
            );
            Committed::examples(self.training.backend, data, shape, part, &examples, blinds)
        });
        Ok([features?, targets?])
    }
}
