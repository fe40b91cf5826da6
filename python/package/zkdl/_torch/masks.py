"""Scores that PyTorch sets to -inf or the least float, kept as values and a mask instead.

A `masked` node has the inputs `values` and `keep`. Its key `fill` is what stands, or with `adds`
what is added, where `keep` is 0.
"""

from __future__ import annotations

import math

import torch

from . import nodes
from .nodes import Node, Operand
from .refusals import Unsupported

LIMIT = -1e4
"""A number up to this is taken for a mask: beside ordinary scores, its probability is 0."""
_SWALLOWS_SCORES = -1e8
_STAND_IN = -8192.0


def masked(values: Node, keep: Node, fill: float, adds: bool = False) -> Node:
    if values.type == "masked":
        keep, fill = nodes.mul(values.inputs[1], keep), max(fill, values.keys["fill"])
        values = values.inputs[0]
    shape = nodes.common_shape(values, keep)
    return nodes.layer("masked", [values, keep], shape, fill=fill, adds=adds)


def recognised(x: Node) -> Node:
    """A constant that holds a mask as a `masked` node, and anything else as it is."""
    if x.type != "constant" or not x.data.is_floating_point() or not (x.data <= LIMIT).any():
        return x
    keep = x.data > LIMIT
    if keep.any() and x.data[keep].min() < LIMIT / 2:
        return x
    values = nodes.constant(torch.where(keep, x.data, 0))
    return masked(values, nodes.constant(keep), float(x.data[~keep].max()))


def add(x: Node, y: Node) -> Node:
    x, y = (operand if nodes.number(operand) else recognised(operand) for operand in (x, y))
    if y.type != "masked":
        x, y = y, x
    if y.type != "masked":
        return nodes.add(y, x)
    adds = y.keys["adds"] or nodes.number(y.inputs[0]) == 0
    return masked(add(x, y.inputs[0]), y.inputs[1], y.keys["fill"], adds)


def mul(x: Node, y: Node) -> Node:
    for one, other in ((x, y), (y, x)):
        factor = nodes.number(other)
        if factor is None:
            continue
        if one.type == "masked" and one.keys["fill"] * factor <= LIMIT:
            values, keep = one.inputs
            fill = one.keys["fill"] * factor
            return masked(nodes.mul(values, other), keep, fill, one.keys["adds"])
        if factor <= (LIMIT if one.is_flag else _SWALLOWS_SCORES):
            zeros = nodes.filled(nodes.common_shape(x, y), 0)
            return masked(zeros, nodes.negation(nodes.nonzero(one)), factor)
    return nodes.mul(plain(x), plain(y))


def where(condition: Node, chosen: Operand, other: Operand) -> Node:
    x, y = nodes.lift(chosen), nodes.lift(other)
    shape = nodes.common_shape(condition, x, y)
    for values, keep, rest in ((x, condition, y), (y, nodes.negation(condition), x)):
        fill = nodes.number(rest)
        if fill is not None and fill <= LIMIT:
            values = recognised(values)
            values = values if values.type == "masked" else nodes.broadcast(values, shape)
            return masked(values, keep, fill)
    return _blend(condition, plain(x), plain(y))


def _blend(condition: Node, x: Node, y: Node) -> Node:
    if nodes.number(x) == 0:
        return nodes.add(nodes.mul(nodes.negation(condition), y), x)
    if nodes.number(y) is not None:
        return nodes.add(nodes.mul(nodes.sub(x, y), condition), y)
    return nodes.add(nodes.mul(x, condition), nodes.mul(y, nodes.negation(condition)))


def plain(x: Node) -> Node:
    """The values themselves, for an operation that takes no mask."""
    if x.type == "masked" and x.keys["fill"] < LIMIT:
        raise Unsupported(f"only a softmax, attention or a maximum can take {x.keys['fill']:g}")
    return _filled(x, LIMIT)


def lowered(x: Node) -> Node:
    """For where it only matters that a masked value is far below the others."""
    return _filled(x, _STAND_IN)


def _filled(x: Node, fill: float) -> Node:
    if x.type != "masked":
        return x
    values, keep = x.inputs
    if x.keys["adds"]:
        return nodes.add(values, nodes.scale(keep, -fill, fill))
    return _blend(keep, values, nodes.lift(fill))


def empty_rows(x: Node, axis: int) -> Node | None:
    """Marks the rows that a finite number masks entirely. PyTorch gives those no zeros."""
    keep = x.inputs[1]
    if x.keys["fill"] == -math.inf:
        return None
    keep = nodes.reshape(keep, (1,) * (x.rank - keep.rank) + keep.shape)
    if keep.type == "constant":
        empty = (keep.data == 0).all(axis, keepdim=True)
        return nodes.constant(empty) if empty.any() else None
    return nodes.each("equal", nodes.reduce("sum", keep, axis, True), value=0)


def keeps_scores(x: Node) -> bool:
    """Whether the scores of a row that is all masked still differ in float32."""
    return bool(x.keys["adds"] and x.keys["fill"] > _SWALLOWS_SCORES)


def softmax(x: Node, axis: int) -> Node:
    axis = -1 if axis % x.rank == x.rank - 1 else axis % x.rank
    if x.type != "masked":
        return nodes.each("softmax", x, axis=axis)
    values, keep = nodes.broadcast(x.inputs[0], x.shape), x.inputs[1]
    empty = empty_rows(x, axis)
    if empty is not None and keeps_scores(x):
        keep, empty = nodes.add(keep, empty), None
    result = nodes.layer("softmax", [values, keep], x.shape, axis=axis)
    return result if empty is None else nodes.add(result, nodes.scale(empty, 1 / x.shape[axis]))
