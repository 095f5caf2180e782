"""Whatever switches at a value of a state, in the form in which a kernel locates it.

Each switch has a *gap*, and a *side* that says between which two limits the gap is. A jump is
replaced by its side, which is constant during a step. A kink stays as it is written.
"""

import math
from collections import Counter
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

from ..graph.algebra import is_seam, minus, over, times
from ..graph.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    dependents,
    number,
    substitute,
    symbol,
    walk,
    with_args,
)
from ..graph.lookup import limits
from ..graph.operators import is_plain_exponent
from .limits_at_zero import factors_of
from .resets import OWN

_INFINITY = number(math.inf)


class Switch(NamedTuple):
    gap: Expr
    side: Expr  # a symbol
    actual: Expr  # the side that the gap is on
    low: Expr
    high: Expr
    stride: int  # from one side to the next above it
    is_jump: bool


def has_a_domain(node: Expr) -> bool:
    """Whether the operation gives NaN for some finite arguments."""
    if node.op == "pow":
        return not (is_plain_exponent(node.args[1]) and node.args[1].value.is_integer())
    return node.op in ("sqrt", "log", "log10", "log1p", "asin", "acos")


def _as_sign(node: Expr) -> Expr:
    """u/abs(u) is sign(u), however the product is written. Any other node stays as it is."""
    factors = list(factors_of(node)) if node.op == "div" else []
    for size, exponent in factors:
        partners = list(factors_of(size.args[0], -exponent)) if size.op == "abs" else []
        if partners and Counter(partners) <= Counter(factors):
            for factor in [(size, exponent), *partners]:
                factors.remove(factor)
            rest = reduce(lambda a, f: (times if f[1] > 0 else over)(a, f[0]), factors, ONE)
            return times(rest, apply("sign", size.args[0]))
    return node


def side_by_side(test: Expr) -> Expr:
    """a - b < 0 as a < b, so that both are one switch."""
    left, right = test.args
    if right is ZERO and left.op == "sub":
        return apply(test.op, *left.args)
    return apply(test.op, *right.args[::-1]) if left is ZERO and right.op == "sub" else test


class Sides:
    """The switches of all the expressions that it has frozen, inner ones first."""

    def __init__(self, moving: Iterable[Expr], most_stairs: Expr) -> None:
        """Beyond `most_stairs`, a `floor` has stairs that are lower than the tolerance."""
        self._moving, self._most_stairs = list(moving), most_stairs
        self._switches: dict[tuple[Expr, bool], Switch] = {}
        self._tests: dict[Expr, Expr] = {}  # the comparison that a side stands for

    @property
    def switches(self) -> list[Switch]:
        return list(self._switches.values())

    def _varies(self, node: Expr) -> bool:
        return node in dependents([node], self._moving)

    def _may_be_undefined(self, roots: Iterable[Expr]) -> bool:
        return any(map(has_a_domain, dependents(roots, self._moving)))

    def freeze(self, roots: Iterable[Expr]) -> list[Expr]:
        roots = list(roots)
        varying = dependents(roots, self._moving)
        seams = set(filter(is_seam, varying))
        new: dict[Expr, Expr] = {}
        for node in walk(roots, stop=seams):
            new[node] = node
            if node in varying and node not in seams:
                new[node] = self._frozen(with_args(node, (new[arg] for arg in node.args)))
        return [new[root] for root in roots]

    def _frozen(self, node: Expr) -> Expr:
        if not node.args:
            return node
        a, b = node.args[0], node.args[-1]
        match node.op:
            case "lt" | "le" if self._varies(node):
                return self._jump(side_by_side(node))
            case "sign":
                return self._frozen(apply("lt", ZERO, a)) - self._frozen(apply("lt", a, ZERO))
            case "mod":
                return a - b * self._frozen(apply("floor", a / b))
            case "floor" | "piece" if self._varies(a):
                return self._stairs(node)
            case "abs" | "atan2" if self._varies(a):
                self.comparison(apply("lt", ZERO, a), is_jump=False)
            case "min" | "max" if self._varies(node):
                self.comparison(apply("lt", b, a), is_jump=False)
            case "div" if (simpler := _as_sign(node)) is not node:
                return self.freeze([simpler])[0]
            case "where" if self._may_be_undefined(node.args[1:]):
                return self._defined_beyond(node)
        return node

    def _jump(self, test: Expr) -> Expr:
        """While a solution slides along a switch, only that one knows which side it is on."""
        opposite = apply("lt" if test.op == "le" else "le", *test.args[::-1])
        if (opposite, True) in self._switches and not self._may_be_undefined(test.args):
            return apply("not", self._switches[opposite, True].side)
        return self.comparison(test, is_jump=True)

    def _defined_beyond(self, choice: Expr) -> Expr:
        """A step looks beyond a switch before it is located, as at where(x > 0, sqrt(x), 0)."""
        condition, first, second = choice.args
        if not any(node in self._tests for node in walk([condition])):
            return choice
        [actual] = substitute([condition], self._tests)
        condition = apply("where", apply("isnan", choice), actual, condition)
        return apply("where", condition, first, second)

    def _new_side(self) -> Expr:
        return symbol(f"{OWN}side{len(self._switches)}")

    def comparison(self, test: Expr, is_jump: bool) -> Expr:
        """Add the switch of a < b or a <= b, and return its side."""
        if (test, is_jump) not in self._switches:
            side, gap = self._new_side(), minus(*test.args[::-1])
            if self._may_be_undefined([gap]):  # the comparison is false there
                gap = apply("where", apply("isnan", gap), -1, gap)
            low, high = apply("where", side, 0, -_INFINITY), apply("where", side, _INFINITY, 0)
            self._switches[test, is_jump] = Switch(gap, side, test, low, high, 1, is_jump)
            self._tests[side] = test
        return self._switches[test, is_jump].side

    def _stairs(self, node: Expr) -> Expr:
        gap, table = node.args[0], node.args[-1].table
        is_jump = not (table and table.degree)
        known = self._switches.get((node, is_jump))
        side = known.side if known else self._new_side()
        low, high = limits(node, side)
        frozen = side if is_jump else node
        if node.op == "floor":
            counts = apply("lt", apply("abs", side), self._most_stairs)
            low, high = (
                apply("where", counts, low, -_INFINITY),
                apply("where", counts, high, _INFINITY),
            )
            frozen = apply("where", counts, side, node)
        stride = table.stride if table else 1
        self._switches[node, is_jump] = Switch(gap, side, node, low, high, stride, is_jump)
        return frozen
