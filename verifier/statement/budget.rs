//! The most that a file may ask of a verifier, worked out from its statement before any chunk is read.

use super::chain::Chain;
use crate::crypto::batch::Batch;
use crate::crypto::encoding::SCALAR_BYTES;
use crate::crypto::generators::{ENTRIES, KEYS};
use crate::graph::{Node, Op};
use crate::protocol::cost::{Cost, DECODED_POINT_BYTES};
use crate::{Error, Result};

/// Work that any file may ask for, in multiplications of scalars: several seconds of one core.
const FIXED_WORK: u64 = 1 << 28;
/// A longer file may ask for more, so that a long run verifies like a short one. A false chunk is
/// rejected by itself, so one chunk gets less.
const WORK_PER_BYTE_OF_FILE: u64 = 2048;
const WORK_PER_BYTE_OF_CHUNK: u64 = 256;
const MEMORY_BYTES: u64 = 1 << 30;

/// Threads' scratch space.
const FIXED_MEMORY_BYTES: u64 = 32 << 20;
/// A node of the graph, and an entry of a constant with its weight.
const NODE_BYTES: u64 = 256;
const CONSTANT_BYTES: u64 = 48;

/// A multiple of the limits above.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Budget(pub f64);

impl Default for Budget {
    fn default() -> Self {
        Self(1.0)
    }
}

/// What a statement asks for.
pub struct Demand {
    /// The least budget that allows it.
    pub budget: Budget,
    /// What it asks for most of.
    pub resource: &'static str,
    /// In bytes.
    pub memory: u64,
}

impl Demand {
    pub fn of(chain: &Chain) -> Self {
        let (chunks, generators) = (chain.chunks(), chain.generators() as u64);
        let cost = |index: usize| Cost::of_chunk(&chain.circuit, chain.plan(index));
        let share = |work: u64, bytes: u64, per_byte: u64| {
            work as f64 / (FIXED_WORK as f64 + bytes as f64 * per_byte as f64)
        };
        let (work, bytes) =
            (chain.sum_over_chunks(chunks, |it| cost(it).work), chain.bytes_of_chunks(chunks));
        let (mut time, mut peak) = (share(work, bytes, WORK_PER_BYTE_OF_FILE), 0);
        for plan in chain.plans() {
            let Cost { work, memory } = Cost::of_chunk(&chain.circuit, plan);
            time = time.max(share(work, plan.proof_bytes() as u64, WORK_PER_BYTE_OF_CHUNK));
            peak = peak.max(memory);
        }
        let keys = chain.grid_columns() as u64;
        let points = generators + 2 * keys + chain.data_rows().iter().sum::<usize>() as u64;
        let batch = bytes.min((Batch::CAPACITY * SCALAR_BYTES) as u64);
        let of_node = |node: &Node| match &node.op {
            Op::Constant(values) => NODE_BYTES + values.len() as u64 * CONSTANT_BYTES,
            _ => NODE_BYTES,
        };
        let graph: u64 = chain.circuit.graph.nodes.iter().map(of_node).sum();
        let memory =
            peak.saturating_add(FIXED_MEMORY_BYTES + graph + points * DECODED_POINT_BYTES + batch);
        let shares = [
            (memory as f64 / MEMORY_BYTES as f64, "memory"),
            // They are slow to derive, so a file may ask only for those that a cache can hold.
            (generators as f64 / ENTRIES.cacheable() as f64, "generators"),
            (keys as f64 / KEYS.cacheable() as f64, "keys"),
        ];
        let (share, resource) = shares
            .into_iter()
            .fold((time, "time"), |most, it| if it.0 > most.0 { it } else { most });
        Self { budget: Budget(share), resource, memory }
    }

    /// Refuses what is over `budget`, or more than this process can allocate.
    pub fn check(&self, budget: Budget) -> Result<()> {
        // A budget that is not a number allows nothing.
        if self.budget.partial_cmp(&budget).is_none_or(|order| order.is_gt()) {
            return Err(Error::OverBudget(format!(
                "verifying this file would take {:.1} times the {} that a proof may ask for by default, so it \
                 was not checked; if you trust its source, pass --budget {}",
                self.budget.0,
                self.resource,
                self.budget.0.ceil()
            )));
        }
        reserve(self.memory).map(drop)
    }
}

/// Room for `bytes`. A failed allocation would abort the process, whereas this is an error.
pub fn reserve(bytes: u64) -> Result<Vec<u8>> {
    let mut room = Vec::new();
    match usize::try_from(bytes).map(|bytes| room.try_reserve_exact(bytes)) {
        Ok(Ok(())) => Ok(std::hint::black_box(room)),
        _ => Err(Error::OverBudget(format!(
            "verifying this file needs about {} MiB of memory, which this process cannot get, so it \
             was not checked; raise its memory limit, or use a larger machine",
            bytes.div_ceil(1 << 20)
        ))),
    }
}
