"""A module's tensors by name, and trained weights as its state dict."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from numpy.typing import NDArray

from . import sequential

FOLDED = "folded."
"""Starts the name of a tensor that was computed from a module's buffers, and is none of them."""


@dataclass(eq=False, repr=False)
class Stored:
    """A parameter, a buffer or another tensor that a module holds."""

    value: torch.Tensor
    names: list[str]
    """A tied tensor has several."""
    is_parameter: bool = False

    @property
    def is_folded(self) -> bool:
        return self.names[0].startswith(FOLDED)


def legal(name: str) -> str:
    """The name in the characters that a spec allows."""
    return re.sub(r"[^A-Za-z0-9_.-]", lambda match: f"-{ord(match[0]):x}-", name)


def stored_tensors(model: torch.nn.Module) -> list[Stored]:
    found: dict[int, Stored] = {}
    for path, module in model.named_modules(remove_duplicate=False):
        for name, value in _own_tensors(module):
            stored = found.setdefault(id(value), Stored(value, []))
            stored.names.append(f"{path}.{name}" if path else name)
            stored.is_parameter |= name in module._parameters
    return list(found.values())


def _own_tensors(module: torch.nn.Module) -> Iterator[tuple[str, torch.Tensor]]:
    for name, value in (module._parameters | module._buffers | vars(module)).items():
        if isinstance(value, torch.Tensor):
            yield name, value


def batch_norm_passes(spec: Mapping[str, Any]) -> Counter[str]:
    """How often a step updates each running mean."""
    passes: Counter[str] = Counter()
    for position, layer in enumerate(spec.get("model", {}).get("layers", ())):
        if layer["type"] == "batch_norm" and layer.get("statistics", "tracked") == "tracked":
            shared = layer.get("inputs", [])[3 if layer.get("affine", True) else 1 :]
            passes[shared[0] if shared else f"{layer.get('name', position)}.running_mean"] += 1
    return passes


def state_dict(
    weights: Mapping[str, NDArray[Any]], like: torch.nn.Module | None, batches: Mapping[str, int]
) -> dict[str, torch.Tensor]:
    """`batches` says how often each running mean was updated."""
    trained = {name: torch.tensor(values) for name, values in weights.items()}
    if like is None:
        return trained
    if not isinstance(like, torch.nn.Module):
        raise TypeError(f"like must be a torch.nn.Module, not a {type(like).__name__}")
    own_names = sequential.own_names(like)
    if own_names.keys() == trained.keys():
        trained = {legal(own_names[name]): values for name, values in trained.items()}

    before = like.state_dict()
    state = {
        name: value.clone() if isinstance(value, torch.Tensor) else value
        for name, value in before.items()
    }
    for stored in stored_tensors(like):
        found = [name for name in map(legal, stored.names) if name in trained]
        if not found:
            continue
        values = [trained.pop(name) for name in found]
        values = values[0] if stored.value.is_floating_point() else values[0].round()
        for name in state.keys() & stored.names:
            state[name] = values.to(stored.value.dtype)
            counter = name.removesuffix("running_mean") + "num_batches_tracked"
            # A module that already holds these statistics has counted their batches.
            if counter in state and not torch.equal(state[name], before[name].cpu()):
                state[counter] += batches.get(found[0], 0)
    # What the module lacks stays, so that loading into the wrong one fails.
    return state | {name: values for name, values in trained.items() if not name.startswith(FOLDED)}
