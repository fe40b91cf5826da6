"""The table of rules, by the name of their operation in ATen."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar

Masks: TypeAlias = Literal["refuses", "takes", "moves"]
_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Rule:
    build: Callable[..., Any]
    masks: Masks
    """What it does with masked scores. One that `moves` is applied to values and mask alike."""


RULES: dict[str, Rule] = {}


def rule(names: str, masks: Masks = "refuses") -> Callable[[_Function], _Function]:
    def register(build: _Function) -> _Function:
        RULES.update(dict.fromkeys(names.split(), Rule(build, masks)))
        return build

    return register
