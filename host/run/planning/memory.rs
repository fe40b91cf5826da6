//! How much memory a run needs, and how much there is.

use std::fs;
use std::path::Path;

use zkdl_verifier::graph::{Graph, NodeId, State};
use zkdl_verifier::protocol::{Circuit, table_entries};
use zkdl_verifier::spec::limits;
use zkdl_verifier::statement::setup::{Setup, Version};

use super::cgroup;
use crate::prover::chunk::TABLE_BUDGET;
use crate::prover::{peak_bytes_of_step, trace_bytes_per_step};
use crate::{Error, Result};

const GIB: f64 = (1u64 << 30) as f64;

/// What the default chunk size keeps the estimate under.
const DEFAULT_BYTES: u64 = 4 << 30;
/// It goes up to this much, for a chunk to commit to so many bytes for each entry of a state. A
/// boundary then takes about an eighth of the time.
const MOST_DEFAULT_BYTES: u64 = 11 << 30;
const CHUNK_BYTES_PER_STATE_ENTRY: u64 = 32;
/// Longer chunks than this gain little, and lose more when a run is interrupted.
const LONGEST_DEFAULT: usize = 256;

/// Generators, the program, and the back end's scratch space.
const FIXED_BYTES: usize = 192 << 20;
/// A state's entry in the trainer, in two boundaries' commitments and in a checkpoint.
const BYTES_PER_STATE_ENTRY: usize = 48;
/// A parameter's final bits, and its released value.
const BYTES_PER_RELEASED_ENTRY: usize = 16;
const FIELD_BYTES: usize = 32;

/// What a graph needs, whatever the chunk size.
pub(crate) struct Needs<'a> {
    graph: &'a Graph,
    /// The peak while training without a proof.
    to_train: usize,
    trace_per_step: usize,
}

impl<'a> Needs<'a> {
    pub fn new(version: Version, graph: &'a Graph) -> Self {
        let states: usize = graph.states.iter().map(|state| graph.nodes[state.node].len()).sum();
        let largest = graph.nodes.iter().map(|node| node.len()).fold(0, usize::max);
        let step = match version {
            // The default chunk size rests on this, and so do the runs that resume with it.
            Version::One => 2 * Circuit::committed_bytes_per_step(graph) as usize,
            Version::Two => peak_bytes_of_step(graph),
        };
        let copies = if version == Version::One { 4 } else { 1 };
        let to_train = FIXED_BYTES
            + states * BYTES_PER_STATE_ENTRY
            + copies * largest * size_of::<i64>()
            + Circuit::renewed_bytes(graph) as usize
            + step;
        let trace = trace_bytes_per_step(graph, limits::STEPS).map(|(_, bytes)| bytes);
        Self { graph, to_train, trace_per_step: trace.sum() }
    }

    /// The peak while proving chunks of `steps` steps, besides the data set and the release.
    fn to_prove(&self, steps: usize) -> u64 {
        let (all_tables, largest_pair) = table_entries(self.graph, steps);
        let tables = all_tables.min(TABLE_BUDGET + largest_pair) * FIELD_BYTES;
        // Booleanity runs when those tables are gone.
        let booleanity = (8 * steps * Circuit::committed_bytes_per_step(self.graph) as usize)
            .min(TABLE_BUDGET * FIELD_BYTES);
        (self.to_train + steps * self.trace_per_step + tables.max(booleanity)) as u64
    }

    /// The largest power of two up to `most` whose chunks fit in `bytes`.
    fn longest_chunk(&self, most: usize, bytes: u64) -> Option<usize> {
        (0..=most.ilog2())
            .rev()
            .map(|power| 1 << power)
            .find(|&steps| self.to_prove(steps) <= bytes)
    }

    /// It never depends on the machine: the chunk size is part of the statement.
    pub fn default_steps_per_chunk(&self, version: Version, batch_size: usize) -> usize {
        let most = LONGEST_DEFAULT.min(limits::CHUNK_EXAMPLES / batch_size);
        let usual = self.longest_chunk(most, DEFAULT_BYTES).unwrap_or(1);
        if version == Version::One {
            return usual;
        }
        // A large model on small batches would spend most of its time on boundaries.
        // A tensor that stays as it is needs no new commitment, but every chunk opens it.
        let entries =
            |state: &State| self.graph.nodes[state.node].len() as u64 >> u8::from(state.is_still());
        let entries: u64 = self.graph.states.iter().map(entries).sum();
        let wanted =
            entries * CHUNK_BYTES_PER_STATE_ENTRY / Circuit::committed_bytes_per_step(self.graph);
        let wanted = (wanted as usize).next_power_of_two().min(most);
        self.longest_chunk(wanted, MOST_DEFAULT_BYTES).map_or(usual, |longer| longer.max(usual))
    }
}

/// What the last chunk needs for the released model.
fn to_release(setup: &Setup) -> u64 {
    let layouts = setup.circuit.released_layouts().iter();
    layouts.map(|layout| (layout.len() * BYTES_PER_RELEASED_ENTRY) as u64).sum()
}

/// The peak of a whole proof, besides the data set.
pub(crate) fn of_proof(setup: &Setup) -> u64 {
    Needs::new(setup.version, &setup.circuit.graph).to_prove(setup.steps_per_chunk)
        + to_release(setup)
}

/// The parts of that which belong to one node: its trace, and a state's entries.
pub(crate) fn by_node(setup: &Setup) -> impl Iterator<Item = (NodeId, u64)> {
    let (graph, released) = (&setup.circuit.graph, setup.circuit.released_layouts().len());
    let trace = trace_bytes_per_step(graph, limits::STEPS);
    let states = graph.states.iter().enumerate().map(move |(index, state)| {
        let release = if index < released { BYTES_PER_RELEASED_ENTRY } else { 0 };
        (state.node, (graph.nodes[state.node].len() * (BYTES_PER_STATE_ENTRY + release)) as u64)
    });
    trace.map(|(node, bytes)| (node, (setup.steps_per_chunk * bytes) as u64)).chain(states)
}

/// The machine's memory, or its control group's if that is less. It is known only on Linux.
fn installed() -> Option<u64> {
    let number = |text: &str| text.split_whitespace().next()?.parse::<u64>().ok();
    let total =
        number(fs::read_to_string("/proc/meminfo").ok()?.strip_prefix("MemTotal:")?)? * 1024;
    Some(cgroup::memory_limit(Path::new("/")).map_or(total, |limit| limit.min(total)))
}

pub(crate) fn of_data(setup: &Setup, proving: bool) -> u64 {
    let shape = setup.model.data;
    let example = shape.features * if shape.bytes { 1 } else { 4 } + 4 * shape.targets;
    // Proving holds a second copy of the data, on the back end.
    (shape.examples * example * (1 + usize::from(proving))) as u64
}

/// Refuses a run that cannot fit in `limit` bytes, or by default in the machine.
pub(crate) fn check(setup: &Setup, proving: bool, limit: Option<u64>) -> Result<()> {
    let Some(limit) = limit.or_else(installed) else { return Ok(()) };
    let (needs, data) = (Needs::new(setup.version, &setup.circuit.graph), of_data(setup, proving));
    let needed = data + if proving { of_proof(setup) } else { needs.to_train as u64 };
    if needed <= limit {
        return Ok(());
    }
    let fix = match needs
        .longest_chunk(setup.steps_per_chunk, limit.saturating_sub(data + to_release(setup)))
    {
        Some(steps) => format!("set steps_per_chunk = {steps} under [proof], which would fit"),
        None => "no chunk size would fit, so use a smaller batch, model or data set".into(),
    };
    Err(Error::Run(format!(
        "this run needs about {:.1} GiB of memory, but there are {:.1} GiB; {fix}",
        needed as f64 / GIB,
        limit as f64 / GIB
    )))
}
