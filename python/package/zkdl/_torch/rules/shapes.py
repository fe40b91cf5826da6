"""Views, copies and casts."""

from itertools import accumulate
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from .. import masks, nodes
from ..nodes import Node, Operand
from ..refusals import Unsupported
from .registry import rule


@rule("view reshape _unsafe_view view_as reshape_as flatten unflatten ravel", masks="moves")
@rule("squeeze unsqueeze alias clone contiguous lift_fresh lift_fresh_copy", masks="moves")
def reshape(out: Tensor, x: Node, *shape: Any, memory_format: Any = None) -> Node:
    if any(isinstance(it, torch.dtype) for it in shape):
        raise Unsupported("it reads a tensor's bits as another type")
    return nodes.reshape(x, out.shape)


@rule("to _to_copy type_as", masks="takes")
def cast(out: Tensor, x: Node, *where: Any, **options: Any) -> Node:
    if out.dtype.is_floating_point:
        return x
    if out.dtype == torch.bool:
        return nodes.negation(x.inputs[1]) if _is_bare_mask(x) else nodes.nonzero(masks.plain(x))
    if x.is_flag or (x.is_whole and out.dtype.itemsize >= 4):
        return x
    return nodes.each("truncation", masks.plain(x))


def _is_bare_mask(x: Node) -> bool:
    return x.type == "masked" and nodes.number(x.inputs[0]) == 0


@rule("detach", masks="moves")
def detach(out: Tensor, x: Node) -> Node:
    return x if x.type == "constant" else nodes.each("detach", x)


@rule("copy fill", masks="takes")
def overwrite(out: Tensor, x: Node, source: Operand, non_blocking: bool = False) -> Node:
    return nodes.broadcast(cast(out, masks.plain(nodes.lift(source))), out.shape)


@rule("expand expand_as broadcast_to", masks="moves")
def expand(out: Tensor, x: Node, shape: Any, implicit: bool = False) -> Node:
    return nodes.broadcast(x, out.shape)


@rule("permute", masks="moves")
def permute(out: Tensor, x: Node, dims: list[int]) -> Node:
    return nodes.permute(x, dims)


@rule("transpose swapaxes swapdims mT", masks="moves")
def transpose(out: Tensor, x: Node, first: int = -2, second: int = -1) -> Node:
    return nodes.swap(x, first, second)


@rule("t numpy_T", masks="moves")
def reverse_axes(out: Tensor, x: Node) -> Node:
    return nodes.permute(x, range(x.rank)[::-1])


@rule("slice", masks="moves")
def cut(
    out: Tensor,
    x: Node,
    dim: int = 0,
    start: int | None = None,
    end: int | None = None,
    step: int = 1,
) -> Node:
    return nodes.cut(x, dim, start, end, step)


@rule("narrow", masks="moves")
def narrow(out: Tensor, x: Node, dim: int, start: int, length: int) -> Node:
    return nodes.cut(x, dim, start, start + length if start + length else None)


@rule("select", masks="moves")
def select(out: Tensor, x: Node, dim: int, index: int) -> Node:
    return nodes.reshape(narrow(out, x, dim, index, 1), out.shape)


@rule("split split_with_sizes chunk unsafe_split unsafe_chunk unsafe_split_with_sizes")
def split(out: list[Tensor], x: Node, sizes: Any, dim: int = 0) -> list[Node]:
    ends = accumulate(part.shape[dim] for part in out)
    return [
        nodes.cut(x, dim, end - part.shape[dim], end) for part, end in zip(out, ends, strict=True)
    ]


@rule("unbind")
def unbind(out: list[Tensor], x: Node, dim: int = 0) -> list[Node]:
    return [select(part, x, dim, index) for index, part in enumerate(out)]


@rule("cat concat concatenate")
def concatenate(out: Tensor, parts: list[Node], dim: int = 0) -> Node:
    return nodes.concat(parts, dim)


@rule("stack")
def stack(out: Tensor, parts: list[Node], dim: int = 0) -> Node:
    shape = nodes.resized(out.shape, dim, 1)
    return nodes.concat([nodes.reshape(part, shape) for part in parts], dim)


@rule("constant_pad_nd")
def pad_with(out: Tensor, x: Node, widths: list[int], value: float | None = 0) -> Node:
    if value and value <= masks.LIMIT:
        inside = functional.pad(torch.ones(x.shape[-(len(widths) // 2) :]), widths)
        return masks.masked(pad_with(out, x, widths), nodes.constant(inside), value)
    x = nodes.scale(x, offset=-(value or 0))
    for index in range(len(widths) // 2):
        x = nodes.pad(x, -1 - index, widths[2 * index], widths[2 * index + 1])
    return nodes.scale(x, offset=value or 0)


@rule("tril")
def lower(out: Tensor, x: Node, diagonal: int = 0) -> Node:
    return nodes.mul(x, nodes.constant(torch.ones(x.shape[-2:]).tril(diagonal)))


@rule("triu")
def upper(out: Tensor, x: Node, diagonal: int = 0) -> Node:
    return nodes.mul(x, nodes.constant(torch.ones(x.shape[-2:]).triu(diagonal)))
