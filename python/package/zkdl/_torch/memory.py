"""The node that each exported value has now. A change in place reaches all of its views."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable
from typing import Any

import torch
from torch import fx
from torch.utils._pytree import tree_leaves

from . import masks, nodes, operations
from .nodes import Node
from .refusals import Unsupported
from .rules.indexing import take


class Memory:
    def __init__(self, compute: Callable[[fx.Node, Any], Any]) -> None:
        """`compute` gives a call's result with something else as its first argument."""
        self.owners: dict[fx.Node, str] = {}
        """The names of values that are tensors of a module."""
        self._compute = compute
        self._values: dict[fx.Node, Any] = {}
        self._bases: dict[fx.Node, fx.Node] = {}
        self._writes: Counter[fx.Node] = Counter()
        self._writes_seen: dict[fx.Node, int] = {}

    def define(self, call: fx.Node, value: Any, owner: str | None = None) -> None:
        if owner:
            self.owners[call] = owner
        base = call.args[0] if call.op == "call_function" and call.args else None
        if isinstance(base, fx.Node) and _is_view(call, base):
            self._bases[call] = base
        self._values[call], self._writes_seen[call] = value, self._writes[self.root(call)]

    def share(self, placeholder: fx.Node, outer: fx.Node) -> None:
        self._bases[placeholder] = outer
        self.define(placeholder, self.read(outer))

    def root(self, call: fx.Node) -> fx.Node:
        while call in self._bases:
            call = self._bases[call]
        return call

    def read(self, call: fx.Node) -> Any:
        if call in self._bases and self._writes_seen[call] != self._writes[self.root(call)]:
            self.define(call, self._view(call, self.read(self._bases[call])))
        return self._values[call]

    def write(self, call: fx.Node, value: Node) -> None:
        if call not in self._bases:
            self._values[call] = value
            self._writes[call] += 1
            return
        base = self._bases[call]
        split = base if call.target is operator.getitem else None
        base = self._bases[split] if split else base
        whole = self.read(base)
        probe = Node("probe", (), whole.shape)
        view = self._view(call, self._view(split, probe) if split else probe)
        self.write(base, _replaced(whole, view, value))

    def _view(self, call: fx.Node, base: Any) -> Any:
        is_same = call.op == "placeholder" or operations.written_argument(call.target)
        return base if is_same else self._compute(call, base)


def _is_view(call: fx.Node, base: fx.Node) -> bool:
    if call.target is operator.getitem and not operations.is_aten(base.target):
        return False
    if call.target is operator.getitem:
        return isinstance(base.args[0], fx.Node) and _is_view(base, base.args[0])
    return bool(_memories(call) & _memories(base))


def _memories(call: fx.Node) -> set[int]:
    tensors = filter(torch.is_tensor, tree_leaves(call.meta.get("val")))
    return {tensor.untyped_storage()._cdata for tensor in tensors}


def _replaced(whole: Node, view: Node, value: Node) -> Node:
    """`whole` with `value` in the part that `view` takes from a probe of its shape."""
    if view.type == "probe":
        return value
    if view.type not in ("reshape", "permute", "slice", "detach"):
        raise Unsupported("writes through a view that is not supported; use a copy")
    (source,), value = view.inputs, masks.plain(value)
    if view.type == "reshape":
        return _replaced(whole, source, nodes.reshape(value, source.shape))
    if view.type == "permute":
        return _replaced(whole, source, nodes.unpermute(value, view.keys["axes"]))
    if view.type == "detach":
        if whole.type != "constant":
            raise Unsupported("changes a tensor behind autograd's back, through detach or data")
        return _replaced(whole, source, nodes.each("detach", value) if value.inputs else value)
    return _replaced(whole, source, _spliced(_taken(whole, source), value, **view.keys))


def _taken(whole: Node, view: Node) -> Node:
    if view.type == "probe":
        return masks.plain(whole)
    source = _taken(whole, view.inputs[0])
    if view.type == "slice":
        return nodes.cut(source, **view.keys)
    if view.type == "permute":
        return nodes.permute(source, view.keys["axes"])
    return nodes.reshape(source, view.shape)


def _spliced(old: Node, new: Node, axis: int, start: int, end: int, step: int) -> Node:
    if step == 1:
        parts = [nodes.cut(old, axis, 0, start), new, nodes.cut(old, axis, end, None)]
        return nodes.concat(parts, axis)
    length = old.shape[axis]
    indices = list(range(length))
    indices[start:end:step] = range(length, length + new.shape[axis])
    return take(nodes.concat([old, new], axis), axis, indices)
