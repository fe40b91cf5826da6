"""From a `torch.nn.Sequential` to a spec and initial weights, and from weights back to it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from . import _inputs

if TYPE_CHECKING:
    import torch

_SUPPORTED = "Linear, Conv2d, ReLU, MaxPool2d, AvgPool2d and Flatten"
_HOOKS = ("_forward_hooks", "_forward_pre_hooks", "_backward_hooks", "_backward_pre_hooks")


def from_torch(
    model: torch.nn.Sequential,
    input_shape: Sequence[int],
    *,
    steps_per_chunk: int | None = None,
    precision: Mapping[str, int] | None = None,
    **training: Any,
) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Returns a spec for `model`, and a copy of its weights to pass as `init`.

    Args:
        model: A Sequential of Linear, Conv2d, ReLU, MaxPool2d, AvgPool2d and Flatten layers.
        input_shape: The shape of one example, without the batch axis.
        steps_per_chunk: The steps that are proved together.
        precision: The spec's `[precision]` table.
        training: The spec's `[training]` table: `loss`, `learning_rate`, `batch_size`,
            `steps` or `epochs`, and any of its other keys.

    Raises:
        ValueError: It names every layer and option that cannot be proved.
    """
    if not _is_sequential(model):
        raise TypeError(
            f"a {type(model).__name__} has a forward pass that zkdl cannot read; "
            "put its layers in a plain torch.nn.Sequential"
        )
    problems = [
        f"{f'layer {name}' if name else 'the model'} has a hook; remove it"
        for name, module in model.named_modules()
        if any(getattr(module, hooks, None) for hooks in _HOOKS)
    ]
    layers, weights = [], {}
    owners: dict[torch.Tensor, str] = {}
    for position, (name, layer) in enumerate(_layers(model)):
        table, faults = _describe(layer)
        for kind, parameter in layer.named_parameters() if table else ():
            if not parameter.requires_grad:
                faults.append(f"its {kind} is frozen, but zkdl trains every parameter")
            if owners.setdefault(parameter, name) != name:
                faults.append(f"it shares its {kind} with layer {owners[parameter]}")
            weights[f"{position}.{kind}"] = _inputs.array(f"{name}.{kind}", parameter).copy()
        layers.append(table)
        problems += [f"layer {name} ({type(layer).__name__}): {fault}" for fault in faults]
    if problems:
        raise ValueError("\n  ".join(["zkdl cannot prove this model:", *problems]))

    shape = list(input_shape)
    # A spec's images always have channels. Flattening gives the same with and without.
    if len(shape) == 2 and layers[:1] == [{"type": "flatten"}]:
        shape.insert(0, 1)
    spec: dict[str, Any] = {"model": {"input": shape, "layers": layers}, "training": training}
    if precision is not None:
        spec["precision"] = dict(precision)
    if steps_per_chunk is not None:
        spec["proof"] = {"steps_per_chunk": steps_per_chunk}
    _inputs.spec(spec)
    return spec, weights


def state_dict(
    weights: Mapping[str, NDArray[Any]], like: torch.nn.Sequential | None
) -> dict[str, torch.Tensor]:
    import torch

    names = {str(at): name for at, (name, _) in enumerate([] if like is None else _layers(like))}
    tensors = {}
    for key, values in weights.items():
        layer, kind = key.rsplit(".", 1)
        tensors[f"{names.get(layer, layer)}.{kind}"] = torch.tensor(values)
    return tensors


def _is_sequential(module: object) -> bool:
    from torch.nn import Sequential

    forward = getattr(module, "forward", None)
    return getattr(forward, "__func__", None) is Sequential.forward


def _layers(model: torch.nn.Sequential, prefix: str = "") -> Iterator[tuple[str, torch.nn.Module]]:
    # Not `named_children`, which lists a layer once even if it runs twice.
    for name, layer in model._modules.items():
        if _is_sequential(layer):
            yield from _layers(layer, f"{prefix}{name}.")
        else:
            yield prefix + name, layer


def _describe(layer: torch.nn.Module) -> tuple[dict[str, Any], list[str]]:
    """The layer's table in a spec, and whatever keeps it from being proved."""
    from torch import nn

    # Exact types, as a subclass may compute anything.
    kind, table = type(layer), dict[str, Any]()
    needed: dict[str, Any] = {}
    if kind is nn.Linear:
        table = {"type": "linear", "out": layer.out_features, "bias": layer.bias is not None}
    elif kind is nn.ReLU:
        table = {"type": "relu"}
    elif kind is nn.Flatten:
        table, needed = {"type": "flatten"}, {"start_dim": 1, "end_dim": -1}
    elif kind is nn.Conv2d:
        kernel = _pair(layer.kernel_size)
        named = {"valid": [0, 0], "same": [side // 2 for side in kernel]}
        table = {
            "type": "conv2d",
            "out": layer.out_channels,
            "kernel": kernel,
            "stride": _pair(layer.stride),
            "padding": named.get(layer.padding) or _pair(layer.padding),
            "bias": layer.bias is not None,
        }
        needed = {"dilation": 1, "groups": 1, "padding_mode": "zeros"}
        # An even kernel is padded more on one side than on the other.
        if layer.padding == "same" and not all(side % 2 for side in kernel):
            needed["padding"] = tuple(named["same"])
    elif kind in (nn.MaxPool2d, nn.AvgPool2d):
        needed = {"stride": layer.kernel_size, "padding": 0, "ceil_mode": False}
        if kind is nn.MaxPool2d:
            name, needed = "max_pool2d", {**needed, "dilation": 1, "return_indices": False}
        else:
            name, needed = "avg_pool2d", {**needed, "divisor_override": None}
        table = {"type": name, "kernel": _pair(layer.kernel_size)}
    else:
        return {}, [f"this kind of layer is not supported, only {_SUPPORTED}"]
    return table, [
        f"{option}={getattr(layer, option)!r} is not supported; use {option}={value!r}"
        for option, value in needed.items()
        if _pair(getattr(layer, option)) != _pair(value)
    ]


def _pair(value: Any) -> list[Any]:
    """A height and a width, from any of the ways in which PyTorch takes them."""
    values = list(value) if isinstance(value, tuple | list) else [value]
    return values * 2 if len(values) == 1 else values
