"""What changes a module's training without showing in its forward pass."""

from __future__ import annotations

from itertools import pairwise

import torch
from torch import nn

from .refusals import Refusals
from .state import Stored

MODULE_HOOKS = {
    "_forward_pre_hooks": "forward pre-hook",
    "_forward_hooks": "forward hook",
    "_backward_pre_hooks": "backward pre-hook",
    "_backward_hooks": "backward hook",
}
_TENSOR_HOOKS = {
    "_backward_hooks": "register_hook",
    "_post_accumulate_grad_hooks": "register_post_accumulate_grad_hook",
}


def check(model: nn.Module, tensors: list[Stored], refusals: Refusals) -> None:
    for registry, kind in MODULE_HOOKS.items():
        for hook in getattr(nn.modules.module, f"_global{registry}", {}).values():
            refusals.add(f"all modules have a global {kind}, {name_of(hook)}; remove it")
        for name, module in model.named_modules():
            for hook in getattr(module, registry, {}).values():
                owner = f"layer {name}" if name else "the model"
                which = f"the {kind} {name_of(hook)} of its {type(module).__name__}"
                refusals.add(f"{owner} has a hook, {which}; remove it")
    for stored in tensors:
        module = stored.names[0].rpartition(".")[0]
        for registry, method in _TENSOR_HOOKS.items():
            if getattr(stored.value, registry, None):
                refusals.add_at(module, f"{stored.names[0]} has a hook from {method}; remove it")
    for name, module in model.named_modules():
        for option in unfollowed_options(module):
            refusals.add_at(name, f"{option}={getattr(module, option)!r} is not supported")
    _check_memory(tensors, refusals)


def unfollowed_options(module: nn.Module) -> dict[str, object]:
    """Options that would stop an export, each with a value under which it goes on."""
    if isinstance(module, nn.modules.batchnorm._BatchNorm):
        is_averaging = module.training and module.track_running_stats and module.momentum is None
        return {"momentum": 0.1} if is_averaging else {}
    has_max_norm = isinstance(module, nn.Embedding) and module.max_norm is not None
    return {"max_norm": None} if has_max_norm else {}


def check_values(tensors: list[Stored], refusals: Refusals) -> None:
    """Nothing else can be read from a model that fails this."""
    for stored in tensors:
        name, value = stored.names[0], stored.value
        module = name.rpartition(".")[0]
        if nn.parameter.is_lazy(value) or value.is_meta:
            refusals.add_at(module, f"{name} has no values yet; initialise it or run a batch")
        elif value.is_quantized or value.layout != torch.strided:
            refusals.add_at(module, f"{name} is quantized or sparse; make it a dense tensor")
    refusals.check()


def name_of(hook: object) -> str:
    hook = getattr(hook, "hook", hook)
    return str(getattr(hook, "__name__", type(hook).__name__))


def _check_memory(tensors: list[Stored], refusals: Refusals) -> None:
    """Two parameters in one memory each take the other's updates."""
    spans = sorted(
        (stored.value.data_ptr(), stored.value.numel() * stored.value.element_size(), name)
        for stored in tensors
        for name in stored.names[:1]
        if stored.is_parameter and stored.value.requires_grad and _is_dense(stored.value)
    )
    for (start, length, name), (next_start, _, other) in pairwise(spans):
        if next_start < start + length:
            refusals.add(f"{name} and {other} share memory; tie them by assigning one Parameter")


def _is_dense(value: torch.Tensor) -> bool:
    order = sorted(range(value.dim()), key=value.stride, reverse=True)
    return bool(value.numel() and value.detach().permute(order).is_contiguous())
