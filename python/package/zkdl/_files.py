"""Specs and weights as files for the command line."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from . import _inputs
from ._inputs import PathArgument

_WIDTH = 120


def save_spec(spec: Mapping[str, Any], path: PathArgument) -> None:
    """Checks a spec's tables, and writes them as TOML with a layer on each line."""
    if not isinstance(spec, Mapping):
        raise TypeError(f"spec must be a dict of tables, not a {type(spec).__name__}")
    _inputs.spec(spec)
    tables = [
        "\n".join([f"[{title}]", *(_entry(key, value) for key, value in table.items())])
        for title, table in json.loads(_inputs.as_json(spec)).items()
    ]
    Path(path).write_text("\n\n".join(tables) + "\n", encoding="utf-8")


def save_weights(weights: Mapping[str, ArrayLike], path: PathArgument) -> None:
    """Writes weights as a safetensors file for `--init`. Only its owner may read a new file."""
    if not isinstance(weights, Mapping):
        raise TypeError(f"weights must be a dict of arrays, not a {type(weights).__name__}")
    arrays = {name: _inputs.tensor(f"weights[{name!r}]", it) for name, it in weights.items()}
    header, end = {}, 0
    # The widest come first, so that all are aligned.
    names = sorted(arrays, key=lambda name: -arrays[name].itemsize)
    for name in names:
        values = arrays[name]
        start, end = end, end + values.nbytes
        kind = f"F{8 * values.itemsize}"
        header[name] = {"dtype": kind, "shape": values.shape, "data_offsets": [start, end]}
    text = json.dumps(header, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 8)
    with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(len(text).to_bytes(8, "little") + text)
        for name in names:
            file.write(arrays[name].astype(f"<f{arrays[name].itemsize}", copy=False).tobytes())


def _entry(key: str, value: Any) -> str:
    line = f"{key} = {_inline(value)}"
    if not isinstance(value, list) or (len(line) <= _WIDTH and key != "layers"):
        return line
    if key == "layers":
        return "\n".join([f"{key} = [", *(f"  {_inline(layer)}," for layer in value), "]"])
    return f"{key} = {_wrapped(value, '')}"


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def _wrapped(value: Any, indent: str) -> str:
    """TOML lets a list run over several lines, even inside an inline table."""
    if len(indent + _inline(value)) < _WIDTH or not isinstance(value, list | dict):
        return _inline(value)
    if isinstance(value, dict):
        entries = (f"{key} = {_wrapped(item, indent)}" for key, item in value.items())
        return "{ " + ", ".join(entries) + " }"
    lines: list[str] = []
    for item in value:
        text = _wrapped(item, indent + "  ") + ","
        if lines and not isinstance(item, dict) and len(lines[-1]) + len(text) < _WIDTH:
            lines[-1] += " " + text
        else:
            lines.append(f"{indent}  {text}")
    return "\n".join(["[", *lines, f"{indent}]"])
