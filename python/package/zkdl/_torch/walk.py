"""Follows an exported program operation by operation, and builds its nodes."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import fx
from torch.export.graph_signature import InputKind
from torch.utils._pytree import tree_leaves, tree_map, tree_map_only

from . import masks, nodes, operations, sources
from .capture import PREFIX
from .memory import Memory
from .nodes import Node
from .refusals import Refusals, Unsupported
from .rules import RULES
from .state import FOLDED, Stored

_DEEPEST_DEFINITION = 4
_CHECKS = ("_assert", "sym_constrain", "_record_function")


def walk(
    program: torch.export.ExportedProgram, examples: Node, tensors: list[Stored], refusals: Refusals
) -> tuple[Node, list[Node]]:
    """The output, and every operation's result.

    What is refused only if the output depends on it becomes a node of the type `refused`.
    """
    walker = _Walker(refusals)
    by_name = {f"{PREFIX}.{name}": stored for stored in tensors for name in stored.names}
    by_identity = {id(stored.value): stored for stored in tensors}
    made: dict[Stored, Node] = {}
    placeholders = [call for call in program.graph.nodes if call.op == "placeholder"]
    for call, spec in zip(placeholders, program.graph_signature.input_specs, strict=True):
        if spec.kind == InputKind.USER_INPUT:
            walker.memory.define(call, examples)
            continue
        value = program.constants.get(spec.target)
        stored = by_name.get(spec.target) or by_identity.get(id(value))
        if stored is None and _is_literal(call, value):
            walker.memory.define(call, nodes.constant(value))
            continue
        if stored is None:
            stored = _outsider(spec.target.removeprefix(f"{PREFIX}."), value, refusals)
        node = made.setdefault(stored, sources.source(stored))
        walker.memory.define(call, node, owner=stored.names[0])
        may_change = stored.value.requires_grad or ".running_" in f".{stored.names[0]}"
        if not stored.is_parameter and not may_change:
            walker.fixed[node] = stored.value
    *_, output = walker.run(program.graph_module)
    result = masks.lowered(output)
    nodes.attribute([result], "", walker.position)
    return result, walker.results


def _is_literal(call: fx.Node, value: torch.Tensor) -> bool:
    """Whether the forward pass spells out a number or indices, as in `torch.tensor([0, 2])`."""
    is_fresh = all("lift_fresh" in str(user.target) for user in call.users)
    # `from_numpy` makes fresh tensors too, of an array that may hold anything.
    is_own = is_fresh and bool(value.untyped_storage().resizable())
    return is_own and (value.numel() < 2 or bool((value == value.double().round()).all()))


def _outsider(name: str, value: torch.Tensor, refusals: Refusals) -> Stored:
    """A tensor from a list, a closure or a global variable."""
    if value.requires_grad:
        module = name.rpartition(".")[0]
        refusals.add_at(module, "it uses a trainable tensor that is no module's; register it")
    return Stored(value, [FOLDED + name])


class _Walker:
    def __init__(self, refusals: Refusals) -> None:
        self.memory = Memory(self._result)
        self.fixed: dict[Node, torch.Tensor] = {}
        """The private values of nodes that depend on buffers alone."""
        self.results: list[Node] = []
        self.position = 0
        self._refusals = refusals
        self._module = ""
        self._depth = 0
        self._folded = 0
        self._without_gradient: fx.Graph | None = None

    def run(self, module: fx.GraphModule) -> Any:
        for call in module.graph.nodes:
            self.position += 1
            if not self._depth and (stack := call.meta.get("nn_module_stack")):
                path = list(stack.values())[-1][0].partition("@")[0]
                self._module = path.removeprefix(PREFIX).removeprefix(".")
            if call.op == "get_attr":
                value = operator.attrgetter(call.target)(module)
                self.memory.define(call, nodes.constant(value) if torch.is_tensor(value) else value)
            elif call.op == "output":
                return tree_map_only(fx.Node, self.memory.read, call.args[0])
            elif call.op == "call_function":
                self._step(call)
        raise AssertionError("a graph ends with its output")

    def _step(self, call: fx.Node) -> None:
        name = operations.name_of(call.target)
        if name.startswith(_CHECKS):
            return self.memory.define(call, None)
        if name == "wrap_with_set_grad_enabled":
            return self.memory.define(call, self._region(*call.args[1:], gradient=call.args[0]))
        if name == "wrap_with_autocast":
            return self.memory.define(call, self._region(*call.args[4:]))
        if name == "_set_grad_enabled":
            self._refuse("it switches gradients on or off; use `with torch.no_grad()`")
            return self.memory.define(call, None)
        result = self._result(call)
        if written := operations.written_argument(call.target):
            try:
                self._change(call.kwargs.get(written) or call.args[0], call, result)
            except Unsupported as why:
                self._refuse(f"{call.target.overloadpacket.__name__} {why}")
        return self.memory.define(call, result)

    def _change(self, target: fx.Node, call: fx.Node, result: Node) -> None:
        if not isinstance(target, fx.Node) or not isinstance(result, Node):
            raise Unsupported("changes several tensors in place")
        root = self.memory.root(target)
        if owner := self.memory.owners.get(root):
            if owner.endswith("num_batches_tracked"):
                why = f"it reads {owner}, which a spec does not have"
                return self.memory.write(target, nodes.layer("refused", [], (), why=why))
            if result is self.memory.read(target):
                return None
            raise Unsupported(f"changes {owner} in the forward pass; only an optimizer may")
        if self._without_gradient and root.graph is not self._without_gradient:
            raise Unsupported("changes a tensor in place under no_grad")
        self.memory.write(target, result)
        return nodes.attribute([self.memory.read(root)], self._module, self.position)

    def _region(self, body: fx.Node, *operands: fx.Node, gradient: bool = True) -> Any:
        module = self.memory.read(body)
        for placeholder, operand in zip(module.graph.nodes, operands, strict=False):
            self.memory.share(placeholder, operand)
        outer = self._without_gradient
        self._without_gradient = outer if gradient else module.graph
        results = self.run(module)
        self._without_gradient = outer
        return results if gradient else tree_map_only(Node, self._detached, results)

    def _detached(self, x: Node) -> Node:
        if x.type == "masked":
            return masks.masked(self._detached(x.inputs[0]), x.inputs[1], **x.keys)
        return x if x.type == "constant" or x in self.fixed else nodes.each("detach", x)

    def _result(self, call: fx.Node, first: Any = None) -> Any:
        """`first` stands in for the first argument."""
        arguments = list(fx.node.map_arg(call.args, self._operand))
        if first is not None:
            arguments[0] = first
        if call.target is operator.getitem and isinstance(arguments[0], list | tuple):
            return arguments[0][arguments[1]]
        out = call.meta.get("val")
        try:
            result = self._folded_or_built(call, arguments, first is None)
        except Unsupported as why:
            if self._depth:
                raise
            problem = f"{operations.name_of(call.target)}: {why}"
            inputs = [it for it in tree_leaves(arguments) if isinstance(it, Node)]
            result = tree_map(
                lambda it: nodes.layer("refused", inputs, _shape(it), why=problem), out
            )
        if isinstance(result, Node) and torch.is_tensor(out):
            if out.dtype == torch.bool and result.type != "refused":
                result = nodes.nonzero(result)
            result.is_whole |= not out.dtype.is_floating_point
        made = [part for part in tree_leaves(result) if isinstance(part, Node)]
        nodes.attribute(made, self._module, self.position)
        self.results += made
        return result

    def _operand(self, argument: fx.Node) -> Any:
        value, like = self.memory.read(argument), argument.meta.get("val")
        if isinstance(value, Node) and torch.is_tensor(like):
            value.is_truth = like.dtype == torch.bool
            value.is_flag |= value.is_truth
            value.is_whole |= not like.dtype.is_floating_point
        return value

    def _folded_or_built(self, call: fx.Node, arguments: list[Any], may_fold: bool) -> Any:
        parts = tree_leaves(call.meta.get("val"))
        if not all(part is None or _is_plain(part) for part in parts):
            raise Unsupported(
                "its result is complex, a Python number, or shaped by a tensor's values"
            )
        if not may_fold or not operations.is_aten(call.target):
            return self._built(call, arguments)
        public = operations.evaluate(call, lambda it: getattr(self.memory.read(it), "data", None))
        if public is not None:
            return tree_map_only(torch.Tensor, nodes.constant, public)
        fixed = operations.evaluate(call, self._fixed_value)
        try:
            result = self._built(call, arguments)
            is_expressible = getattr(result, "type", None) not in nodes.WITHOUT_LAYER
        except Unsupported:
            if fixed is None:
                raise
            is_expressible = False
        if fixed is not None:
            if not is_expressible:
                result = tree_map_only(torch.Tensor, lambda it: self._stored(it, call), fixed)
            self.fixed.update(zip(tree_leaves(result), tree_leaves(fixed), strict=True))
        return result

    def _fixed_value(self, argument: fx.Node) -> torch.Tensor | None:
        node = self.memory.read(argument)
        return self.fixed.get(node, node.data) if isinstance(node, Node) else None

    def _stored(self, value: torch.Tensor, call: fx.Node) -> Node:
        """What a spec cannot compute from buffers becomes a private tensor of its own."""
        self._folded += 1
        name = f"{FOLDED}{operations.name_of(call.target)}_{self._folded}"
        return Node("tensor", (), tuple(value.shape), stored=Stored(value, [name]))

    def _built(self, call: fx.Node, arguments: list[Any]) -> Any:
        if operations.is_aten(call.target) and operations.name_of(call.target) in RULES:
            keywords = fx.node.map_arg(call.kwargs, self._operand)
            return operations.by_rule(call, arguments, dict(keywords))
        if self._depth == _DEEPEST_DEFINITION:
            raise Unsupported("it is not supported")
        definition = operations.in_simpler_operations(call)
        inputs = [self.memory.read(source) for source in call.all_input_nodes]
        inputs[0] = arguments[0] if call.args[0] is call.all_input_nodes[0] else inputs[0]
        for placeholder, value in zip(definition.graph.nodes, inputs, strict=False):
            self.memory.define(placeholder, value)
        with self._in_definition():
            return self.run(definition)

    @contextmanager
    def _in_definition(self) -> Iterator[None]:
        outer, self._without_gradient = self._without_gradient, None
        self._depth += 1
        try:
            yield
        except Unsupported as cause:
            raise Unsupported("it is not supported") from cause
        finally:
            self._depth -= 1
            self._without_gradient = outer

    def _refuse(self, problem: str) -> None:
        self._refusals.add_at(self._module, problem)


def _is_plain(value: Any) -> bool:
    is_real = torch.is_tensor(value) and not value.is_complex()
    return is_real and all(isinstance(length, int) for length in value.shape)


def _shape(value: Any) -> list[int]:
    return [length if isinstance(length, int) else 1 for length in getattr(value, "shape", ())]
