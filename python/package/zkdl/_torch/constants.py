"""Public constants in their shortest form."""

from __future__ import annotations

import torch

from . import nodes
from .nodes import Node
from .state import FOLDED, Stored

_MOST_VALUES = 1 << 13
_LEAST_TRIANGLE = 4


def shorten(node: Node) -> Node:
    if node.type != "constant":
        return node
    data = nodes.without_repeats(node.data.cpu())
    while data.dim() and len(data) == 1:
        data = data[0]
    short = _written(data)
    return short if short.shape == node.shape else nodes.layer("broadcast", [short], node.shape)


def _written(data: torch.Tensor) -> Node:
    if not torch.isfinite(data).all():
        why = "a constant is infinite or not a number, and is no mask for a softmax"
        return nodes.layer("refused", [], data.shape, why=why)
    if data.dim() == 2 and data.numel() >= _LEAST_TRIANGLE and (found := _triangles(data)):
        return found
    if data.numel() > _MOST_VALUES:
        stored = Stored(data, [f"{FOLDED}constant"])
        return Node("tensor", (), tuple(data.shape), stored=stored)
    # NumPy prints the fewest digits that give the same float32.
    numbers = (
        data.flatten().float().numpy() if data.is_floating_point() else data.flatten().tolist()
    )
    values = [float(str(value + 0)) for value in numbers]
    return nodes.layer("literal", [], data.shape, values=values)


def _triangles(data: torch.Tensor) -> Node | None:
    """A matrix that is constant along its diagonals, and changes at most twice across them."""
    if not torch.equal(data[1:, 1:], data[:-1, :-1]):
        return None
    diagonals = torch.cat([data[1:, 0].flip(0), data[0]]).double()
    changes = (diagonals[1:] != diagonals[:-1]).nonzero().flatten().tolist()
    if len(changes) > 2:
        return None
    parts = [
        nodes.scale(
            nodes.layer("triangle", [], data.shape, diagonal=at - len(data) + 1),
            float(diagonals[at] - diagonals[at + 1]),
            float(diagonals[-1]) if at == changes[0] else 0,
        )
        for at in changes
    ]
    return parts[0] if len(parts) == 1 else nodes.add(*parts)
