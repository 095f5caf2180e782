"""Interval arithmetic. Each rule takes an operator's name and bounds on its arguments."""

import math
from functools import reduce

from .expression import ZERO, Expr, apply, number

Bounds = tuple[Expr, Expr]

_ANYTHING = number(-math.inf), number(math.inf)


def _hull(*values: Expr) -> Bounds:
    low, high = (reduce(lambda a, b, op=op: apply(op, a, b), values) for op in ("min", "max"))  # type: ignore[misc]
    return low, high


def _either(condition: Expr, a: Bounds, b: Bounds) -> Bounds:
    return apply("where", condition, a[0], b[0]), apply("where", condition, a[1], b[1])


def holds_zero(a: Bounds) -> Expr:
    return apply("and", apply("le", a[0], 0), apply("le", 0, a[1]))


def unknown(op: str, *args: Bounds) -> Bounds:
    return _ANYTHING


def rising(op: str, *args: Bounds) -> Bounds:
    return apply(op, *(a[0] for a in args)), apply(op, *(a[1] for a in args))


def falling(op: str, a: Bounds) -> Bounds:
    return apply(op, a[1]), apply(op, a[0])


def valley(op: str, a: Bounds) -> Bounds:
    """For a function that falls up to zero, and rises from there."""
    ends = [apply(op, end) for end in a]
    return _either(holds_zero(a), _hull(apply(op, 0), *ends), _hull(*ends))


def difference(op: str, a: Bounds, b: Bounds) -> Bounds:
    return a[0] - b[1], a[1] - b[0]


def product(op: str, a: Bounds, b: Bounds) -> Bounds:
    return _hull(*(x * y for x in a for y in b))


def quotient(op: str, a: Bounds, b: Bounds) -> Bounds:
    return _either(holds_zero(b), _ANYTHING, _hull(*(x / y for x in a for y in b)))


def power(op: str, a: Bounds, b: Bounds) -> Bounds:
    corners = [x**y for x in a for y in b]
    through_zero = _either(apply("lt", b[0], 0), _ANYTHING, _hull(ZERO, *corners))
    return _either(holds_zero(a), through_zero, _hull(*corners))


def wave(op: str, a: Bounds) -> Bounds:
    middle, radius = apply(op, 0.5 * (a[0] + a[1])), 0.5 * (a[1] - a[0])
    return apply("max", middle - radius, -1), apply("min", middle + radius, 1)


def tangent(op: str, a: Bounds) -> Bounds:
    return quotient("div", wave("sin", a), wave("cos", a))


def angle(op: str, a: Bounds, b: Bounds) -> Bounds:
    return number(-math.pi), number(math.pi)


def choice(op: str, condition: Bounds, a: Bounds, b: Bounds) -> Bounds:
    return _either(condition[0], a, b) if condition[0] is condition[1] else _hull(*a, *b)
