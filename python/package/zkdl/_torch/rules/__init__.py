"""How each of PyTorch's operations becomes layers.

A rule takes the operation's result as a tensor without values, and then its arguments, with nodes
in the place of tensors. It names every option, so that an unknown one is refused.
"""

from . import arithmetic, functions, indexing, logic, modules, pooling, reductions, shapes
from .registry import RULES, Rule

__all__ = [
    "RULES",
    "Rule",
    "arithmetic",
    "functions",
    "indexing",
    "logic",
    "modules",
    "pooling",
    "reductions",
    "shapes",
]
