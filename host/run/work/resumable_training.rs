//! Training without a proof that carries on after an interruption, from one rolling checkpoint.
//!
//! No commitment depends on that checkpoint, so it falls on any step, and the clock decides which.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use zkdl_verifier::crypto::hash::digest;
use zkdl_verifier::statement::setup::{Setup, Source};
use zkdl_verifier::wire::{Bytes, Reader, Writer};

use crate::backend::Backend;
use crate::run::files::data_opening::fingerprint;
use crate::run::files::folder::{self, Folder};
use crate::run::files::kinds::{self, ReadTensor, WriteTensors};
use crate::run::training::initial::{Hidden, initial_states};
use crate::run::training::progress::Stage;
use crate::run::training::steps::{Log, States, Training};
use crate::{Dataset, Error, Rejection, Result};

/// A shorter run writes no checkpoint.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
/// Training goes on for this many times as long as a checkpoint takes.
const PAUSE_PER_COST: u32 = 50;
/// A guess at how many values are hashed or written in a second, until a checkpoint has been timed.
const VALUES_PER_SECOND: f64 = 2e8;

/// What must be the same for a run to carry on, in the order of [`Identity`].
const INPUTS: [&str; 3] = ["data set", "spec", "set of initial weights"];

/// A hash of each of [`INPUTS`].
type Identity = [[u8; 32]; 3];

/// How far training has come. The log has a loss for each step so far.
pub(crate) struct Position {
    pub states: States,
    pub log: Log,
}

/// A run without a proof, and the folder that keeps its checkpoint.
pub(crate) struct Resumable<'a> {
    setup: &'a Setup,
    data: &'a Dataset,
    hidden: Hidden<'a>,
    folder: &'a Folder,
    /// It takes a pass over the data, which a short run never needs.
    identity: OnceLock<Identity>,
}

impl<'a> Resumable<'a> {
    pub fn new(
        setup: &'a Setup,
        data: &'a Dataset,
        hidden: Hidden<'a>,
        folder: &'a Folder,
    ) -> Self {
        Self { setup, data, hidden, folder, identity: OnceLock::new() }
    }

    fn identity(&self) -> Result<Identity> {
        if let Some(identity) = self.identity.get() {
            return Ok(*identity);
        }
        // Seeded weights follow from the spec.
        let is_given = self.setup.sources.iter().any(|&source| source != Source::Seed);
        let initial = is_given.then(|| initial_states(self.setup, self.hidden));
        let initial = Writer::new(kinds::TRAINING)
            .tensors(&initial.transpose()?.unwrap_or_default())
            .finish();
        Ok(*self.identity.get_or_init(|| {
            [
                fingerprint(self.data),
                digest("zkdl training spec", &[self.setup.model.spec.to_string().as_bytes()]),
                digest("zkdl training start", &[&initial]),
            ]
        }))
    }

    /// Where an earlier process stopped. A damaged checkpoint counts as none, and that of another
    /// run is refused unless it may be overwritten.
    pub fn load(&self, overwrite: bool) -> Result<Option<Position>> {
        let Some(bytes) = self.folder.read(folder::TRAINING)? else { return Ok(None) };
        let Ok(mut reader) = Reader::unseal(kinds::TRAINING, &bytes) else { return Ok(None) };
        for (input, ours) in INPUTS.into_iter().zip(self.identity()?) {
            if reader.array() != Ok(ours) {
                let problem = format!("holds an unfinished run with a different {input}");
                return if overwrite { Ok(None) } else { Err(self.folder.refuse(&problem)) };
            }
        }
        Ok(self.read_position(reader).ok())
    }

    fn read_position(&self, mut reader: Reader<'_>) -> Result<Position, Rejection> {
        let (graph, steps) = (&self.setup.circuit.graph, reader.number()?);
        if steps > self.setup.model.steps {
            return Err(Rejection::Length);
        }
        let losses =
            (0..steps).map(|_| reader.array().map(f64::from_le_bytes)).collect::<Result<_, _>>()?;
        let count = |_| reader.number().map(|count| count.min(steps));
        let underflows = graph.watches.iter().map(count).collect::<Result<_, _>>()?;
        let states = graph.states.iter().map(|state| {
            reader.tensor(graph.nodes[state.node].len(), state.range.width).map(Arc::new)
        });
        let states = states.collect::<Result<_, _>>()?;
        reader.finish().and(Ok(Position { states, log: Log { losses, underflows } }))
    }

    fn to_bytes(&self, states: &States, losses: &[f64], underflows: &[usize]) -> Result<Bytes> {
        let mut writer = Writer::new(kinds::TRAINING);
        writer.raw(self.identity()?.as_flattened()).number(losses.len());
        for loss in losses {
            writer.raw(&loss.to_le_bytes());
        }
        for &count in underflows {
            writer.number(count);
        }
        Ok(writer.tensors(states).seal())
    }

    /// Trains from `start` to the end. A checkpoint that cannot be written adds to `warnings`.
    pub fn train<B: Backend>(
        &self,
        training: &Training<'_, B>,
        start: Position,
        warnings: &mut Vec<String>,
    ) -> Result<Position> {
        let Position { states, log: Log { mut losses, underflows } } = start;
        let state_bytes = states.iter().map(|state| state.len() * size_of::<i64>()).sum::<usize>();
        let values = state_bytes + self.data.examples() * self.data.features();
        let guess = Duration::from_secs_f64(values as f64 / VALUES_PER_SECOND);
        let (mut due, mut failure) = (Instant::now() + pause(guess), None);

        let (mut resident, mut trainer) = (training.upload(states)?, training.trainer(&[]));
        trainer.underflows.iter_mut().zip(underflows).for_each(|(count, so_far)| *count = so_far);
        let steps = self.setup.model.steps;
        for step in losses.len()..steps {
            let loss = training.step(&mut trainer, step, &mut resident, &mut |_, _, _| Ok(()));
            // Such a run can never finish, and would only keep the corrected one out of the folder.
            if matches!(loss, Err(Error::OutOfRange { .. })) {
                self.folder.remove(folder::TRAINING)?;
            }
            losses.push(loss?);
            let go_on = training.listener.tell(Stage::Training, step + 1, losses.last().copied());
            let now = Instant::now();
            if go_on.is_err() || (now >= due && step + 1 < steps) {
                let states = training.download(&resident)?;
                let bytes = self.to_bytes(&states, &losses, &trainer.underflows)?;
                failure = self.folder.write(folder::TRAINING, &bytes).err().or(failure);
                due = Instant::now() + pause(now.elapsed());
            }
            go_on?;
        }
        warnings.extend(failure.map(|error| {
            format!("a checkpoint could not be written, so an interruption would have lost work: {error}")
        }));
        let log = Log { losses, underflows: trainer.underflows };
        Ok(Position { states: training.download(&resident)?, log })
    }
}

/// How long to train before a checkpoint that takes `cost`.
fn pause(cost: Duration) -> Duration {
    SHORTEST_PAUSE.max(cost * PAUSE_PER_COST)
}
