"""The operations of layers with tensors, attention and dropout."""

import math
from typing import Any

import torch
from torch import Tensor

from .. import masks, nodes
from ..nodes import Node, each, layer
from ..refusals import Unsupported
from .indexing import take
from .pooling import Size, sides
from .registry import rule

_RMS_EPSILON = 1.1920929e-7


def _present(*operands: Node | None) -> list[Node]:
    return [operand for operand in operands if operand is not None]


@rule("linear")
def linear(out: Tensor, x: Node, weight: Node, bias: Node | None = None) -> Node:
    weight = nodes.reshape(weight, (1, *weight.shape)[-2:])
    width = weight.shape[0]
    own_bias = bias if bias is not None and bias.shape == (width,) else None
    inputs = _present(x, weight, own_bias)
    result = layer("linear", inputs, (*x.shape[:-1], width), out=width, bias=own_bias is not None)
    result = nodes.reshape(result, out.shape)
    return result if bias is None or bias is own_bias else nodes.add(result, bias)


@rule("conv1d conv2d")
def convolution(
    out: Tensor,
    x: Node,
    weight: Node,
    bias: Node | None = None,
    stride: Size = 1,
    padding: Size | str = 0,
    dilation: Size = 1,
    groups: int = 1,
) -> Node:
    kernel = list(weight.shape[2:])
    rank = len(kernel)
    x = nodes.reshape(x, (1, *x.shape)[-rank - 2 :])
    dilation = sides(dilation, rank)
    if isinstance(padding, str):
        spans = [gap * (side - 1) for side, gap in zip(kernel, dilation, strict=True)]
        spans = spans if padding == "same" else [0] * rank
        for axis, span in enumerate(spans, 2):
            x = nodes.pad(x, axis, 0, span % 2)
        padding = [span // 2 for span in spans]
    result = layer(
        f"conv{rank}d",
        _present(x, weight, bias),
        (x.shape[0], *out.shape[-rank - 1 :]),
        out=weight.shape[0],
        kernel=kernel,
        stride=sides(stride, rank),
        padding=sides(padding, rank),
        dilation=dilation,
        groups=groups,
        bias=bias is not None,
    )
    return nodes.reshape(result, out.shape)


@rule("conv_transpose1d conv_transpose2d")
def transposed_convolution(
    out: Tensor,
    x: Node,
    weight: Node,
    bias: Node | None = None,
    stride: Size = 1,
    padding: Size = 0,
    output_padding: Size = 0,
    groups: int = 1,
    dilation: Size = 1,
) -> Node:
    """An ordinary convolution with the mirrored kernel, over the input with zeros put in."""
    inputs, outputs, *kernel = weight.shape
    rank = len(kernel)
    weight = nodes.swap(nodes.reshape(weight, (groups, inputs // groups, outputs, *kernel)), 1, 2)
    weight = nodes.reshape(weight, (groups * outputs, inputs // groups, *kernel))
    for axis in range(-rank, 0):
        step, trim, extra, gap = (
            sides(size, rank)[axis] for size in (stride, padding, output_padding, dilation)
        )
        weight = take(weight, axis, list(reversed(range(kernel[axis]))))
        length = x.shape[axis]
        spread = nodes.reshape(x, nodes.resized(x.shape, axis, length, 1))
        spread = nodes.pad(spread, axis, 0, step - 1)
        x = nodes.reshape(spread, nodes.resized(x.shape, axis, length * step))
        margin = gap * (kernel[axis] - 1) - trim
        x = nodes.pad(x, axis, margin, margin + extra - (step - 1))
    return convolution(out, x, weight, bias, 1, 0, dilation, groups)


@rule("embedding")
def embedding(
    out: Tensor,
    weight: Node,
    indices: Node,
    padding_idx: int = -1,
    scale_grad_by_freq: bool = False,
    sparse: bool = False,
) -> Node:
    options = {"scale_grad_by_freq": scale_grad_by_freq, "sparse": sparse}
    if chosen := [f"{option}=True" for option, value in options.items() if value]:
        raise Unsupported(f"{' and '.join(chosen)} is not supported")
    rows, width = weight.shape
    if indices.type == "constant" and not (indices.data == padding_idx).any():
        distinct = nodes.without_repeats(indices.data)
        picked = take(weight, 0, distinct.flatten().tolist())
        return nodes.broadcast(nodes.reshape(picked, (*distinct.shape, width)), out.shape)
    indices = indices.inputs[0] if indices.type == "truncation" else indices
    padding = {} if padding_idx < 0 else {"padding_index": padding_idx}
    return layer("embedding", [indices, weight], out.shape, rows=rows, out=width, **padding)


@rule("embedding_bag")
def embedding_bag(
    out: list[Tensor],
    weight: Node,
    indices: Node,
    offsets: Node,
    scale_grad_by_freq: bool = False,
    mode: int = 0,
    sparse: bool = False,
    per_sample_weights: Node | None = None,
    include_last_offset: bool = False,
    padding_idx: int | None = None,
) -> list[Node]:
    (count,), (bags, width) = indices.shape, out[0].shape
    if offsets.type != "constant" or offsets.data.tolist() != list(range(0, count, count // bags)):
        raise Unsupported("its bags must be the rows of a tensor with two axes")
    if mode > 1 or per_sample_weights is not None or padding_idx is not None:
        raise Unsupported("mode='max', per_sample_weights and padding_idx are not supported")
    indices = nodes.reshape(indices, (bags, count // bags))
    like = torch.empty(*indices.shape, width, device="meta")
    rows = embedding(like, weight, indices, -1, scale_grad_by_freq, sparse)
    others = [layer("refused", [], it.shape, why="only the bags are supported") for it in out[1:]]
    return [nodes.reduce("mean" if mode else "sum", rows, 1, False), *others]


@rule("bilinear")
def bilinear(out: Tensor, x: Node, y: Node, weight: Node, bias: Node | None = None) -> Node:
    pairs = nodes.mul(
        nodes.reshape(x, (*x.shape, 1)), nodes.reshape(y, (*y.shape[:-1], 1, y.shape[-1]))
    )
    width = math.prod(weight.shape[1:])
    flat = nodes.reshape(weight, (weight.shape[0], width))
    return linear(out, nodes.reshape(pairs, (*x.shape[:-1], width)), flat, bias)


def _affine(shape: tuple[int, ...], weight: Node | None, bias: Node | None) -> list[Node]:
    if weight is None and bias is None:
        return []
    return [weight or nodes.filled(shape, 1), bias or nodes.filled(shape, 0)]


@rule("batch_norm")
def batch_norm(
    out: Tensor,
    x: Node,
    weight: Node | None,
    bias: Node | None,
    mean: Node | None,
    variance: Node | None,
    training: bool,
    momentum: float,
    eps: float,
    cudnn_enabled: bool = False,
) -> Node:
    affine, running = _affine(x.shape[1:2], weight, bias), _present(mean, variance)
    keys: dict[str, Any] = {"statistics": "batch" if training else "stored"}
    if training and running:
        if any(statistic.type != "tensor" for statistic in running):
            raise Unsupported("its running statistics must be buffers")
        keys = {"momentum": momentum, "statistics": "tracked"}
    inputs = [x, *affine, *running]
    return layer("batch_norm", inputs, x.shape, epsilon=eps, affine=bool(affine), **keys)


@rule("layer_norm")
def layer_norm(
    out: Tensor,
    x: Node,
    shape: list[int],
    weight: Node | None = None,
    bias: Node | None = None,
    eps: float = 1e-5,
    cudnn_enable: bool = False,
) -> Node:
    affine = _affine(tuple(shape), weight, bias)[: 1 if bias is None else 2]
    keys = {"affine": bool(affine), "bias": len(affine) != 1}
    return layer("layer_norm", [x, *affine], x.shape, axes=len(shape), epsilon=eps, **keys)


@rule("rms_norm")
def rms_norm(
    out: Tensor, x: Node, shape: list[int], weight: Node | None = None, eps: float | None = None
) -> Node:
    if eps is None:
        eps = torch.finfo(out.dtype).eps if out.dtype == torch.float64 else _RMS_EPSILON
    keys = {"axes": len(shape), "epsilon": eps, "affine": weight is not None}
    return layer("rms_norm", _present(x, weight), x.shape, **keys)


@rule("group_norm")
def group_norm(
    out: Tensor,
    x: Node,
    groups: int,
    weight: Node | None = None,
    bias: Node | None = None,
    eps: float = 1e-5,
    cudnn_enabled: bool = False,
) -> Node:
    affine = _affine(x.shape[1:2], weight, bias)
    keys = {"groups": groups, "epsilon": eps, "affine": bool(affine)}
    return layer("group_norm", [x, *affine], x.shape, **keys)


@rule("instance_norm")
def instance_norm(
    out: Tensor,
    x: Node,
    weight: Node | None,
    bias: Node | None,
    mean: Node | None,
    variance: Node | None,
    use_input_stats: bool,
    momentum: float,
    eps: float,
    cudnn_enabled: bool = False,
) -> Node:
    if not use_input_stats:
        return batch_norm(out, x, weight, bias, mean, variance, False, momentum, eps)
    if mean is not None:
        raise Unsupported("track_running_stats=True is not supported")
    return group_norm(out, x, x.shape[1], weight, bias, eps)


@rule("dropout")
def dropout(out: Tensor, x: Node, p: float, train: bool, shared_axes: int = 0) -> Node:
    return each("dropout", x, p=p, shared_axes=shared_axes) if train and p else x


@rule("feature_dropout")
def feature_dropout(out: Tensor, x: Node, p: float, train: bool) -> Node:
    return dropout(out, x, p, train, x.rank - 2)


@rule("alpha_dropout feature_alpha_dropout")
def alpha_dropout(out: Tensor, x: Node, p: float, train: bool) -> Node:
    if train and p:
        raise Unsupported("it is not supported; use Dropout")
    return x


@rule("bernoulli")
def bernoulli(out: Tensor, x: Node, p: float | Node | None = None) -> Node:
    """Stochastic depth draws its mask this way."""
    kept = nodes.public(x if p is None else p, "probability")
    return nodes.scale(dropout(out, nodes.filled(out.shape, 1), 1 - kept, True), kept)


@rule("rand rand_like")
def uniform(out: Tensor, shape: Any, **where: Any) -> Node:
    """Only a rewrite can give it a meaning, once it is known to be compared."""
    if where.get("generator") is not None:
        raise Unsupported("a generator is not supported")
    return layer("uniform", [], out.shape)


@rule("scaled_dot_product_attention", masks="takes")
def attention(
    out: Tensor,
    queries: Node,
    keys: Node,
    values: Node,
    attn_mask: Node | None = None,
    dropout_p: float = 0,
    is_causal: bool = False,
    scale: float | None = None,
    enable_gqa: bool = False,
) -> Node:
    queries, keys, values = map(masks.plain, (queries, keys, values))
    if enable_gqa:
        heads = queries.shape[-3]
        keys, values = (
            take(x, -3, [head * x.shape[-3] // heads for head in range(heads)])
            for x in (keys, values)
        )
    usual = 1 / math.sqrt(queries.shape[-1])
    scale = usual if scale is None else scale
    lower = torch.ones(queries.shape[-2], keys.shape[-2], dtype=torch.bool).tril()
    keep = attn_mask
    if attn_mask is not None and not attn_mask.is_truth:
        keep = _only_a_mask(masks.recognised(attn_mask))
        if keep is None:
            scores = nodes.scale(nodes.matmul(queries, nodes.swap(keys, -1, -2)), scale)
            scores = masks.add(scores, attn_mask)
            if is_causal:
                scores = masks.masked(scores, nodes.constant(lower), -math.inf)
            return nodes.matmul(dropout(out, masks.softmax(scores, -1), dropout_p, True), values)
    if keep is not None and keep.type == "constant":
        allowed = keep.data.bool().cpu()
        is_causal |= bool((allowed == lower).all())
        keep = None if (allowed | (~lower & is_causal)).all() else keep
    options: dict[str, Any] = {"causal": is_causal, "dropout": dropout_p}
    options |= {} if math.isclose(scale, usual) else {"scale": scale}
    return layer("attention", _present(queries, keys, values, keep), out.shape, **options)


def _only_a_mask(bias: Node) -> Node | None:
    """The mask, if what is added to the scores does nothing else."""
    if bias.type != "masked":
        return nodes.lift(1) if nodes.number(bias) is not None else None
    is_plain = nodes.number(bias.inputs[0]) == 0 and masks.empty_rows(bias, -1) is None
    return bias.inputs[1] if is_plain else None
