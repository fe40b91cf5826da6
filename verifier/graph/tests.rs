//! Every gadget has exactly one solution. These try all choices of bits, on small formats.

use super::{Axes, Axis, Graph, NodeId, Op, Partition, Range};

fn signed(width: u32) -> Range {
    Range { width, signed: true, fix: "" }
}

/// `values`, as a vector in a new graph.
fn graph_of(values: &[i128]) -> (Graph, NodeId) {
    let mut graph = Graph::default();
    let input = graph.constant(values.to_vec(), 0, &[values.len()]);
    (graph, input)
}

/// A node that is not committed, from those before it. It shares no code with the trainer.
fn evaluate(graph: &Graph, node: NodeId, known: &[Vec<i128>]) -> Vec<i128> {
    let mut out = vec![0; graph.nodes[node].len()];
    match &graph.nodes[node].op {
        Op::Constant(values) => out.clone_from(values),
        Op::Reshape { input } => out.clone_from(&known[*input]),
        Op::Field { bits, field } => out = known[*bits].iter().map(|&it| field.of(it)).collect(),
        Op::Lookup { bits, weights } => {
            for (out, word) in out.iter_mut().zip(&known[*bits]) {
                *out = weights
                    .iter()
                    .enumerate()
                    .map(|(k, &it)| (word >> k & 1) * i128::from(it))
                    .sum();
            }
        }
        Op::Sum { terms, constant } => {
            for (at, out) in out.iter_mut().enumerate() {
                *out = constant
                    + terms.iter().map(|&(factor, it)| factor * known[it][at]).sum::<i128>();
            }
        }
        Op::Map { input, axis, map } => {
            let Axis { outer, len, inner } =
                Axis::of(graph.shape(*input), *axis..axis + map.axes_read());
            let outputs = out.len() / (outer * inner);
            for (to, from) in map.ones(len) {
                for (o, i) in (0..outer * inner).map(|at| (at / inner, at % inner)) {
                    out[(o * outputs + to) * inner + i] +=
                        known[*input][(o * len + from) * inner + i];
                }
            }
        }
        Op::Product { left, right, einsum } if einsum.is_elementwise() => {
            out = known[*left].iter().zip(&known[*right]).map(|(a, b)| a * b).collect();
        }
        _ => panic!("no gadget here has such a node"),
    }
    out
}

/// The values of all nodes, for each choice of bits that satisfies every relation.
fn solutions(graph: &Graph, known: &mut Vec<Vec<i128>>) -> Vec<Vec<Vec<i128>>> {
    let node = known.len();
    let Some(next) = graph.nodes.get(node) else { return vec![known.clone()] };
    let candidates: Vec<Vec<i128>> = match next.op {
        Op::Bits { range, .. } => {
            let (width, len) = (range.width as usize, next.len());
            let entries =
                |all: i128| (0..len).map(|at| all >> (at * width) & ((1 << width) - 1)).collect();
            (0..1 << (width * len)).map(entries).collect()
        }
        _ => vec![evaluate(graph, node, known)],
    };
    let mut found = Vec::new();
    for values in candidates {
        if !graph.zeros.contains(&node) || values.iter().all(|&value| value == 0) {
            known.push(values);
            found.extend(solutions(graph, known));
            known.pop();
        }
    }
    found
}

/// The values of `nodes` in the one solution, if there is any.
fn only<const N: usize>(graph: &Graph, nodes: [NodeId; N]) -> Option<[Vec<i128>; N]> {
    let found = solutions(graph, &mut Vec::new());
    assert!(found.len() <= 1, "the prover has {} choices", found.len());
    found.first().map(|values| nodes.map(|node| values[node].clone()))
}

/// To the nearest integer, ties toward −∞.
fn nearest(value: f64) -> i128 {
    (value - 0.5).ceil() as i128
}

#[test]
fn a_rounding() {
    for (x, shift) in (-20..20).flat_map(|x| [(x, 0), (x, 2)]) {
        let (mut graph, input) = graph_of(&[x]);
        let rounding = graph.round(input, shift, signed(3));
        let fits = (-4 << shift..4 << shift).contains(&-x);
        let expected = [vec![nearest(x as f64 / f64::from(1 << shift))], vec![i128::from(x > 0)]];
        assert_eq!(only(&graph, [rounding.rounded, rounding.positive]), fits.then_some(expected));
    }
}

#[test]
fn a_quotient() {
    for (x, y) in (-30..30).flat_map(|x| (-2..8).map(move |y| (x, y))) {
        let (mut graph, numerator) = graph_of(&[x]);
        let divisor = graph.constant(vec![y], 0, &[1]);
        let quotient = graph.divide(numerator, divisor, 3, signed(3));
        let expected =
            (y > 0).then(|| nearest(x as f64 / y as f64)).filter(|it| (-4..4).contains(it));
        assert_eq!(only(&graph, [quotient]), expected.map(|it| [vec![it]]), "{x} / {y}");
    }
}

#[test]
fn a_root() {
    for (x, shift) in (-3..270).flat_map(|x| [(x, 0), (x, 1), (x, 2)]) {
        let (mut graph, input) = graph_of(&[x]);
        let root = graph.half_root(input, shift, signed(0).unsigned(2));
        let exact = (x as f64 / f64::from(1 << shift)).sqrt();
        let expected = (exact < 8.0).then(|| [vec![(exact / 2.0 + 0.5).floor() as i128]]);
        assert_eq!(only(&graph, [root]), expected, "{x} >> {shift}");
    }
}

#[test]
fn a_maximum() {
    for pair in (-2..=2).flat_map(|x| (-2..=2).map(move |y| [x, y])) {
        let (mut graph, input) = graph_of(&pair);
        let maximum = graph.max(input, &Axes { shape: vec![2], axes: vec![0] }, signed(2));
        let is_first = i128::from(pair[0] >= pair[1]);
        let expected = [vec![pair[0].max(pair[1])], vec![is_first, 1 - is_first]];
        assert_eq!(only(&graph, [maximum.value, maximum.selector]), Some(expected));
    }
}

#[test]
fn a_one_hot_row() {
    for x in -5..25 {
        let (mut graph, input) = graph_of(&[x]);
        let row = graph.one_hot(input, 2, 5, "");
        let expected: Vec<i128> = (0..5).map(|at| i128::from(4 * at == x)).collect();
        assert_eq!(only(&graph, [row]), expected.contains(&1).then_some([expected]), "{x}");
    }
}

#[test]
fn a_piece_at_every_edge_and_far_beyond() {
    let layouts = [(-2, true), (3, true), (0, false), (-1, false)];
    for (x, (first, is_open)) in (-56..88).flat_map(|x| layouts.map(|layout| (x, layout))) {
        let (mut graph, input) = graph_of(&[x]);
        let partition = Partition { first, count: 3, width: 2, is_open };
        let pieces = graph.pieces(input, 1, partition, signed(2));
        let nodes = [graph.whole(pieces.selector), graph.field(pieces.rest, pieces.offset)];
        // Pieces hold 8 inputs, and endless ones 32.
        let ends = [-32, 0, 8, 16, 24, 56].map(|end| end + 8 * i128::from(first));
        let mut spans = ends[usize::from(!is_open)..].windows(2).enumerate();
        let piece = spans.find(|(_, span)| (span[0]..span[1]).contains(&x));
        let expected = piece.map(|(at, span)| [vec![1 << at], vec![(x - span[0]) / 2]]);
        assert_eq!(only(&graph, nodes), expected, "{x} from {first}");
    }
}

#[test]
fn a_peak_and_the_gaps_below_it() {
    for pair in (-9..7).flat_map(|x| (-5..7).map(move |y| [x, y])) {
        let (mut graph, input) = graph_of(&pair);
        let partition = Partition { first: 0, count: 2, width: 1, is_open: false };
        let (peaks, pieces) = graph.below_peaks((input, 0), 0, partition, [signed(2), signed(1)]);
        let nodes = [peaks, graph.whole(pieces.selector), graph.field(pieces.rest, pieces.offset)];
        let peak = pair[0].max(pair[1]) >> 1;
        let gaps = pair.map(|x| 2 * peak + 1 - x);
        let positions = gaps.map(|gap| (gap / 2).min(2));
        let offsets = Vec::from_iter(gaps.iter().zip(positions).map(|(gap, at)| gap - 2 * at));
        let fits = (-2..2).contains(&peak) && gaps.iter().all(|&gap| gap < 8);
        let expected = [vec![peak], positions.map(|at| 1 << at).to_vec(), offsets];
        assert_eq!(only(&graph, nodes), fits.then_some(expected), "{pair:?}");
    }
}
