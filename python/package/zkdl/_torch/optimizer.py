"""A `torch.optim` object as keys of a spec's `[training]` table."""

from __future__ import annotations

import gc
import sys
from collections.abc import Mapping
from typing import Any

import torch
from torch import optim

from .hooks import name_of
from .refusals import Refusals
from .state import Stored

_SETTINGS = ("learning_rate", "weight_decay", "momentum", "nesterov", "betas", "epsilon")
_READ = {"lr", "weight_decay", "momentum", "nesterov", "betas", "eps", "decoupled_weight_decay"}
_SAME_RESULT = {"foreach", "fused", "capturable"}
_KINDS = {optim.SGD: "sgd", optim.Adam: "adam", optim.AdamW: "adamw"}


def check(
    optimizer: optim.Optimizer, tensors: list[Stored], given: Mapping[str, Any], refusals: Refusals
) -> None:
    def refuse(problem: str) -> None:
        refusals.add(f"the optimizer ({type(optimizer).__name__}): {problem}")

    for key in sorted(given.keys() & {*_SETTINGS, "groups"}):
        refuse(f"it decides {key}, so leave that keyword out")
    if type(optimizer) not in _KINDS:
        refuse("only torch.optim's SGD, Adam and AdamW are supported, without subclasses")
    else:
        for option in sorted(optimizer.defaults.keys() - _READ - _SAME_RESULT):
            for group in optimizer.param_groups:
                if group.get(option):
                    refuse(f"{option}={group[option]!r} is not supported")
        if len({_kind(optimizer, group) for group in optimizer.param_groups}) > 1:
            refuse("its groups differ in decoupled_weight_decay")
    if any(value is not None for state in optimizer.state.values() for value in state.values()):
        refuse("it has state from earlier steps, but a run starts without; make a new optimizer")

    registries = vars(sys.modules[optim.Optimizer.__module__])
    for when in ("pre", "post"):
        for hook in getattr(optimizer, f"_optimizer_step_{when}_hooks", {}).values():
            refuse(f"it has a step {when}-hook, {name_of(hook)}; remove it")
        for hook in registries.get(f"_global_optimizer_{when}_hooks", {}).values():
            refuse(f"all optimizers have a global step {when}-hook, {name_of(hook)}; remove it")
    for method in ("step", "zero_grad"):
        replaced = vars(optimizer).get(method)
        by_scheduler = any(
            hasattr(replaced, it) for it in ("_wrapped_by_lr_sched", "_with_counter")
        )
        if replaced is not None and not by_scheduler:
            refuse(f"its {method} was replaced on the instance")
    if (scheduler := _scheduler(optimizer)) and not given.keys() & {"schedule", "warmup_steps"}:
        refuse(f"{scheduler} is attached; state what it does with schedule= and warmup_steps=")

    known = {id(stored.value): stored.names[0] for stored in tensors}
    seen = set()
    for index, group in enumerate(optimizer.param_groups):
        for tensor in group["params"]:
            if id(tensor) not in known:
                refuse(f"its group {index} has a tensor that is not the model's")
            elif id(tensor) in seen:
                refuse(f"it has {known[id(tensor)]} twice")
            seen.add(id(tensor))


def trained(optimizer: optim.Optimizer | None, tensors: list[Stored]) -> set[int]:
    """The identities of the tensors that are updated."""
    if optimizer is None:
        offered = [stored.value for stored in tensors if stored.is_parameter]
    else:
        offered = [tensor for group in optimizer.param_groups for tensor in group["params"]]
    return {id(tensor) for tensor in offered if tensor.requires_grad}


def keys(optimizer: optim.Optimizer, tensors: Mapping[str, torch.Tensor]) -> dict[str, Any]:
    """`tensors` are those that the spec trains, by their names there."""
    groups: list[tuple[dict[str, Any], list[str]]] = []
    for group in optimizer.param_groups:
        members = {id(tensor) for tensor in group["params"]}
        if names := [name for name, tensor in tensors.items() if id(tensor) in members]:
            groups.append((_settings(group), names))
    moving = [settings for settings, _ in groups if settings["learning_rate"]]
    usual = (moving or [_settings(optimizer.param_groups[0])])[0]
    kind = _kind(optimizer, optimizer.param_groups[0])

    others: dict[str, dict[str, Any]] = {}
    for settings, names in groups:
        if own := {key: value for key, value in settings.items() if value != usual[key]}:
            others.setdefault(repr(own), {"tensors": [], **own})["tensors"] += names
    implied = {"momentum": 0, "nesterov": False, "betas": [0.9, 0.999], "epsilon": 1e-8}
    # AdamW's decay is always written, as readers expect either 0 or PyTorch's 0.01.
    implied |= {} if kind == "adamw" else {"weight_decay": 0}
    table = {} if kind == "sgd" else {"optimizer": kind}
    table |= {key: value for key, value in usual.items() if value != implied.get(key)}
    return table | ({"groups": list(others.values())} if others else {})


def _kind(optimizer: optim.Optimizer, group: Mapping[str, Any]) -> str:
    decoupled = group.get("decoupled_weight_decay")
    if decoupled is None or type(optimizer) is optim.SGD:
        return _KINDS[type(optimizer)]
    return "adamw" if decoupled else "adam"


def _settings(group: Mapping[str, Any]) -> dict[str, Any]:
    # A scheduler has already scaled `lr` for the first step.
    rate = group.get("initial_lr", group["lr"])
    common = {"learning_rate": float(rate), "weight_decay": float(group["weight_decay"])}
    if "betas" in group and "eps" in group:
        return common | {"betas": list(map(float, group["betas"])), "epsilon": float(group["eps"])}
    momentum = float(group["momentum"])
    return common | {"momentum": momentum, "nesterov": bool(group["nesterov"] and momentum)}


def _scheduler(optimizer: optim.Optimizer) -> str | None:
    # An optimizer does not know its schedulers, and ReduceLROnPlateau leaves no mark on it.
    kinds = optim.lr_scheduler
    bases = getattr(kinds, "LRScheduler", kinds._LRScheduler), kinds.ReduceLROnPlateau
    for candidate in gc.get_objects():
        if issubclass(type(candidate), bases) and vars(candidate).get("optimizer") is optimizer:
            return f"the scheduler {type(candidate).__name__}"
    return "a scheduler" if any("initial_lr" in it for it in optimizer.param_groups) else None
