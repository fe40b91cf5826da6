//! For every node of every kind of graph, a prover changes one value and recomputes the rest.

use std::collections::{BTreeSet, HashSet};

use zkdl_verifier::graph::NodeId;
use zkdl_verifier::spec::{Length, Spec};
use zkdl_verifier::statement::setup::Version;

use super::all_kinds;
use super::forger::{Case, Rehearsal, at, honestly, in_chunk};
use crate::Rejection;
use crate::backend::reference::Reference;
use crate::prover::Trace;

const STEPS: usize = 2;

/// The entries of a node that are tried, in search of one whose change is not masked or cropped away.
const TRIES: usize = 6;

/// Both versions prove the same graphs, and tiny ones are far cheaper without pairings.
fn change_every_node(kind: usize, version: Version) {
    let mut spec = Spec { length: Length::Steps(STEPS), ..all_kinds().remove(kind) };
    if spec.input.len() == 3 {
        // Fewer bits make these larger graphs cheaper to prove, and softmax's chain of factors shorter.
        (spec.precision.activation_bits, spec.precision.activation_fraction) = (10, 4);
        (spec.precision.gradient_bits, spec.precision.gradient_fraction) = (14, 8);
        spec.precision.weight_integer_bits = 4;
    }
    let case = Case::new(&spec).in_version(version);
    let (forger, graph) = (case.forger(), case.graph());
    let (honest, control) = (forger.rehearse(&honestly), forger.forge(&honestly));
    assert_eq!((control.verdict(), &honest.broken), (Ok(()), &BTreeSet::new()));

    let changes_a_commitment = |run: &Rehearsal| {
        run.states != honest.states
            || graph.committed().any(|(node, _)| run.values[node] != honest.values[node])
    };
    // Equal witnesses give equal proofs, so each is proved only once.
    let recorded = Trace::new(&Reference, graph, STEPS, STEPS).unwrap().nodes();
    let witness = |run: &Rehearsal| -> Vec<Vec<i128>> {
        let states = run.states.iter().map(|state| state.iter().collect());
        recorded.iter().map(|&node| run.values[node].clone()).chain(states).collect()
    };
    let mut proved = HashSet::from([witness(&honest)]);

    for node in 0..graph.nodes.len() {
        let cheat = |attempt: usize| {
            let entry = (node + attempt * 7) % graph.nodes[node].len();
            at((node + attempt) % STEPS, node, move |values| values[entry] ^= 1)
        };
        let attempt = (0..TRIES).find(|&n| changes_a_commitment(&forger.rehearse(&cheat(n))));
        let cheat = cheat(attempt.unwrap_or(0));
        let run = forger.rehearse(&cheat);
        let context = describe(&case, node);
        assert!(run.values[node] != honest.values[node], "{context} was not changed");
        if attempt.is_none() {
            assert!(run.states == control.states, "{context} steered the weights");
        }
        if proved.insert(witness(&run)) {
            let verdict = forger.verdict(&cheat);
            // An operand that only an unused product reads is in the witness, but in no relation.
            let harmless = attempt.is_none() && verdict.is_ok();
            assert!(
                harmless || verdict == in_chunk(0, Rejection::Relations),
                "{context}: {verdict:?}"
            );
        }
    }
    assert!(proved.len() > graph.committed().count());
}

fn describe(case: &Case, node: NodeId) -> String {
    format!("node {node}, in {}", case.graph().nodes[node].place)
}

#[test]
fn of_a_dense_network_with_exact_updates() {
    change_every_node(0, Version::One);
}

#[test]
fn of_a_regression_with_weight_decay() {
    change_every_node(1, Version::Two);
}

#[test]
fn of_a_max_pooled_classifier_with_momentum() {
    change_every_node(2, Version::One);
}

#[test]
fn of_strided_convolutions_with_average_pooling() {
    change_every_node(3, Version::One);
}
