"""What `from_torch`'s second argument says about the examples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import nn


@dataclass(frozen=True)
class Examples:
    shape: tuple[int, ...]
    dtypes: tuple[torch.dtype, ...]
    """What the module may take, in the order to try."""
    is_batch: bool = False
    are_pixels: bool = False


def read(given: Any, model: nn.Module) -> Examples:
    floats = (tensor.dtype for tensor in model.parameters() if tensor.is_floating_point())
    real = next(floats, torch.float32)
    is_array = isinstance(given, np.ndarray) and (given.ndim > 1 or given.dtype.kind == "f")
    if is_array or isinstance(given, torch.Tensor):
        name = str(given.dtype).removeprefix("torch.")
        if not given.ndim or not any(kind in name for kind in ("float", "int", "bool")):
            raise TypeError(f"a batch of examples needs an axis and real numbers, and has {name}")
        dtypes = (torch.int64, real) if "int" in name and name != "uint8" else (real,)
        return Examples(tuple(given.shape[1:]), dtypes, True, name == "uint8")
    try:
        shape = tuple(given)
    except TypeError:
        shape = ()
    if not shape or not all(isinstance(length, int | np.integer) for length in shape):
        raise TypeError(
            "the second argument must be the shape of one example, such as (3, 32, 32), or one "
            f"tensor with a batch of examples, not this {type(given).__name__}"
        )
    if min(shape) < 1:
        raise ValueError(f"the input shape {list(shape)} needs lengths of at least 1")
    return Examples(tuple(map(int, shape)), (real, torch.int64))
