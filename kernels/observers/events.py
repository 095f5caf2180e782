"""What happens at the moments when a condition turns true, or an event fires."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ...models.graph.expression import TIME, Expr, apply, walk
from ..dynamics.dynamics import Point
from ..events.trigger import Trigger
from ..events.watch import reach
from ..methods.step import Origin, Step
from ..run import Run
from ..simd import Block, Lanes, Mask, larger, muladd, recorded_cell, when, where
from ..status import Status
from .base import History, Observer

Occasion = Expr | str  # a condition, or the name of an event


@dataclass
class FirstTime(Observer):
    """The first time in the window at which a condition holds."""

    condition: Expr

    def attach(self, run: Run) -> None:
        super().attach(run)
        self._trigger, self._time = Trigger(run.watches, self.condition), recorded_cell()

    def prepare(self) -> None:
        self._time.set(math.nan)

    def resume(self, mask: Mask) -> None:
        here = self.run.here
        self._time.update(mask & self._time.value.isnan() & self._trigger.holds(here), here.t)

    def observe(self, step: Step, mask: Mask) -> None:
        fraction = self._trigger.first(step, mask & self._time.value.isnan())
        self._time.update(fraction < math.inf, self.run.time_after(fraction * step.h))

    def results(self, out: Block) -> None:
        run, time = self.run, self._time.value
        if TIME in walk([self.condition]):  # as t >= t_end, which no step has seen
            holds = run.dynamics.holds(run.here, run.at_an_instant([self.condition])[0])
            time = where(time.isnan() & run.in_window & holds, run.t.value, time)
        out[0] = time


@dataclass
class FirstFiring(Observer):
    """The first time in the window at which an event fires."""

    name: str
    work = "samples"

    def attach(self, run: Run) -> None:
        super().attach(run)
        self._time = recorded_cell()

    def prepare(self) -> None:
        self._time.set(math.nan)

    def event(self, name: str, mask: Mask) -> None:
        if name == self.name:
            self._time.update(mask & self._time.value.isnan(), self.run.t.value)

    def results(self, out: Block) -> None:
        out[0] = self._time.value


class Recurring(Observer):
    """Calls `_fire` each time an event fires, or a condition turns true: inside a step, or by a
    jump at an edge."""

    def _listen(self, run: Run, occasion: Occasion) -> None:
        self.run, self._occasion, self._held = run, occasion, recorded_cell()
        self._trigger = Trigger(run.watches, occasion) if isinstance(occasion, Expr) else None

    def _fire(self, mask: Mask, t: Lanes, point: Callable[[], Point]) -> None:
        raise NotImplementedError

    def _fire_inside(self, trigger: Trigger, step: Step, mask: Mask) -> None:
        fraction = trigger.first(step, mask)
        with when(fraction < math.inf):
            t = self.run.time_after(fraction * step.h)
            probe = partial(self.run.stepper.probe, Origin.of(step), fraction * step.h)
            self._fire(fraction < math.inf, t, probe)

    def prepare(self) -> None:
        self._held.set(1)

    def event(self, name: str, mask: Mask) -> None:
        if name == self._occasion:
            self._fire(mask, self.run.t.value, lambda: self.run.here)

    def resume(self, mask: Mask) -> None:
        if self._trigger:
            holds = self._trigger.holds(self.run.here)
            self._fire(mask & holds & ~self._held.is_set, self.run.t.value, lambda: self.run.here)
            self._held.update(mask, where(holds, 1, 0))

    def observe(self, step: Step, mask: Mask) -> None:
        if self._trigger:
            self._fire_inside(self._trigger, step, mask)
            self._held.update(mask, where(self._trigger.holds_after(step), 1, 0))


@dataclass
class Count(Recurring):
    """How often something occurs in the window."""

    occasion: Occasion

    def __post_init__(self) -> None:
        self.work = "watches" if isinstance(self.occasion, Expr) else "samples"

    def attach(self, run: Run) -> None:
        self._listen(run, self.occasion)
        self._count = recorded_cell()

    def _fire(self, mask: Mask, t: Lanes, point: Callable[[], Point]) -> None:
        self._count.update(mask, self._count.value + 1)

    def _fire_inside(self, trigger: Trigger, step: Step, mask: Mask) -> None:
        self._count.set(self._count.value + trigger.count(step, mask))

    def results(self, out: Block) -> None:
        out[0] = where(self.run.in_window, self._count.value, math.nan)


class _Recording(Recurring):
    """Keeps a row for each of the last occasions."""

    _history: History

    def prepare(self) -> None:
        super().prepare()
        self._history.clear()

    def results(self, out: Block) -> None:
        self._history.results(out)


@dataclass
class Section(_Recording):
    """Expressions on a Poincaré section, at its last crossings or at its first."""

    expressions: tuple[Expr, ...]
    occasion: Occasion
    count: int
    keep_first: bool = False

    @property
    def size(self) -> int:
        return History.size(self.count, len(self.expressions))

    def attach(self, run: Run) -> None:
        self._listen(run, self.occasion)
        self._history, self._seen = History(self.count, len(self.expressions)), recorded_cell()

    def _fire(self, mask: Mask, t: Lanes, point: Callable[[], Point]) -> None:
        run = self.run
        self._history.push(mask, run.dynamics.at(point(), run.at_an_instant(self.expressions)))
        if self.keep_first:
            self._seen.update(mask, self._seen.value + 1)
            run.end(mask & (self._seen.value >= self.count), Status.STOPPED)


@dataclass
class Cycles(_Recording):
    """For each rise through a level: its time, and the height and time of the highest point
    since the rise before."""

    expression: Expr
    level: Expr
    count: int

    @property
    def size(self) -> int:
        return History.size(self.count, 3)

    def attach(self, run: Run) -> None:
        self._listen(run, apply("lt", self.level, self.expression))
        self._watch, self._history = run.watches(self.expression), History(self.count, 3)
        self._height, self._when = recorded_cell(), recorded_cell()

    def _fire(self, mask: Mask, t: Lanes, point: Callable[[], Point]) -> None:
        self._history.push(mask, [t, self._height.value, self._when.value])
        self._height.update(mask, self.run.setting(self.level))
        self._when.update(mask, t)

    def _see(self, value: Lanes, t: Lanes, mask: Mask) -> None:
        higher = mask & (value > self._height.value)
        self._height.update(higher, value)
        self._when.update(higher, t)

    def resume(self, mask: Mask) -> None:
        super().resume(mask)
        self._see(self._watch.value(self.run.here), self.run.t.value, mask)

    def observe(self, step: Step, mask: Mask) -> None:
        super().observe(step, mask)
        a, b = self._watch.ends
        promising = mask & (reach(a, b) > larger(b.value, self._height.value))
        with when(promising):
            peak = self._watch.peak(Origin.of(step), a, b, self._watch.end_noise, promising)
            self._see(peak.value, muladd(peak.x, step.h, step.start.t), promising)
        self._see(b.value, step.end.t, mask)
