"""Activations, and other functions of one value."""

from typing import Any

from torch import Tensor

from .. import masks, nodes
from ..nodes import Node, Operand, each, lift
from .registry import rule

_SELU_ALPHA, _SELU_SCALE = 1.6732632423543772, 1.0507009873554805
_BEYOND_FORMATS = 2.0**52


def _register(kind: str) -> None:
    rule(kind)(lambda out, x: each(kind, x))


# A spec lacks the last four, but they may turn out to be part of a function that it has.
for _kind in (
    "relu",
    "relu6",
    "silu",
    "tanh",
    "sigmoid",
    "sqrt",
    "rsqrt",
    "exp",
    "erf",
    "log",
    "floor",
):
    _register(_kind)


@rule("nan_to_num")
def nan_to_num(out: Tensor, x: Node, *replacements: float | None) -> Node:
    """Fixed point has only finite numbers."""
    return x


@rule("log1p")
def log1p(out: Tensor, x: Node) -> Node:
    return each("log", nodes.scale(x, offset=1))


@rule("gelu")
def gelu(out: Tensor, x: Node, approximate: str = "none") -> Node:
    return each({"none": "gelu", "tanh": "gelu_tanh"}[approximate], x)


@rule("leaky_relu")
def leaky_relu(out: Tensor, x: Node, negative_slope: float = 0.01) -> Node:
    return each("leaky_relu", x, slope=negative_slope)


@rule("prelu")
def prelu(out: Tensor, x: Node, weight: Node) -> Node:
    slopes = nodes.reshape(weight, weight.shape + (1,) * (x.rank - 2))
    positive = each("relu", x)
    return nodes.add(positive, nodes.mul(nodes.sub(x, positive), slopes))


@rule("softplus")
def softplus(out: Tensor, x: Node, beta: float = 1, threshold: float = 20) -> Node:
    scaled = nodes.scale(x, beta)
    result = each("softplus", scaled)
    # From 12 on, the two sides of the threshold differ by less than rounding.
    if threshold < 12:
        result = masks.where(each("greater", scaled, value=threshold), scaled, result)
    return nodes.scale(result, 1 / beta)


@rule("log_sigmoid")
def log_sigmoid(out: Tensor, x: Node) -> Node:
    return nodes.scale(each("softplus", nodes.scale(x, -1)), -1)


@rule("mish")
def mish(out: Tensor, x: Node) -> Node:
    return nodes.mul(x, each("tanh", each("softplus", x)))


@rule("elu")
def elu(out: Tensor, x: Node, alpha: float = 1, scale: float = 1, input_scale: float = 1) -> Node:
    positive = each("relu", x)
    # exp(z) - 1 = 2t / (1 - t) for t = tanh(z / 2), and here the divisor is between 1 and 2.
    half = each("tanh", nodes.scale(nodes.sub(x, positive), input_scale / 2))
    negative = nodes.scale(nodes.div(half, nodes.scale(half, -1, 1)), 2 * alpha)
    return nodes.scale(nodes.add(positive, negative), scale)


@rule("selu")
def selu(out: Tensor, x: Node) -> Node:
    return elu(out, x, _SELU_ALPHA, _SELU_SCALE)


@rule("celu")
def celu(out: Tensor, x: Node, alpha: float = 1) -> Node:
    return elu(out, x, alpha, 1, 1 / alpha)


@rule("hardtanh")
def hardtanh(out: Tensor, x: Node, low: float = -1, high: float = 1) -> Node:
    return each("relu6", x) if (low, high) == (0, 6) else each("clamp", x, min=low, max=high)


@rule("hardsigmoid")
def hardsigmoid(out: Tensor, x: Node) -> Node:
    return nodes.scale(each("relu6", nodes.scale(x, offset=3)), 1 / 6)


@rule("hardswish")
def hardswish(out: Tensor, x: Node) -> Node:
    return nodes.mul(x, hardsigmoid(out, x))


@rule("glu")
def glu(out: Tensor, x: Node, dim: int = -1) -> Node:
    half = x.shape[dim] // 2
    return nodes.mul(nodes.cut(x, dim, 0, half), each("sigmoid", nodes.cut(x, dim, half, None)))


@rule("abs absolute")
def absolute(out: Tensor, x: Node) -> Node:
    return nodes.add(each("relu", x), each("relu", nodes.scale(x, -1)))


@rule("sign sgn")
def sign(out: Tensor, x: Node) -> Node:
    return nodes.sub(each("greater", x, value=0), each("greater", nodes.scale(x, -1), value=0))


@rule("clamp clip clamp_min")
def clamp(out: Tensor, x: Node, min: Operand | None = None, max: Operand | None = None) -> Node:
    low, high = (None if bound is None else nodes.number(lift(bound)) for bound in (min, max))
    if low is not None and high is not None and masks.LIMIT < low < high < -masks.LIMIT:
        return hardtanh(out, x, low, high)
    if low is not None:
        x = each("at_least", x, min=low) if low > -_BEYOND_FORMATS else x
    elif min is not None:
        x = nodes.add(x, each("relu", nodes.sub(min, x)))
    if max is None or (high is not None and high >= _BEYOND_FORMATS):
        return x
    return nodes.sub(x, each("relu", nodes.sub(x, max)))


@rule("clamp_max")
def clamp_max(out: Tensor, x: Node, max: Operand) -> Node:
    return clamp(out, x, None, max)


@rule("maximum")
def maximum(out: Tensor, x: Node, y: Node) -> Node:
    # In this form a tie shares its gradient, as in PyTorch.
    return nodes.scale(nodes.add(nodes.add(x, y), absolute(out, nodes.sub(x, y))), 0.5)


@rule("minimum")
def minimum(out: Tensor, x: Node, y: Node) -> Node:
    return nodes.scale(nodes.sub(nodes.add(x, y), absolute(out, nodes.sub(x, y))), 0.5)


@rule("softmax _softmax _safe_softmax", masks="takes")
def softmax(out: Tensor, x: Node, dim: int, dtype: Any = None) -> Node:
    return masks.softmax(x, dim)


@rule("log_softmax _log_softmax", masks="takes")
def log_softmax(out: Tensor, x: Node, dim: int, dtype: Any = None) -> Node:
    axis = dim % x.rank
    return each("log_softmax", masks.lowered(x), axis=-1 if axis == x.rank - 1 else axis)
