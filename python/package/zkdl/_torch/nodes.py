"""The graph between PyTorch's operations and a spec's layers, and the functions that build it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import torch

from .refusals import Unsupported
from .state import Stored

Shape: TypeAlias = tuple[int, ...]

MOVES = ("reshape", "permute", "broadcast", "slice", "concat", "pad", "detach")
WITHOUT_LAYER = {
    "exp": "exp is supported only within a sigmoid, a softplus or a softmax",
    "log": "log is supported only within a softplus or a log-softmax",
    "erf": "erf is supported only within a GELU",
    "uniform": "rand is supported only where it is compared with one number, as in dropout",
    "floor": "floor is supported only of rand plus a number, as in stochastic depth",
    "truncation": "a cast to integers is supported only for an embedding's indices",
}
"""Types that are refused unless a rewrite removes them."""


@dataclass(eq=False, repr=False)
class Node:
    """A layer of a spec. Types that a spec lacks must be rewritten before it is written."""

    type: str
    inputs: tuple[Node, ...]
    shape: Shape
    keys: dict[str, Any] = field(default_factory=dict)
    data: Any = None
    """The values of a `constant`, which are public."""
    stored: Stored | None = None
    """What a `tensor` stands for, which is private."""
    is_flag: bool = False
    """Whether every value is 0 or 1."""
    is_whole: bool = False
    is_truth: bool = False
    """Whether PyTorch's type for it is `bool`."""
    module: str | None = None
    position: int = 0
    """When PyTorch computes it."""

    @property
    def rank(self) -> int:
        return len(self.shape)


Operand: TypeAlias = Node | float


def layer(kind: str, inputs: Iterable[Node], shape: Iterable[int], /, **keys: Any) -> Node:
    node = Node(kind, tuple(inputs), tuple(shape), keys)
    keeps_flags = kind in (*MOVES, "mul") or (kind, keys) == ("scale", {"factor": -1, "offset": 1})
    node.is_flag = kind in ("greater", "equal", "triangle") or (
        keeps_flags and all(source.is_flag for source in node.inputs)
    )
    return node


def each(kind: str, x: Node, /, **keys: Any) -> Node:
    """A layer that keeps its input's shape."""
    return layer(kind, [x], x.shape, **keys)


def constant(data: torch.Tensor) -> Node:
    is_flag = bool(((data == 0) | (data == 1)).all())
    return Node("constant", (), tuple(data.shape), data=data, is_flag=is_flag)


def lift(value: Operand) -> Node:
    return value if isinstance(value, Node) else constant(torch.tensor(value, dtype=torch.float64))


def filled(shape: Sequence[int], value: float) -> Node:
    return broadcast(lift(value), shape)


def number(x: Node) -> float | None:
    """The one value of a constant that has only one."""
    if x.type != "constant" or not x.data.numel():
        return None
    return float(x.data.max()) if x.data.max() == x.data.min() else None


def without_repeats(data: torch.Tensor) -> torch.Tensor:
    """The same at length 1 along every axis along which it does not vary."""
    for axis, length in enumerate(data.shape):
        if length > 1 and (data == data.narrow(axis, 0, 1)).all():
            data = data.narrow(axis, 0, 1)
    return data


def common_shape(*operands: Node) -> Shape:
    return tuple(torch.broadcast_shapes(*(operand.shape for operand in operands)))


def reshape(x: Node, shape: Sequence[int]) -> Node:
    if x.shape == tuple(shape):
        return x
    return constant(x.data.reshape(shape)) if x.type == "constant" else layer("reshape", [x], shape)


def permute(x: Node, axes: Sequence[int]) -> Node:
    order = [axis % x.rank for axis in axes]
    if order == sorted(order):
        return x
    if x.type == "constant":
        return constant(x.data.permute(order))
    return layer("permute", [x], [x.shape[axis] for axis in order], axes=order)


def unpermute(x: Node, axes: Sequence[int]) -> Node:
    return permute(x, [list(axes).index(axis) for axis in range(x.rank)])


def swap(x: Node, first: int, second: int) -> Node:
    order = list(range(x.rank))
    order[first], order[second] = order[second], order[first]
    return permute(x, order)


def broadcast(x: Node, shape: Sequence[int]) -> Node:
    if x.type == "constant":
        return constant(x.data.expand(shape))
    same_values = math.prod(shape) == math.prod(x.shape)
    return reshape(x, shape) if same_values else layer("broadcast", [x], shape)


def resized(shape: Sequence[int], axis: int, *lengths: int) -> Shape:
    axis %= len(shape)
    return (*shape[:axis], *lengths, *shape[axis + 1 :])


def cut(x: Node, axis: int, start: int | None, end: int | None, step: int = 1) -> Node:
    axis %= x.rank
    kept = range(x.shape[axis])[start:end:step]
    if len(kept) == x.shape[axis]:
        return x
    if x.type == "constant":
        return constant(x.data[(slice(None),) * axis + (slice(start, end, step),)])
    shape = resized(x.shape, axis, len(kept))
    return layer("slice", [x], shape, axis=axis, start=kept.start, end=kept.stop, step=step)


def concat(parts: Sequence[Node], axis: int) -> Node:
    parts = [part for part in parts if math.prod(part.shape)]
    if len(parts) == 1:
        return parts[0]
    axis %= parts[0].rank
    if all(part.type == "constant" for part in parts):
        return constant(torch.cat([part.data.cpu().double() for part in parts], axis))
    length = sum(part.shape[axis] for part in parts)
    return layer("concat", parts, resized(parts[0].shape, axis, length), axis=axis)


def pad(x: Node, axis: int, before: int, after: int) -> Node:
    x = cut(x, axis, max(-before, 0), x.shape[axis] + min(after, 0))
    before, after = max(before, 0), max(after, 0)
    if not before and not after:
        return x
    shape = resized(x.shape, axis, before + x.shape[axis] + after)
    return layer("pad", [x], shape, axis=axis % x.rank, before=before, after=after)


def scale(x: Node, factor: float = 1, offset: float = 0) -> Node:
    if (factor, offset) == (1, 0):
        return x
    if x.type == "constant":
        return constant(x.data.double() * factor + offset)
    return each("scale", x, factor=float(factor), offset=float(offset))


def add(left: Operand, right: Operand) -> Node:
    return _commuting("add", lift(left), lift(right), lambda x, value: scale(x, offset=value))


def mul(left: Operand, right: Operand) -> Node:
    return _commuting("mul", lift(left), lift(right), scale)


def _commuting(kind: str, x: Node, y: Node, by_number: Callable[[Node, float], Node]) -> Node:
    shape = common_shape(x, y)
    for one, other in ((x, y), (y, x)):
        if (value := number(other)) is not None:
            return broadcast(by_number(one, value), shape)
    if x.type == y.type == "constant":
        return constant(getattr(torch, kind)(x.data.double(), y.data.double()))
    return layer(kind, [x, y], shape)


def sub(left: Operand, right: Operand) -> Node:
    x, y = lift(left), lift(right)
    if y.type == "constant" or number(x) is not None:
        return add(x, scale(y, -1))
    return layer("sub", [x, y], common_shape(x, y))


def div(left: Operand, right: Operand) -> Node:
    x, y = lift(left), lift(right)
    if y.type == "constant":
        return mul(x, constant(1 / y.data.double()))
    return layer("div", [x, y], common_shape(x, y))


def matmul(x: Node, y: Node) -> Node:
    leading = torch.broadcast_shapes(x.shape[:-2], y.shape[:-2])
    return layer("matmul", [x, y], [*leading, x.shape[-2], y.shape[-1]])


def axis_list(x: Node, axes: int | Sequence[int] | None) -> list[int]:
    """PyTorch takes no axes to mean all of them."""
    chosen = [axes] if isinstance(axes, int) else axes or range(x.rank)
    return sorted(axis % x.rank for axis in chosen) if x.rank else []


def reduce(kind: str, x: Node, axes: int | Sequence[int] | None, keep: bool) -> Node:
    chosen = axis_list(x, axes)
    if not chosen:
        return x
    lengths = [1 if axis in chosen else length for axis, length in enumerate(x.shape)]
    shape = [length for axis, length in enumerate(lengths) if keep or axis not in chosen]
    return layer(kind, [x], shape, axes=chosen, keep=keep)


def negation(flag: Node) -> Node:
    return scale(flag, -1, 1)


def nonzero(x: Node) -> Node:
    return x if x.is_flag else negation(each("equal", x, value=0))


def public(x: Operand, what: str) -> float:
    value = number(lift(x))
    if value is None:
        raise Unsupported(f"its {what} must be one fixed number")
    return value


def ancestors(roots: Iterable[Node], skip: Callable[[Node], bool] = lambda _: False) -> list[Node]:
    """The roots and all that they come from, each after its inputs."""
    found: dict[Node, None] = {}
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, is_ready = pending.pop()
        if is_ready:
            found[node] = None
        elif node not in found and not skip(node):
            pending += [(node, True), *((source, False) for source in reversed(node.inputs))]
    return list(found)


def attribute(roots: Iterable[Node], module: str | None, position: int) -> None:
    """Says where the nodes that were just made come from."""
    for node in ancestors(roots, lambda node: node.module is not None):
        node.module, node.position = module or "", position
