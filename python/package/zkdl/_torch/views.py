"""Rewrites that leave as few changes of shape as they can."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import accumulate, pairwise
from operator import mul

from . import nodes
from .nodes import Node, Shape

_BROADCASTING = ("add", "sub", "mul", "div")
# Which of a layer's inputs is its mask.
_MASKED = {"softmax": 1, "attention": 3}


def simplify(node: Node, is_used_once: Callable[[Node], bool]) -> Node:
    if _is_view(node):
        return _before_linear(node, is_used_once) or _shortest(node)
    if node.type == "slice":
        return _slice_first(node)
    if node.type == "linear":
        return _linear_first(node)
    if node.type == "broadcast" and node.inputs[0].type == "broadcast":
        return nodes.broadcast(node.inputs[0].inputs[0], node.shape)
    return _without_broadcasts(node) if node.type in (*_BROADCASTING, *_MASKED) else node


def _is_view(node: Node) -> bool:
    return node.type in ("reshape", "permute")


def _chain(node: Node) -> tuple[Node, list[Node]]:
    """What the node is a view of, and the views from there on."""
    views = []
    while _is_view(node):
        views.append(node)
        node = node.inputs[0]
    return node, views[::-1]


def _factors(root: Node, views: list[Node]) -> tuple[list[int], list[int]] | None:
    """The views as one split of the root's values into axes, and the order that those end in."""
    # Each factor is its length and its stride in the root.
    factors = [(math.prod(root.shape), 1)]
    for view in (view for view in views if view.type == "permute"):
        axes = _dealt(factors, view.inputs[0].shape)
        if axes is None:
            return None
        factors = []
        for length, stride in (factor for axis in view.keys["axes"] for factor in axes[axis]):
            if factors and factors[-1][1] == length * stride:
                length *= factors.pop()[0]
            factors.append((length, stride))
    in_root = sorted(factors, key=lambda factor: -factor[1])
    return [length for length, _ in in_root], [in_root.index(factor) for factor in factors]


def _dealt(factors: list[tuple[int, int]], shape: Shape) -> list[list[tuple[int, int]]] | None:
    """The factors of each axis, if no axis ends inside one that it does not divide."""
    left, axes = factors[::-1], list[list[tuple[int, int]]]()
    for missing in shape:
        axes.append([])
        while missing > 1:
            length, stride = left.pop()
            if length > missing and length % missing == 0:
                left.append((length // missing, stride))
                length, stride = missing, stride * (length // missing)
            elif missing % length:
                return None
            axes[-1].append((length, stride))
            missing //= length
    return axes


def _shortest(node: Node) -> Node:
    root, views = _chain(node)
    if not math.prod(root.shape):
        return node
    if (found := _factors(root, views)) is None:
        source = node.inputs[0]
        is_repeated = node.type == source.type == "reshape"
        return nodes.reshape(source.inputs[0], node.shape) if is_repeated else node
    lengths, order = found
    if order == sorted(order):
        if root.type == "broadcast" and (narrow := _reshaped_first(root, node.shape)):
            return narrow
        return nodes.reshape(root, node.shape)
    candidates = [nodes.permute(nodes.reshape(root, lengths), order)]
    if (axes := _order_of_axes(root.shape, lengths, order)) is not None:
        candidates.append(nodes.permute(root, axes))
    back = [order.index(factor) for factor in range(len(order))]
    if (axes := _order_of_axes(node.shape, [lengths[at] for at in order], back)) is not None:
        source = nodes.reshape(root, [node.shape[axis] for axis in axes])
        candidates.append(nodes.unpermute(source, axes))
    results = [node, *(nodes.reshape(it, node.shape) for it in reversed(candidates))]
    return min(results, key=lambda result: len(_chain(result)[1]))


def _order_of_axes(shape: Shape, lengths: list[int], order: list[int]) -> list[int] | None:
    """The permutation of `shape`'s axes that puts the factors in `order`, if there is one."""
    ends = [1, *accumulate(shape, mul)]
    bounds = [1, *accumulate(lengths, mul)]
    if not set(bounds) <= set(ends):
        return None
    edges = [0, *(ends.index(bound) for bound in bounds[1:-1]), len(shape)]
    return [axis for factor in order for axis in range(edges[factor], edges[factor + 1])]


def _reshaped_first(repeated: Node, shape: Shape) -> Node | None:
    """A broadcast and then a reshape that only adds axes of length 1, the other way round."""
    (source,) = repeated.inputs
    before = (1,) * (repeated.rank - source.rank) + source.shape
    pairs = [pair for pair in zip(repeated.shape, before, strict=True) if pair[0] > 1]
    if [length for length, _ in pairs] != [length for length in shape if length > 1]:
        return None
    narrow = iter(length for _, length in pairs)
    small = nodes.reshape(source, [next(narrow) if length > 1 else 1 for length in shape])
    return nodes.broadcast(small, shape)


def _slice_first(node: Node) -> Node:
    """Moves a slice before a view, which can then merge with those that follow."""
    (source,), keys = node.inputs, node.keys
    axis, start, end, step = keys["axis"], keys["start"], keys["end"], keys["step"]
    if source.type == "permute":
        order = source.keys["axes"]
        part = nodes.cut(source.inputs[0], order[axis], start, end, step)
        return nodes.permute(part, order)
    if source.type == "slice" and source.keys["axis"] == axis:
        first = range(source.keys["start"], source.keys["end"], source.keys["step"])
        kept = first[start:end:step]
        return nodes.cut(source.inputs[0], axis, kept.start, kept.stop, kept.step)
    if source.type == "concat" and source.keys["axis"] == axis and step == 1:
        edges = pairwise([0, *accumulate(part.shape[axis] for part in source.inputs)])
        parts = zip(source.inputs, edges, strict=True)
        inside = [part for part, (low, high) in parts if start <= low and high <= end]
        if sum(part.shape[axis] for part in inside) == node.shape[axis]:
            return nodes.concat(inside, axis)
    if source.type == "reshape" and step == 1:
        (base,), outer = source.inputs, math.prod(source.shape[:axis])
        for own, length in enumerate(base.shape):
            if math.prod(base.shape[:own]) == outer and length % source.shape[axis] == 0:
                unit = length // source.shape[axis]
                return nodes.reshape(nodes.cut(base, own, start * unit, end * unit), node.shape)
    return node


def _keeps_last_axis(root: Node, views: list[Node]) -> bool:
    return root.rank > 0 and all(
        view.shape[-1:] == root.shape[-1:]
        and (view.type == "reshape" or view.keys["axes"][-1] == view.rank - 1)
        for view in views
    )


def _replayed(x: Node, views: list[Node]) -> Node:
    """The same views of all axes but the last."""
    for view in views:
        if view.type == "permute":
            x = nodes.permute(x, view.keys["axes"])
        else:
            x = nodes.reshape(x, view.shape[:-1] + x.shape[-1:])
    return x


def _linear_on(x: Node, linear: Node) -> Node:
    shape = x.shape[:-1] + linear.shape[-1:]
    moved = nodes.layer("linear", [x, *linear.inputs[1:]], shape, **linear.keys)
    nodes.attribute([moved], linear.module, linear.position)
    return moved


def _linear_first(linear: Node) -> Node:
    root, views = _chain(linear.inputs[0])
    if not views or not _keeps_last_axis(root, views):
        return linear
    return _replayed(_linear_on(root, linear), views)


def _before_linear(node: Node, is_used_once: Callable[[Node], bool]) -> Node | None:
    """Moves views after a linear layer to those before it, as after attention's heads merge."""
    linear, views = _chain(node)
    if linear.type != "linear" or not all(map(is_used_once, [linear, *views[:-1]])):
        return None
    root, earlier = _chain(linear.inputs[0])
    if not earlier or _keeps_last_axis(root, earlier) or not _keeps_last_axis(linear, views):
        return None
    return _linear_on(_replayed(linear.inputs[0], views), linear)


def _only_repeats(x: Node) -> bool:
    if x.type == "reshape":
        (source,) = x.inputs
        return x.shape == (1,) * (x.rank - source.rank) + source.shape
    return x.type == "broadcast"


def _without_broadcasts(node: Node) -> Node:
    """Leaves it to a layer to broadcast its inputs, and repeats its result if need be."""
    first = _MASKED.get(node.type, 0)
    narrow = [it.inputs[0] if _only_repeats(it) else it for it in node.inputs[first:]]
    if narrow == list(node.inputs[first:]):
        return node
    shape = node.shape if first else nodes.common_shape(*narrow)
    result = nodes.layer(node.type, [*node.inputs[:first], *narrow], shape, **node.keys)
    return nodes.broadcast(result, node.shape)
