//! What a proof asks of both sides is linear in the depth of a network.

use zkdl_verifier::protocol::DataShape;
use zkdl_verifier::protocol::cost::Cost;
use zkdl_verifier::spec::Spec;
use zkdl_verifier::statement::setup::Declaration;

use super::spec;
use crate::run::planning::chunk_size::setup_for;

/// Nothing rounds the residual stream of the first two, so no commitment ends the paths through it.
const BLOCKS: [&str; 3] = [
    "{ type = 'linear', out = 4 }, { type = 'relu', name = 'branch#' },",
    "{ type = 'scale', name = 'branch#', factor = 0, offset = 1 },",
    "{ type = 'layer_norm' }, { type = 'linear', out = 4 }, { type = 'gelu', name = 'branch#' },",
];

fn residual(block: &str, depth: usize, training: &str) -> Spec {
    let blocks = (0..depth).map(|at| {
        let add =
            format!("{{ type = 'add', name = 'x{}', inputs = ['x{at}', 'branch{at}'] }},", at + 1);
        block.replace('#', &at.to_string()) + &add
    });
    let layers = format!(
        "{{ type = 'linear', name = 'x0', out = 4 }}, {} {{ type = 'linear', out = 2 }}",
        blocks.collect::<String>()
    );
    spec("[4]", &layers, &format!("loss = 'mse'; learning_rate = 1e-4; {training}"))
}

/// Deep enough to need funnels.
pub(super) fn deep() -> Spec {
    residual(BLOCKS[0], 9, "")
}

#[test]
fn ten_times_the_blocks_are_ten_times_the_nodes_the_bytes_and_the_work() {
    for (block, training) in
        BLOCKS.into_iter().flat_map(|it| [(it, ""), (it, "optimizer = 'adam'")])
    {
        let [short, medium, long] = [4, 40, 400].map(|depth| {
            let spec = residual(block, depth, training);
            let declaration =
                Declaration::new(super::Version::Two, &spec, DataShape::plain(9, 4, false), false);
            let Ok(setup) = setup_for(&spec, &declaration) else { panic!("{depth} of {block}") };
            let plan = setup.plan(1);
            let (nodes, work) =
                (setup.circuit.graph.nodes.len(), Cost::of_chunk(&setup.circuit, plan).work);
            [nodes as f64, plan.hidden as f64, work as f64]
        });
        for measure in 0..3 {
            let [early, late] = [
                (medium[measure] - short[measure]) / 36.0,
                (long[measure] - medium[measure]) / 360.0,
            ];
            assert!(
                late < 1.3 * early,
                "a block adds {early} and then {late} to measure {measure}: {block}"
            );
        }
    }
}
