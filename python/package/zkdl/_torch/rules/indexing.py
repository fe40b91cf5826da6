"""Operations that only pick and repeat values."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_map_only

from .. import nodes
from ..nodes import Node
from ..refusals import Unsupported
from .registry import rule
from .shapes import pad_with

_MOST_SLICES = 8


def take(x: Node, axis: int, indices: list[int]) -> Node:
    """The entries at public indices along an axis."""
    axis, count = axis % x.rank, len(indices)
    if x.type == "constant":
        return nodes.constant(x.data[(slice(None),) * axis + (indices,)])
    runs = _runs(indices)
    if len(runs) == 1:
        return nodes.cut(x, axis, runs[0].start, runs[0][-1] + 1, runs[0].step)
    shape = nodes.resized(x.shape, axis, count)
    for times in (times for times in range(count, 1, -1) if count % times == 0):
        part = count // times
        if indices == indices[:part] * times:
            few, before, after = indices[:part], (1, part), (times, part)
        elif indices == [index for index in indices[::times] for _ in range(times)]:
            few, before, after = indices[::times], (part, 1), (part, times)
        else:
            continue
        picked = nodes.reshape(take(x, axis, few), nodes.resized(shape, axis, *before))
        return nodes.reshape(nodes.broadcast(picked, nodes.resized(shape, axis, *after)), shape)
    if len(runs) <= _MOST_SLICES:
        return nodes.concat([take(x, axis, list(run)) for run in runs], axis)
    return _look_up(x, axis, nodes.constant(torch.tensor(indices)))


def _runs(indices: list[int]) -> list[range]:
    runs: list[range] = []
    for index in indices:
        last = runs[-1] if runs else None
        if last and index > last[-1] and (len(last) == 1 or index - last[-1] == last.step):
            runs[-1] = range(last.start, index + 1, index - last[-1])
        else:
            runs.append(range(index, index + 1))
    return runs


def _look_up(x: Node, axis: int, indices: Node) -> Node:
    others = [other for other in range(x.rank) if other != axis]
    lengths = [x.shape[other] for other in others]
    rows, width = x.shape[axis], math.prod(lengths)
    table = nodes.reshape(nodes.permute(x, [axis, *others]), (rows, width))
    indices = indices.inputs[0] if indices.type == "truncation" else indices
    found = nodes.layer(
        "embedding", [indices, table], (*indices.shape, width), rows=rows, out=width
    )
    found = nodes.reshape(found, (*indices.shape, *lengths))
    new, old = list(range(indices.rank)), list(range(indices.rank, found.rank))
    return nodes.permute(found, old[:axis] + new + old[axis:])


def rearrange(out: Tensor, x: Node, operation: Callable[..., Tensor], *options: Any) -> Node:
    """Runs the operation on each axis's coordinates, to learn where every value comes from."""
    arguments = tree_map_only(Node, _public_indices, options)
    # Axes of the input, their joint coordinates, and the axes of the result that those vary along.
    groups: list[tuple[list[int], Tensor, set[int]]] = []
    for axis, length in enumerate(x.shape):
        line = torch.arange(length, dtype=torch.float32)
        grid = line.reshape(nodes.resized((1,) * x.rank, axis, length)).expand(x.shape)
        where = nodes.without_repeats(operation(grid.contiguous(), *arguments)).long()
        axes, varying = [axis], {at for at, size in enumerate(where.shape) if size > 1}
        for group in [group for group in groups if group[2] & varying]:
            groups = [other for other in groups if other is not group]
            where = group[1] * math.prod(x.shape[at] for at in axes) + where
            axes, varying = group[0] + axes, varying | group[2]
        groups.append((axes, where, varying))

    sizes = [math.prod(x.shape[axis] for axis in axes) for axes, _, _ in groups]
    x = nodes.reshape(nodes.permute(x, [axis for axes, _, _ in groups for axis in axes]), sizes)
    for axis, (_, where, _) in enumerate(groups):
        x = take(x, axis, where.flatten().tolist())
    order = [axis for _, _, varying in groups for axis in sorted(varying)]
    x = nodes.reshape(x, [out.shape[axis] for axis in order])
    x = nodes.permute(x, [order.index(axis) for axis in sorted(order)])
    x = nodes.reshape(x, [size if axis in order else 1 for axis, size in enumerate(out.shape)])
    return nodes.broadcast(x, out.shape)


def _public_indices(indices: Node) -> Tensor:
    if indices.type != "constant":
        raise Unsupported("its indices depend on the input or on a tensor")
    return indices.data.cpu()


def _register(name: str) -> None:
    def build(out: Tensor, x: Node, *options: Any, **keywords: Any) -> Node:
        operation = getattr(torch.ops.aten, name)
        return rearrange(out, x, lambda *given: operation(*given, **keywords), *options)

    rule(name, masks="moves")(build)


for _name in (
    *("flip", "roll", "repeat", "tile", "repeat_interleave", "unfold", "diagonal"),
    *("upsample_nearest1d", "upsample_nearest2d", "movedim", "moveaxis"),
    *("reflection_pad1d", "reflection_pad2d", "replication_pad1d", "replication_pad2d"),
):
    _register(_name)


@rule("pad")
def pad(
    out: Tensor, x: Node, widths: list[int], mode: str = "constant", value: float | None = None
) -> Node:
    if mode == "constant":
        return pad_with(out, x, widths, value)
    return rearrange(out, x, torch.ops.aten.pad, widths, mode)


@rule("index _unsafe_index", masks="moves")
def index(out: Tensor, x: Node, indices: list[Node | None]) -> Node:
    given = [(axis, it) for axis, it in enumerate(indices) if it is not None]
    if len(given) == 1 and given[0][1].type != "constant" and not given[0][1].is_truth:
        return _look_up(x, *given[0])
    if len(given) == len(indices) == 2 and given[1][1].type != "constant":
        # `x[arange(len(x)), positions]` takes one position from each example.
        (_, rows), (_, positions) = given
        is_each = rows.type == "constant" and rows.data.tolist() == list(range(x.shape[0]))
        if is_each and positions.shape == rows.shape and not positions.is_truth:
            where = nodes.reshape(positions, positions.shape + (1,) * (x.rank - 1))
            return nodes.reshape(_selected(x, 1, where), out.shape)
    return rearrange(out, x, torch.ops.aten.index, indices)


@rule("index_select", masks="moves")
def index_select(out: Tensor, x: Node, dim: int, indices: Node) -> Node:
    if indices.type == "constant":
        return take(x, dim, indices.data.flatten().tolist())
    return nodes.reshape(_look_up(x, dim % x.rank, indices), out.shape)


@rule("gather")
def gather(out: Tensor, x: Node, dim: int, indices: Node, sparse_grad: bool = False) -> Node:
    if indices.type == "constant":
        return rearrange(out, x, torch.ops.aten.gather, dim, indices)
    if (value := nodes.number(x)) is not None:
        return nodes.filled(out.shape, value)
    for axis in (axis for axis in range(x.rank) if axis != dim % x.rank):
        x = nodes.cut(x, axis, 0, indices.shape[axis])
    return _selected(x, dim % x.rank, indices)


@rule("one_hot")
def one_hot(out: Tensor, x: Node, num_classes: int = -1) -> Node:
    return _marks(x, x.rank - 1, torch.arange(num_classes))


def _marks(indices: Node, axis: int, choices: Tensor) -> Node:
    """Adds an axis after `axis`, which is 1 at the choice that an index equals."""
    column = nodes.reshape(indices, (*indices.shape[: axis + 1], 1, *indices.shape[axis + 1 :]))
    row = choices.reshape(-1, *(1,) * (indices.rank - axis - 1))
    return nodes.each("equal", nodes.sub(column, nodes.constant(row)), value=0)


def _selected(x: Node, axis: int, indices: Node) -> Node:
    length = x.shape[axis]
    # A negative index counts from the end.
    indices = nodes.add(
        indices, nodes.scale(nodes.each("greater", indices, value=-0.5), -length, length)
    )
    rows = nodes.reshape(x, nodes.resized(x.shape, axis, 1, length))
    picked = nodes.mul(rows, _marks(indices, axis, torch.arange(length)))
    return nodes.reduce("sum", picked, axis + 1, False)
