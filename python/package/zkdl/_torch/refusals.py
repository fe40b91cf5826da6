"""All that keeps a model from being proved, gathered for one error."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import torch


class Unsupported(Exception):
    """Why an operation has no counterpart in a spec."""


class Refusals:
    def __init__(self, model: torch.nn.Module) -> None:
        self._modules = dict(model.named_modules(remove_duplicate=False))
        self._found: dict[str, None] = {}

    def __bool__(self) -> bool:
        return bool(self._found)

    def add(self, problem: str) -> None:
        self._found[problem] = None

    def add_at(self, module: str | None, problem: str) -> None:
        self.add(f"{self.place(module)}: {problem}")

    def place(self, module: str | None) -> str:
        name = module or ""
        kind = f" ({type(self._modules[name]).__name__})" if name in self._modules else ""
        return f"layer {name}{kind}" if name else f"the model{kind}"

    def check(self, cause: BaseException | None = None) -> None:
        if self._found:
            raise ValueError(
                "\n  ".join(["zkdl cannot prove this model:", *self._found])
            ) from cause
