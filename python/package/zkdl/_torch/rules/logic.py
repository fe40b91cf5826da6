"""Comparisons, and truth values as 0 and 1."""

import torch
from torch import Tensor

from .. import masks, nodes
from ..nodes import Node, Operand, each, lift, negation, nonzero
from ..refusals import Unsupported
from .registry import rule


@rule("eq")
def equal(out: Tensor, x: Node, y: Operand) -> Node:
    value = nodes.number(lift(y))
    if x.is_flag and value in (0, 1):
        return x if value else negation(x)
    return each("equal", x if value is not None else nodes.sub(x, y), value=value or 0)


@rule("ne not_equal")
def unequal(out: Tensor, x: Node, y: Operand) -> Node:
    return negation(equal(out, x, y))


@rule("gt greater")
def greater(out: Tensor, x: Node, y: Operand) -> Node:
    value = nodes.number(lift(y))
    return each("greater", x if value is not None else nodes.sub(x, y), value=value or 0)


@rule("lt less")
def less(out: Tensor, x: Node, y: Operand) -> Node:
    if nodes.number(lift(y)) is None:
        return greater(out, lift(y), x)
    return greater(out, nodes.scale(x, -1), nodes.scale(lift(y), -1))


@rule("le less_equal")
def at_most(out: Tensor, x: Node, y: Operand) -> Node:
    return negation(greater(out, x, y))


@rule("ge greater_equal")
def at_least(out: Tensor, x: Node, y: Operand) -> Node:
    return negation(less(out, x, y))


@rule("logical_not")
def logical_not(out: Tensor, x: Node) -> Node:
    return negation(nonzero(x))


@rule("logical_and")
def logical_and(out: Tensor, x: Node, y: Operand) -> Node:
    return nodes.mul(nonzero(x), nonzero(lift(y)))


@rule("logical_or")
def logical_or(out: Tensor, x: Node, y: Operand) -> Node:
    return negation(nodes.mul(logical_not(out, x), logical_not(out, lift(y))))


@rule("logical_xor")
def logical_xor(out: Tensor, x: Node, y: Operand) -> Node:
    return unequal(out, nonzero(x), nonzero(lift(y)))


@rule("bitwise_not __invert__")
def bitwise_not(out: Tensor, x: Node) -> Node:
    return negation(x) if out.dtype == torch.bool else nodes.scale(x, -1, -1)


@rule("bitwise_and __and__")
def bitwise_and(out: Tensor, x: Node, y: Operand) -> Node:
    return logical_and(out, *_flags(x, y))


@rule("bitwise_or __or__")
def bitwise_or(out: Tensor, x: Node, y: Operand) -> Node:
    return logical_or(out, *_flags(x, y))


@rule("bitwise_xor __xor__")
def bitwise_xor(out: Tensor, x: Node, y: Operand) -> Node:
    return logical_xor(out, *_flags(x, y))


def _flags(x: Node, y: Operand) -> tuple[Node, Node]:
    if not (x.is_flag and lift(y).is_flag):
        raise Unsupported("it is supported on truth values only")
    return x, lift(y)


@rule("any")
def any_of(out: Tensor, x: Node, dim: list[int] | None = None, keepdim: bool = False) -> Node:
    return each("greater", nodes.reduce("sum", nonzero(x), dim, keepdim), value=0)


@rule("all")
def all_of(out: Tensor, x: Node, dim: list[int] | None = None, keepdim: bool = False) -> Node:
    return negation(any_of(out, logical_not(out, x), dim, keepdim))


@rule("where", masks="takes")
def where(out: Tensor, condition: Node, x: Operand | None = None, y: Operand | None = None) -> Node:
    if x is None or y is None:
        raise Unsupported("the shape of its result depends on values")
    return masks.where(condition, x, y)


@rule("masked_fill", masks="takes")
def masked_fill(out: Tensor, x: Node, mask: Node, value: Operand) -> Node:
    return masks.where(mask, value, x)


@rule("index_put", masks="takes")
def assign(
    out: Tensor, x: Node, indices: list[Node | None], values: Node, accumulate: bool = False
) -> Node:
    """`x[mask] = value`."""
    *skipped, mask = indices
    if any(skipped) or mask is None or not mask.is_truth or accumulate or values.rank:
        raise Unsupported("only one value can be assigned, where a mask is true")
    mask = nodes.reshape(mask, mask.shape + (1,) * (x.rank - len(skipped) - mask.rank))
    return masks.where(mask, values, x)
