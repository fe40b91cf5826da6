"""Examples, labels and data options, as the native module takes them and Ray can ship them."""

from __future__ import annotations

import sys
import tomllib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _inputs, _native
from ._findings import Findings
from ._inputs import PathArgument

DataArgument: TypeAlias = ArrayLike | PathArgument | Sequence[PathArgument]

_BYTES = ("uint8", "UInt8", "uint8[pyarrow]")
_FIXED_POINT_INDICES = 32_768


class DataOptions(TypedDict, total=False):
    """How to read data. A column is given by its name, its number counted from 1, or "last"."""

    target: str | int | None
    """The column of labels, in `y` if that is given, and else in `x`."""
    ignore: str | int | Iterable[str | int] | None
    """Columns to leave out."""
    categorical: str | int | Iterable[str | int] | None
    """Columns that become a feature for each value, or "auto". A target's values become classes."""
    missing: Literal["drop", "fill"] | None
    """What to do with missing values, which are otherwise refused."""
    scale: float | None
    """Divides every feature, in place of a byte's 255."""
    channels_last: bool
    """Images are stored as height x width x channels."""
    regression: bool
    """Targets are quantities: `standardize` scales whole ones too, and one-hot rows stay rows."""
    standardize: bool
    """Gives each feature, and a regression target, mean 0 and deviation 1."""
    tokens: bool
    """Features and targets are indices: bytes are not divided by 255, and any int32 fits."""


@dataclass(frozen=True)
class Files:
    paths: list[Path]


@dataclass(frozen=True)
class Column:
    name: str
    cells: NDArray[Any] | list[str | None]
    is_bytes: bool = False


@dataclass(frozen=True)
class Frame:
    columns: list[Column]


Input: TypeAlias = Files | Frame | NDArray[Any]


@dataclass(frozen=True)
class Reading:
    """How a run read its data."""

    preprocessing: bytes | None
    """The contents of its `preprocessing.json`, if it has one."""
    features: int
    are_bytes: bool | None


@dataclass(frozen=True)
class Earlier:
    """The reading to follow, if the data then fits the spec with these tables."""

    reading: Reading
    spec: dict[str, Any]
    is_committed: bool


@dataclass(frozen=True)
class Source:
    """All that a data set is made from."""

    x: Input
    y: Input | None
    options: dict[str, Any]
    earlier: Earlier | None = None

    def following(self, reading: Reading, spec: str, is_committed: bool = False) -> Source:
        return replace(self, earlier=Earlier(reading, tomllib.loads(spec), is_committed))

    def load(self, findings: Findings | None = None) -> _native.Dataset:
        earlier, given = self.earlier, (self.x, self.y, self.options)
        if earlier is None:
            return _native.Dataset(*given)
        data, why_not = (
            (_native.Dataset(*given), "`committed` has fixed them")
            if earlier.is_committed
            else _native.Dataset.continuing(*given, earlier.reading, _inputs.spec(earlier.spec))
        )
        if findings and why_not and data.preprocessing() != earlier.reading.preprocessing:
            problem = "names, classes and scales are this data's own, not the earlier run's"
            findings.warn([f"{problem}: {why_not}"])
        return data

    def anywhere(self) -> Source:
        """The same for a process with another working folder."""
        return replace(self, x=_absolute(self.x), y=None if self.y is None else _absolute(self.y))

    def without_names(self) -> Source | None:
        """The same as arrays, if there are frames of numbers, and no options that need more."""
        if any(self.options.values()) or not any(isinstance(it, Frame) for it in (self.x, self.y)):
            return None
        x, y = _as_array(self.x), _as_array(self.y)
        return None if x is None or y is None else replace(self, x=x, y=y)


def options_for(spec: _native.Spec, given: DataOptions) -> DataOptions:
    """With `tokens` on by default if fixed point cannot hold every index. Only the spec decides."""
    layers = tomllib.loads(str(spec))["model"]["layers"]
    rows = [layer["rows"] for layer in layers if layer["type"] == "embedding"]
    if given.get("tokens") is None and max(rows, default=0) > _FIXED_POINT_INDICES:
        return {**given, "tokens": True}
    return given


def source(x: DataArgument, y: DataArgument | None, given: DataOptions, owner: str = "") -> Source:
    labels = None if y is None else _labels(f"{owner}y", y)
    return Source(examples(f"{owner}x", x), labels, options(given))


def examples(name: str, value: Any) -> Input:
    pandas = sys.modules.get("pandas")
    if isinstance(value, str | PathLike):
        return Files([Path(value)])
    if isinstance(value, list | tuple) and value and all(_is_path(item) for item in value):
        return Files([Path(item) for item in value])
    if pandas and isinstance(value, pandas.Series):
        value = value.to_frame(name="" if value.name is None else value.name)
    if pandas and isinstance(value, pandas.DataFrame):
        # NumPy also sees bytes in some sparse and categorical frames.
        all_bytes = np.asarray(value.iloc[:1]).dtype == np.uint8
        return Frame(
            [
                Column(str(label), _cells(name, cells), all_bytes or str(cells.dtype) in _BYTES)
                for label, cells in value.items()
            ]
        )
    return _inputs.array(name, value)


def _absolute(data: Input) -> Input:
    return Files([path.absolute() for path in data.paths]) if isinstance(data, Files) else data


def _is_path(item: object) -> bool:
    return isinstance(item, str | PathLike)


def _labels(name: str, value: Any) -> Input:
    """Strings in a sequence are class names here, so several files need `Path` objects."""
    is_list = isinstance(value, list | tuple) and any(isinstance(item, str) for item in value)
    kind = value.dtype.kind if isinstance(value, np.ndarray) and value.ndim == 1 else ""
    if not is_list and kind not in ("U", "T", "O"):
        return examples(name, value)
    if _numbers(value) is None:
        return Frame([Column("", [None if item is None else str(item) for item in value])])
    if kind == "O":
        return _inputs.array(name, value)
    raise TypeError(f"{name} has type str, but holds only numerals; convert them to numbers")


def _numbers(values: Any) -> NDArray[np.float64] | None:
    with suppress(TypeError, ValueError):
        return np.asarray(values, dtype=object).astype(np.float64)
    return None


def _cells(name: str, column: Any) -> NDArray[Any] | list[str | None]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufc":
        return _inputs.array(f"{name}[{column.name!r}]", column.to_numpy())
    cells = column.astype(object).to_numpy(copy=True)
    cells[column.isna().to_numpy(dtype=bool)] = None
    numbers = _numbers(cells)
    return [None if cell is None else str(cell) for cell in cells] if numbers is None else numbers


def _as_array(data: Input | None) -> NDArray[Any] | None:
    if not isinstance(data, Frame):
        return data if isinstance(data, np.ndarray) else None
    numbers = [column.cells for column in data.columns if isinstance(column.cells, np.ndarray)]
    if not numbers or len(numbers) < len(data.columns):
        return None
    values: NDArray[Any] = np.stack(numbers, axis=1)
    is_bytes = all(column.is_bytes for column in data.columns) and not np.isnan(values).any()
    return values.astype(np.uint8 if is_bytes else np.float64)


def options(given: DataOptions) -> dict[str, Any]:
    known = DataOptions.__annotations__
    for name in given.keys() - known.keys():
        raise TypeError(f"unexpected keyword {name!r}; the data options are {', '.join(known)}")
    plain: dict[str, Any] = {name: _inputs.plain(given.get(name)) for name in known}
    for name in ("channels_last", "regression", "standardize", "tokens"):
        if plain[name] not in (None, False, True):
            raise TypeError(f"{name} must be True or False, not {plain[name]!r}")
        plain[name] = bool(plain[name])
    for name in ("ignore", "categorical"):
        value = () if plain[name] is None else plain[name]
        several = isinstance(value, Iterable) and not isinstance(value, str)
        plain[name] = [_column(name, item) for item in (value if several else [value])]
    if plain["target"] is not None:
        plain["target"] = _column("target", plain["target"])
    if not isinstance(plain["missing"], str | None):
        raise TypeError(f'missing must be "drop" or "fill", not {plain["missing"]!r}')
    if plain["scale"] is not None:
        plain["scale"] = _inputs.positive("scale", plain["scale"])
    return plain


def _column(option: str, value: object) -> str:
    value = _inputs.plain(value)
    if not isinstance(value, str | int) or isinstance(value, bool):
        raise TypeError(f"{option} takes a column's name or number, not {value!r}")
    return str(value)
