"""The library's findings as Python warnings."""

import inspect
import warnings
from collections.abc import Iterable


class Findings:
    """Gives each warning of one call once, at the line that made the call."""

    def __init__(self) -> None:
        self._given: set[str] = set()

    def warn(self, messages: Iterable[str]) -> None:
        for message in messages:
            if message not in self._given:
                self._given.add(message)
                warnings.warn(message, RuntimeWarning, stacklevel=_depth())


def _depth() -> int:
    """How many frames of this package the stack ends in."""
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, depth = frame.f_back, depth + 1
    return depth
