"""Arithmetic on expressions that leaves out zeros and ones, for graphs that we derive."""

from collections.abc import Iterable
from functools import reduce

from .expression import ONE, ZERO, Expr, apply, number, walk

_SEAM = number(-5e-4)  # marks the test in `seam`, and changes nothing in it


def plus(a: Expr, b: Expr) -> Expr:
    return b if a is ZERO else a if b is ZERO else a + b


def minus(a: Expr, b: Expr) -> Expr:
    return a if b is ZERO else -b if a is ZERO else a - b


def times(a: Expr, b: Expr) -> Expr:
    if a is ZERO or b is ZERO:
        return ZERO
    return b if a is ONE else a if b is ONE else a * b


def over(a: Expr, b: Expr) -> Expr:
    return a if a is ZERO or b is ONE else a / b


def total(terms: Iterable[Expr]) -> Expr:
    return reduce(plus, terms, ZERO)


def choose(condition: Expr, a: Expr, b: Expr) -> Expr:
    return a if a is b else apply("where", condition, a, b)


def seam(distance: Expr, radius: Expr) -> Expr:
    """The test for being so near to a 0/0 that a series takes over. Nothing jumps at it."""
    return apply("le", apply("max", apply("abs", distance), _SEAM), radius)


def is_seam(node: Expr) -> bool:
    return node.op == "le" and node.args[0].op == "max" and node.args[0].args[1] is _SEAM


def one_power_less(base: Expr, exponent: Expr) -> Expr:
    if exponent.op != "number":
        return base ** (exponent - 1)
    return {1: ONE, 2: base}.get(exponent.value) or base ** number(exponent.value - 1)  # type: ignore[call-overload]


def magnitude(root: Expr) -> Expr:
    """What an expression would be if none of its terms cancelled. Rounding errors go by that."""
    sizes: dict[Expr, Expr] = {}
    for node in walk([root]):
        parts = [sizes[arg] for arg in node.args]
        if node.op in ("add", "sub", "neg"):
            sizes[node] = total(parts)
        elif node.op == "mul":
            sizes[node] = parts[0] * parts[1]
        elif node.op == "div":
            sizes[node] = parts[0] / apply("abs", node.args[1])
        else:
            sizes[node] = apply("abs", node)
    return sizes[root]
