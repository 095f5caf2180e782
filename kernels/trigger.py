"""Where inside a step a condition turns true."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

from ..models.expression import Expr, dependents
from .dynamics import Point
from .simd import Cell, Lanes, Mask, larger, local_cell, smaller, when, where
from .stepper import Step
from .watch import Origin, Watch, either, reach

if TYPE_CHECKING:
    from .integrator import Integrator

_PRECISION = 1e-11  # as a fraction of the step


def comparisons(condition: Expr) -> list[Expr]:
    """The operands that `and`, `or` and `not` combine."""
    found, stack = [], [condition]
    while stack:
        node = stack.pop()
        if node.op in ("and", "or", "not"):
            stack.extend(node.args)
        elif node not in found:
            found.append(node)
    return found


class Trigger:
    """A condition can change only where one of its comparisons does. Each of those is located on
    its own, so a narrow band like `a < x and x < b` is found even if one step crosses all of it."""

    def __init__(self, run: Integrator, condition: Expr) -> None:
        self._run = run
        [self.condition] = run.switches.freeze([condition])
        varying = dependents([self.condition], run.dynamics.variables)
        self._watches = {
            node: run.watch(node.args[0] - node.args[1])
            for node in comparisons(self.condition)
            if node.op in ("lt", "le") and node in varying
        }

    def holds(self, point: Point) -> Mask:
        return self._run.dynamics.holds(point, self.condition)

    def first(self, step: Step, mask: Mask) -> Lanes:
        """The first fraction of the step at which it turns true, or infinity."""
        first = local_cell(math.inf)
        for comparison, watch in self._watches.items():
            a, b = watch.ends
            highest = larger(reach(a, b), larger(a.value, b.value))
            lowest = -larger(reach(a.times(-1), b.times(-1)), -smaller(a.value, b.value))
            near = mask & (highest >= 0) & (lowest <= 0)
            with when(near):
                self._locate(comparison, watch, step, near, first)
        # What cannot be located, such as isnan(x), is seen at the end of the step.
        turned = mask & ~self.holds(step.start) & self.holds(step.end)
        return where(turned, smaller(first.value, 1), first.value)

    def _locate(self, comparison: Expr, watch: Watch, step: Step, mask: Mask, first: Cell) -> None:
        run, (a, b) = self._run, watch.ends
        origin = Origin(step.start.t, step.h, step.start.y)

        def is_true(value: Lanes) -> Mask:
            return value < 0 if comparison.op == "lt" else value <= 0

        def differs(was: Mask, value: Lanes) -> Mask:
            return is_true(value) ^ was

        # With both ends on one side, it may still cross and return around a turning point.
        at_start = is_true(a.value)
        crosses = mask & differs(at_start, b.value)
        sign = where(at_start, 1, -1)
        turn = watch.peak(origin, a.times(sign), b.times(sign), mask & ~crosses, sign).times(sign)
        returns = mask & ~crosses & differs(at_start, turn.value)
        pieces = [
            (a, either(returns, turn, b), at_start, crosses | returns),
            (turn, b, ~at_start, returns),
        ]
        for left, right, was, changes in pieces:
            # Skip changes that cannot turn the condition true, as in the falling half of a cycle.
            if comparison is self.condition:
                changes = changes & ~was
            with when(changes):
                x = watch.root(origin, left, right, changes, partial(differs, was), _PRECISION)
                if comparison is not self.condition:
                    point = run.probe(origin, x)
                    now = run.dynamics.holds(point, self.condition, {comparison: ~was})
                    before = run.dynamics.holds(point, self.condition, {comparison: was})
                    changes = changes & now & ~before
                first.update(changes & (x < first.value), x)
