"""The caller's values in the few forms that the native module takes. Rust checks their content."""

import json
import sys
import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native

PathArgument: TypeAlias = str | PathLike[str]
SpecArgument: TypeAlias = Mapping[str, Any] | PathArgument
WeightsArgument: TypeAlias = Mapping[str, ArrayLike] | PathArgument


def array(name: str, value: ArrayLike) -> NDArray[Any]:
    """`value` as a contiguous array of uint8, int64, float32 or float64."""
    torch = sys.modules.get("torch")
    if torch and isinstance(value, torch.Tensor):
        tensor = value.detach().cpu()
        value = (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy()
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        raise ValueError(f"{name} has masked values; fill them in, or drop their examples")
    try:
        values = np.asarray(value)
        if values.dtype == object:
            values = values.astype(np.float64)
    except (TypeError, ValueError) as cause:
        raise TypeError(f"{name} does not convert to an array of numbers: {cause}") from cause
    if values.dtype.kind not in "biuf":
        raise TypeError(f"{name} has type {values.dtype}; encode it as real numbers")
    if values.ndim == 0:
        raise TypeError(f"{name} must be an array, not a single {type(value).__name__}")
    # Bytes are pixels, so they stay bytes and nothing else becomes them.
    if values.dtype != np.uint8:
        usual = "float32" if values.dtype.kind == "f" else "int64"
        values = values.astype(usual if np.can_cast(values.dtype, usual) else "float64", copy=False)
    return np.require(values, requirements=["C", "A"])


def tensor(name: str, value: Any) -> NDArray[Any]:
    """Weights as floats. Unlike examples, they may be a single number."""
    is_scalar = getattr(value, "ndim", None) == 0
    values = array(name, value.reshape(1) if is_scalar else value)
    values = values if values.dtype.kind == "f" else values.astype(np.float64)
    return values.reshape(()) if is_scalar else values


def as_json(tables: Mapping[str, Any]) -> str:
    return json.dumps(tables, default=_serializable)


def spec(source: SpecArgument) -> _native.Spec:
    if isinstance(source, Mapping):
        return _native.Spec.from_json(as_json(source))
    if not isinstance(source, str | PathLike):
        raise TypeError(
            f"spec must be a dict or a path, not a {type(source).__name__}; "
            "zkdl.from_torch makes one from a PyTorch model"
        )
    if isinstance(source, str) and "\n" in source:
        raise ValueError("a string is taken as a path; for TOML text pass tomllib.loads(text)")
    return _native.Spec.load(source)


def weights(
    source: WeightsArgument | None, argument: str
) -> dict[str, NDArray[Any]] | PathArgument | None:
    if isinstance(source, Mapping):
        # The native module takes no array without axes, and takes one of a single value for it.
        tensors = {name: it if np.ndim(it) else np.reshape(it, 1) for name, it in source.items()}
        return {
            name: array(f"{argument}[{name!r}]", tensor).astype(np.float64)
            for name, tensor in tensors.items()
        }
    if source is None or isinstance(source, str | PathLike):
        return source
    raise TypeError(f"{argument} must be a state dict or a path, not a {type(source).__name__}")


def device(name: str) -> str:
    """Settles "auto" once, so that a cluster's tasks agree with their driver."""
    if name != "auto":
        return name
    problem = _native.gpu_problem()
    if problem is None:
        return "cuda"
    warnings.warn(f"using the CPU: {problem}", RuntimeWarning, stacklevel=3)
    return "cpu"


def proving(device: str, disclose_preprocessing: bool, overwrite: bool) -> "_native.Proving":
    return {
        "device": device,
        "disclose_preprocessing": plain(disclose_preprocessing),
        "overwrite": plain(overwrite),
    }


def plain(value: Any) -> Any:
    """Python's own number, string or list in place of NumPy's."""
    if isinstance(value, np.floating):
        return float(value)
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def count(name: str, value: object, least: int = 1) -> int | None:
    number = plain(value)
    if number is not None and (not isinstance(number, int) or number < least):
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return None if number is None else int(number)


def positive(name: str, value: object) -> float:
    number = plain(value)
    if not isinstance(number, int | float) or not number > 0:
        raise ValueError(f"{name} must be a number above 0, not {value!r}")
    return float(number)


def _serializable(value: object) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind != "c":
        return plain(value)
    raise TypeError(f"a spec holds numbers, strings, lists and dicts, not a {type(value).__name__}")
