"""Largest and smallest values, and local maxima."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...models.graph.expression import Expr
from ..dynamics.dynamics import Point
from ..events.watch import Knot, reach
from ..methods.step import Origin, Step
from ..run import Run
from ..simd import (
    Block,
    Lanes,
    Mask,
    Subroutine,
    copy,
    larger,
    lift,
    muladd,
    recorded,
    recorded_cell,
    smaller,
    when,
    where,
)
from .base import History, Observer

# A local maximum must stand out by this many times the solver's noise, on both sides.
PROMINENCE = 100
_TIE, _FINER = 10, 1e-4  # times the noise


@dataclass
class Extremum(Observer):
    """The maximum of an expression, or with sign -1 its minimum.

    A step that may hold a record is set aside, and searched only when some lane needs the room
    for another. By then most lanes have one, so a probe serves them all.
    """

    expression: Expr
    sign: int

    def attach(self, run: Run) -> None:
        super().attach(run)
        self._watch = run.watches(self.expression)
        # Only the first decides what is set aside. When the second grows depends on other lanes.
        self._at_ends, self._inside = recorded_cell(), recorded_cell()
        self._waiting, self._step, self._y = recorded_cell(), recorded(7), recorded(run.dynamics.n)
        self._search = Subroutine("extremum", self._emit_search)

    def prepare(self) -> None:
        self._at_ends.set(-math.inf)
        self._inside.set(-math.inf)

    def _see(self, value: Lanes, mask: Mask) -> None:
        self._at_ends.update(mask & ((value > self._at_ends.value) | value.isnan()), value)

    def resume(self, mask: Mask) -> None:
        self._see(self.sign * self._watch.value(self.run.here), mask)

    def pause(self, mask: Mask) -> None:
        with when(mask & self._waiting.is_set):
            self._search()

    def observe(self, step: Step, mask: Mask) -> None:
        a, b = (knot.times(self.sign) for knot in self._watch.ends)
        self._see(b.value, mask)
        # The reach is about twice the gain, so at most half the noise is given up.
        promising = mask & (reach(a, b) > self._watch.end_noise + self._at_ends.value)
        with when(promising):
            self.pause(promising)
            self._waiting.update(promising, 1)
            for i, value in enumerate(
                [step.start.t, step.h, self._watch.end_noise, *a[1:], *b[1:]]
            ):
                self._step.update(i, promising, value)
            if self.run.stepper.has_polynomial:
                self._search()
            else:
                copy(step.start.y, self._y, promising)

    def _emit_search(self) -> None:
        t, h, noise, *ends = (self._step[i] for i in range(7))
        a, b = Knot(lift(0), *ends[:2]), Knot(lift(1), *ends[2:])
        peak = self._watch.peak(Origin(t, h, self._y), a, b, noise, self._waiting.is_set, self.sign)
        self._inside.set(larger(peak.value, self._inside.value))
        self._waiting.set(0)

    def results(self, out: Block) -> None:
        self._search()
        best = larger(self._inside.value, self._at_ends.value)
        out[0] = where(self.run.in_window, self.sign * best, math.nan)


@dataclass
class TimeOfExtremum(Observer):
    """When an expression is largest, or with sign -1 smallest. Of equal peaks, the first counts."""

    expression: Expr
    sign: int

    def attach(self, run: Run) -> None:
        super().attach(run)
        self._watch = run.watches(self.expression)
        self._height, self._time = recorded_cell(), recorded_cell()
        self._leading = recorded_cell()  # the present rise has the record

    def prepare(self) -> None:
        self._height.set(-math.inf)
        self._time.set(math.nan)

    def _bar(self, noise: Lanes) -> Lanes:
        return muladd(
            where(self._leading.is_set | noise.isnan(), 0, noise), _TIE, self._height.value
        )

    def _see(self, value: Lanes, t: Lanes, noise: Lanes, mask: Mask) -> None:
        higher = mask & ((value > self._bar(noise)) | value.isnan())
        self._height.update(higher, value)
        self._time.update(higher, t)
        self._leading.update(higher, 1)
        self._leading.update(mask & (value < self._height.value), 0)

    def resume(self, mask: Mask) -> None:
        here = self.run.here
        self._see(self.sign * self._watch.value(here), here.t, self._watch.noise(here), mask)

    def observe(self, step: Step, mask: Mask) -> None:
        a, b = (knot.times(self.sign) for knot in self._watch.ends)
        noise = self._watch.end_noise
        promising = mask & (reach(a, b) > larger(b.value, self._bar(noise)))
        with when(promising):
            # A value is good long before its time is, so the search goes further.
            peak = self._watch.peak(Origin.of(step), a, b, _FINER * noise, promising, self.sign)
            time = muladd(peak.x, step.h, step.start.t)
            self._see(peak.value, time, noise, peak.value > -math.inf)
        self._see(b.value, step.end.t, noise, mask)

    def results(self, out: Block) -> None:
        out[0] = where(self._height.value.isnan(), math.nan, self._time.value)


@dataclass
class Range(Observer):
    """A rough minimum and maximum, from the ends of the steps in a span of time."""

    expression: Expr
    since: Expr
    until: Expr

    @property
    def size(self) -> int:
        return 3

    def attach(self, run: Run) -> None:
        super().attach(run)
        self._watch = run.watches(self.expression)
        self._low, self._high, self._noise = (recorded_cell() for _ in range(3))

    def prepare(self) -> None:
        self._low.set(math.inf)
        self._high.set(-math.inf)

    def resume(self, mask: Mask) -> None:
        if self.run.causes:
            self._see(self.run.here, self._watch.noise(self.run.here), mask)

    def observe(self, step: Step, mask: Mask) -> None:
        self._see(step.end, self._watch.end_noise, mask)

    def _see(self, point: Point, noise: Lanes, mask: Mask) -> None:
        run, value = self.run, self._watch.value(point)
        mask = mask & run.is_reached(run.setting(self.since), point.t)
        mask = mask & run.is_reached(point.t, run.setting(self.until))
        self._low.update(mask, smaller(value, self._low.value))
        self._high.update(mask, larger(value, self._high.value))
        self._noise.update(mask, larger(noise, self._noise.value))

    def results(self, out: Block) -> None:
        out.assign([self._low.value, self._high.value, self._noise.value])


class _Turning(Observer):
    """Shows `_see` the values at the ends of the steps, and at the maxima between them."""

    def _see(self, value: Lanes, noise: Lanes, mask: Mask) -> None:
        raise NotImplementedError

    def _follow(self, run: Run, expression: Expr) -> None:
        self.run, self._watch = run, run.watches(expression)

    def resume(self, mask: Mask) -> None:
        here = self.run.here
        self._see(self._watch.value(here), self._watch.noise(here), mask)

    def observe(self, step: Step, mask: Mask) -> None:
        (a, b), noise = self._watch.ends, self._watch.end_noise
        promising = mask & (reach(a, b) > muladd(0.1, noise, larger(a.value, b.value)))
        with when(promising):
            peak = self._watch.peak(Origin.of(step), a, b, noise, promising)
            self._see(peak.value, noise, peak.value > -math.inf)
        self._see(b.value, noise, mask)


@dataclass
class Peaks(_Turning):
    """The last local maxima. One counts once the value has risen to it and fallen from it."""

    expression: Expr
    count: int

    @property
    def size(self) -> int:
        return History.size(self.count, 1)

    def attach(self, run: Run) -> None:
        self._follow(run, self.expression)
        self._history = History(self.count, 1)
        self._rising, self._turn = recorded_cell(), recorded_cell()

    def prepare(self) -> None:
        self._history.clear()
        self._turn.set(math.inf)

    def _see(self, value: Lanes, noise: Lanes, mask: Mask) -> None:
        rising, turn = self._rising.is_set, self._turn.value
        further = where(rising, value - turn, turn - value)
        turned = mask & (further < -PROMINENCE * noise)
        self._history.push(turned & rising, [turn])
        self._rising.set(rising ^ turned)
        self._turn.update(turned | (mask & (further > 0)), value)

    def results(self, out: Block) -> None:
        self._history.results(out)


@dataclass
class Loops(_Turning):
    """The number of local maxima in a window of one period, whose end joins its start."""

    expression: Expr

    def attach(self, run: Run) -> None:
        self._follow(run, self.expression)
        # Directions are 1 or -1, and 0 until the value has moved.
        self._first, self._direction, self._turn, self._turns = (recorded_cell() for _ in range(4))

    def prepare(self) -> None:
        self._turn.set(math.nan)

    def _see(self, value: Lanes, noise: Lanes, mask: Mask) -> None:
        direction, change = self._direction.value, value - self._turn.value
        onward = change * direction > 0
        turned = mask & ~onward & (abs(change) > PROMINENCE * noise)
        self._turns.update(turned & (abs(direction) > 0), self._turns.value + 1)
        self._direction.update(turned, where(change > 0, 1, -1))
        self._first.update(self._first.value.equals(0), self._direction.value)
        self._turn.update(turned | (mask & (onward | change.isnan())), value)

    def results(self, out: Block) -> None:
        at_the_seam = where(self._first.value.equals(self._direction.value), 0, 1)
        out[0] = 0.5 * (self._turns.value + at_the_seam)
