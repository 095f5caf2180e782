"""Values at given times."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...models.graph.expression import TIME, Expr, fingerprint, symbol, walk
from ..events.causes import slack
from ..methods.step import Origin, Step
from ..run import Run
from ..settings import DIRECTION, T_END, T_OPEN, T_START
from ..simd import (
    Block,
    Lanes,
    Mask,
    Real,
    copy,
    lift,
    loop,
    muladd,
    recorded,
    recorded_cell,
    span,
    when,
    where,
)
from ..simd.memory import send
from .base import Observer

_MANY = 32  # samples: from so many on, an interpolant serves in place of probes


@dataclass
class Final(Observer):
    """Expressions at the end of the run."""

    expressions: tuple[Expr, ...]

    needs_window, work = False, "samples"

    @property
    def size(self) -> int:
        return len(self.expressions)

    def results(self, out: Block) -> None:
        out.assign(self.run.dynamics.at(self.run.here, self.run.at_an_instant(self.expressions)))


@dataclass
class Initial(Observer):
    """The whole state where the window opens, from which the window can be run again."""

    states: int
    work = "samples"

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
    window or after a stop.

    They can be many, so they go straight into the caller's arrays, and not through the record.
    """

    expressions: tuple[Expr, ...]
    first: Expr
    last: Expr
    count: int
    work = "samples"

    @property
    def size(self) -> int:
        return 0

    @property
    def arrays(self) -> dict[str, int]:
        name = fingerprint([self.first, self.last])
        return {
            f"#samples{name}.{self.count}.{j}": self.count for j in range(len(self.expressions))
        }

    @property
    def are_many(self) -> bool:
        return self.count >= _MANY

    def attach(self, run: Run) -> None:
        super().attach(run)
        self._taken = recorded_cell()
        run.stepper.is_interpolated |= self.are_many

    def _next(self, mask: Mask, t: Lanes) -> tuple[Lanes, Mask]:
        run, k = self.run, self._taken.value
        spacing = run.setting((self.last - self.first) / max(self.count - 1, 1))
        time = muladd(k, spacing, run.setting(self.first))
        time = where(k < self.count - 1, time, run.setting(self.last))
        if run.causes:  # a sample that rounding puts just after an event still comes before it
            t = muladd(self._slack(t), run.setting(DIRECTION), t)
        return time, mask & (k < self.count) & run.is_reached(time, t)

    def _take(self, values: Sequence[Real], due: Mask) -> None:
        for name, value in zip(self.arrays, values, strict=True):
            send(muladd(8, self._taken.value, self.run.setting(symbol(name))), due, lift(value))
        self._taken.update(due, self._taken.value + 1)

    def _waits_at_the_start(self, t: Lanes) -> Mask:
        """A sample there sees the first events. The first step takes it."""
        start, end = map(self.run.setting, (T_START, T_END))
        return t.equals(start) & ~t.equals(end) if self.run.causes else Mask(False)

    def _until(self, step: Step) -> Lanes:
        """Samples at the end of the step are left to the next, where a condition holds there."""
        run, t = self.run, step.end.t
        for condition in run.conditions:
            waits = condition.holds_already(step.end) & ~step.end.t.equals(run.setting(T_END))
            t = where(waits, muladd(-3 * self._slack(t), run.setting(DIRECTION), step.end.t), t)
        return t

    def _slack(self, t: Lanes) -> Lanes:
        return slack(abs(t) + abs(self.run.setting(self.first)))

    def open(self, mask: Mask) -> None:
        t = self.run.setting(T_OPEN)
        with loop(self.count) as sampling:
            time, due = self._next(mask, t)
            is_now = abs(time - t) <= 1e-12 * (abs(t) + abs(self.run.setting(self.last)))
            due = due & ~(is_now & self._waits_at_the_start(t))
            sampling.leave_if_none(due)
            values = self.run.dynamics.at(self.run.here, self.run.at_an_instant(self.expressions))
            self._take([where(is_now, value, math.nan) for value in values], due)

    def observe(self, step: Step, mask: Mask) -> None:
        dynamics, used = self.run.dynamics, set(walk(self.expressions))
        expressions = self.run.at_an_instant(self.expressions)
        states = {i: x for i, x in enumerate(dynamics.states) if x in used}
        with when(self._next(mask, step.end.t)[1]):
            until = self._until(step)
            dense = step.interpolate(list(states)) if step.interpolate and self.are_many else None
            with loop(self.count) as sampling:
                time, due = self._next(mask, until)
                sampling.leave_if_none(due)
                if dense:
                    known = dict(zip(states.values(), dense(self.run.time_to(time)), strict=True))
                    values = dynamics.at(step.end, expressions, known | {TIME: time})
                else:
                    point = self.run.stepper.probe(Origin.of(step), self.run.time_to(time))
                    values = dynamics.at(point, expressions, {TIME: time})
                self._take(values, due)

    def results(self, out: Block) -> None:
        has_a_point = self.run.setting(symbol(next(iter(self.arrays)))) > 0
        with loop(self.count) as filling:
            missing = has_a_point & (self._taken.value < self.count)
            filling.leave_if_none(missing)
            self._take([math.nan] * len(self.expressions), missing)
