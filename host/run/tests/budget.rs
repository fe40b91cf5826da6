//! Statements that are within the limits, but ask too much of a verifier.

use std::path::Path;

use zkdl_verifier::graph::Op;
use zkdl_verifier::protocol::cost::Cost;
use zkdl_verifier::protocol::{DataShape, Plan};
use zkdl_verifier::spec::Spec;
use zkdl_verifier::statement::budget::{Budget, Demand};
use zkdl_verifier::statement::header::Outline;
use zkdl_verifier::statement::setup::{Declaration, Setup, Version};

use super::forger::{Case, honestly};
use super::hostile::{hollow_proof, preamble};
use super::{VERSIONS, all_kinds};
use crate::run::planning::cautions;
use crate::run::planning::chunk_size::setup_for;
use crate::{Error, Proof};

fn statement(input: &str, layers: &str, training: &str, batch: usize, steps: usize) -> String {
    format!(
        "model = {{ input = {input}, layers = [{layers} {{ type = 'flatten' }}, {{ type = 'linear', out = 1 }}] }}\n\
         training = {{ loss = 'mse', learning_rate = 0.1, batch_size = {batch}, steps = {steps}{training} }}\n\
         proof.steps_per_chunk = {}",
        steps.min(4096)
    )
}

/// The verifier draws each entry of a mask, and holds none.
fn wide_dropout() -> String {
    let layers = "{ type = 'broadcast', shape = [0, 8192] }, { type = 'dropout' },
        { type = 'sum', axes = [1], keep = true },";
    statement("[1]", layers, "", 64, 4096)
}

#[test]
fn a_costly_statement_is_refused_before_any_chunk_is_read() {
    let narrow = "{ type = 'linear', out = 1 }, { type = 'relu' },".repeat(255);
    // Weights for each of many steps, on each of many terms.
    let many_terms = statement("[1]", &narrow, ", momentum = 0.9, weight_decay = 0.1", 1, 4096);
    let wide_rows = statement("[65536]", "", "", 256, 1024);
    for (version, text, examples, resource) in [
        (Version::One, &many_terms, 1, "memory"),
        (Version::Two, &many_terms, 1, "memory"),
        (Version::Two, &wide_dropout(), 64, "time"),
        (Version::Two, &wide_rows, 256, "generators"),
    ] {
        let preamble = preamble(version, text, examples, false);
        let error = Proof::from_bytes(hollow_proof(&preamble)).unwrap().verify().unwrap_err();
        let names = |text: &str| {
            text.contains("--budget") && text.contains(&format!("the {resource} that"))
        };
        assert!(matches!(&error, Error::Run(text) if names(text)), "{error}");
        let (setup, _) = Outline::read::<Setup>(&preamble).unwrap();
        assert!(cautions::of(&setup).iter().any(|warning| warning.contains("--budget")));
    }
}

#[test]
fn the_budget_that_a_refusal_names_is_enough() {
    let case = Case::new(&all_kinds()[1]);
    let (file, needed) = (case.forger().forge(&honestly).bytes(), Demand::of(&case.setup).budget.0);
    let verifies =
        |times: f64| Proof::from_bytes(file.clone()).unwrap().budget(times).verify().is_ok();
    assert_eq!([needed, needed * 0.99, f64::NAN].map(verifies), [true, false, false]);
}

#[test]
fn a_demand_counts_each_part_of_time_and_memory() {
    let constant = "{ type = 'constant', name = 'c', shape = [3], values = [1, 2, 4] },
        { type = 'add', inputs = ['input', 'c'] },";
    // One heavy chunk, and so many chunks that the batch of last checks fills up.
    for (text, is_heavy) in
        [(wide_dropout(), true), (statement("[3]", constant, "", 1, 1 << 24), false)]
    {
        let preamble = preamble(Version::Two, &text, 64, false);
        let (setup, _) = Outline::read::<Setup>(&preamble).unwrap();
        let (demand, graph) = (Demand::of(&setup), &setup.circuit.graph);
        let costs =
            Vec::from_iter(setup.plans().map(|it| (Cost::of_chunk(&setup.circuit, it), it)));
        let constants = graph.nodes.iter().filter(|node| matches!(node.op, Op::Constant(_)));
        let points =
            setup.generators() + 2 * setup.grid_columns() + setup.data_rows().iter().sum::<usize>();
        let held = (32 << 20)
            + 256 * graph.nodes.len()
            + 48 * constants.map(|node| node.len()).sum::<usize>()
            + 450 * points
            + setup.bytes_of_chunks(setup.chunks()).min(64 << 20) as usize;
        let peak = costs.iter().map(|(cost, _)| cost.memory).max().unwrap();
        assert_eq!(demand.memory, peak + held as u64);
        let share = |(cost, plan): &(Cost, &Plan)| {
            cost.work as f64 / ((1 << 28) + 256 * plan.proof_bytes()) as f64
        };
        let of_chunks = costs.iter().map(share).fold(0.0, f64::max);
        assert!(!is_heavy || demand.budget == Budget(of_chunks));
    }
}

#[test]
fn memory_that_cannot_be_had_is_an_error() {
    let mut demand = Demand::of(&Case::new(&all_kinds()[1]).setup);
    for bytes in [1 << 60, u64::MAX] {
        demand.memory = bytes;
        assert!(demand.check(Budget::default()).unwrap_err().to_string().contains("cannot get"));
    }
}

#[test]
fn the_examples_need_well_under_the_budget_in_a_run_of_any_length() {
    for name in ["digits", "fashion-mlp", "lenet5", "paper", "wine"] {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("examples/{name}.toml"));
        let spec = crate::Spec::load(path).unwrap().0;
        let data = DataShape::plain(60_000, spec.input.iter().product(), true);
        for (version, steps_per_chunk) in
            VERSIONS.into_iter().flat_map(|it| [None, Some(1), Some(256)].map(|steps| (it, steps)))
        {
            let spec = Spec {
                steps_per_chunk,
                length: zkdl_verifier::spec::Length::Steps(80_000),
                ..spec.clone()
            };
            let setup = setup_for(&spec, &Declaration::new(version, &spec, data, false)).unwrap();
            assert!(
                Demand::of(&setup).budget
                    < Budget(if steps_per_chunk == Some(256) { 0.7 } else { 0.4 }),
                "{name}, {version:?}, {steps_per_chunk:?}"
            );
        }
    }
}
