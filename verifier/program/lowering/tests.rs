//! What the lowering commits for each entry of the usual layers. A proof's cost follows that.

use crate::model::{Model, Version};
use crate::protocol::DataShape;
use crate::spec::Spec;

/// The widths of the committed tensors that have each of these numbers of `entries`, in order, in
/// a step of plain SGD on a batch of 64.
fn widths<const N: usize>(input: &str, layers: &str, entries: [usize; N]) -> [Vec<u32>; N] {
    let spec = format!(
        "model = {{ input = {input}, layers = [{layers}, {{ type = 'flatten' }}, {{ type = 'mean', axes = [1] }}] }}
         training = {{ loss = 'mse', learning_rate = 0.5, batch_size = 64, steps = 1 }}"
    );
    let spec: Spec = spec.parse().unwrap();
    let data = DataShape::plain(64, spec.input.iter().product(), true);
    let graph = Model::new(Version::Two, &spec, data).unwrap().training().unwrap().graph;
    entries.map(|entries| {
        let fitting = graph.committed().filter(|&(node, _)| graph.nodes[node].len() == entries);
        fitting.map(|(_, width)| width).collect()
    })
}

#[test]
fn a_weight_is_rounded_for_its_products_only_if_it_is_small_beside_them() {
    // Weights have 16 + 22 fractional bits, and their copies 23.
    let layers = |out| format!("{{ type = 'linear', out = {out} }}, {{ type = 'relu' }}");
    assert_eq!(widths("[9, 3]", &layers(5), [3 * 5, 64 * 9 * 5]), [vec![54], vec![32 + 23]]);
    assert_eq!(widths("[300]", &layers(5), [300 * 5, 64 * 5]), [vec![], vec![32 + 38]]);
}

#[test]
fn a_rectified_maximum_decomposes_each_entry_once() {
    let layers = "{ type = 'conv2d', out = 3, kernel = 1 }, { type = 'relu' }, { type = 'max_pool2d', kernel = 2 }";
    let [all, half, quarter] = widths("[1, 4, 4]", layers, [48, 24, 12].map(|it| 64 * it));
    assert_eq!((all, half), (vec![], vec![56]));
    assert_eq!(quarter[..2], [56, 55]);
}

#[test]
fn a_wide_gelu_commits_only_its_piece_and_its_slope() {
    let layers = "{ type = 'linear', out = 40 }, { type = 'gelu' }, { type = 'linear', out = 2 }";
    let [forward] = widths("[99, 3]", layers, [64 * 99 * 40]);
    assert_eq!(forward, [24, 54, 53]);
}

#[test]
fn softmax_commits_a_piece_and_a_probability() {
    let layers = "{ type = 'softmax' }, { type = 'linear', out = 1 }";
    assert_eq!(widths("[9, 7]", layers, [64 * 9 * 7]), [[8, 32, 32, 80]]);
}

#[test]
fn a_long_chain_of_products_is_rounded_before_it_could_wrap() {
    let chain = ["{ type = 'mul', inputs = ['#', 'input'] }"; 20].iter().enumerate();
    let chain: Vec<_> = chain.map(|(at, layer)| layer.replace('#', &at.to_string())).collect();
    let layers = format!("{{ type = 'linear', out = 7 }}, {}", chain.join(", "));
    let [roundings] = widths("[7]", &layers, [64 * 7]);
    assert!((8..20).contains(&roundings.len()), "{roundings:?}");
}
