//! A prover that follows the protocol on whatever trace a cheat leaves it with.

use std::collections::BTreeSet;
use std::sync::Arc;

use zkdl_verifier::crypto::transcript::Transcript;
use zkdl_verifier::graph::{Graph, Hint, NodeId, Op};
use zkdl_verifier::protocol::Public;
use zkdl_verifier::spec::Spec;
use zkdl_verifier::statement::data_commitment::DataCommitment;
use zkdl_verifier::statement::setup::{Declaration, Setup, Source, Version};

use super::data_for;
use crate::backend::cpu::Cpu;
use crate::backend::{Backend, Integers};
use crate::prover::chunk::prove;
use crate::prover::random::Secret;
use crate::prover::release::Rounded;
use crate::prover::{Trace, Witness};
use crate::run::files::data_opening::{CommittedData, DataOpening};
use crate::run::planning::chunk_size::setup_for;
use crate::run::training::progress::Listener;
use crate::run::training::steps::{States, Training, initial_states, shape_of};
use crate::run::work::chunk_prover::ChunkProver;
use crate::run::work::chunk_sequence::new_job;
use crate::timings::Timings;
use crate::{Dataset, Error, Proof, Rejection, Weights};

/// A point at which a cheat may act.
pub(super) enum Moment<'a> {
    /// The data set is about to be read, to commit to it or to open it.
    ReadingData,
    /// These rows are about to enter the statement.
    DataRows(&'a mut DataCommitment),
    /// These states are about to be committed as the boundary with this number.
    Boundary(usize, &'a mut States),
    /// The chunk with this index is about to start from these states. Their commitment is public already.
    Start(usize, &'a mut States),
    /// Likewise, but the chunk opens its start as it was. Renewals are made from what is left here.
    Opened(usize, &'a mut States),
    /// These final weights are about to be committed as bits, and released.
    Release(&'a mut [Rounded]),
    /// In this step, this node has these values. All later nodes are computed from what is left here.
    Value(usize, NodeId, &'a mut Vec<i128>),
}

pub(super) type Cheat<'a> = &'a dyn Fn(Moment<'_>);

pub(super) fn honestly(_: Moment<'_>) {}

/// The cheat that edits the values of `node` in `step`.
pub(super) fn at(step: usize, node: NodeId, edit: impl Fn(&mut [i128])) -> impl Fn(Moment<'_>) {
    move |moment| match moment {
        Moment::Value(now, here, values) if (now, here) == (step, node) => edit(values),
        _ => {}
    }
}

pub(super) fn edit_first(state: &mut Arc<Integers>, edit: impl Fn(i128) -> i128) {
    let mut values: Vec<i128> = state.iter().collect();
    values[0] = edit(values[0]);
    *state = Arc::new(values.into());
}

/// The check that failed, and the chunk that failed it.
pub(super) type Verdict = Result<(), (Rejection, Option<usize>)>;

pub(super) fn in_chunk(index: usize, reason: Rejection) -> Verdict {
    Err((reason, Some(index)))
}

pub(super) fn verdict_of<T>(result: Result<T, impl Into<Error>>) -> Verdict {
    match result.map_err(Into::into) {
        Ok(_) => Ok(()),
        Err(Error::Invalid { reason, chunk }) => Err((reason, chunk)),
        Err(other) => panic!("not a verdict: {other}"),
    }
}

pub(super) fn verdict(file: &[u8]) -> Verdict {
    verdict_of(Proof::from_bytes(file).and_then(|mut proof| proof.verify()))
}

/// A spec and its data. Unlike a [`Run`](crate::Run), it checks nothing on the prover's behalf.
pub(super) struct Case {
    pub setup: Setup,
    pub data: Dataset,
    pub initial: States,
    cpu: Cpu,
}

impl Case {
    pub fn new(spec: &Spec) -> Self {
        Self::with(spec, data_for(spec, 11, 0), None)
    }

    pub fn with(spec: &Spec, data: Dataset, weights: Option<&Weights>) -> Self {
        let declaration = Declaration::new(Version::Two, spec, shape_of(&data), weights.is_some());
        let setup = setup_for(spec, &declaration).unwrap();
        Self { initial: initial_states(&setup, weights).unwrap(), setup, data, cpu: Cpu::new() }
    }

    /// As [`with`](Self::with), declaring the seeded initial weights as private ones.
    pub fn private(spec: &Spec, data: Dataset) -> Self {
        Self::with(spec, data, None).declaring(|it| it.sources.fill(Source::Private))
    }

    /// Each version has its own number formats, so it starts from the seed again.
    pub fn in_version(self, version: Version) -> Self {
        let sources = self.setup.sources.clone();
        let seeded = self.declaring(|it| {
            it.version = version;
            it.sources.fill(Source::Seed);
        });
        let initial = initial_states(&seeded.setup, None).unwrap();
        Self { initial, ..seeded }.declaring(|it| it.sources = sources)
    }

    /// The same run, from the same weights, under another declaration.
    pub fn declaring(self, edit: impl FnOnce(&mut Declaration)) -> Self {
        let Setup { version, sources, model, .. } = self.setup;
        let mut declaration = Declaration { version, data: model.data, sources };
        edit(&mut declaration);
        Self { setup: setup_for(&model.spec, &declaration).unwrap(), ..self }
    }

    pub fn graph(&self) -> &Graph {
        &self.setup.circuit.graph
    }

    /// The committed nodes with a `wanted` hint that were built for `place`, in order.
    pub fn bits(&self, place: &str, wanted: impl Fn(&Hint) -> bool) -> Vec<NodeId> {
        let fits = |&node: &NodeId| {
            let node = &self.graph().nodes[node];
            node.place.to_string() == place
                && matches!(&node.op, Op::Bits { hint, .. } if wanted(hint))
        };
        (0..self.graph().nodes.len()).filter(fits).collect()
    }

    pub fn forger(&self) -> Forger<'_, Cpu> {
        self.forger_on(&self.cpu)
    }

    pub fn forger_on<'a, B: Backend>(&'a self, backend: &'a B) -> Forger<'a, B> {
        let listener = Listener::new(None, self.setup.model.steps);
        let training = Training { setup: &self.setup, data: &self.data, backend, listener };
        Forger {
            case: self,
            prover: ChunkProver::new(training, &mut Timings::start()).unwrap(),
            seed: 0,
            coins: None,
        }
    }
}

/// A proof file in its parts.
#[derive(Clone)]
pub(super) struct Forgery {
    pub header: Vec<u8>,
    /// Each is the boundary at the chunk's end, then its proof.
    pub chunks: Vec<Vec<u8>>,
    /// The states after the last chunk that was proved.
    pub states: States,
}

impl Forgery {
    pub fn bytes(&self) -> Vec<u8> {
        [self.header.clone(), self.chunks.concat()].concat()
    }

    pub fn verdict(&self) -> Verdict {
        verdict(&self.bytes())
    }
}

/// What training under a cheat comes to.
pub(super) struct Rehearsal {
    /// Each node's values, step after step. Committed nodes are cut to their width.
    pub values: Vec<Vec<i128>>,
    pub states: States,
    /// The nodes of [`Graph::zeros`] that are not zero, as far as the cheat edits only committed nodes.
    pub broken: BTreeSet<NodeId>,
}

pub(super) struct Forger<'a, B: Backend> {
    case: &'a Case,
    pub prover: ChunkProver<'a, B>,
    /// All the prover's randomness derives from it.
    pub seed: u8,
    /// Challenges to answer in place of the statement's.
    pub coins: Option<Transcript>,
}

impl<B: Backend<Tensor = Integers>> Forger<'_, B> {
    /// Trains through `steps`, and shows every node to `cheat` and then to `record`.
    fn train(
        &self,
        steps: std::ops::Range<usize>,
        states: &mut States,
        cheat: Cheat<'_>,
        mut record: impl FnMut(usize, NodeId, &Integers),
    ) {
        let (training, graph) = (&self.prover.training, self.case.graph());
        let mut trainer = training.trainer(&(0..graph.nodes.len()).collect::<Vec<_>>());
        trainer.wraps = true;
        let mut observer = |step, node: NodeId, value: &mut Arc<Integers>| {
            let mut values = value.iter().collect();
            cheat(Moment::Value(step, node, &mut values));
            if let Op::Bits { range, .. } = graph.nodes[node].op {
                values.iter_mut().for_each(|value| *value = range.whole().of(*value));
            }
            *value = Arc::new(values.into());
            record(step, node, value);
            Ok(())
        };
        training.run_observed(trainer, steps, states, &mut observer).unwrap();
    }

    /// Trains without proving. Only [`Moment::Value`] occurs.
    pub fn rehearse(&self, cheat: Cheat<'_>) -> Rehearsal {
        let graph = self.case.graph();
        let (mut values, mut states) = (vec![vec![]; graph.nodes.len()], self.case.initial.clone());
        self.train(0..self.case.setup.model.steps, &mut states, cheat, |_, node, value| {
            values[node].extend(value.iter())
        });
        let is_broken = |&node: &NodeId| values[node].iter().any(|&value| value != 0);
        Rehearsal {
            broken: graph.zeros.iter().copied().filter(is_broken).collect(),
            values,
            states,
        }
    }

    pub fn forge(&self, cheat: Cheat<'_>) -> Forgery {
        let (prover, timings) = (&self.prover, &mut Timings::start());
        let Training { setup, data, backend, .. } = prover.training;
        let secret = |purpose: &str| Secret::from_bytes([self.seed; 32]).derive(purpose, &[]);

        let opening = DataOpening::new(secret("data"), data);
        cheat(Moment::ReadingData);
        let mut commitment = opening.commit(backend, &prover.key, data, setup.version).unwrap();
        cheat(Moment::DataRows(&mut commitment));
        let mut states = self.case.initial.clone();
        cheat(Moment::Boundary(0, &mut states));
        let committed = Some(CommittedData { commitment, opening });
        let (job, mut start) =
            new_job(prover, &states, committed, &|| Ok(secret("run")), timings).unwrap();

        let mut chunks = Vec::new();
        for index in 0..setup.chunks() {
            let (chunk, published) = (setup.chunk(index), states.clone());
            cheat(Moment::Start(index, &mut states));
            if states != published {
                start.tensors = prover.commit(&job.key, index, &states).unwrap().tensors;
            }
            cheat(Moment::Opened(index, &mut states));
            let mut state_bits = prover.initial_bits(&chunk, &states).unwrap();
            let mut trace =
                Trace::new(backend, self.case.graph(), chunk.steps.len(), setup.model.steps)
                    .unwrap();
            self.train(chunk.steps.clone(), &mut states, cheat, |step, node, value| {
                trace.record(backend, step - chunk.steps.start, node, value).unwrap()
            });
            cheat(Moment::Boundary(index + 1, &mut states));
            let mut end = prover.commit(&job.key, index + 1, &states).unwrap();
            if let Some(release) = setup.circuit.release.as_ref().filter(|_| chunk.plan.is_last) {
                let parameters = states[..release.layouts.len()].iter();
                let mut rounded = Vec::from_iter(parameters.map(|it| Rounded::new(release, it)));
                cheat(Moment::Release(&mut rounded));
                state_bits.extend(prover.release(&job.key, &mut end, rounded).unwrap());
            }
            cheat(Moment::ReadingData);
            let witness = Witness {
                trace: &trace,
                start: &start.tensors,
                end: &end.tensors,
                data: &prover.opened_data(&job, &chunk, data).unwrap(),
                state_bits: &state_bits,
            };
            let public =
                Public { statement: job.header.digest(), start: &start.rows, end: &end.rows };
            let transcript = self.coins.clone().unwrap_or_else(|| chunk.transcript(&public));
            let secret = secret(&format!("chunk {index}"));
            let proof =
                prove(&prover.context(), &chunk, &witness, transcript, secret, timings).unwrap();
            chunks.push([end.rows.as_flattened(), &proof.bytes].concat());
            start = end;
            if !proof.holds {
                break;
            }
        }
        // A verifier that reads past a false chunk finds zeros, and so gives the wrong verdict.
        let len =
            |index| (setup.bytes_of_chunks(index + 1) - setup.bytes_of_chunks(index)) as usize;
        chunks.extend((chunks.len()..setup.chunks()).map(|index| vec![0; len(index)]));
        Forgery { header: job.header.bytes, chunks, states }
    }

    pub fn verdict(&self, cheat: Cheat<'_>) -> Verdict {
        self.forge(cheat).verdict()
    }
}
