"""Rewrites a graph until it is short, and has only types that a spec has."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

from . import constants, nodes, patterns, views
from .curves import Curves
from .nodes import Node

Rewrite: TypeAlias = Callable[[Node, Callable[[Node], bool]], Node]

_MOST_ROUNDS = 16


def tidy(output: Node) -> Node:
    curves = Curves()
    output = _once(_once(output, lambda node, _: node), lambda node, _: curves.simplify(node))
    output = _repeatedly(output, _simplify)
    output = _once(output, lambda node, _: constants.shorten(_spelled_out(node)))
    return _repeatedly(output, _simplify)


def _simplify(node: Node, is_used_once: Callable[[Node], bool]) -> Node:
    source = node.inputs[0] if node.inputs else node
    if node.type == "scale" and source.type == "scale":
        factor, inner = node.keys["factor"], source.keys
        product, offset = factor * inner["factor"], factor * inner["offset"] + node.keys["offset"]
        return nodes.scale(source.inputs[0], 1 if abs(product - 1) < 1e-12 else product, offset)
    if node.type == "scale" and source.type == "broadcast":
        return nodes.broadcast(nodes.scale(source.inputs[0], **node.keys), node.shape)
    if node.type == "detach" and (source.is_flag or source.type in ("detach", "input")):
        return source
    if node.type in ("greater", "floor") and (mask := patterns.coin(node, is_used_once)):
        return mask
    simpler = patterns.simplify(node)
    return simpler if simpler is not node else views.simplify(node, is_used_once)


def _spelled_out(node: Node) -> Node:
    if node.type != "at_least":
        return node
    low = node.keys["min"]
    return nodes.scale(nodes.each("relu", nodes.scale(node.inputs[0], 1, -low)), 1, low)


def _repeatedly(output: Node, rewrite: Rewrite) -> Node:
    for _ in range(_MOST_ROUNDS):
        before, output = _outline(output), _once(output, rewrite)
        if _outline(output) == before:
            break
    return output


def _outline(output: Node) -> list[Any]:
    return [(node.type, node.shape) for node in nodes.ancestors([output])]


def _once(output: Node, rewrite: Rewrite) -> Node:
    """Rewrites each node after its inputs, and keeps one of any that compute the same."""
    order = nodes.ancestors([output])
    old_uses = Counter(source for node in order for source in node.inputs)
    uses: Counter[Node] = Counter()
    new: dict[Node, Node] = {}
    seen: dict[object, Node] = {}
    for old in order:
        node = replace(old, inputs=tuple(new[it] for it in old.inputs)) if old.inputs else old
        result = rewrite(node, lambda it: uses[it] == 1)
        nodes.attribute([result], old.module, old.position)
        new[old] = result = seen.setdefault(_identity(result), result)
        uses[result] += old_uses[old]
    return new[output]


def _identity(node: Node) -> object:
    is_random = node.type in ("dropout", "uniform") or node.keys.get("dropout")
    has_effect = is_random or node.keys.get("statistics") == "tracked"
    if has_effect or node.type in ("constant", "tensor", "refused"):
        return node
    return node.type, node.inputs, node.shape, repr(node.keys)
