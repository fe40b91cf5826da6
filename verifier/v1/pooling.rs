//! Pooling over windows that do not overlap. Rows and columns that fill no window are dropped.

use super::builder::{Backward, Builder, Value};
use super::spec::Size;
use crate::graph::{Gather, Graph, Groups, NodeId};

pub(super) fn max(net: &mut Builder<'_>, input: Value, kernel: Size) -> (Value, Backward) {
    let input = net.activation(input);
    let windows = Windows::new(net.graph.shape(input.node), kernel);
    let covered = windows.crop(&mut net.graph, input.node);
    let maximum = net.graph.max(covered, &windows, net.formats.activation.range);
    let backward = move |net: &mut Builder<'_>, gradient: Value| {
        let gradient = net.gradient(gradient);
        let spread = windows.spread(&mut net.graph, gradient.node);
        let selected = net.graph.hadamard(maximum.selector, spread);
        Value { node: windows.uncrop(&mut net.graph, selected), ..gradient }
    };
    (Value { node: maximum.value, ..input }, Box::new(backward))
}

pub(super) fn average(net: &mut Builder<'_>, input: Value, kernel: Size) -> (Value, Backward) {
    let input = net.activation(input);
    let windows = Windows::new(net.graph.shape(input.node), kernel);
    let sum = windows.total(&mut net.graph, input.node);
    let mean = net.graph.divide_by(sum, windows.size(), net.formats.activation.range);
    let backward = move |net: &mut Builder<'_>, gradient: Value| {
        let gradient = net.gradient(gradient);
        let share = net.graph.divide_by(gradient.node, windows.size(), net.formats.gradient.range);
        let spread = windows.spread(&mut net.graph, share);
        Value { node: windows.uncrop(&mut net.graph, spread), ..gradient }
    };
    (Value { node: mean, ..input }, Box::new(backward))
}

/// The windows of a `[batch, channels, height, width]` tensor.
struct Windows {
    image: Size,
    kernel: Size,
}

impl Windows {
    fn new(shape: &[usize], kernel: Size) -> Self {
        Self { image: [shape[2], shape[3]], kernel }
    }

    fn count(&self, side: usize) -> usize {
        self.image[side] / self.kernel[side]
    }

    fn crop(&self, graph: &mut Graph, node: NodeId) -> NodeId {
        on_both_sides(graph, node, |side| Gather::resize(self.count(side) * self.kernel[side]))
    }

    fn uncrop(&self, graph: &mut Graph, node: NodeId) -> NodeId {
        on_both_sides(graph, node, |side| Gather::resize(self.image[side]))
    }
}

/// Gathers along the width, then along the height.
fn on_both_sides(graph: &mut Graph, node: NodeId, gather: impl Fn(usize) -> Gather) -> NodeId {
    [1, 0].into_iter().fold(node, |node, side| graph.gather(node, 2 + side, gather(side)))
}

impl Groups for Windows {
    fn size(&self) -> usize {
        self.kernel[0] * self.kernel[1]
    }

    fn positions(&self, graph: &mut Graph, like: NodeId) -> NodeId {
        let shape = graph.shape(like).to_vec();
        let [row, column] = [0, 1].map(|side| {
            let within = (0..shape[2 + side]).map(|index| (index % self.kernel[side]) as i128);
            graph.constant(within.collect(), 2 + side, &shape)
        });
        graph.sum(&[(self.kernel[1] as i128, row), (1, column)])
    }

    fn expose(&self, graph: &mut Graph, node: NodeId) -> (NodeId, Vec<usize>) {
        (
            on_both_sides(graph, node, |side| {
                Gather::split(&[self.count(side), self.kernel[side]])
            }),
            vec![3, 5],
        )
    }

    fn spread(&self, graph: &mut Graph, node: NodeId) -> NodeId {
        on_both_sides(graph, node, |side| Gather::stretch(self.count(side), self.kernel[side]))
    }
}
