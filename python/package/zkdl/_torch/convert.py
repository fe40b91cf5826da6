"""From a module to layers that hold for any batch size, or else for the run's."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice
from typing import Any

import torch
from torch import fx, nn
from torch.utils._pytree import tree_leaves

from . import capture, idle, nodes, operations
from .capture import ExportFailed
from .examples import Examples
from .nodes import Node
from .refusals import Refusals
from .state import Stored
from .tidy import tidy
from .walk import walk
from .write import Written, write

_COPIES = ("contiguous", "clone", "alias")


def layers(
    model: nn.Module,
    examples: Examples,
    batch: int,
    tensors: list[Stored],
    adaptive: set[int],
    refusals: Refusals,
) -> Written:
    """Raises all refusals, with those it was given. Adam updates the `adaptive` tensors."""
    try:
        program, dtype = _first_export(model, examples, batch, refusals)
    except ExportFailed as failure:
        refusals.add_at(failure.module, str(failure))
        refusals.check(failure.__cause__)
        raise
    converter = _Converter(model, examples, tensors, adaptive)
    output, dropped = converter.graph(program, batch, refusals)
    refusals.check()
    for module in dropped:
        message = "its result is not used, so its running statistics stay as they are"
        warnings.warn(f"{refusals.place(module)}: {message}", RuntimeWarning, stacklevel=3)

    # A length that follows the batch shows only at a batch size that divides nothing else.
    found = []
    for size in islice(_primes_apart_from(program), 2):
        problems = Refusals(model)
        try:
            other = capture.export(model, (size, *examples.shape), dtype, problems)
        except ExportFailed:
            break
        if _is_rescaled(program, batch, other, size):
            general, _ = converter.graph(other, size, problems)
            found += [] if problems else [write(general, size)]
    if len(found) == 2 and _contents(found[0]) == _contents(found[1]):
        return found[0]
    return write(output, None)


def _first_export(
    model: nn.Module, examples: Examples, batch: int, refusals: Refusals
) -> tuple[torch.export.ExportedProgram, torch.dtype]:
    failures = []
    for dtype in examples.dtypes:
        try:
            return capture.export(model, (batch, *examples.shape), dtype, refusals), dtype
        except ExportFailed as failure:
            failures.append(failure)
    # An embedding that refuses floats says nothing about what is wrong with the model.
    raise failures[-1] if "indices" in str(failures[0]) else failures[0]


@dataclass
class _Converter:
    model: nn.Module
    examples: Examples
    tensors: list[Stored]
    adaptive: set[int]

    def graph(
        self, program: torch.export.ExportedProgram, batch: int, refusals: Refusals
    ) -> tuple[Node, list[str | None]]:
        """The output, and the batch norms that it does not depend on."""
        given = Node("input", (), (batch, *(self.examples.shape or [1])), module="")
        x = nodes.reshape(given, (batch, *self.examples.shape))
        output, made = walk(program, x, self.tensors, refusals)
        used = set(nodes.ancestors([output]))
        dropped = [it.module for it in made if _tracks(it) and it not in used]
        if output.shape[:1] != (batch,):
            shape = list(output.shape)
            refusals.add_at("", f"for {batch} examples it returns {shape}; put the batch first")
        elif output.rank == 1 or not output.inputs:
            output = nodes.layer("reshape", [output], (batch, *(output.shape[1:] or [1])))
        output = tidy(output)
        self._check(output, refusals)
        idle.silence(output, self.adaptive)
        return output, dropped

    def _check(self, output: Node, refusals: Refusals) -> None:
        graph = sorted(nodes.ancestors([output]), key=lambda node: node.position)
        statistics = {source for node in graph if _tracks(node) for source in node.inputs[-2:]}
        for node in graph:
            if node.type == "refused":
                refusals.add_at(node.module, node.keys["why"])
            elif node.type in nodes.WITHOUT_LAYER:
                refusals.add_at(node.module, nodes.WITHOUT_LAYER[node.type])
            elif node.type == "scale" and not all(map(math.isfinite, node.keys.values())):
                refusals.add_at(node.module, "it computes with a number that is not finite")
            elif not _tracks(node) and not statistics.isdisjoint(node.inputs):
                refusals.add_at(node.module, "it reads running statistics while they change")
            elif self.examples.are_pixels and _scales_pixels(node):
                refusals.add_at(
                    node.module,
                    "it divides by 255, which zkdl has already done to uint8 examples; "
                    "pass them as floats, here and to prove",
                )
        if output.type == "input":
            refusals.add_at("", "it returns its input, so there is nothing to train")


def _tracks(node: Node) -> bool:
    return node.keys.get("statistics") == "tracked"


def _scales_pixels(node: Node) -> bool:
    if node.type != "scale" or not 1 / 257 < node.keys["factor"] < 1 / 127:
        return False
    return all(it.type in ("input", *nodes.MOVES) for it in nodes.ancestors(node.inputs))


def _contents(written: Written) -> object:
    folded = [it.value.tolist() for it in written.tensors.values() if it.is_folded]
    return written.layers, folded


def _calls(program: torch.export.ExportedProgram) -> list[fx.Node]:
    graphs = [it.graph for it in program.graph_module.modules() if isinstance(it, fx.GraphModule)]
    return [call for graph in graphs for call in graph.nodes]


def _primes_apart_from(program: torch.export.ExportedProgram) -> Iterator[int]:
    values = tree_leaves([call.meta.get("val") for call in _calls(program)])
    lengths = {length for it in values if torch.is_tensor(it) for length in it.shape if length}
    for number in count(3):
        is_prime = all(number % divisor for divisor in range(2, math.isqrt(number) + 1))
        if is_prime and all(length % number for length in lengths):
            yield number


def _is_rescaled(
    program: torch.export.ExportedProgram,
    batch: int,
    other: torch.export.ExportedProgram,
    size: int,
) -> bool:
    """Whether two programs differ only in lengths that are in proportion to their batches."""

    def outline(exported: torch.export.ExportedProgram) -> list[Any]:
        calls = [call for call in _calls(exported) if call.op == "call_function"]
        kept = [call for call in calls if operations.name_of(call.target) not in _COPIES]
        leaves = tree_leaves([(str(call.target), call.args, call.kwargs) for call in kept])
        return [None if isinstance(leaf, fx.Node) else leaf for leaf in leaves]

    ours, theirs = outline(program), outline(other)
    return len(ours) == len(theirs) and all(
        one == two or (isinstance(one, int) and isinstance(two, int) and one * size == two * batch)
        for one, two in zip(ours, theirs, strict=True)
    )
