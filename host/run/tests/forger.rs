//! A prover that follows the protocol on whatever trace a cheat leaves it with.

use std::collections::BTreeSet;
use std::sync::Arc;

use zkdl_verifier::crypto::transcript::Transcript;
use zkdl_verifier::graph::{Graph, Hint, NodeId, Op};
use zkdl_verifier::protocol::Public;
use zkdl_verifier::spec::Spec;
use zkdl_verifier::statement::chain::Chain;
use zkdl_verifier::statement::data_commitment::{DataCommitment, DataHead};
use zkdl_verifier::statement::setup::{Declaration, Setup, Source, Version};

use super::data_for;
use crate::backend::cpu::Cpu;
use crate::backend::{Backend, Integers};
use crate::prover::chunk::prove;
use crate::prover::random::Secret;
use crate::prover::release::Rounded;
use crate::prover::{Trace, Witness};
use crate::run::files::checkpoint::Identified;
use crate::run::files::data_opening::DataOpening;
use crate::run::planning::chunk_size::setup_for;
use crate::run::training::initial::initial_states;
use crate::run::training::progress::Listener;
use crate::run::training::steps::{States, Training, shape_of};
use crate::run::work::chunk_prover::ChunkProver;
use crate::run::work::new_job::{Beginning, Inheritance};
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
    pub cpu: Cpu,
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
        let Setup { sources, model, base, earlier, .. } = self.setup;
        let mut declaration =
            Declaration { version: model.version, data: model.data, sources, base, earlier };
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
        self.forger_of(&self.setup, backend)
    }

    /// A prover of any `chain` on this data.
    pub fn forger_of<'a, B: Backend>(&'a self, chain: &'a Chain, backend: &'a B) -> Forger<'a, B> {
        let listener = Listener::new(None, chain.circuit.steps);
        let training = Training { chain, model: None, data: &self.data, backend, listener };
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
        let (training, graph) = (&self.prover.training, &self.prover.training.chain.circuit.graph);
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
        self.rehearse_from(self.case.initial.clone(), cheat)
    }

    pub fn rehearse_from(&self, mut states: States, cheat: Cheat<'_>) -> Rehearsal {
        let circuit = &self.prover.training.chain.circuit;
        let (graph, mut values) = (&circuit.graph, vec![vec![]; circuit.graph.nodes.len()]);
        self.train(0..circuit.steps, &mut states, cheat, |_, node, value| {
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
        let (Case { setup, data, initial, .. }, opening) =
            (self.case, self.opening(&self.case.data));
        let head = opening.head(data, setup.version).unwrap();
        self.forge_any(setup, (opening, head), initial, Inheritance::default(), cheat)
    }

    pub fn secret(&self, purpose: &str) -> Secret {
        Secret::from_bytes([self.seed; 32]).derive(purpose, &[])
    }

    pub fn opening(&self, data: &Dataset) -> DataOpening {
        DataOpening::new(self.secret("data"), data)
    }

    /// A proof of `subject`, whose chain must be the prover's.
    pub fn forge_any(
        &self,
        subject: &impl Identified,
        (opening, head): (DataOpening, DataHead),
        initial: &States,
        inheritance: Inheritance,
        cheat: Cheat<'_>,
    ) -> Forgery {
        let (prover, timings) = (&self.prover, &mut Timings::start());
        let Training { chain, backend, .. } = prover.training;

        cheat(Moment::ReadingData);
        let mut data = prover.commit_data(opening, head).unwrap();
        cheat(Moment::DataRows(&mut data.commitment));
        let mut states = initial.clone();
        cheat(Moment::Boundary(0, &mut states));
        let beginning = Beginning { data, inheritance, preprocessing: Default::default() };
        let (job, mut start) = prover
            .new_job(subject, &states, beginning, &|| Ok(self.secret("run")), timings)
            .unwrap();

        let mut chunks = Vec::new();
        for index in 0..chain.chunks() {
            let (chunk, published) = (chain.chunk(index).unwrap(), states.clone());
            cheat(Moment::Start(index, &mut states));
            if states != published {
                start.tensors = prover.commit(&job.key, index, &states).unwrap().tensors;
            }
            cheat(Moment::Opened(index, &mut states));
            let mut extras = prover.extras_at_start(&job.key, &chunk, &states).unwrap();
            let (graph, steps) = (&chain.circuit.graph, chunk.steps.clone());
            let mut trace = Trace::new(backend, graph, steps.len(), chain.circuit.steps).unwrap();
            self.train(steps.clone(), &mut states, cheat, |step, node, value| {
                trace.record(backend, step - steps.start, node, value).unwrap()
            });
            cheat(Moment::Boundary(index + 1, &mut states));
            let mut end = prover.commit(&job.key, index + 1, &states).unwrap();
            if let Some(release) = chain.circuit.release.as_ref().filter(|_| chunk.plan.is_last) {
                let parameters = chain.circuit.rounded().map(|(index, _)| &states[index]);
                let mut rounded = Vec::from_iter(parameters.map(|it| Rounded::new(release, it)));
                cheat(Moment::Release(&mut rounded));
                prover.release(&job.key, rounded, &mut end, &mut extras).unwrap();
            }
            if chunk.plan.is_last {
                prover.add_margins(&states, &mut extras).unwrap();
            }
            cheat(Moment::ReadingData);
            let witness = Witness {
                trace: &trace,
                start: &start.tensors,
                end: &end.tensors,
                data: &prover.opened_data(&job, &chunk).unwrap(),
                extras: &extras,
            };
            let public =
                Public { statement: job.header.digest(), start: &start.rows, end: &end.rows };
            let transcript = self.coins.clone().unwrap_or_else(|| chunk.transcript(&public));
            let secret = self.secret(&format!("chunk {index}"));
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
            |index| (chain.bytes_of_chunks(index + 1) - chain.bytes_of_chunks(index)) as usize;
        chunks.extend((chunks.len()..chain.chunks()).map(|index| vec![0; len(index)]));
        Forgery { header: job.header.bytes, chunks, states }
    }

    pub fn verdict(&self, cheat: Cheat<'_>) -> Verdict {
        self.forge(cheat).verdict()
    }
}
