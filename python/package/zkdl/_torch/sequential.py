"""A plain `Sequential`, read without `torch.export` and named by position, as format 1 needs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from torch import nn

from .refusals import Refusals

TRAINING_KEYS = {"loss", "learning_rate", "batch_size", "steps", "epochs", "seed", "shuffle"}
TRAINING_KEYS |= {"momentum", "weight_decay", "schedule"}
_SUPPORTED = "Linear, Conv2d, ReLU, MaxPool2d, AvgPool2d and Flatten"


def read(
    model: nn.Sequential, input_shape: Sequence[int], refusals: Refusals
) -> tuple[dict[str, Any], dict[str, nn.Parameter]]:
    """The spec's `[model]` table, and the tensors by their names there."""
    layers, tensors = [], {}
    owners: dict[nn.Parameter, str] = {}
    for position, (name, layer) in enumerate(_layers(model)):
        table, faults = _describe(layer)
        if "forward" in vars(layer):
            faults.append("its forward was replaced on the instance")
        for kind in ("weight", "bias") if "out" in table else ():
            tensor = getattr(layer, kind)
            if tensor is None:
                continue
            if layer._parameters.get(kind) is not tensor:
                faults.append(f"its {kind} is a buffer or a plain tensor, not a parameter")
            elif not tensor.requires_grad:
                faults.append(f"its {kind} is frozen")
            if owners.setdefault(tensor, name) != name:
                faults.append(f"it shares its {kind} with layer {owners[tensor]}")
            tensors[f"{position}.{kind}"] = tensor
        layers.append(table)
        for fault in faults:
            refusals.add_at(name, fault)

    shape = list(input_shape)
    # Format 1's images always have channels. Flattening gives the same with and without.
    if len(shape) == 2 and layers[:1] == [{"type": "flatten"}]:
        shape.insert(0, 1)
    return {"input": shape, "layers": layers}, tensors


def own_names(model: nn.Module) -> dict[str, str]:
    """The model's name for each tensor that `read` names by position."""
    return {
        f"{position}.{kind}": f"{name}.{kind}"
        for position, (name, layer) in enumerate(_layers(model) if is_sequential(model) else ())
        for kind in layer.state_dict()
    }


def is_sequential(module: object) -> bool:
    forward = getattr(module, "forward", None)
    return (
        getattr(forward, "__func__", None) is nn.Sequential.forward
        and getattr(forward, "__self__", None) is module
        and type(module).__call__ is nn.Sequential.__call__
        and getattr(type(module), "__iter__", None) is nn.Sequential.__iter__
    )


def _layers(model: nn.Sequential, prefix: str = "") -> Iterator[tuple[str, nn.Module]]:
    # Not `named_children`, which lists a layer once even if it runs twice.
    for name, layer in model._modules.items():
        if is_sequential(layer):
            yield from _layers(layer, f"{prefix}{name}.")
        else:
            yield prefix + name, layer


def _describe(layer: nn.Module) -> tuple[dict[str, Any], list[str]]:
    """The layer's table in a spec, and whatever keeps it from being proved."""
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
