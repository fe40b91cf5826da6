"""Sums, products and powers."""

import math
from typing import Any

from torch import Tensor

from .. import masks, nodes
from ..nodes import Node, Operand, each, lift
from ..refusals import Unsupported
from .registry import rule

_HIGHEST_POWER = 8


@rule("add", masks="takes")
def add(out: Tensor, x: Operand, y: Operand, alpha: float = 1) -> Node:
    return masks.add(lift(x), lift(y) if alpha == 1 else masks.mul(lift(y), lift(alpha)))


@rule("sub subtract", masks="takes")
def sub(out: Tensor, x: Operand, y: Operand, alpha: float = 1) -> Node:
    x, y = lift(x), nodes.scale(masks.plain(lift(y)), alpha)
    is_penalty = y.type == "scale" and y.keys["factor"] >= -masks.LIMIT and not y.keys["offset"]
    if is_penalty:
        return masks.add(x, masks.mul(y.inputs[0], lift(-y.keys["factor"])))
    if x.type == "masked" or y.type == "constant":
        return masks.add(x, nodes.scale(y, -1))
    return nodes.sub(x, y)


@rule("rsub")
def rsub(out: Tensor, x: Node, y: Operand, alpha: float = 1) -> Node:
    if nodes.number(lift(y)) == 1 == alpha:
        return nodes.negation(x)
    return nodes.sub(y, nodes.scale(x, alpha))


@rule("neg negative")
def neg(out: Tensor, x: Node) -> Node:
    return nodes.scale(x, -1)


@rule("mul multiply", masks="takes")
def mul(out: Tensor, x: Operand, y: Operand) -> Node:
    return masks.mul(lift(x), lift(y))


@rule("div divide true_divide", masks="takes")
def div(out: Tensor, x: Operand, y: Operand, rounding_mode: str | None = None) -> Node:
    if rounding_mode is not None:
        raise Unsupported(f"rounding_mode={rounding_mode!r} is not supported")
    if divisor := nodes.number(lift(y)):
        return masks.mul(lift(x), lift(1 / divisor))
    return nodes.div(masks.plain(lift(x)), masks.plain(lift(y)))


@rule("reciprocal")
def reciprocal(out: Tensor, x: Node) -> Node:
    return nodes.div(1, x)


@rule("square")
def square(out: Tensor, x: Node) -> Node:
    return nodes.mul(x, x)


@rule("pow")
def power(out: Tensor, base: Operand, exponent: Operand) -> Node:
    x, times = lift(base), nodes.public(exponent, "exponent")
    if times in (0.5, -0.5):
        return each("sqrt" if times > 0 else "rsqrt", x)
    if times % 0.5 or abs(times) > _HIGHEST_POWER:
        raise Unsupported(f"its exponent {times:g} is no multiple of 0.5 up to {_HIGHEST_POWER}")
    if times < 0:
        return nodes.div(1, power(out, x, -times))
    result = each("sqrt", x) if times % 1 else lift(1)
    for _ in range(int(times)):
        result = nodes.mul(result, x)
    return result


@rule("matmul mm bmm mv dot")
def matmul(out: Tensor, x: Node, y: Node) -> Node:
    x = nodes.reshape(x, (1, *x.shape)) if x.rank == 1 else x
    y = nodes.reshape(y, (*y.shape, 1)) if y.rank == 1 else y
    return nodes.reshape(nodes.matmul(x, y), out.shape)


@rule("addmm baddbmm", masks="takes")
def addmm(out: Tensor, bias: Node, x: Node, y: Node, beta: float = 1, alpha: float = 1) -> Node:
    x, y = masks.plain(x), masks.plain(y)
    if y.type == "tensor" and y.rank == 2 and bias.shape == y.shape[1:] and alpha == beta == 1:
        inputs = [x, nodes.swap(y, 0, 1), masks.plain(bias)]
        return nodes.layer("linear", inputs, out.shape, out=y.shape[1], bias=True)
    product = nodes.scale(nodes.matmul(x, y), alpha)
    return add(out, product, bias, beta) if beta else product


@rule("einsum")
def einsum(out: Tensor, equation: str, operands: list[Node], path: Any = None) -> Node:
    terms, result = _letters(equation, operands)
    x, letters = operands[0], terms[0]
    for index in range(1, len(operands)):
        needed = result + "".join(terms[index + 1 :])
        x, letters = _contract(x, letters, operands[index], terms[index], needed)
    x, letters = _sum_others(x, letters, result)
    return nodes.permute(x, [letters.index(letter) for letter in result])


def _letters(equation: str, operands: list[Node]) -> tuple[list[str], str]:
    """Each operand's axes and the result's, with digits for those of an ellipsis."""
    left, arrow, right = equation.replace(" ", "").partition("->")
    terms, longest = [], ""
    for term, operand in zip(left.split(","), operands, strict=True):
        hidden = "76543210"[8 - (operand.rank - len(term.replace("...", ""))) :]
        terms.append(term.replace("...", hidden))
        longest = max(longest, hidden, key=len)
        if len(set(terms[-1])) < operand.rank:
            raise Unsupported(f"{equation!r} takes a diagonal")
    once = sorted(letter for letter in left if letter.isalpha() and left.count(letter) == 1)
    return terms, right.replace("...", longest) if arrow else longest + "".join(once)


def _sum_others(x: Node, letters: str, needed: str) -> tuple[Node, str]:
    axes = [axis for axis, letter in enumerate(letters) if letter not in needed]
    kept = "".join(letter for letter in letters if letter in needed)
    return nodes.reduce("sum", x, axes, False) if axes else x, kept


def _contract(x: Node, left: str, y: Node, right: str, needed: str) -> tuple[Node, str]:
    x, left = _sum_others(x, left, needed + right)
    y, right = _sum_others(y, right, needed + left)
    shared = [letter for letter in left if letter in right and letter in needed]
    inner = [letter for letter in left if letter not in needed]
    rows = [letter for letter in left if letter not in right]
    columns = [letter for letter in right if letter not in left]
    lengths = {letter: x.shape[left.index(letter)] for letter in left}
    for letter, length in zip(right, y.shape, strict=True):
        lengths[letter] = max(length, lengths.get(letter, 1))

    def matrix(operand: Node, letters: str, first: list[str], second: list[str]) -> Node:
        order = shared + first + second
        operand = nodes.permute(operand, [letters.index(letter) for letter in order])
        leading = operand.shape[: len(shared)]
        operand = nodes.broadcast(operand, [*leading, *(lengths[it] for it in first + second)])
        sides = [math.prod(lengths[letter] for letter in side) for side in (first, second)]
        return nodes.reshape(operand, [*leading, *sides])

    multiply = nodes.matmul if inner else nodes.mul
    product = multiply(matrix(x, left, rows, inner), matrix(y, right, inner, columns))
    letters = "".join(shared + rows + columns)
    return nodes.reshape(product, [lengths[letter] for letter in letters]), letters
