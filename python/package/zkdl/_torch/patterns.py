"""Finds layers that are written out. As one layer, a norm keeps its range and precision."""

from __future__ import annotations

import math
from collections.abc import Callable

from . import nodes
from .nodes import Node

_NEGLIGIBLE_NORM = 1e-5
_LEAST_EPSILON = 1e-12


def simplify(node: Node) -> Node:
    first = node.inputs[0] if node.inputs else node
    if node.type == "log" and first.type == "softmax" and len(first.inputs) == 1:
        return nodes.each("log_softmax", first.inputs[0], **first.keys)
    if node.type == "exp" and first.type == "log_softmax":
        return nodes.each("softmax", first.inputs[0], **first.keys)
    if node.type == "matmul" and (weight := _transposed_tensor(node.inputs[1])):
        return nodes.layer("linear", [first, weight], node.shape, out=node.shape[-1], bias=False)
    if node.type == "div":
        return _softmax(*node.inputs) or _weighted(first, node.inputs[1], "sqrt") or node
    if node.type == "softmax" and first.type == "sub" and first.inputs[0].shape == node.shape:
        # The same shift of a whole row changes nothing.
        shift = (1,) * node.rank + first.inputs[1].shape
        if shift[node.keys["axis"] % node.rank - node.rank] == 1:
            return nodes.layer(
                "softmax", [first.inputs[0], *node.inputs[1:]], node.shape, **node.keys
            )
    if node.type in ("mul", "add"):
        for x, y in (node.inputs, node.inputs[::-1]):
            found = _weighted(x, y, "rsqrt") if node.type == "mul" else None
            if found := found or _with_tensor(node, x, y):
                return found
    return node


def coin(node: Node, is_used_once: Callable[[Node], bool]) -> Node | None:
    """Dropout's mask, where it is written as `rand > p` or `floor(rand + keep)`."""
    (draw,), factor, offset = node.inputs, 1.0, 0.0
    if draw.type == "scale" and is_used_once(draw):
        (draw,), factor, offset = draw.inputs, draw.keys["factor"], draw.keys["offset"]
    if draw.type != "uniform" or not is_used_once(draw) or abs(factor) != 1:
        return None
    if node.type == "floor":
        kept = offset if factor == 1 else -1
    else:
        kept = offset + max(factor, 0) - node.keys["value"]
    if not 0 < kept <= 1:
        return None
    ones = nodes.filled(node.shape, 1)
    return nodes.scale(nodes.each("dropout", ones, p=round(1 - kept, 12), shared_axes=0), kept)


def _transposed_tensor(x: Node) -> Node | None:
    is_it = x.type == "permute" and x.rank == 2 and x.inputs[0].type == "tensor"
    return x.inputs[0] if is_it else None


def _reduced(x: Node, *kinds: str) -> tuple[Node, list[int]] | None:
    """What `x` is the sum or mean of, and over which axes, if it keeps those."""
    total = x.inputs[0] if x.type == "reshape" else x
    if total.type not in kinds:
        return None
    (source,), axes = total.inputs, total.keys["axes"]
    kept = tuple(1 if axis in axes else length for axis, length in enumerate(source.shape))
    return (source, axes) if x.shape == kept else None


def _softmax(x: Node, total: Node) -> Node | None:
    found = _reduced(total, "sum")
    if x.type != "exp" or not found or found[0] is not x or len(found[1]) > 1:
        return None
    (axis,) = found[1]
    return nodes.each("softmax", x.inputs[0], axis=-1 if axis == x.rank - 1 else axis)


def _weighted(x: Node, root: Node, kind: str) -> Node | None:
    """A norm, whose weight may have been applied before the division."""
    if found := _normalised(x, root, kind):
        return found
    for values, weight in (x.inputs, x.inputs[::-1]) if x.type == "mul" else ():
        if found := _normalised(values, root, kind):
            return nodes.mul(found, weight)
    return None


def _normalised(x: Node, root: Node, kind: str) -> Node | None:
    """`x` over the root of its mean square."""
    if root.type == "div" and nodes.number(root.inputs[0]) == 1 and kind == "rsqrt":
        root, kind = root.inputs[1], "sqrt"
    floor = 0.0
    if root.type == "at_least" and 0 <= root.keys["min"] <= _NEGLIGIBLE_NORM and kind == "sqrt":
        floor, root = root.keys["min"], root.inputs[0]
    if root.type != kind:
        return None
    (squares,), factor, epsilon = root.inputs, 1.0, 0.0
    if squares.type == "scale":
        (squares,), factor, epsilon = squares.inputs, squares.keys["factor"], squares.keys["offset"]
    found = _reduced(squares, "sum", "mean")
    if not found or (found[0].type, found[0].inputs) != ("mul", (x, x)) or factor <= 0:
        return None
    axes = found[1]
    if _reduced(squares, "sum"):
        factor *= math.prod(x.shape[axis] for axis in axes)
    epsilon = max((epsilon + floor**2) / factor, _LEAST_EPSILON)

    is_centred = x.type == "sub" and _reduced(x.inputs[1], "mean") == (x.inputs[0], axes)
    order = [axis for axis in range(x.rank) if axis not in axes] + axes
    rows = nodes.permute(x.inputs[0] if is_centred else x, order)
    kind = "layer_norm" if is_centred else "rms_norm"
    result = nodes.each(kind, rows, axes=len(axes), epsilon=epsilon, affine=False)
    return nodes.scale(nodes.unpermute(result, order), factor**-0.5)


def _with_tensor(node: Node, norm: Node, tensor: Node) -> Node | None:
    """Makes the factor or the summand that follows a norm its weight or bias."""
    if norm.type not in ("layer_norm", "rms_norm") or tensor.type != "tensor":
        return None
    if tensor.shape != norm.shape[-norm.keys["axes"] :] or norm.module != node.module:
        return None
    keys = norm.keys | {"affine": True}
    if (node.type, len(norm.inputs)) == ("mul", 1):
        keys |= {"bias": False} if norm.type == "layer_norm" else {}
    elif (node.type, norm.type, len(norm.inputs)) == ("add", "layer_norm", 2):
        keys |= {"bias": True}
    else:
        return None
    return nodes.layer(norm.type, [*norm.inputs, tensor], norm.shape, **keys)
