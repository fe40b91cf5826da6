"""Which of a module's tensors are public, and so may be written into a spec."""

from __future__ import annotations

import torch

from . import masks, nodes
from .nodes import Node
from .state import Stored


def source(stored: Stored) -> Node:
    value = stored.value.detach()
    if not stored.is_parameter and not stored.value.requires_grad and _is_public(value):
        return nodes.constant(value)
    return Node("tensor", (), tuple(value.shape), stored=stored)


def _is_public(value: torch.Tensor) -> bool:
    """Only positions and masks are. Anything else may have been computed from private data."""
    if not value.numel():
        return True
    if value.is_complex():
        return False
    pattern = nodes.without_repeats(value).squeeze()
    if not value.is_floating_point():
        counts = pattern.dim() == 1 and pattern.tolist() == list(range(len(pattern)))
        if counts or (pattern.dim() == 0 and float(pattern) in (0, 1)):
            return True
    if pattern.dim() == 0:
        return bool(pattern <= torch.finfo(torch.float32).min)
    marked = pattern[pattern != 0].unique()
    is_mask = len(marked) == 1 and (float(marked) == 1 or float(marked) <= masks.LIMIT)
    return is_mask and _is_band(pattern != 0)


def _is_band(marks: torch.Tensor) -> bool:
    """Whether the marks are a triangle, a band along the diagonal, or all but such a band."""
    if marks.dim() != 2 or not torch.equal(marks[1:, 1:], marks[:-1, :-1]):
        return False
    diagonals = torch.cat([marks[1:, 0].flip(0), marks[0]])
    return int((diagonals[1:] != diagonals[:-1]).sum()) <= 2
