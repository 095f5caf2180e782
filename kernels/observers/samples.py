"""Values at given times."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...models.expression import Expr
from ..codegen.dynamics import Point, copy
from ..codegen.tolerances import NO_SIZE
from ..methods.step import Origin, Step
from ..run import Run
from ..settings import T_OPEN, Scale
from ..simd import Block, Lanes, Mask, larger, loop, muladd, recorded, recorded_cell, span, where
from .base import Observer


@dataclass
class Final(Observer):
    """Expressions at the end of the run."""

    expressions: tuple[Expr, ...]

    needs_window = False

    @property
    def size(self) -> int:
        return len(self.expressions)

    def results(self, out: Block) -> None:
        out.assign(self.run.dynamics.at(self.run.here, self.expressions))


@dataclass
class Sizes(Observer):
    """The largest |y| of each state at the ends of the steps, or for a logarithm its last value."""

    states: int

    needs_window = False

    @property
    def size(self) -> int:
        return self.states

    def results(self, out: Block) -> None:
        tolerances, y = self.run.dynamics.tolerances, self.run.here.y
        for i, scale in tolerances.states():
            largest = larger(abs(y[i]), tolerances.peaks[i])
            out[i] = y[i] if scale is Scale.LOGARITHM else where(largest > NO_SIZE, largest, 0)


@dataclass
class Initial(Observer):
    """The whole state where the window opens, from which the window can be run again."""

    states: int

    @property
    def size(self) -> int:
        return self.states

    def attach(self, run: Run) -> None:
        super().attach(run)
        self._y = recorded(self.states)

    def open(self, mask: Mask) -> None:
        copy(self.run.here.y, self._y, mask)

    def results(self, out: Block) -> None:
        for i in span(0, self.states):
            out[i] = where(self.run.in_window, self._y[i], math.nan)


@dataclass
class Samples(Observer):
    """Expressions at evenly spaced times from `first` to `last`; NaN where those lie outside the
    window or after a stop. The results are ordered by expression, then by time."""

    expressions: tuple[Expr, ...]
    first: Expr
    last: Expr
    count: int

    @property
    def size(self) -> int:
        return len(self.expressions) * self.count

    def attach(self, run: Run) -> None:
        super().attach(run)
        self._values, self._taken = recorded(self.size), recorded_cell()

    def prepare(self) -> None:
        for i in span(0, self.size):
            self._values[i] = math.nan

    def _next(self, mask: Mask, t: Lanes) -> tuple[Lanes, Mask]:
        run, k = self.run, self._taken.value
        spacing = run.setting((self.last - self.first) / max(self.count - 1, 1))
        time = muladd(k, spacing, run.setting(self.first))
        time = where(k < self.count - 1, time, run.setting(self.last))
        return time, mask & (k < self.count) & run.is_reached(time, t)

    def _take(self, point: Point, wanted: Mask, due: Mask) -> None:
        for j, value in enumerate(self.run.dynamics.at(point, self.expressions)):
            self._values.part(j * self.count, self.count).scatter(self._taken.value, wanted, value)
        self._taken.update(due, self._taken.value + 1)

    def open(self, mask: Mask) -> None:
        t = self.run.setting(T_OPEN)
        with loop(self.count) as sampling:
            time, due = self._next(mask, t)
            sampling.leave_if_none(due)
            rounding = 1e-12 * (abs(t) + abs(self.run.setting(self.last)))
            self._take(self.run.here, due & (abs(time - t) <= rounding), due)

    def observe(self, step: Step, mask: Mask) -> None:
        with loop(self.count) as sampling:
            time, due = self._next(mask, step.end.t)
            sampling.leave_if_none(due)
            self._take(self.run.stepper.probe(Origin.of(step), time - step.start.t), due, due)

    def results(self, out: Block) -> None:
        copy(self._values, out)
