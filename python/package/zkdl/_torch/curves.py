"""Finds activations that are written out, such as GELU, by comparing their values."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import torch
from torch.nn import functional

from . import nodes
from .nodes import Node

_KNOWN: dict[str, Callable[[Any], Any]] = {
    "gelu_tanh": lambda x: functional.gelu(x, approximate="tanh"),
    "gelu": functional.gelu,
    "silu": functional.silu,
    "sigmoid": torch.sigmoid,
    "tanh": torch.tanh,
    "softplus": functional.softplus,
}
# All are smooth, so two formulas that agree on a fine grid have the same gradient too.
_SMOOTH = _KNOWN | {"exp": torch.exp, "log": torch.log, "erf": torch.erf}
_ARITHMETIC = {"add": torch.add, "sub": torch.sub, "mul": torch.mul, "div": torch.div}
_MOST_SOURCES = 16
# Allows for constants that are written with five digits.
_TOLERANCE = 2e-5


class Curves:
    """Takes a graph's nodes in order."""

    def __init__(self) -> None:
        self._grid = torch.linspace(-12, 12, 241, dtype=torch.float64)
        self._targets = {kind: function(self._grid) for kind, function in _KNOWN.items()}
        self._curves: dict[Node, dict[Node, torch.Tensor]] = {}
        """Each node's values on the grid, as a function of any one node that it depends on."""

    def simplify(self, node: Node) -> Node:
        curves = self._of(node)
        for source, values in curves.items():
            for kind, target in self._targets.items():
                is_same = (node.type, node.inputs) == (kind, (source,))
                if not is_same and (values - target).abs().max() < _TOLERANCE:
                    return self.simplify(nodes.each(kind, source))
        self._curves[node] = dict(list(curves.items())[-_MOST_SOURCES:])
        return node

    def _of(self, node: Node) -> dict[Node, torch.Tensor]:
        function = _SMOOTH.get(node.type) or _ARITHMETIC.get(node.type)
        if function is None and node.type != "scale":
            return {}
        operands = [self._curves.get(it, {}) | {it: self._grid} for it in node.inputs]
        varying = [it for it, x in zip(operands, node.inputs, strict=True) if x.type != "constant"]
        numbers = [nodes.number(x) for x in node.inputs]
        curves = {}
        for source in varying[0] if varying else ():
            values = [it.get(source, number) for it, number in zip(operands, numbers, strict=True)]
            if source.shape != node.shape or any(value is None for value in values):
                continue
            if function is None:
                curves[source] = values[0] * node.keys["factor"] + node.keys["offset"]
            else:
                curves[source] = function(*values)
        return curves
