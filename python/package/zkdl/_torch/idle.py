"""Gives a gradient of exactly 0 to biases that cannot change the output.

Theirs is a sum of rounded values that should cancel, and Adam would scale what is left up to whole
steps. A factor of 0 keeps them trained, so that weight decay still acts.
"""

from __future__ import annotations

from collections import defaultdict

import torch

from . import nodes
from .nodes import Node


class _Biases:
    def __init__(self, output: Node) -> None:
        self._users: dict[Node, list[Node]] = defaultdict(list)
        for node in nodes.ancestors([output]):
            for source in node.inputs:
                self._users[source].append(node)

    def silence(self, node: Node) -> None:
        *others, bias = node.inputs
        if self._is_centred(node):
            # Its value still counts, in the running mean.
            bias = nodes.add(nodes.each("detach", bias), nodes.scale(bias, 0))
        elif node.type == "linear" and (keys := self._key_columns(node)):
            zeros = nodes.scale(nodes.cut(bias, 0, keys.start, keys.stop), 0)
            before, after = nodes.cut(bias, 0, 0, keys.start), nodes.cut(bias, 0, keys.stop, None)
            bias = nodes.concat([before, zeros, after], 0)
        nodes.attribute([bias], node.module, node.position)
        node.inputs = (*others, bias)

    def _only_user(self, node: Node) -> Node | None:
        return self._users[node][0] if len(self._users[node]) == 1 else None

    def _is_centred(self, node: Node) -> bool:
        norm = self._only_user(node)
        if norm is None or norm.inputs[0] is not node or (node.type == "linear" and node.rank > 2):
            return False
        if norm.type == "batch_norm":
            return bool(norm.keys["statistics"] != "stored")
        return norm.type == "group_norm" and norm.keys["groups"] == node.shape[1]

    def _key_columns(self, linear: Node) -> range | None:
        """The outputs that serve only as attention's keys."""
        users, everything = self._users[linear], range(linear.shape[-1])
        if not all(it.type == "slice" and it.keys["axis"] == it.rank - 1 for it in users):
            return everything if self._are_keys(linear) else None
        spans = [range(it.keys["start"], it.keys["end"]) for it in users]
        for part, span in zip(users, spans, strict=True):
            is_alone = sum(bool(set(span) & set(other)) for other in spans) == 1
            if is_alone and part.keys["step"] == 1 and self._are_keys(part):
                return span
        return None

    def _are_keys(self, node: Node) -> bool:
        """Whether a shift of a column moves all the scores of a softmax's row alike."""
        columns = torch.arange(node.shape[-1]).expand(node.shape)
        while (user := self._only_user(node)) and user.type in ("reshape", "permute"):
            is_permute = user.type == "permute"
            columns = (
                columns.permute(user.keys["axes"]) if is_permute else columns.reshape(user.shape)
            )
            node = user
        if user is None or user.inputs[1:2] != (node,):
            return False
        lengths = nodes.without_repeats(columns).shape
        if user.type == "attention":
            return bool(lengths[-2] == 1)
        if user.type != "matmul" or lengths[-1] != 1:
            return False
        while (after := self._only_user(user)) and after.type == "scale":
            user = after
        if after is None or after.inputs[0] is not user:
            return False
        return (after.type, after.keys.get("axis")) == ("softmax", -1)


def silence(output: Node, trained: set[int]) -> None:
    """Changes the graph in place. `trained` has the identities of the tensors that Adam updates."""
    biases = _Biases(output)
    for node in nodes.ancestors([output]):
        if node.type in ("linear", "conv1d", "conv2d") and len(node.inputs) == 3:
            stored = node.inputs[2].stored
            if stored and id(stored.value) in trained:
                biases.silence(node)
