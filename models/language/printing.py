"""Expression graph to text that parses back to the same graph."""

import math
from collections.abc import Callable, Sequence

from ..graph.expression import Expr
from ..graph.operators import ATOM, COMPARE, OPERATORS, POWER, PRECEDENCE, SIGN

Pieces = Sequence[str | Expr]


def precedence(node: Expr) -> int:
    if node.op == "number" and math.copysign(1, node.value) < 0:
        return SIGN
    return PRECEDENCE.get(node.op, ATOM)


def operand_levels(op: str) -> tuple[int, int]:
    """Return how tightly the left and the right operand must bind to need no brackets."""
    level = PRECEDENCE[op]
    if level == POWER:
        return ATOM, SIGN
    return level + (level == COMPARE), level + 1


def write(root: Expr, pieces: Callable[[Expr], Pieces]) -> str:
    """Join the pieces of each node, without recursion: a long sum is a deep graph."""
    done: list[str] = []
    stack: list[str | Expr] = [root]
    while stack:
        item = stack.pop()
        if isinstance(item, str):
            done.append(item)
        else:
            stack.extend(reversed(pieces(item)))
    return "".join(done)


def number_text(value: float) -> str:
    if math.isnan(value):
        return "(0/0)"
    return "pi" if value == math.pi else repr(value).removesuffix(".0")


def _bracketed(node: Expr, level: int) -> Pieces:
    return [node] if precedence(node) >= level else ["(", node, ")"]


def _pieces(node: Expr) -> Pieces:
    op, args = node.op, node.args
    if op == "number":
        return [number_text(node.value)]
    if op == "symbol":
        return [node.name]
    if op in PRECEDENCE and len(args) == 2:
        left, right = operand_levels(op)
        return [*_bracketed(args[0], left), OPERATORS[op].sign, *_bracketed(args[1], right)]
    if op in PRECEDENCE:
        return [OPERATORS[op].sign, *_bracketed(args[0], PRECEDENCE[op])]
    if op == "index":
        bare = args[0].op in ("symbol", "call")
        return [*([args[0]] if bare else ["(", args[0], ")"]), f"[{args[1].value:.0f}]"]
    separated = [piece for arg in args for piece in (", ", arg)]
    return [node.name or op, "(", *separated[1:], ")"]


def to_text(root: Expr) -> str:
    return write(root, _pieces)
