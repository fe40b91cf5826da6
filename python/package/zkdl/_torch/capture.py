"""Runs `torch.export` on a module, and leaves the module and the process as they were."""

from __future__ import annotations

import copy
import io
import logging
import random
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr
from typing import Any

import numpy as np
import torch
from torch import nn

from . import hooks
from .refusals import Refusals
from .watch import Watch

PREFIX = "model"
"""What the exported graph calls the module."""
_NUMBERS = (int, float, np.number)


class ExportFailed(Exception):
    def __init__(self, module: str, problem: str) -> None:
        super().__init__(problem)
        self.module = module


def export(
    model: nn.Module, shape: Sequence[int], dtype: torch.dtype, refusals: Refusals
) -> torch.export.ExportedProgram:
    """The forward pass for a batch of that shape. It sees no values of examples."""
    device = next((tensor.device for tensor in model.parameters()), None)
    batch = torch.zeros(shape, dtype=dtype, device=device)
    program, changed = _export(model, [batch], refusals)
    if changed:
        _check_state(model, batch, refusals)
    return program


def _check_state(model: nn.Module, batch: torch.Tensor, refusals: Refusals) -> None:
    """A second pass tells a cache or a record, which are harmless, from state that is carried."""
    program, changed = _export(model, [batch, batch.clone()], Refusals(model))
    *_, output = program.graph.nodes
    needed = {output}
    for node in reversed(program.graph.nodes):
        needed.update(node.all_input_nodes if node in needed else ())
    names = {node.name for node in needed}
    read = {it.target for it in program.graph_signature.input_specs if it.arg.name in names}
    remembers = program.graph_signature.user_inputs[0] in names
    for path, name in changed:
        module = model.get_submodule(path)
        is_read = ".".join(filter(None, (PREFIX, path, name))) in read
        is_number = isinstance(getattr(module, name, None), _NUMBERS)
        if remembers or is_read or is_number or name in module._buffers:
            refusals.add_at(path, f"each forward pass changes its attribute or buffer {name}")


def _export(
    model: nn.Module, batches: list[torch.Tensor], refusals: Refusals
) -> tuple[torch.export.ExportedProgram, list[tuple[str, str]]]:
    """Also gives the attributes that the last batch's pass changed."""
    watch = Watch(model, refusals)
    changed: list[tuple[str, str]] = []

    class Logits(nn.Module):  # type: ignore[misc]
        def forward(self, inputs: list[torch.Tensor]) -> torch.Tensor:
            for x in inputs:
                before, draws = _attributes(model), _generators()
                with watch:
                    output = getattr(self, PREFIX)(x)
                after = _attributes(model)
                changed[:] = [key for key in after if _differ(after[key], before.get(key))]
                if _generators() != draws:
                    refusals.add_at("", "its forward pass draws from Python's or NumPy's random")
            return _logits(output)

    wrapper = Logits()
    wrapper.add_module(PREFIX, model)
    with _restoring(model), _plain_pytorch(), watch.following_modules():
        try:
            return torch.export.export(wrapper, (batches,), strict=False), changed
        except ExportFailed:
            raise
        except Exception as cause:
            raise ExportFailed(watch.module, _explain(cause, batches[0])) from cause


def _logits(output: Any) -> torch.Tensor:
    kind = type(output).__name__
    if isinstance(output, Mapping) and "logits" in output:
        output = output["logits"]
    elif hasattr(output, "logits"):
        output = output.logits
    elif isinstance(output, tuple | list) and output and all(it is None for it in output[1:]):
        output = output[0]
    if not isinstance(output, torch.Tensor):
        raise ExportFailed("", f"it returns a {kind}; return a tensor, or an object with logits")
    return output


def _explain(cause: Exception, batch: torch.Tensor) -> str:
    if "DataDependent" in type(cause).__name__:
        return "its forward pass branches on a tensor's values, or reads one; use torch.where"
    message = (str(cause).strip().splitlines() or [""])[0]
    return (
        f"torch.export failed on a {batch.dtype} batch of shape {list(batch.shape)} with "
        f"{type(cause).__name__}: {message}"
    )


def _attributes(model: nn.Module) -> dict[tuple[str, str], Any]:
    return {
        (path, name): value
        for path, module in model.named_modules()
        for name, value in (vars(module) | module._buffers).items()
        if isinstance(value, _NUMBERS) or any(map(torch.is_tensor, _members(value)))
    }


def _members(value: object) -> tuple[object, ...]:
    return value if isinstance(value, tuple) else (value,)


def _differ(new: object, old: object) -> bool:
    return new is not old and not (isinstance(new, _NUMBERS) and repr(new) == repr(old))


def _generators() -> object:
    _, key, *rest = np.random.get_state(legacy=True)
    return random.getstate(), np.asarray(key).tobytes(), rest


@contextmanager
def _restoring(model: nn.Module) -> Iterator[None]:
    """The forward pass gets copies of the modules' containers, and none of their hooks."""
    saved = [(module, dict(vars(module))) for module in model.modules()]
    python_state, numpy_state = random.getstate(), np.random.get_state()
    try:
        for module, attributes in saved:
            for name, value in attributes.items():
                if name in hooks.MODULE_HOOKS:
                    vars(module)[name] = type(value)()
                elif isinstance(value, list | dict | set):
                    vars(module)[name] = copy.copy(value)
            vars(module).update(hooks.unfollowed_options(module))
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)
        for module, attributes in saved:
            vars(module).clear()
            vars(module).update(attributes)


@contextmanager
def _plain_pytorch() -> Iterator[None]:
    """Gradients on, no shortcuts that read a mask's values, and no dump of a failed graph."""
    with ExitStack() as stack:
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.enable_grad())
        attention = torch.backends.mha
        stack.callback(attention.set_fastpath_enabled, attention.get_fastpath_enabled())
        attention.set_fastpath_enabled(False)
        if detect := getattr(nn.modules.transformer, "_detect_is_causal_mask", None):
            stack.callback(setattr, nn.modules.transformer, "_detect_is_causal_mask", detect)
            nn.modules.transformer._detect_is_causal_mask = _declared_causal
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        stack.enter_context(redirect_stderr(io.StringIO()))
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable(logging.ERROR)
        yield


def _declared_causal(mask: object, is_causal: bool | None = None, size: object = None) -> bool:
    return bool(is_causal)
