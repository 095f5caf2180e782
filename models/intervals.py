"""Interval arithmetic: bounds on an expression while one variable crosses a range."""

import math
from functools import reduce

from .expression import ZERO, Expr, apply, dependents, number, walk

Bounds = tuple[Expr, Expr]

_RISING = frozenset(["exp", "log", "sqrt", "sinh", "tanh", "asin", "atan"])
_ANYTHING = number(-math.inf), number(math.inf)


def _hull(*values: Expr) -> Bounds:
    low, high = (reduce(lambda a, b, op=op: apply(op, a, b), values) for op in ("min", "max"))  # type: ignore[misc]
    return low, high


def _either(condition: Expr, a: Bounds, b: Bounds) -> Bounds:
    return apply("where", condition, a[0], b[0]), apply("where", condition, a[1], b[1])


def _holds_zero(a: Bounds) -> Expr:
    return apply("and", apply("le", a[0], 0), apply("le", 0, a[1]))


def _wave(op: str, a: Bounds) -> Bounds:
    middle, radius = apply(op, 0.5 * (a[0] + a[1])), 0.5 * (a[1] - a[0])
    return apply("max", middle - radius, -1), apply("min", middle + radius, 1)


def _apply(op: str, args: list[Bounds]) -> Bounds:
    a, b = args[0], args[-1]
    if op in _RISING:
        return apply(op, a[0]), apply(op, a[1])
    match op:
        case "neg" | "acos":
            return apply(op, a[1]), apply(op, a[0])
        case "add":
            return a[0] + b[0], a[1] + b[1]
        case "sub":
            return a[0] - b[1], a[1] - b[0]
        case "mul":
            return _hull(*(x * y for x in a for y in b))
        case "div":
            return _either(_holds_zero(b), _ANYTHING, _hull(*(x / y for x in a for y in b)))
        case "pow":
            corners = [x**y for x in a for y in b]
            through_zero = _either(apply("lt", b[0], 0), _ANYTHING, _hull(ZERO, *corners))
            return _either(_holds_zero(a), through_zero, _hull(*corners))
        case "sin" | "cos":
            return _wave(op, a)
        case "tan":
            return _apply("div", [_wave("sin", a), _wave("cos", a)])
        case "cosh":
            ends = [apply(op, end) for end in a]
            return _either(_holds_zero(a), _hull(number(1), *ends), _hull(*ends))
        case "atan2":
            return number(-math.pi), number(math.pi)
        case "where" if a[0] is a[1]:
            return _either(a[0], args[1], b)
    return _ANYTHING


def bounds(root: Expr, variable: Expr, low: Expr, high: Expr) -> Bounds:
    """Enclose `root` for low <= variable <= high, up to rounding. NaN means no bound."""
    varying = dependents([root], [variable])
    known = {variable: (low, high)}
    for node in walk([root]):
        if node in varying and node.args:
            known[node] = _apply(node.op, [known.get(arg, (arg, arg)) for arg in node.args])
    return known.get(root, (root, root))
