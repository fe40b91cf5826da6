"""Pooling."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from torch import Tensor

from .. import masks, nodes
from ..nodes import Node
from ..refusals import Unsupported
from .registry import rule

Size: TypeAlias = int | Sequence[int]


def sides(size: Size, rank: int) -> list[int]:
    values = [size] if isinstance(size, int) else list(size)
    return values * rank if len(values) == 1 else values


def no_indices(shape: Sequence[int]) -> Node:
    """A result that is refused only if the model uses it."""
    return nodes.layer("refused", [], shape, why="the indices of a maximum are not supported")


def _pool(kind: str, rank: int, x: Node, shape: Sequence[int], **keys: Any) -> Node:
    x = nodes.reshape(x, (1, *x.shape)[-rank - 2 :])
    result = nodes.layer(f"{kind}{rank}d", [x], (x.shape[0], *shape[-rank - 1 :]), **keys)
    return nodes.reshape(result, shape)


def _register(rank: int) -> None:
    def window(kernel: Size, stride: Size, padding: Size) -> dict[str, Any]:
        sizes = {"kernel": kernel, "stride": stride or kernel, "padding": padding}
        return {key: sides(size, rank) for key, size in sizes.items()}

    @rule(f"max_pool{rank}d", masks="takes")
    def maximum(
        out: Tensor,
        x: Node,
        kernel: Size,
        stride: Size = (),
        padding: Size = 0,
        dilation: Size = 1,
        ceil_mode: bool = False,
    ) -> Node:
        keys = window(kernel, stride, padding) | {"dilation": sides(dilation, rank)}
        return _pool("max_pool", rank, masks.lowered(x), out.shape, **keys, ceil=ceil_mode)

    @rule(f"max_pool{rank}d_with_indices", masks="takes")
    def maximum_and_indices(out: list[Tensor], x: Node, *options: Any) -> list[Node]:
        return [maximum(out[0], x, *options), no_indices(out[1].shape)]

    @rule(f"adaptive_max_pool{rank}d", masks="takes")
    def adaptive_maximum(out: list[Tensor], x: Node, size: Size) -> list[Node]:
        pairs = list(zip(x.shape[-rank:], sides(size, rank), strict=True))
        if any(length % parts for length, parts in pairs):
            raise Unsupported(f"its output size must divide {list(x.shape[-rank:])}")
        return maximum_and_indices(out, x, [length // parts for length, parts in pairs])

    @rule(f"avg_pool{rank}d")
    def average(
        out: Tensor,
        x: Node,
        kernel: Size,
        stride: Size = (),
        padding: Size = 0,
        ceil_mode: bool = False,
        count_include_pad: bool = True,
        divisor_override: int | None = None,
    ) -> Node:
        if divisor_override is not None:
            raise Unsupported(f"divisor_override={divisor_override} is not supported")
        keys = window(kernel, stride, padding) | {"ceil": ceil_mode}
        return _pool("avg_pool", rank, x, out.shape, **keys, count_padding=count_include_pad)

    @rule(f"adaptive_avg_pool{rank}d _adaptive_avg_pool{rank}d")
    def adaptive_average(out: Tensor, x: Node, size: Size) -> Node:
        if x.shape == out.shape:
            return x
        return _pool("adaptive_avg_pool", rank, x, out.shape, out=sides(size, rank))


_register(1)
_register(2)
