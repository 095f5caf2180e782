"""What a run that is to settle reports of each of its spans."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from ...models.graph.expression import Expr
from ..dynamics.dynamics import Point
from ..methods.step import Step
from ..run import Run
from ..simd import (
    Block,
    Lanes,
    Mask,
    copy,
    larger,
    recorded,
    recorded_cell,
    smaller,
    span,
    when,
)
from ..status import Status
from .base import Observer
from .events import Recurring


@dataclass
class Course(Observer):
    """The first n states: their last values, rates, lows and highs, as the ends of steps show them.

    It stops the run after `budget` steps, which the last result tells.
    """

    n: int
    budget: Expr

    needs_window, work = False, "samples"

    @property
    def size(self) -> int:
        return 4 * self.n + 1

    def attach(self, run: Run) -> None:
        super().attach(run)
        self._low, self._high, self._is_spent = recorded(self.n), recorded(self.n), recorded_cell()

    def prepare(self) -> None:
        for block in (self._low, self._high):
            copy(self.run.here.y.part(0, self.n), block)

    def _see(self, y: Block, mask: Mask) -> None:
        for i in span(0, self.n):
            self._low.update(i, mask, smaller(y[i], self._low[i]))
            self._high.update(i, mask, larger(y[i], self._high[i]))

    def after_events(self, mask: Mask) -> None:
        self._see(self.run.here.y, mask)

    def observe(self, step: Step, mask: Mask) -> None:
        run = self.run
        self._see(step.end.y, mask)
        # A step that ends on an event must not be the last, or the event would be lost.
        is_spent = mask & (run.steps.value >= run.setting(self.budget)) & ~run.is_retaking
        self._is_spent.update(is_spent, 1)
        run.end(is_spent, Status.STOPPED)

    def results(self, out: Block) -> None:
        n, here = self.n, self.run.here
        for j, block in enumerate((here.y, here.f, self._low, self._high)):
            copy(block.part(0, n), out.part(j * n, n))
        out[4 * n] = self._is_spent.value


@dataclass
class Return(Recurring):
    """Of the crossings of a section after some time, the one with the least `distance`.

    The results are the count of crossings, and of that one its distance, its number, its time, the
    time of the one before, and its first n states. A distance within `gate` stops the run.
    """

    n: int
    section: Expr
    distance: Expr
    after: Expr
    gate: Expr

    needs_window = False

    @property
    def size(self) -> int:
        return 5 + self.n

    def attach(self, run: Run) -> None:
        self._listen(run, self.section)
        self._count, self._last, self._best = recorded_cell(), recorded_cell(), recorded(self.n + 4)

    def prepare(self) -> None:
        super().prepare()
        self._best[0] = math.inf
        self._last.set(self.run.t.value)

    def _fire(self, mask: Mask, t: Lanes, point: Callable[[], Point]) -> None:
        run = self.run
        with when(mask := mask & (t >= run.setting(self.after))):
            here = point()
            [distance] = run.dynamics.at(here, [self.distance])
            self._count.update(mask, self._count.value + 1)
            is_nearer = mask & (distance < self._best[0])
            for j, value in enumerate([distance, self._count.value, t, self._last.value]):
                self._best.update(j, is_nearer, value)
            copy(here.y.part(0, self.n), self._best.part(4, self.n), is_nearer)
            self._last.update(mask, t)
            run.end(mask & (distance <= run.setting(self.gate)), Status.STOPPED)

    def results(self, out: Block) -> None:
        out[0] = self._count.value
        copy(self._best, out.part(1, self.n + 4))
