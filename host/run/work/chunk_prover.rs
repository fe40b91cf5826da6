//! Running and proving one chunk, given the states that it starts from.

use std::sync::Arc;

use zeroize::Zeroizing;
use zkdl_verifier::crypto::encoding::PointBytes;
use zkdl_verifier::crypto::generators::Keys;
use zkdl_verifier::crypto::pairing::Key;
use zkdl_verifier::graph::Part;
use zkdl_verifier::protocol::plan::Tensor;
use zkdl_verifier::protocol::{Chunk, Initial, Public, Total, planes_for};

use crate::backend::{Backend, BitField, Operation, Tensor as _};
use crate::prover::chunk::{ChunkProof, Context, TABLE_BUDGET, prove};
use crate::prover::generator_cache::DiskCache;
use crate::prover::generators::CommitKey;
use crate::prover::random::Secret;
use crate::prover::release::Rounded;
use crate::prover::{Committed, Extras, Trace, Witness};
use crate::run::files::checkpoint::{Checkpoint, RunKey};
use crate::run::files::job::{FinishedChunk, Job};
use crate::run::training::progress::Stage;
use crate::run::training::steps::{Resident, States, Training, round_for_release};
use crate::timings::{Phase, Timings};
use crate::{Error, Result};

/// The states at a boundary, committed.
pub(crate) struct CommittedStates<B: Backend> {
    pub checkpoint: Checkpoint,
    /// One for each state. Those that never change are shared by all boundaries.
    pub tensors: Vec<Arc<Committed<B>>>,
    /// Those of the others. After the last boundary, those of the released tensors follow.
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
        let key = CommitKey::new(training.backend, training.chain.generators())?;
        let grid_keys = Keys::cached(training.chain.grid_columns(), &DiskCache::new()).to_vec();
        timings.lap(Phase::Generators);
        Ok(Self { training, key, grid_keys, table_budget: TABLE_BUDGET })
    }

    pub fn commit(
        &self,
        key: &RunKey,
        boundary: usize,
        states: &States,
    ) -> Result<CommittedStates<B>> {
        let Training { chain, backend, .. } = self.training;
        let checkpoint = Checkpoint::new(key, boundary, states);
        let mut blinds = checkpoint.blinds(chain, key);
        blinds.extend(key.fixed_blinds(chain, states));
        let resident = self.training.upload(states.clone())?;
        let tensor = |(values, blinds): (&Arc<_>, _)| {
            Committed::new(backend, &**values, blinds).map(Arc::new)
        };
        let tensors: Vec<_> =
            resident.iter().zip(blinds.into_values()).map(tensor).collect::<Result<_>>()?;
        let mut rows = Vec::new();
        for (index, layout) in chain.circuit.moving() {
            rows.extend(tensors[index].rows(backend, &self.key, layout)?);
        }
        Ok(CommittedStates { checkpoint, tensors, rows })
    }

    /// The rows of those `states` that never change.
    pub fn fixed_rows(&self, states: &CommittedStates<B>) -> Result<Vec<PointBytes>> {
        let (Training { chain, backend, .. }, mut rows) = (&self.training, Vec::new());
        for (index, layout) in chain.circuit.fixed() {
            rows.extend(states.tensors[index].rows(*backend, &self.key, layout)?);
        }
        Ok(rows)
    }

    /// As [`commit`](Self::commit) for the states `after`, but faster, from the `earlier` commitment to those `before`.
    fn commit_after(
        &self,
        earlier: &CommittedStates<B>,
        [before, after]: [Resident<B>; 2],
        checkpoint: Checkpoint,
        key: &RunKey,
    ) -> Result<CommittedStates<B>> {
        let Training { chain, backend, .. } = self.training;
        let (mut tensors, mut rows) = (earlier.tensors.clone(), Vec::new());
        for (index, blinds) in checkpoint.blinds(chain, key) {
            let (tensor, layout) =
                (Committed::new(backend, &after[index], blinds)?, chain.circuit.layout(index));
            let change = backend
                .apply(&Operation::Affine(&[(1, &*after[index]), (-1, &before[index])], 0))?;
            // Its true width is what makes it cheap.
            backend.settle()?;
            let earlier_rows = &earlier.rows[rows.len()..][..layout.rows()];
            rows.extend(tensor.rows_from_change(
                backend,
                &self.key,
                layout,
                &tensors[index],
                earlier_rows,
                &change,
            )?);
            tensors[index] = Arc::new(tensor);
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
        let Training { chain, model, backend, listener, .. } = self.training;
        let chunk = chain.chunk(index)?;
        let before = self.training.upload(std::mem::take(states))?;
        let (mut extras, mut after) =
            (self.extras_at_start(&job.key, &chunk, &before)?, before.clone());
        let mut trace =
            Trace::new(backend, &chain.circuit.graph, chunk.steps.len(), chain.circuit.steps)?;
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
        let mut end = self.commit_after(start, [before, after], checkpoint, &job.key)?;
        timings.lap(Phase::CommitWeights);
        if chunk.plan.is_last {
            let rounded = model.map(|model| round_for_release(chain, model, states)).transpose()?;
            self.release(&job.key, rounded.unwrap_or_default(), &mut end, &mut extras)?;
            self.add_margins(states, &mut extras)?;
            timings.lap(Phase::Release);
        }
        let data = self.opened_data(job, &chunk)?;
        let witness = Witness {
            trace: &trace,
            start: &start.tensors,
            end: &end.tensors,
            data: &data,
            extras: &extras,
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

    fn bits_of(&self, values: &B::Tensor, width: u32) -> Result<B::Planes> {
        let backend = self.training.backend;
        let mut planes = backend.planes(values.len(), planes_for(width))?;
        backend.store(&mut planes, 0, values, width).and(Ok(planes))
    }

    /// What `chunk` needs to show where the `states` that it starts from came from, or to renew them.
    pub fn extras_at_start(
        &self,
        key: &RunKey,
        chunk: &Chunk<'_>,
        states: &Resident<B>,
    ) -> Result<Extras<B>> {
        let (backend, circuit, mut extras) =
            (self.training.backend, chunk.circuit, Extras::default());
        for (index, state) in states.iter().enumerate().filter(|_| chunk.plan.is_first) {
            let Some(whole) = circuit.initial_bits(index) else { continue };
            let mut values = state.clone();
            if let Initial::Earlier { shift, .. } = circuit.initial[index] {
                values = Arc::new(
                    backend.apply(&Operation::Field(state, BitField { low: shift, ..whole }))?,
                );
                let earlier = Committed::new(backend, &values, key.borrowed[&index].clone())?;
                extras.integers.insert(Tensor::Earlier(index), earlier);
            }
            extras.bits.insert(Tensor::InitialBits(index), self.bits_of(&values, whole.width)?);
        }
        for (index, values) in self.training.trainer(&[]).renewal_bits(chunk.steps.start, states)? {
            let width = chunk.renewals[&index].whole().width;
            extras.bits.insert(Tensor::Renewal(index), self.bits_of(&values, width)?);
        }
        Ok(extras)
    }

    /// Adds the released tensors' rows to the last boundary `end`, and what opens and rounds them to `extras`.
    pub fn release(
        &self,
        key: &RunKey,
        rounded: Vec<Rounded>,
        end: &mut CommittedStates<B>,
        extras: &mut Extras<B>,
    ) -> Result<()> {
        let Training { chain, backend, .. } = self.training;
        for (rounded, (index, blinds)) in
            rounded.into_iter().zip(end.checkpoint.released_blinds(chain, key))
        {
            let tensor = Committed::new(backend, &*backend.upload(rounded.released)?, blinds)?;
            end.rows.extend(tensor.rows(
                backend,
                &self.key,
                chain.circuit.released_layouts()[index],
            )?);
            extras.integers.insert(Tensor::Released(index), tensor);
            let (offset, range) =
                (backend.upload(rounded.offset)?, chain.circuit.graph.states[index].range);
            extras.bits.insert(Tensor::FinalBits(index), self.bits_of(&offset, range.width)?);
        }
        Ok(())
    }

    /// Adds the distances of the totals among the final `states` to their bounds.
    pub fn add_margins(&self, states: &States, extras: &mut Extras<B>) -> Result<()> {
        for &Total { state, least, most } in &self.training.chain.circuit.totals {
            let total = states[state].get(0);
            let margins =
                self.training.backend.upload(Arc::new(vec![total - least, most - total].into()))?;
            extras.bits.insert(Tensor::Margins(state), self.bits_of(&margins, Total::WIDTH)?);
        }
        Ok(())
    }

    /// The rows of the data commitment that `chunk` opens.
    pub fn opened_data(&self, job: &Job, chunk: &Chunk<'_>) -> Result<[Committed<B>; 2]> {
        let (shape, Training { backend, data, .. }) = (job.header.data.head.shape, &self.training);
        let [features, targets] = Part::ALL.map(|part| {
            let (all, examples) = (
                job.data_opening.blinds(shape, part),
                chunk.opened_examples(part).collect::<Vec<_>>(),
            );
            let blinds = Zeroizing::new(
                chunk.data_rows[part as usize].iter().map(|&row| all[row]).collect(),
            );
            Committed::examples(*backend, *data, shape, part, &examples, blinds)
        });
        Ok([features?, targets?])
    }
}
