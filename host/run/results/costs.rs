//! What each layer and each part of a step costs the prover.

use zkdl_verifier::graph::{NodeId, Purpose};
use zkdl_verifier::protocol::{LANES, planes_for};
use zkdl_verifier::statement::overview::Overview;
use zkdl_verifier::statement::setup::Setup;

use crate::run::planning::memory;

pub(super) fn with_costs(mut overview: Overview, setup: &Setup) -> Overview {
    let graph = &setup.circuit.graph;
    let mut charge = |node: NodeId, bits: u64, bytes: u64| {
        let place = &graph.nodes[node].place;
        let purpose = &mut overview.purposes[match place.purpose {
            Purpose::Forward => 0,
            Purpose::Loss => 1,
            Purpose::Backward => 2,
            Purpose::Update => 3,
        }];
        overview.committed_bits += bits;
        purpose.committed_bits += bits;
        purpose.memory_bytes += bytes;
        if let Some(layer) = place.layer {
            overview.layers[layer].committed_bits += bits;
            overview.layers[layer].memory_bytes += bytes;
        }
    };
    for (node, width) in graph.committed() {
        charge(node, graph.nodes[node].len() as u64 * (planes_for(width) * LANES) as u64, 0);
    }
    for state in &graph.states {
        let Some((renewal, period)) = state.renewal.zip(graph.period) else { continue };
        let bits = graph.nodes[state.node].len() * planes_for(renewal.whole().width) * LANES;
        charge(state.node, (bits / period) as u64, 0);
    }
    memory::by_node(setup).for_each(|(node, bytes)| charge(node, 0, bytes));
    overview.memory_bytes = memory::of_proof(setup);
    overview
}
