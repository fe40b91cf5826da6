"""Sums, moments and maxima over axes."""

import math
from typing import Any, TypeAlias

import torch
from torch import Tensor

from .. import masks, nodes
from ..nodes import Node, each
from ..refusals import Unsupported
from . import functions
from .pooling import no_indices
from .registry import rule

Axes: TypeAlias = int | list[int] | None

_LONGEST_WINDOW = 256


@rule("sum")
def total(out: Tensor, x: Node, dim: Axes = None, keepdim: bool = False, dtype: Any = None) -> Node:
    return nodes.reduce("sum", x, dim, keepdim)


@rule("mean")
def mean(out: Tensor, x: Node, dim: Axes = None, keepdim: bool = False, dtype: Any = None) -> Node:
    return nodes.reduce("mean", x, dim, keepdim)


@rule("var")
def variance(
    out: Tensor,
    x: Node,
    dim: Axes | bool = None,
    unbiased: bool = True,
    keepdim: bool = False,
    correction: float | None = None,
) -> Node:
    axes, unbiased = (None, dim) if isinstance(dim, bool) else (dim, unbiased)
    count = math.prod(x.shape[axis] for axis in nodes.axis_list(x, axes))
    freedom = count - (unbiased if correction is None else correction)
    if freedom <= 0:
        raise Unsupported("it has too few values for a variance")
    centred = nodes.sub(x, nodes.reduce("mean", x, axes, True))
    squares = nodes.reduce("mean", nodes.mul(centred, centred), axes, keepdim)
    return nodes.scale(squares, count / freedom)


@rule("std")
def deviation(out: Tensor, x: Node, *options: Any, **keywords: Any) -> Node:
    return each("sqrt", variance(out, x, *options, **keywords))


@rule("var_mean")
def variance_and_mean(out: list[Tensor], x: Node, *options: Any, **keywords: Any) -> list[Node]:
    dim = options[0] if options and not isinstance(options[0], bool) else None
    centre = nodes.reshape(nodes.reduce("mean", x, dim, True), out[1].shape)
    return [variance(out[0], x, *options, **keywords), centre]


@rule("std_mean")
def deviation_and_mean(out: list[Tensor], x: Node, *options: Any, **keywords: Any) -> list[Node]:
    spread, centre = variance_and_mean(out, x, *options, **keywords)
    return [each("sqrt", spread), centre]


@rule("linalg_vector_norm norm")
def norm(
    out: Tensor,
    x: Node,
    order: float | None = 2,
    dim: Axes = None,
    keepdim: bool = False,
    dtype: Any = None,
) -> Node:
    if order == 1:
        return nodes.reduce("sum", functions.absolute(out, x), dim, keepdim)
    if order not in (2, None):
        raise Unsupported(f"a norm of order {order} is not supported, only 1 and 2")
    return each("sqrt", nodes.reduce("sum", nodes.mul(x, x), dim, keepdim))


def _unit(x: Node, axes: list[int], least: float) -> Node:
    length = each("sqrt", nodes.reduce("sum", nodes.mul(x, x), axes, True))
    return nodes.div(x, each("at_least", length, min=least))


@rule("cosine_similarity")
def cosine_similarity(out: Tensor, x: Node, y: Node, dim: int = 1, eps: float = 1e-8) -> Node:
    shape = nodes.common_shape(x, y)
    x, y = (_unit(nodes.broadcast(operand, shape), [dim], eps) for operand in (x, y))
    return nodes.reduce("sum", nodes.mul(x, y), dim, False)


@rule("_weight_norm")
def weight_norm(out: Tensor, direction: Node, length: Node, dim: int = 0) -> Node:
    others = [axis for axis in range(direction.rank) if axis != dim]
    if not others:
        return nodes.mul(functions.sign(out, direction), length)
    return nodes.mul(_unit(direction, others, 0), length)


@rule("cumsum")
def running_total(out: Tensor, x: Node, dim: int, dtype: Any = None) -> Node:
    length = x.shape[dim]
    rows = nodes.swap(x, dim, -1)
    matrix = nodes.reshape(rows, (1, length)) if x.rank == 1 else rows
    sums = nodes.matmul(matrix, nodes.constant(torch.ones(length, length).triu()))
    return nodes.swap(nodes.reshape(sums, rows.shape), dim, -1)


@rule("logsumexp", masks="takes")
def logsumexp(out: Tensor, x: Node, dim: Axes, keepdim: bool = False) -> Node:
    rows = _as_rows(masks.lowered(x), dim)
    # Every entry less its log-softmax gives it.
    gaps = nodes.sub(rows, each("log_softmax", rows, axis=-1))
    return nodes.reshape(nodes.reduce("mean", gaps, -1, True), out.shape)


@rule("amax", masks="takes")
def largest(out: Tensor, x: Node, dim: Axes = None, keepdim: bool = False) -> Node:
    rows = _as_rows(masks.lowered(x), dim)
    while (length := rows.shape[2]) > 1:
        window = [min(length, _LONGEST_WINDOW)]
        shape = nodes.resized(rows.shape, 2, math.ceil(length / window[0]))
        keys = {"kernel": window, "stride": window, "ceil": length % window[0] > 0}
        rows = nodes.layer("max_pool1d", [rows], shape, **keys)
    return nodes.reshape(rows, out.shape)


@rule("argmax")
def first_largest(out: Tensor, x: Node, dim: int | None = None, keepdim: bool = False) -> Node:
    """Decoders find a text's last token this way."""
    if not (x.is_whole or x.is_flag):
        raise Unsupported("it is supported on integers only")
    rows = _as_rows(x, dim)
    length = rows.shape[2]
    top = nodes.reshape(largest(out, x, dim), (*rows.shape[:2], 1))
    marks = each("equal", nodes.sub(rows, top), value=0)
    from_end = nodes.mul(marks, nodes.constant(torch.arange(length, 0, -1)))
    return nodes.scale(largest(out, from_end, 2), -1, length)


@rule("amin")
def smallest(out: Tensor, x: Node, dim: Axes = None, keepdim: bool = False) -> Node:
    return nodes.scale(largest(out, nodes.scale(x, -1), dim), -1)


@rule("max", masks="takes")
def maximum(out: Any, x: Node, dim: Axes | Node = None, keepdim: bool = False) -> Node | list[Node]:
    if isinstance(dim, Node):
        return functions.maximum(out, masks.plain(x), masks.plain(dim))
    return largest(out, x) if dim is None else [largest(out[0], x, dim), no_indices(out[1].shape)]


@rule("min")
def minimum(out: Any, x: Node, dim: Axes | Node = None, keepdim: bool = False) -> Node | list[Node]:
    if isinstance(dim, Node):
        return functions.minimum(out, x, dim)
    return smallest(out, x) if dim is None else [smallest(out[0], x, dim), no_indices(out[1].shape)]


def _as_rows(x: Node, dim: Axes) -> Node:
    """Three axes, of which the last holds all of `dim`."""
    inner = nodes.axis_list(x, dim)
    outer = [axis for axis in range(x.rank) if axis not in inner]
    lengths = [math.prod(x.shape[axis] for axis in axes) for axes in (outer[:1], outer[1:], inner)]
    return nodes.reshape(nodes.permute(x, outer + inner), lengths)
