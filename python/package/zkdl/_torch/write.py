"""A graph as the layers of a spec, named after the modules that they come from."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from . import nodes
from .nodes import Node
from .state import Stored, legal

_LONGEST_NAME = 128
_DEFAULTS: dict[str, Any] = {"bias": True, "affine": True, "groups": 1, "padding": 0}
_DEFAULTS |= {"stride": 1, "dilation": 1, "ceil": False, "count_padding": True, "keep": False}
_DEFAULTS |= {"epsilon": 1e-5, "momentum": 0.1, "statistics": "tracked", "slope": 0.01, "p": 0.5}
_DEFAULTS |= {"causal": False, "dropout": 0, "shared_axes": 0, "factor": 1, "offset": 0}
_DEFAULTS |= {"start": 0, "step": 1, "before": 0, "after": 0, "diagonal": 0}
_OWN_DEFAULTS: dict[str, dict[str, Any]] = {
    "softmax": {"axis": -1},
    "log_softmax": {"axis": -1},
    "layer_norm": {"axes": 1},
    "rms_norm": {"axes": 1, "epsilon": 1.1920929e-7},
    "group_norm": {"groups": None},
}


@dataclass
class Written:
    layers: list[dict[str, Any]] = field(default_factory=list)
    tensors: dict[str, Stored] = field(default_factory=dict)
    owners: dict[str, str] = field(default_factory=dict)
    """The type of the layer that each tensor belongs to."""
    statistics: set[str] = field(default_factory=set)
    """The tensors that are a batch norm's running statistics."""


def write(output: Node, batch: int | None) -> Written:
    """Every length that `batch` divides is taken to grow with the batch."""
    writer = _Writer(output)
    for node in _in_order(output):
        writer.add(node, batch)
    return writer.finish()


def _in_order(output: Node) -> list[Node]:
    """In PyTorch's order, but with views, masks and all that is fixed just before their use."""
    live: set[Node] = set()
    for node in (order := nodes.ancestors([output])):
        if node.type == "input" or not live.isdisjoint(node.inputs):
            live.add(node)
    roots = [it for it in order if it in live and it.type not in nodes.MOVES and not it.is_flag]
    roots.sort(key=lambda node: node.position)
    return nodes.ancestors([*roots, output])


def _slots(node: Node) -> list[str]:
    """The names of a layer's own tensors, for which its inputs after the first stand."""
    if node.type == "batch_norm":
        names = ["weight", "bias"] * node.keys["affine"] + ["running_mean", "running_var"]
    elif node.type in ("linear", "conv1d", "conv2d", "embedding") or node.type.endswith("_norm"):
        names = ["weight", "bias"]
    else:
        names = []
    return names[: len(node.inputs) - 1]


class _Writer:
    def __init__(self, output: Node) -> None:
        graph = nodes.ancestors([output])
        self._written = Written()
        self._tensor_names: dict[Node, str] = {}
        self._layers: list[tuple[Node, list[Node], dict[str, Any]]] = []
        self._names: dict[Node, str] = {}
        self._taken = {"input"}
        self._per_module = Counter((node.module, node.type) for node in graph if node.inputs)

    def add(self, node: Node, batch: int | None) -> None:
        if node.type in ("input", "tensor"):
            return
        inputs = self._without_own_tensors(node)
        for source in inputs:
            if source.stored and source not in self._tensor_names:
                name = self._unique(self._alias(source.stored, node.module))
                self._declare(source, name, "tensor")
                self._names[source] = name
                self._layers.append((source, [], {"type": "tensor", "shape": list(source.shape)}))
        self._layers.append((node, inputs, _table(node, batch)))
        if node.type == "batch_norm" and node.keys["statistics"] != "batch":
            running = [it for it in node.inputs[-2:] if it in self._tensor_names]
            names = [self._tensor_names[it] for it in running]
            is_tracked = node.keys["statistics"] == "tracked"
            owned = (it for it in names if is_tracked or self._written.owners[it] != "tensor")
            self._written.statistics.update(owned)

    def _without_own_tensors(self, node: Node) -> list[Node]:
        """Names the layer so that it owns as many of its last inputs as it can."""
        inputs, slots = list(node.inputs), _slots(node)
        last = inputs[-1].stored if slots else None
        if last is None:
            return inputs
        name = self._alias(last, node.module).rpartition(".")[0]
        if not name or name in self._taken or len(name) > _LONGEST_NAME:
            return inputs
        owned = []
        for slot in reversed(slots):
            tensor, full = inputs[-1], f"{name}.{slot}"
            is_free = tensor not in self._tensor_names and inputs.count(tensor) == 1
            if not (tensor.stored and is_free and full in map(legal, tensor.stored.names)):
                break
            owned.append((inputs.pop(), full))
        for tensor, full in reversed(owned):
            self._declare(tensor, full, node.type)
        if owned:
            self._names[node] = self._unique(name)
        return inputs

    @staticmethod
    def _alias(stored: Stored, module: str | None) -> str:
        """A tied tensor goes by its name in the module that uses it first."""
        local = [name for name in stored.names if name.rpartition(".")[0] == module]
        return legal((local or stored.names)[0])

    def _declare(self, tensor: Node, name: str, owner: str) -> None:
        assert tensor.stored
        self._taken.add(name)
        self._tensor_names[tensor] = name
        self._written.tensors[name], self._written.owners[name] = tensor.stored, owner

    def _unique(self, wish: str) -> str:
        numbered = (f"{wish}_{number}" for number in count(2))
        name = (
            wish if wish not in self._taken else next(n for n in numbered if n not in self._taken)
        )
        self._taken.add(name)
        return name

    def finish(self) -> Written:
        previous, explicit = None, {}
        for node, inputs, _ in self._layers:
            is_implied = inputs == [previous] or (not previous and len(inputs) == 1)
            explicit[node] = [] if is_implied else inputs
            previous = node
        referred = {source for inputs in explicit.values() for source in inputs}
        kinds = Counter(module for module, _ in self._per_module)
        parents = {str(module).rpartition(".")[0] for module in kinds}
        for position, (node, _, table) in enumerate(self._layers):
            module = legal(node.module or "")[-_LONGEST_NAME + 32 :]
            is_leaf = bool(module) and node.module not in parents
            is_module = is_leaf and kinds[node.module] == 1 and bool(node.inputs)
            is_hidden = str(position) in self._taken
            is_obvious = module == str(position)
            wants_name = node in referred or is_hidden or (is_module and not is_obvious)
            if node not in self._names and wants_name:
                # A number could be another layer's position.
                own = module if is_module and not module.isdigit() else None
                self._names[node] = self._unique(own or f"{module}.{table['type']}".lstrip("."))
        names = self._names | self._tensor_names
        for node, _, table in self._layers:
            head: dict[str, Any] = {"type": table["type"]}
            head |= {"name": self._names[node]} if node in self._names else {}
            if explicit[node]:
                head["inputs"] = [names.get(source, "input") for source in explicit[node]]
            self._written.layers.append(head | table)
        return self._written


def _table(node: Node, batch: int | None) -> dict[str, Any]:
    kind, keys = node.type, dict(node.keys)
    source = node.inputs[0].shape if node.inputs else ()
    if kind in ("literal", "triangle"):
        kind, keys = kind.replace("literal", "constant"), {"shape": list(node.shape)} | keys
    elif kind == "reshape" and len(source) > 2 and node.shape == (source[0], math.prod(source[1:])):
        kind = "flatten"
    elif kind == "reshape":
        keys["shape"] = [0 if length == batch else length for length in node.shape]
        merged = [at for at, length in enumerate(keys["shape"]) if _grows(length, batch)]
        for axis in merged[:1]:
            keys["shape"][axis] = -1
    elif kind == "broadcast":
        before = (None,) * (node.rank - len(source)) + source
        keys["shape"] = [
            0 if length == batch else -1 if length == old and _grows(length, batch) else length
            for length, old in zip(node.shape, before, strict=True)
        ]
    elif kind == "slice" and keys["end"] >= source[keys["axis"]]:
        del keys["end"]

    keys = {key: _shortest(key, value) for key, value in keys.items()}
    defaults = _DEFAULTS | _OWN_DEFAULTS.get(kind, {})
    if "pool" in kind:
        defaults["stride"] = keys.get("kernel")
    return {"type": kind} | {key: it for key, it in keys.items() if it != defaults.get(key)}


def _grows(length: int, batch: int | None) -> bool:
    return bool(batch and length and length % batch == 0)


def _shortest(key: str, value: Any) -> Any:
    if key == "values":
        return [_shortest("value", number) for number in value]
    if key in ("out", "kernel", "stride", "padding", "dilation") and isinstance(value, list):
        return value[0] if len(set(value)) == 1 else value
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole else value
