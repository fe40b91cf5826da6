"""A loss module as keys of a spec's `[training]` table."""

from __future__ import annotations

from typing import Any

from torch import nn

from .hooks import MODULE_HOOKS
from .refusals import Refusals

_NAMES = {
    nn.MSELoss: "mse",
    nn.CrossEntropyLoss: "cross_entropy",
    nn.NLLLoss: "nll",
    nn.BCEWithLogitsLoss: "binary_cross_entropy",
}


def keys(loss: nn.Module, refusals: Refusals) -> dict[str, Any]:
    def refuse(problem: str) -> None:
        refusals.add(f"the loss ({type(loss).__name__}): {problem}")

    if type(loss) not in _NAMES:
        refuse(f"only {', '.join(kind.__name__ for kind in _NAMES)} are supported")
        return {}
    if loss.reduction != "mean":
        refuse(f"reduction={loss.reduction!r} is not supported; use reduction='mean'")
    for option in ("weight", "pos_weight"):
        if getattr(loss, option, None) is not None:
            refuse(f"{option} is not supported")
    if getattr(loss, "label_smoothing", 0):
        refuse(f"label_smoothing={loss.label_smoothing} is not supported")
    if "forward" in vars(loss) or any(getattr(loss, hooks, None) for hooks in MODULE_HOOKS):
        refuse("it has a hook or a replaced forward; remove it")
    ignored = getattr(loss, "ignore_index", -100)
    return {"loss": _NAMES[type(loss)]} | ({} if ignored == -100 else {"ignore_index": ignored})
