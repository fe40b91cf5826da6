"""Puts a spec together from a module, its optimizer and the caller's keys."""

from __future__ import annotations

from typing import Any

import torch
from torch import nn, optim

from .. import _inputs
from .._inputs import PathArgument
from . import examples, hooks, loss, optimizer, sequential, state
from .base import Base
from .refusals import Refusals

_FIRST_WITH_EXPORT = (2, 6)


def read(
    model: nn.Module, given: Any, base: PathArgument | None, training: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, torch.Tensor]]:
    """The spec's `[model]` and `[training]` tables, and the tensors by their names there."""
    if not isinstance(model, nn.Module):
        raise TypeError(f"model must be a torch.nn.Module, not a {type(model).__name__}")
    if any(isinstance(module, torch.jit.ScriptModule) for module in model.modules()):
        raise TypeError("TorchScript cannot be read; pass the module that it was made from")
    refusals, tensors, training = Refusals(model), state.stored_tensors(model), dict(training)
    hooks.check_values(tensors, refusals)
    inputs = examples.read(given, model)
    published = None if base is None else Base(base)
    is_first_form = (
        not (inputs.is_batch or published) and training.keys() <= sequential.TRAINING_KEYS
    )

    hooks.check(model, tensors, refusals)
    stepper = None if isinstance(training.get("optimizer", ""), str) else training.pop("optimizer")
    if stepper is not None:
        if not isinstance(stepper, optim.Optimizer):
            kind = type(stepper).__name__
            raise TypeError(f"optimizer must be a name or a torch.optim object, not a {kind}")
        optimizer.check(stepper, tensors, training, refusals)
    if isinstance(training.get("loss"), nn.Module):
        training = loss.keys(training.pop("loss"), refusals) | training
    trained = optimizer.trained(stepper, tensors)

    start: list[dict[str, Any]] = []
    if not _has_export() or (is_first_form and _is_plain(model, inputs)):
        table, named = _without_export(model, inputs, refusals)
        statistics = set()
        in_base = published.names(named) if published else {}
    else:
        from . import convert, initial

        batch = _batch_size(training)
        is_sgd = (
            isinstance(stepper, optim.SGD) if stepper else training.get("optimizer", "sgd") == "sgd"
        )
        adaptive = set() if is_sgd else trained
        written = convert.layers(model, inputs, batch, tensors, adaptive, refusals)
        table = {"input": list(inputs.shape or [1]), "layers": written.layers}
        named = {name: stored.value for name, stored in written.tensors.items()}
        statistics = written.statistics
        in_base = published.names(named) if published else {}
        own = _listed(training, "initial")
        stated = {
            name for rule in own if isinstance(rule, dict) for name in rule.get("tensors", ())
        }
        rules = initial.rules(model, written, trained, in_base)
        start = own + initial.tables({name: it for name, it in rules.items() if name not in stated})

    frozen = [
        name for name, it in named.items() if id(it) not in trained and name not in statistics
    ]
    frozen += [name for name in _listed(training, "frozen") if name not in frozen]
    if stepper is not None:
        moving = {name: tensor for name, tensor in named.items() if name not in frozen}
        training |= optimizer.keys(stepper, moving)
    listed = [{"tensor": tensor, "name": name} for tensor, name in in_base.items()]
    lists = {"frozen": frozen, "initial": start, "base": listed}
    training |= {key: value for key, value in lists.items() if value}
    return {"model": table, "training": training}, named


def _has_export() -> bool:
    return tuple(map(int, torch.__version__.split(".")[:2])) >= _FIRST_WITH_EXPORT


def _is_plain(model: nn.Module, inputs: examples.Examples) -> bool:
    if not sequential.is_sequential(model):
        return False
    refusals = Refusals(model)
    sequential.read(model, inputs.shape, refusals)
    return not refusals


def _without_export(
    model: nn.Module, inputs: examples.Examples, refusals: Refusals
) -> tuple[dict[str, Any], dict[str, torch.Tensor]]:
    version = ".".join(map(str, _FIRST_WITH_EXPORT))
    if not sequential.is_sequential(model):
        raise TypeError(
            f"a {type(model).__name__} has a forward pass that zkdl cannot read with PyTorch "
            f"{torch.__version__}; install {version} or later, or put its layers in a plain "
            "torch.nn.Sequential"
        )
    found = sequential.read(model, inputs.shape, refusals)
    if refusals and not _has_export():
        refusals.add(f"with PyTorch {version} or later, zkdl reads far more kinds of model")
    refusals.check()
    return found


def _batch_size(training: dict[str, Any]) -> int:
    size = _inputs.count("batch_size", training.get("batch_size"))
    if size is None:
        raise ValueError("batch_size is missing; pass it as a keyword")
    return size


def _listed(training: dict[str, Any], key: str) -> list[Any]:
    value = training.get(key, [])
    if not isinstance(value, list | tuple):
        raise TypeError(f"{key} must be a list, not a {type(value).__name__}")
    return list(value)
