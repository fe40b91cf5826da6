"""Looks on while a forward pass is exported, for what an exported graph leaves out."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import nn
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from .refusals import Refusals

_UNSEEN = {
    torch.Tensor.register_hook: "registers a hook on a tensor",
    torch.Tensor.backward: "calls backward",
    torch.autograd.backward: "calls backward",
    torch.autograd.grad: "calls torch.autograd.grad",
    torch.Tensor.data.__set__: "assigns to a tensor's data",
}
_SWITCHES = (torch.Tensor.requires_grad_, torch.Tensor.requires_grad.__set__)


class Watch(TorchFunctionMode):  # type: ignore[misc]
    def __init__(self, model: nn.Module, refusals: Refusals) -> None:
        super().__init__()
        self._model, self._refusals = model, refusals
        self._running = [""]
        self._seen: set[object] = set()

    @property
    def module(self) -> str:
        """The one that is running, or that raised an exception."""
        return self._running[-1]

    @contextmanager
    def following_modules(self) -> Iterator[None]:
        handles = []
        for name, module in self._model.named_modules():
            handles += [
                module.register_forward_pre_hook(self._entering(name), with_kwargs=True),
                module.register_forward_hook(self._leave),
            ]
        try:
            yield
        finally:
            for handle in handles:
                handle.remove()

    def __torch_function__(
        self, function: Any, types: Any, arguments: Any = (), keywords: Any = None
    ) -> Any:
        keywords = keywords or {}
        if function in _UNSEEN:
            self._refuse(f"its forward pass {_UNSEEN[function]}")
        elif function in _SWITCHES and isinstance(arguments[0], nn.Parameter):
            self._refuse("its forward pass sets a parameter's requires_grad; set it beforehand")
        elif function == torch.Tensor.data.__get__:
            # Export loses track of `.data`, which means the same.
            return arguments[0].detach()
        elif torch.is_inference_mode_enabled():
            self._refuse("its forward pass uses inference_mode; use torch.no_grad")
        elif function is nn.functional.batch_norm and keywords.get("training") and _recomputed():
            self._refuse("under checkpointing it counts each batch twice; call it directly")
        return function(*arguments, **keywords)

    def _entering(self, name: str) -> Callable[..., None]:
        def enter(module: nn.Module, arguments: Any, keywords: Any) -> None:
            self._check_gradients((arguments, keywords))
            self._running.append(name)

        return enter

    def _leave(self, module: nn.Module, arguments: Any, output: Any) -> None:
        self._check_gradients((output, getattr(output, "logits", None)))
        self._running.pop()

    def _check_gradients(self, values: Any) -> None:
        """Export keeps the forward half of an autograd Function, and forgets its backward."""
        pending = [it.grad_fn for it in tree_leaves(values) if isinstance(it, torch.Tensor)]
        while pending:
            step = pending.pop()
            if step is None or step in self._seen:
                continue
            self._seen.add(step)
            pending += [earlier for earlier, _ in step.next_functions]
            if function := getattr(step, "_forward_cls", None):
                is_checkpoint = function.__name__ == "CheckpointFunction"
                fix = "pass use_reentrant=False" if is_checkpoint else "write it with detach"
                self._refuse(
                    f"the autograd Function {function.__name__} has a backward of its own; {fix}"
                )

    def _refuse(self, problem: str) -> None:
        self._refusals.add_at(self.module, problem)


def _recomputed() -> bool:
    callers = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(None))
    return "torch.utils.checkpoint" in callers
