"""A spec's layers in float64 PyTorch, written from docs/layer-types.md alone."""

import math
from functools import reduce

import torch
from torch.nn import functional as F

PLAIN = {
    "relu": F.relu,
    "relu6": F.relu6,
    "gelu": F.gelu,
    "gelu_tanh": lambda x: F.gelu(x, approximate="tanh"),
    "silu": F.silu,
    "tanh": torch.tanh,
    "sigmoid": torch.sigmoid,
    "softplus": F.softplus,
    "sqrt": torch.sqrt,
    "rsqrt": torch.rsqrt,
    "detach": torch.detach,
    "sub": torch.sub,
    "mul": torch.mul,
    "matmul": torch.matmul,
    "add": lambda *terms: reduce(torch.add, terms),
    "flatten": lambda x: x.flatten(1),
    "leaky_relu": lambda x, slope=0.01: F.leaky_relu(x, slope),
    "clamp": lambda x, min, max: F.hardtanh(x, min, max),
    "log_softmax": lambda x, axis=-1: x.log_softmax(axis),
    "permute": lambda x, axes: x.permute(axes),
    "concat": lambda *parts, axis: torch.cat(parts, axis),
    "sum": lambda x, axes, keep=False: x.sum(axes, keep),
    "mean": lambda x, axes, keep=False: x.mean(axes, keep),
    "scale": lambda x, factor=1, offset=0: x * factor + offset,
    "greater": lambda x, value: (x > value).double(),
    "equal": lambda x, value: (x == value).double(),
    "constant": lambda shape, values: torch.tensor(values, dtype=torch.float64).reshape(shape),
    "triangle": lambda shape, diagonal=0: torch.ones(shape).double().tril(diagonal),
    "adaptive_avg_pool1d": lambda x, out: F.adaptive_avg_pool1d(x, out),
    "adaptive_avg_pool2d": lambda x, out: F.adaptive_avg_pool2d(x, out),
}


def forward(spec, tensors, x):
    """Updates running statistics in `tensors`, and checks that it needs every one of those."""
    x = x.double().reshape(len(x), *spec["model"]["input"])
    values, last, used = {"input": x}, x, set()
    for position, table in enumerate(spec["model"]["layers"]):
        keys = dict(table)
        kind, name = keys.pop("type"), keys.pop("name", str(position))
        assert name not in values
        inputs = [values[source] for source in keys.pop("inputs", [])] or [last]
        if kind in ("tensor", "constant", "triangle"):
            inputs = []

        def own(*slots, name=name, inputs=inputs):
            for slot in slots[len(inputs) - 1 :]:
                values[f"{name}.{slot}"] = tensors[f"{name}.{slot}"]
                used.add(f"{name}.{slot}")
            return inputs[1:] + [values[f"{name}.{slot}"] for slot in slots[len(inputs) - 1 :]]

        if kind == "tensor":
            last = tensors[name]
            used.add(name)
            assert list(last.shape) == keys["shape"]
        elif kind in PLAIN:
            last = PLAIN[kind](*inputs, **keys)
        else:
            last = getattr(Layers(len(x), own), kind)(*inputs, **keys)
        values[name] = last
    assert used == tensors.keys()
    return last


class Layers:
    def __init__(self, batch, own):
        self.batch, self.own = batch, own

    def affine(self, weight=True, bias=True):
        return [*self.own(*["weight", "bias"][: weight * (1 + bias)]), None, None][:2]

    def linear(self, x, *_, out, bias=True):
        weight, offset = self.affine(bias=bias)
        assert len(weight) == out
        return F.linear(x, weight, offset)

    def conv2d(self, x, *_, out, kernel, bias=True, **options):
        weight, offset = self.affine(bias=bias)
        sides = [kernel] * (x.dim() - 2) if isinstance(kernel, int) else kernel
        assert [len(weight), *weight.shape[2:]] == [out, *sides]
        return (F.conv2d if x.dim() == 4 else F.conv1d)(x, weight, offset, **options)

    conv1d = conv2d

    def embedding(self, x, *_, rows, out, padding_index=None):
        (weight,) = self.own("weight")
        assert weight.shape == (rows, out)
        return F.embedding(x.round().long(), weight, padding_index)

    def batch_norm(self, x, *_, epsilon=1e-5, momentum=0.1, affine=True, statistics="tracked"):
        slots = ["weight", "bias"] * affine
        slots += ["running_mean", "running_var"] * (statistics != "batch")
        found = dict(zip(slots, self.own(*slots), strict=True))
        found = dict.fromkeys(["running_mean", "running_var"]) | found
        training = statistics != "stored"
        return F.batch_norm(x, **found, training=training, momentum=momentum, eps=epsilon)

    def layer_norm(self, x, *_, axes=1, epsilon=1e-5, affine=True, bias=True):
        return F.layer_norm(x, x.shape[-axes:], *self.affine(affine, bias), epsilon)

    def rms_norm(self, x, *_, axes=1, epsilon=1.1920929e-7, affine=True):
        return F.rms_norm(x, x.shape[-axes:], self.affine(affine, False)[0], epsilon)

    def group_norm(self, x, *_, groups, epsilon=1e-5, affine=True):
        return F.group_norm(x, groups, *self.affine(affine), epsilon)

    def div(self, x, y):
        assert (y > 0).all()
        return x / y

    def softmax(self, x, mask=None, axis=-1):
        if mask is None:
            return x.softmax(axis)
        keep = (mask > 0).expand(x.shape)
        return x.masked_fill(~keep, -1e300).softmax(axis) * keep

    def attention(self, queries, keys, values, mask=None, causal=False, dropout=0, scale=None):
        scores = queries @ keys.mT * (scale or 1 / math.sqrt(queries.shape[-1]))
        keep = torch.ones(scores.shape[-2:])
        keep = (keep.tril() if causal else keep) * (1 if mask is None else mask > 0)
        return self.dropout(self.softmax(scores, keep), dropout) @ values

    def dropout(self, x, p=0.5, shared_axes=0):
        draws = x.shape[: x.dim() - shared_axes] + (1,) * shared_axes
        return x * F.dropout(x.new_ones(draws), p)

    def max_pool2d(self, x, kernel, stride=None, padding=0, dilation=1, ceil=False):
        pool = F.max_pool2d if x.dim() == 4 else F.max_pool1d
        return pool(x, kernel, stride or kernel, padding, dilation, ceil)

    def avg_pool2d(self, x, kernel, stride=None, padding=0, ceil=False, count_padding=True):
        pool = F.avg_pool2d if x.dim() == 4 else F.avg_pool1d
        return pool(x, kernel, stride or kernel, padding, ceil, count_padding)

    max_pool1d, avg_pool1d = max_pool2d, avg_pool2d

    def reshape(self, x, shape):
        return x.reshape([length or self.batch for length in shape])

    def broadcast(self, x, shape):
        return x.expand([length or self.batch for length in shape])

    def slice(self, x, axis, start=0, end=None, step=1):
        return x.movedim(axis, 0)[start:end:step].movedim(0, axis)

    def pad(self, x, axis, before=0, after=0):
        return F.pad(x.movedim(axis, -1), (before, after)).movedim(-1, axis)
