"""Jumps and kinks at known times.

Every comparison or `floor` that depends on t and on no state becomes a variable that is constant
between edges. The solver lands on each edge, and only then does the variable change, so nothing
of one side leaks into a step on the other.
"""

import math
from collections.abc import Iterable, Sequence

from ...models.calculus import bounds, derivative, is_affine
from ...models.expression import ONE, TIME, ZERO, Expr, apply, rewrite, symbol, symbols
from ...models.operators import COMPARISONS
from ..codegen.rewrites import fold_numbers
from ..codegen.translate import Translator
from ..simd import Cell, Lanes, Mask, larger, local_cell, loop, smaller, where

_EPSILON = 2.0**-52
_SEARCH_ROUNDS = 300
_LOW, _HIGH = symbol("#low"), symbol("#high")


class Switches:
    """The variables that stand for a run's jumps in time, and the search for their next edge."""

    def __init__(self, translate: Translator, states: Sequence[Expr]) -> None:
        self._translate, self._states = translate, {state.name for state in states}
        self._switches: dict[Expr, tuple[Expr, Cell]] = {}  # inner ones first

    def __bool__(self) -> bool:
        return bool(self._switches)

    def freeze(self, roots: Iterable[Expr]) -> list[Expr]:
        return rewrite(fold_numbers(roots), self._frozen)

    def _frozen(self, node: Expr) -> Expr:
        if node.op not in COMPARISONS and node.op not in (
            "floor",
            "mod",
            "sign",
            "abs",
            "min",
            "max",
        ):
            return node
        names = symbols([node])
        if TIME.name not in names or names & self._states:
            return node
        a, b = node.args[0], node.args[-1]

        def less(x: Expr, y: Expr) -> Expr:
            return self._frozen(apply("lt", x, y))

        match node.op:
            case "eq" | "ne":  # true or false for an instant only
                return ZERO if node.op == "eq" else ONE
            case "mod":
                return a - b * self._frozen(apply("floor", a / b))
            case "sign":
                return less(ZERO, a) - less(a, ZERO)
            case "abs":
                return apply("where", less(a, ZERO), -a, a)
            case "min" | "max":
                return apply("where", less(a, b), *((a, b) if node.op == "min" else (b, a)))
        if node not in self._switches:
            self._switches[node] = self._translate.variable("switch")
        return self._switches[node][0]

    def update(self, mask: Mask, t: Lanes, limit: Lanes, direction: Lanes) -> Lanes:
        """Set the values that hold just after t. Return the next edge, or `limit` if nearer."""
        for node, (_, cell) in self._switches.items():
            g = node.args[0] if node.op == "floor" else node.args[0] - node.args[1]
            [slope] = fold_numbers(derivative([g], {TIME: ONE}))
            if is_affine(g, [TIME]):
                value, edge = self._solve(node, g, slope, t, direction)
            else:
                value, edge = self._search(node, g, slope, mask, t, limit, direction)
            cell.update(mask, value)
            ahead = ((edge - t) * direction > 0) & ((edge - limit) * direction < 0)
            limit = where(ahead, edge, limit)
        return limit

    def _solve(
        self, node: Expr, g: Expr, slope: Expr, t: Lanes, direction: Lanes
    ) -> tuple[Lanes, Lanes]:
        """For g = α t + β. Sides are told from the root itself, so that the two always agree."""
        real = self._translate.real
        alpha, beta = real(slope).rounded(), real(g, {TIME: 0 * direction}).rounded()
        now, rising = real(node, {TIME: t}), alpha * direction > 0

        def is_passed(root: Lanes) -> Mask:
            return (t - root) * direction >= 0

        if node.op != "floor":
            root = -beta / alpha
            return where(root.isfinite(), where(is_passed(root) ^ rising, 1, 0), now), root
        turn = where(rising, 1, -1)
        threshold = where(rising, now + 1, now)
        root = (threshold - beta) / alpha
        passed = is_passed(root) & root.isfinite()
        return where(passed, now + turn, now), where(
            passed, (threshold + turn - beta) / alpha, root
        )

    def _search(
        self, node: Expr, g: Expr, slope: Expr, mask: Mask, t: Lanes, limit: Lanes, direction: Lanes
    ) -> tuple[Lanes, Lanes]:
        """Creep forward by distances over which bounds on the slope of g rule out a change.

        This is the interval Newton method, and converges as fast. If the rounds run out, the place
        reached serves as an edge at which nothing happens.
        """
        real = self._translate.real
        value = real(node, {TIME: t})
        if node.op == "floor":
            floor, ceiling = value, value + 1
        else:
            floor, ceiling = where(value > 0, -math.inf, 0), where(value > 0, 0, math.inf)
        here, reach = local_cell(t), local_cell(abs(limit - t))
        least, searching = local_cell(0), local_cell(mask)
        with loop(_SEARCH_ROUNDS) as search:
            search.leave_if_none(searching.is_set)
            a, w = here.value, reach.value
            ends = {_LOW: where(direction > 0, a, a - w), _HIGH: where(direction > 0, a + w, a)}
            low, high = (real(bound, ends) for bound in bounds(slope, TIME, _LOW, _HIGH))
            up, down = where(direction > 0, high, -low), where(direction > 0, -low, high)
            level = real(g, {TIME: a})
            safe = w
            for gap, speed in ((ceiling - level, up), (level - floor, down)):
                reachable = ~(speed <= 0) & ~(gap.equals(math.inf))
                safe = where(reachable, smaller(safe, larger(gap / speed, 0)), safe)
            # At a root, or where g only touches zero, go on by ever longer strides.
            resolution = _EPSILON * (abs(a) + 1e-10 * abs(limit - t))
            stalled = safe < larger(least.value, resolution)
            least.set(where(stalled, larger(1.5 * least.value, resolution), 0))
            stride = larger(safe, least.value)
            reach.set(larger(2 * stride, 0.25 * w))
            b = a + stride.copysign(direction)
            here.update(searching.is_set, b)
            unchanged = real(node, {TIME: b}).equals(value)
            searching.set(searching.is_set & unchanged & ((b - limit) * direction < 0))
        return value, here.value
