//! For every node of every kind of graph, a prover changes one value and recomputes the rest.

use std::collections::{BTreeSet, HashSet};

use zkdl_verifier::graph::{Hint, NodeId, Op, Update};
use zkdl_verifier::spec::{Length, Spec};
use zkdl_verifier::statement::setup::Version;

use super::forger::{Case, Rehearsal, at, honestly, in_chunk};
use super::{all_kinds, newer_kinds};
use crate::Rejection;
use crate::backend::reference::Reference;
use crate::prover::Trace;

const STEPS: usize = 2;

/// The entries of a node that are tried, in search of one whose change is not masked or cropped away.
const TRIES: usize = 6;

fn change_every_node(kind: usize, version: Version) {
    let mut spec = Spec { length: Length::Steps(STEPS), ..all_kinds().remove(kind) };
    if spec.input.len() == 3 {
        // Fewer bits make these larger graphs cheaper to prove, and softmax's chain of factors shorter.
        (spec.precision.activation_bits, spec.precision.activation_fraction) = (10, 4);
        (spec.precision.gradient_bits, spec.precision.gradient_fraction) = (14, 8);
        spec.precision.weight_integer_bits = 4;
    }
    let case = Case::new(&spec).in_version(version);
    assert!(change_nodes(&case, 0..case.graph().nodes.len()) > case.graph().committed().count());
}

/// Returns the number of different witnesses that were proved.
fn change_nodes(case: &Case, nodes: impl IntoIterator<Item = NodeId>) -> usize {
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

    for node in nodes {
        let cheat = |attempt: usize| {
            let entry = (node + attempt * 7) % graph.nodes[node].len();
            at((node + attempt) % STEPS, node, move |values| values[entry] ^= 1)
        };
        let attempt = (0..TRIES).find(|&n| changes_a_commitment(&forger.rehearse(&cheat(n))));
        let cheat = cheat(attempt.unwrap_or(0));
        let run = forger.rehearse(&cheat);
        let context = describe(case, node);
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
    proved.len()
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

/// What kind of node it is, if format 1 has none of that kind.
fn novelty(case: &Case, node: NodeId) -> Option<&'static str> {
    let graph = case.graph();
    Some(match &graph.nodes[node].op {
        Op::Mask(_) => "mask",
        Op::Permute { .. } => "permutation",
        Op::Reshape { input } if graph.shape(*input) == graph.shape(node) => "funnel",
        Op::Reshape { .. } => "merge",
        Op::Lookup { .. } => "lookup",
        Op::Bits { hint: Hint::OneHot(..), .. } => "piece",
        Op::Bits { hint: Hint::Root(..), .. } => "root",
        Op::State(index) if matches!(graph.states[*index].update, Update::Keep) => "frozen",
        Op::Product { left, einsum, .. } if !einsum.is_elementwise() => {
            einsum.output.iter().find(|&&label| einsum.is_shared(label))?;
            if einsum.depth(graph.shape(*left)) > 1 {
                "batched product"
            } else {
                "broadcast product"
            }
        }
        _ => return None,
    })
}

fn newer_cases() -> Vec<Case> {
    let specs = newer_kinds().into_iter().chain([super::depth::deep()]);
    specs.map(|spec| Case::new(&Spec { length: Length::Steps(STEPS), ..spec })).collect()
}

/// These graphs are too large to prove once for each node.
#[test]
fn the_first_and_the_last_of_each_kind_that_only_format_2_has() {
    let mut seen = BTreeSet::new();
    for case in newer_cases() {
        let all = 0..case.graph().nodes.len();
        let kinds: BTreeSet<_> = all.clone().filter_map(|node| novelty(&case, node)).collect();
        let ends = kinds.into_iter().filter(|&kind| seen.insert(kind)).flat_map(|kind| {
            let mut nodes = all.clone().filter(|&node| novelty(&case, node) == Some(kind));
            [nodes.next(), nodes.next_back()]
        });
        let nodes: Vec<NodeId> = ends.flatten().collect();
        assert!(nodes.is_empty() || change_nodes(&case, nodes) > 1);
    }
    assert_eq!(seen.len(), 10, "{seen:?}");
}

#[test]
fn no_committed_bit_of_format_2_is_free() {
    for case in newer_cases().into_iter().take(3).chain(all_kinds().iter().map(Case::new)) {
        let case = Case::new(&Spec { length: Length::Steps(1), ..case.setup.model.spec });
        let (forger, graph) = (case.forger(), case.graph());
        for (node, width) in graph.committed() {
            // Higher bits would take later values past what the trainer can hold.
            let (entry, bit) = (node % graph.nodes[node].len(), node as u32 % width.min(4));
            let cheat = at(0, node, |values| values[entry] ^= 1 << bit);
            assert!(!forger.rehearse(&cheat).broken.is_empty(), "{}", describe(&case, node));
        }
    }
}
