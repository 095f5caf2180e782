"""Arithmetic on expressions that leaves out zeros and ones, for graphs that we derive."""

from collections.abc import Iterable
from functools import reduce

from .expression import ONE, ZERO, Expr, apply, number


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


def one_power_less(base: Expr, exponent: Expr) -> Expr:
    if exponent.op != "number":
        return base ** (exponent - 1)
    return {1: ONE, 2: base}.get(exponent.value) or base ** number(exponent.value - 1)  # type: ignore[call-overload]
