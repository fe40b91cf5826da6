"""Finds a module's tensors in a public safetensors file, by value: wrappers rename them."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import torch

from .._inputs import PathArgument

_TYPES = {"F16": torch.float16, "BF16": torch.bfloat16, "F32": torch.float32, "F64": torch.float64}
_LENGTH_BYTES = 8
# Comparing this many values rules out nearly every wrong tensor.
_GLANCE = 64


class Base:
    def __init__(self, path: PathArgument) -> None:
        if not isinstance(path, str | PathLike):
            kind = type(path).__name__
            raise TypeError(f"base must be the path of a safetensors file, not a {kind}")
        self._path = Path(path, "model.safetensors") if Path(path).is_dir() else Path(path)
        self._by_shape: dict[tuple[int, ...], dict[str, torch.Tensor]] = {}
        try:
            self._read()
        except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
            raise ValueError(
                f"{self._path} is not a whole safetensors file; download it again"
            ) from None

    def _read(self) -> None:
        contents = np.memmap(self._path, np.uint8, mode="c")
        start = _LENGTH_BYTES + int.from_bytes(contents[:_LENGTH_BYTES].tobytes(), "little")
        if start > len(contents):
            raise ValueError
        header = json.loads(contents[_LENGTH_BYTES:start].tobytes())
        header.pop("__metadata__", None)
        for name, entry in header.items():
            dtype, count = _TYPES.get(entry["dtype"]), math.prod(entry["shape"])
            if dtype and count:
                first, end = entry["data_offsets"]
                values = torch.frombuffer(contents[start:][first:end], dtype=dtype, count=count)
                self._by_shape.setdefault(_long_axes(entry["shape"]), {})[name] = values

    def names(self, tensors: Mapping[str, torch.Tensor]) -> dict[str, str]:
        """What the file calls each of `tensors` that it holds."""
        found = {own: name for own, it in tensors.items() if (name := self._find(own, it))}
        # An unrelated file has zeros and ones too.
        if all(tensors[own].min() == tensors[own].max() for own in found):
            raise ValueError(
                f"{self._path} holds none of the module's weights; pass the file that they were "
                "loaded from, in F16, BF16, F32 or F64, and do not change them first"
            )
        return found

    def _find(self, own: str, tensor: torch.Tensor) -> str | None:
        """Loading converts to the module's type. Of equal tensors, the nearest name is taken."""
        if not tensor.is_floating_point():
            return None
        ours = tensor.detach().cpu().flatten()
        equal = [
            name
            for name, theirs in self._by_shape.get(_long_axes(tensor.shape), {}).items()
            if all(torch.equal(theirs[:end].to(ours.dtype), ours[:end]) for end in (_GLANCE, None))
        ]
        return max(sorted(equal), key=lambda name: _likeness(own, name), default=None)


def _long_axes(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def _likeness(own: str, name: str) -> tuple[bool, int]:
    return own.endswith(name), len(set(own.split(".")) & set(name.split(".")))
