"""Where inside a step a condition turns true."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

from ...models.graph.calculus import comparisons
from ...models.graph.expression import Expr, dependents, number
from ..dynamics.dynamics import Dynamics, Point
from ..methods.step import Origin, Step, Stepper
from ..simd import Lanes, Mask, larger, local_cell, recorded_cell, smaller, when, where
from .crossing import NOISE_BAND, is_crossed
from .surfaces import Surfaces
from .switches import Switches
from .watch import Watch, either, reach

_PRECISION = 1e-11  # as a fraction of the step
_AT_ONCE = 1e-30  # likewise


class Watches:
    """All the watches and comparisons of a run. Calling it gives the watch of an expression."""

    def __init__(
        self, dynamics: Dynamics, switches: Switches, surfaces: Surfaces, stepper: Stepper
    ) -> None:
        self.dynamics, self.switches, self.stepper = dynamics, switches, stepper
        self.surfaces = surfaces
        self._watches: dict[Expr, Watch] = {}
        self.comparisons: list[Comparison] = []

    def frozen(self, expression: Expr) -> Expr:
        """With its jumps, in t and at values of the states, constant during a step."""
        return self.surfaces.freeze(self.switches.freeze([expression]))[0]

    def __call__(self, expression: Expr) -> Watch:
        if (expression := self.frozen(expression)) not in self._watches:
            self._watches[expression] = Watch(expression, self.dynamics, self.stepper)
        return self._watches[expression]

    def __iter__(self) -> Iterator[Watch]:
        return iter(self._watches.values())

    def __bool__(self) -> bool:
        return bool(self._watches)


class Comparison:
    """`a < b` or `a <= b`, judged by the watched difference alone, so that a located root and the
    truth beside it never disagree by a rounding error.

    It remembers its truth, and keeps that while the difference changes sign by noise alone.
    """

    def __init__(self, watches: Watches, node: Expr, precision: Expr | None = None) -> None:
        self._precision = precision or number(_PRECISION)
        self._translate = watches.dynamics.translate
        self.watch, self._strict = watches(node.args[0] - node.args[1]), node.op == "lt"
        self._is_pinned = partial(watches.surfaces.pins, node)
        self._truth, self._value = recorded_cell(), recorded_cell()
        self._confirmed = recorded_cell()  # a longer step has shown that a real change is ahead
        watches.comparisons.append(self)

    def _is_true(self, difference: Lanes) -> Mask:
        return difference < 0 if self._strict else difference <= 0

    def prepare(self) -> None:
        self._value.set(math.nan)

    def restart(self, here: Point, mask: Mask) -> None:
        """Whatever a jump has done to the difference is no noise."""
        value = self.watch.value(here)
        jumped = mask & ~value.equals(self._value.value)
        self._truth.update(jumped, where(self._is_true(value), 1, 0))
        self._value.update(jumped, value)

    @property
    def holds(self) -> Mask:
        """Where the run is, which during a step is at its start."""
        return self._truth.is_set

    def follow(self, step: Step, sound: Mask) -> None:
        """Decide `holds_after`, the truth at the end of a step that the error control accepts."""
        a, b = self.watch.ends
        is_pinned = self._is_pinned()
        changes = local_cell(sound & (self._is_true(where(is_pinned, 0, b.value)) ^ self.holds))
        with when(changes.is_set):
            sign, rounding = where(self.holds, -1, 1), self.watch.rounding(step.end)
            real = is_crossed(a.times(sign), b.times(sign), self.watch.end_noise, rounding)
            changes.set(
                changes.is_set & (real | is_pinned | self._confirmed.is_set | b.value.isnan())
            )
            self._confirmed.update(changes.is_set, 1)
        self.holds_after, self._has_returned = self.holds ^ changes.is_set, local_cell(0)

    def holds_at(self, point: Point) -> Mask:
        """Inside the present step."""
        value = self.watch.value(point)
        is_clear = (self.holds ^ self.holds_after) | ~(
            abs(value) <= NOISE_BAND * self.watch.end_noise
        )
        return (is_clear & self._is_true(value)) | (~is_clear & self.holds)

    def commit(self, accepted: Mask, closing_in: Mask) -> None:
        is_over = (self.holds ^ self.holds_after) | self._has_returned.is_set
        self._confirmed.update(accepted & (~closing_in | is_over), 0)
        self._truth.update(accepted, where(self.holds_after, 1, 0))
        self._value.update(accepted, self.watch.ends[1].value)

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
        crosses = mask & (self.holds ^ self.holds_after)
        # Both ends may lie beyond zero, by no more than noise.
        mask = crosses | (mask & (where(self.holds, highest, -lowest) >= 0))

        def differs(was: Mask, value: Lanes) -> Mask:
            return self._is_true(value) ^ was

        with when(mask):
            # With both ends on one side, it may still cross and return around a turning point.
            at_start = self.holds
            sign = where(at_start, 1, -1)
            ends = a.times(sign), b.times(sign)
            # At the turn of a square, the noise is far less than at the ends.
            noise = local_cell(smaller(watch.noise(step.start), watch.end_noise))
            level = watch.end_noise if watch.is_affine else noise
            turn = watch.peak(origin, *ends, level, mask & ~crosses, sign).times(sign)
            is_clear = abs(turn.value) > NOISE_BAND * noise.value
            returns = mask & ~crosses & differs(at_start, turn.value) & is_clear
            self._confirmed.update(returns, 1)
            self._has_returned.update(returns, 1)
            for left, right, was, changed in [
                (a, either(returns, turn, b), at_start, crosses | returns),
                (turn, b, ~at_start, returns),
            ]:
                changed = changed & ~was if only_to_true else changed
                with when(changed):
                    x, is_past = right.x, partial(differs, was)
                    if locate:
                        precision = self._translate.real(self._precision)
                        is_overdue = is_past(left.value)  # it has been in the band of noise
                        x = watch.root(
                            origin, left, right, changed & ~is_overdue, is_past, precision
                        )
                        x = where(is_overdue, left.x + _AT_ONCE, x)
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

    def _given(self, point: Point, truth: Callable[[Comparison], Mask]) -> Mask:
        truths = {node: truth(part) for node, part in self._comparisons.items()}
        return self._watches.dynamics.holds(point, self._condition, truths)

    def holds(self, here: Point) -> Mask:
        """Where the run is, which during a step is at its start."""
        return self._given(here, lambda part: part.holds)

    def holds_after(self, step: Step) -> Mask:
        return self._given(step.end, lambda part: part.holds_after)

    def _turns_with(self, point: Point, changed: Comparison, now: Mask) -> Mask:
        truths = {part: part.holds_at(point) for part in self.comparisons if part is not changed}
        before, after = (
            self._given(point, {**truths, changed: own}.__getitem__) for own in (~now, now)
        )
        return after & ~before

    def all_but_holds(self, here: Point) -> Mask:
        """Whether it would hold if the comparisons within their noise went the other way."""
        return self._given(
            here, lambda part: part.holds ^ (abs(part.watch.value(here)) <= part.watch.noise(here))
        )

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
                    changed = changed & self._turns_with(point, part, now)
                yield changed, x

    def _has_turned(self, step: Step, mask: Mask) -> Mask:
        """What cannot be located, such as isnan(x), is seen at the end of the step."""
        return mask & ~self.holds(step.start) & self.holds_after(step)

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
