"""One of PyTorch's operations on nodes: folded if it is public, and else by its rule."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from typing import Any

import torch
from torch._decomp import decomposition_table
from torch._subclasses import FakeTensorMode
from torch.fx.experimental.proxy_tensor import make_fx
from torch.utils._pytree import tree_leaves, tree_map, tree_map_only

from . import masks, nodes
from .nodes import Node
from .refusals import Unsupported
from .rules import RULES

_FILLS = ("zeros", "ones", "full", "empty")
# The argument of which only the shape and the type count.
_TEMPLATES = {name: 0 for fill in _FILLS for name in (f"{fill}_like", f"new_{fill}")}
_TEMPLATES |= {"zero": 0, "fill": 0, "copy": 0, "type_as": 1, "isnan": 0}
_IN_PLACE_OPERATORS = {"__iand__": "__and__", "__ior__": "__or__", "__ixor__": "__xor__"}
# They count as random for the dropout between their layers.
_RECURRENT = ("lstm", "gru", "rnn_tanh", "rnn_relu")


def name_of(operation: Any) -> str:
    """Without the overload, and the same whether or not it works in place."""
    name = str(getattr(operation, "overloadpacket", operation).__name__)
    return _IN_PLACE_OPERATORS.get(name, name if name.endswith("__") else name.removesuffix("_"))


def is_aten(operation: Any) -> bool:
    return getattr(operation, "namespace", None) == "aten"


def is_random(operation: Any) -> bool:
    return torch.Tag.nondeterministic_seeded in getattr(operation, "tags", ())


def written_argument(operation: Any) -> str | None:
    """The name of the argument whose values the operation changes."""
    if not is_aten(operation) or torch.Tag.inplace_view in operation.tags:
        return None
    for argument in operation._schema.arguments:
        if argument.alias_info and argument.alias_info.is_write:
            return str(argument.name)
    return None


def evaluate(call: torch.fx.Node, values: Callable[[torch.fx.Node], Any]) -> Any:
    """Runs the operation, or gives None if one of the `values` that it needs is None."""
    template = _TEMPLATES.get(name_of(call.target))
    arguments = list(call.args)
    if template is not None:
        like = arguments[template].meta["val"]
        arguments[template] = torch.zeros(like.shape, dtype=like.dtype, device=like.device)
    given = (arguments, dict(call.kwargs))
    needed = {it: values(it) for it in tree_leaves(given) if isinstance(it, torch.fx.Node)}
    if is_random(call.target) or any(value is None for value in needed.values()):
        return None

    def typed(argument: torch.fx.Node) -> torch.Tensor:
        like = argument.meta["val"]
        value = needed[argument].to(like.device, like.dtype)
        return value.clone() if call.target._schema.is_mutable else value.contiguous()

    arguments, keywords = tree_map_only(torch.fx.Node, typed, given)
    result = call.target(*arguments, **keywords)
    return result.zero_() if "empty" in name_of(call.target) else result


def by_rule(call: torch.fx.Node, arguments: list[Any], keywords: dict[str, Any]) -> Any:
    rule, out = RULES[name_of(call.target)], call.meta["val"]
    keywords.pop("out", None)
    # Export leaves out what equals a default, and the overloads of one name differ in those.
    omitted = call.target._schema.arguments[len(arguments) :]
    positional = takewhile(lambda it: not it.kwarg_only and it.name not in keywords, omitted)
    arguments = [*arguments, *(argument.default_value for argument in positional)]
    try:
        inspect.signature(rule.build).bind(out, *arguments, **keywords)
    except TypeError as cause:
        raise Unsupported(f"it has options that are not supported ({cause})") from None
    first = arguments[0]
    if rule.masks == "moves" and isinstance(first, Node) and first.type == "masked":
        values, keep = (
            rule.build(out, nodes.broadcast(part, first.shape), *arguments[1:], **keywords)
            for part in first.inputs
        )
        return masks.masked(values, keep, **first.keys)
    if rule.masks == "refuses":
        arguments = tree_map_only(Node, masks.plain, arguments)
    return rule.build(out, *arguments, **keywords)


def in_simpler_operations(call: torch.fx.Node) -> torch.fx.GraphModule:
    """PyTorch's own definition of an operation that has no rule. It takes the call's inputs."""
    operation, inputs = call.target, call.all_input_nodes
    if not is_aten(operation) or (is_random(operation) and name_of(operation) not in _RECURRENT):
        raise Unsupported("it is not supported")
    if name_of(operation) in _RECURRENT:
        # PyTorch's definition leaves this out.
        layers, dropout, is_training = call.args[4:7]
        if layers > 1 and dropout and is_training:
            raise Unsupported(f"dropout={dropout} is not supported; stack layers with Dropout")
    if written_argument(operation):
        functional = getattr(torch.ops.aten, name_of(operation), None)
        operation = getattr(functional, operation._overloadname, operation)
    # Traced after dispatch, a composite operation falls apart by itself.
    definition = decomposition_table.get(operation, operation)

    def run(*tensors: torch.Tensor) -> Any:
        given = dict(zip(inputs, tensors, strict=True))
        arguments, keywords = torch.fx.node.map_arg((call.args, call.kwargs), given.get)
        return definition(*arguments, **keywords)

    def fresh(like: Any) -> torch.Tensor:
        return torch.empty(like.shape, dtype=like.dtype, device=like.device)

    try:
        with FakeTensorMode(allow_non_fake_inputs=True), _without_mkldnn():
            examples = [tree_map(fresh, source.meta["val"]) for source in inputs]
            return make_fx(run, pre_dispatch=definition is not operation)(*examples)
    except Exception as cause:
        raise Unsupported("it is not supported") from cause


@contextmanager
def _without_mkldnn() -> Iterator[None]:
    was_enabled, torch.backends.mkldnn.enabled = torch.backends.mkldnn.enabled, False
    try:
        yield
    finally:
        torch.backends.mkldnn.enabled = was_enabled
