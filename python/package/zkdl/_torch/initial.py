"""The spec's `initial` rules: how each tensor starts from the seed.

A rule is picked from a menu that follows from shapes alone, so no statistic of the weights becomes
public.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Iterable, Iterator
from typing import Any, TypeAlias

import torch
from torch import nn

from .state import Stored
from .write import Written

Rule: TypeAlias = tuple[str, Any]

_ZEROS, _ONES, _PRIVATE = ("constant", 0), ("constant", 1), ("private", True)
_CONSTANTS = (0, 1, 0.5, 0.25, 0.1, 0.01, 1e-4, 1e-5, 1e-6)
_DEVIATIONS = (1, 0.1, 0.05, 0.02, 0.01, 1e-3, 1e-6)
_BOUNDS = (1, 0.1, 0.05, 0.01)
_SAMPLE = 1 << 14
_NAMED = 3
# In nats. A few values are not enough to overrule the module's type, or larger tensors' rules.
_DEFAULT_ADVANTAGE, _SEEN_ADVANTAGE = 8, 3
# A true rule fails each test less often than once in a million.
_KOLMOGOROV_LIMIT, _DEVIATIONS_LIMIT = 2.8, 6


def rules(
    model: nn.Module, written: Written, trained: set[int], in_base: Collection[str]
) -> dict[str, Rule]:
    """Leaves out a rule that the spec implies, and the tensors that a base gives."""
    modules = dict(model.named_modules(remove_duplicate=False))
    stacks = (it for it in modules.values() if isinstance(it, nn.ModuleList | nn.Sequential))
    depths = sorted({len(stack) for stack in stacks if len(stack)})
    tensors = {
        name: _Tensor(stored, modules, id(stored.value) in trained)
        for name, stored in written.tensors.items()
        if name not in in_base
    }
    chosen: dict[str, Rule | None] = {}
    for name, tensor in sorted(tensors.items(), key=lambda it: -it[1].values.numel()):
        chosen[name] = tensor.fitted(_menu(tensor.shape, depths), set(chosen.values()))

    unfit = [name for name, it in tensors.items() if it.is_parameter and not chosen[name]]
    if unfit and in_base:
        warnings.warn(
            f"the base does not hold {', '.join(unfit[:_NAMED])}"
            + (f" and {len(unfit) - _NAMED} more" if len(unfit) > _NAMED else "")
            + ", whose values do not look freshly drawn either; only `init` can keep them, and "
            "they are then private",
            RuntimeWarning,
            stacklevel=4,
        )
    if unfit:
        # The model may have been trained, so another fit could be by chance, and tell of weights.
        chosen = {name: tensor.constant() for name, tensor in tensors.items()}
    complete = {name: chosen[name] or tensor.fallback() for name, tensor in tensors.items()}
    return {
        name: rule
        for name, rule in complete.items()
        if rule != _implied(written.owners[name], name.rpartition(".")[2])
    }


def tables(chosen: dict[str, Rule]) -> list[dict[str, Any]]:
    grouped: dict[Rule, list[str]] = {}
    for name, rule in chosen.items():
        grouped.setdefault(rule, []).append(name)
    return [{kind: value, "tensors": names} for (kind, value), names in grouped.items()]


def _implied(owner: str, kind: str) -> Rule | None:
    if owner.endswith("_norm"):
        return _ONES if kind in ("weight", "running_var") else _ZEROS
    return {"embedding": ("normal", 1), "tensor": _ZEROS}.get(owner)


class _Tensor:
    def __init__(self, stored: Stored, modules: dict[str, nn.Module], is_trained: bool) -> None:
        path, _, kind = stored.names[0].rpartition(".")
        module, values = modules.get(path), stored.value.detach()
        self.is_trained, self.is_parameter = is_trained, stored.is_parameter or is_trained
        self.shape, self._default = _matrix_shape(module, values), _default(module, kind, values)
        self._is_tracked = module is not None and module.training and kind.startswith("running_")
        if isinstance(module, nn.Embedding) and module.padding_idx is not None and len(values) > 1:
            values = torch.cat([values[: module.padding_idx], values[module.padding_idx + 1 :]])
        self.values = values

    def constant(self) -> Rule | None:
        low, high = float(self.values.min()), float(self.values.max())
        for value in _CONSTANTS if self.is_parameter else (0, 1):
            if low == high == float(torch.tensor(value, dtype=self.values.dtype)):
                return "constant", value
        return None

    def fitted(self, menu: Iterable[Rule], seen: set[Rule | None]) -> Rule | None:
        if (constant := self.constant()) or not self.is_parameter:
            return constant
        stride = self.values.numel() // _SAMPLE + 1
        sample = self.values.flatten()[::stride].cpu().double().sort().values
        is_real = self.values.is_floating_point()
        slack = 1 + max(torch.finfo(self.values.dtype).eps if is_real else 0, 1e-5)
        scores = {
            rule: _log_likelihood(rule, sample, slack)
            + max(_DEFAULT_ADVANTAGE * (rule == self._default), _SEEN_ADVANTAGE * (rule in seen))
            for rule in (self._default, *menu)
            if rule and rule[0] != "constant"
        }
        best = max(scores, key=scores.__getitem__)
        is_telling = best == self._default or len(sample) > 1
        return best if is_telling and scores[best] > -math.inf and _fits(best, sample) else None

    def fallback(self) -> Rule:
        """Random values cannot stand in for ones that stay as they are."""
        may_restart = self.is_trained or self._is_tracked
        return self._default if self._default and may_restart else _PRIVATE


def _matrix_shape(module: nn.Module | None, values: torch.Tensor) -> tuple[int, ...]:
    """A bias is drawn by the shape of its weight."""
    weight = module._parameters.get("weight") if module is not None else None
    shape = weight.shape if values.dim() < 2 and weight is not None else values.shape
    return (1, 1, *shape)[-max(2, len(shape)) :]


def _rounded(kind: str, value: float) -> Rule:
    return kind, float(f"{value:.6g}")


def _default(module: nn.Module | None, kind: str, values: torch.Tensor) -> Rule | None:
    """What the module's constructor does."""
    shape = _matrix_shape(module, values)
    if isinstance(module, nn.Linear | nn.modules.conv._ConvNd) and kind in ("weight", "bias"):
        return _rounded("uniform", math.prod(shape[1:]) ** -0.5)
    if isinstance(module, nn.RNNBase | nn.RNNCellBase):
        return _rounded("uniform", module.hidden_size**-0.5)
    if isinstance(module, nn.Embedding):
        return "normal", 1
    if isinstance(module, nn.MultiheadAttention):
        return _rounded("uniform", math.sqrt(6 / sum(shape))) if "weight" in kind else _ZEROS
    if "Norm" in type(module).__name__:
        starts = {"weight": _ONES, "running_var": _ONES, "bias": _ZEROS, "running_mean": _ZEROS}
        return starts.get(kind)
    return None


def _menu(shape: tuple[int, ...], depths: list[int]) -> Iterator[Rule]:
    window = math.prod(shape[2:])
    fan_in, fan_out = shape[1] * window, shape[0] * window
    yield from (("normal", deviation) for deviation in _DEVIATIONS)
    yield from (("uniform", bound) for bound in _BOUNDS)
    yield from (_rounded("normal", 0.02 / math.sqrt(2 * depth)) for depth in depths)
    for fan in (fan_in, fan_out, (fan_in + fan_out) / 2, shape[-1]):
        yield _rounded("uniform", fan**-0.5)
        for gain in (1, 2):
            yield _rounded("normal", math.sqrt(gain / fan))
            yield _rounded("uniform", math.sqrt(3 * gain / fan))


def _log_likelihood(rule: Rule, sample: torch.Tensor, slack: float) -> float:
    kind, width = rule
    if kind == "uniform":
        is_inside = float(sample.abs().max()) <= width * slack
        return -len(sample) * math.log(2 * width) if is_inside else -math.inf
    squares = float((sample / width).square().sum())
    return -len(sample) * math.log(width * math.sqrt(2 * math.pi)) - squares / 2


def _fits(rule: Rule, sample: torch.Tensor) -> bool:
    """Tests the sorted sample's distribution function, and its mean square."""
    kind, width = rule
    scaled, count = sample / width, len(sample)
    if kind == "uniform":
        shares, square, spread = (scaled + 1) / 2, 1 / 3, math.sqrt(4 / 45)
    else:
        shares, square, spread = torch.special.ndtr(scaled), 1, math.sqrt(2)
    distance = float((shares - (torch.arange(count) + 0.5) / count).abs().max())
    excess = abs(float(scaled.square().mean()) - square) / spread
    return max(distance / _KOLMOGOROV_LIMIT, excess / _DEVIATIONS_LIMIT) * math.sqrt(count) < 1
