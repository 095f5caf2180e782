"""Where inside a step a condition turns true."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import partial

from ...models.graph.calculus import comparisons
from ...models.graph.expression import Expr, apply, dependents, number, rewrite, substitute, walk
from ..dynamics.dynamics import Point
from ..methods.step import Origin, Step
from ..simd import Cell, Lanes, Mask, larger, local_cell, smaller, when, where
from .watch import Watches, either, reach

_PRECISION = 1e-11  # as a fraction of the step


class Comparison:
    """`a < b` or `a <= b`, judged by the watched difference alone, so that a located root and the
    truth beside it never disagree by a rounding error."""

    def __init__(self, watches: Watches, node: Expr, precision: Expr | None = None) -> None:
        self._precision, self._translate = (
            precision or number(_PRECISION),
            watches.dynamics.translate,
        )
        self.watch, self._strict = watches(node.args[0] - node.args[1]), node.op == "lt"

    def _is_true(self, difference: Lanes) -> Mask:
        return difference < 0 if self._strict else difference <= 0

    def holds(self, point: Point) -> Mask:
        return self._is_true(self.watch.value(point))

    def changes(
        self, step: Step, mask: Mask, only_to_true: bool = False, locate: bool = True
    ) -> Iterator[tuple[Mask, Lanes, Mask]]:
        """Yield where it changes, at which fraction of the step, and what it is afterwards.

        The caller's loop body is emitted inside the rare branch that found the change.
        """
        watch, (a, b) = self.watch, self.watch.ends
        origin = Origin.of(step)
        highest = larger(reach(a, b), larger(a.value, b.value))
        lowest = -larger(reach(a.times(-1), b.times(-1)), -smaller(a.value, b.value))
        mask = mask & (highest >= 0) & (lowest <= 0)

        def differs(was: Mask, value: Lanes) -> Mask:
            return self._is_true(value) ^ was

        with when(mask):
            # With both ends on one side, it may still cross and return around a turning point.
            at_start = self._is_true(a.value)
            crosses = mask & differs(at_start, b.value)
            sign = where(at_start, 1, -1)
            ends = a.times(sign), b.times(sign)
            turn = watch.peak(origin, *ends, watch.end_noise, mask & ~crosses, sign).times(sign)
            returns = mask & ~crosses & differs(at_start, turn.value)
            for left, right, was, changed in [
                (a, either(returns, turn, b), at_start, crosses | returns),
                (turn, b, ~at_start, returns),
            ]:
                changed = changed & ~was if only_to_true else changed
                with when(changed):
                    x, is_past = right.x, partial(differs, was)
                    if locate:
                        precision = self._translate.real(self._precision)
                        x = watch.root(origin, left, right, changed, is_past, precision)
                    yield changed, x, ~was


class Trigger:
    """A condition on the states and t.

    It can change only where one of its comparisons does. Each of those is located on its own, so
    a narrow band like `a < x and x < b` is found even if one step crosses all of it.
    """

    def __init__(self, watches: Watches, condition: Expr, precision: Expr | None = None) -> None:
        self._watches = watches
        [self._condition] = watches.switches.freeze([condition])
        varying = dependents([self._condition], watches.dynamics.variables)
        self._comparisons = {
            node: Comparison(watches, node, precision)
            for node in comparisons(self._condition)
            if node.op in ("lt", "le") and node in varying
        }

    def holds(self, point: Point, assuming: Mapping[Expr, Mask] | None = None) -> Mask:
        truths = {node: part.holds(point) for node, part in self._comparisons.items()}
        return self._watches.dynamics.holds(point, self._condition, {**truths, **(assuming or {})})

    def all_but_holds(self, point: Point) -> Mask:
        """Whether it would hold if the comparisons within their noise went the other way."""
        flipped = {
            node: part.holds(point) ^ (abs(part.watch.value(point)) <= part.watch.noise(point))
            for node, part in self._comparisons.items()
        }
        return self.holds(point, flipped)

    @property
    def comparisons(self) -> list[Comparison]:
        return list(self._comparisons.values())

    def _turns(self, step: Step, mask: Mask, locate: bool) -> Iterator[tuple[Mask, Lanes]]:
        for node, part in self._comparisons.items():
            alone = node is self._condition
            for changed, x, now in part.changes(step, mask, alone, locate or not alone):
                if not alone:
                    origin = Origin.of(step)
                    point = self._watches.stepper.probe(origin, x * origin.h)
                    changed = (
                        changed & self.holds(point, {node: now}) & ~self.holds(point, {node: ~now})
                    )
                yield changed, x

    def _has_turned(self, step: Step, mask: Mask) -> Mask:
        """What cannot be located, such as isnan(x), is seen at the end of the step."""
        return mask & ~self.holds(step.start) & self.holds(step.end)

    def first(self, step: Step, mask: Mask) -> Lanes:
        """The first fraction of the step at which it turns true, or infinity."""
        first = local_cell(math.inf)
        for changed, x in self._turns(step, mask, locate=True):
            first.update(changed & (x < first.value), x)
        return where(self._has_turned(step, mask), smaller(first.value, 1), first.value)

    def count(self, step: Step, mask: Mask) -> Lanes:
        """How often it turns true in the step."""
        count, last = local_cell(0), local_cell(-1)
        for changed, x in self._turns(step, mask, locate=False):
            # Two comparisons may say the same, as x > 1 and 2*x > 2 do.
            count.update(changed & (abs(x - last.value) > _PRECISION), count.value + 1)
            last.update(changed, x)
        return where(self._has_turned(step, mask), larger(count.value, 1), count.value)


class Indicators:
    """The comparisons of states inside integrands, as in mean(x > 1).

    The stages of a step could all miss a short spell in which one holds. So each becomes a variable
    that is constant during a step, and the step is cut short where it changes.
    """

    def __init__(self, watches: Watches) -> None:
        self._watches = watches
        self._indicators: dict[Expr, tuple[Comparison, Expr, Cell]] = {}

    def __bool__(self) -> bool:
        return bool(self._indicators)

    def freeze(self, root: Expr) -> Expr:
        watches = self._watches
        [root] = rewrite(watches.switches.freeze([root]), _sign_as_comparisons)
        tests = {
            node
            for node in dependents([root], watches.dynamics.variables)
            if node.op in ("lt", "le")
        }
        for node in walk([root], stop=tests):
            if node in tests and node not in self._indicators:
                self._indicators[node] = (
                    Comparison(watches, node),
                    *watches.dynamics.translate.variable("indicator"),
                )
        return substitute([root], {node: entry[1] for node, entry in self._indicators.items()})[0]

    def update(self, point: Point, mask: Mask) -> None:
        for comparison, _, cell in self._indicators.values():
            cell.update(mask, where(comparison.holds(point), 1, 0))

    def first(self, step: Step, mask: Mask) -> Lanes:
        """The first fraction of the step at which any of them changes, or infinity."""
        first = local_cell(math.inf)
        for comparison, _, _ in self._indicators.values():
            for changed, x, _ in comparison.changes(step, mask):
                first.update(changed & (x < first.value), x)
        return first.value


def _sign_as_comparisons(node: Expr) -> Expr:
    return apply("lt", 0, *node.args) - apply("lt", *node.args, 0) if node.op == "sign" else node
