"""What runs on Ray's workers."""

import os

from . import _native
from ._data import Source
from ._progress import Bar

# The latest run's data set in fixed point, so that it is not encoded for each chunk.
_encoded: dict[str, _native.Dataset] = {}
# The GPU that this process opened, if any. CUDA reads the variable only once.
_opened: dict[str, str | None] = {}


def prove_chunk(task: bytes, source: Source, key: str, device: str, threads: int) -> bytes | None:
    """It declines if Ray has given this process another GPU than the one that it is tied to."""
    if device == "cuda":
        given = os.environ.get("CUDA_VISIBLE_DEVICES")
        if _opened.setdefault(device, given) != given:
            return None
    if key not in _encoded:
        _encoded.clear()
        _encoded[key] = source.load()
    return _native.prove_task(task, _encoded[key], device, threads, Bar(shown=False))


def verify_chunks(task: bytes, threads: int) -> bytes:
    return _native.verify_task(task, threads, Bar(shown=False))
