"""Steps of a fixed length."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..codegen.dynamics import Point, copy
from ..methods.step import STEP_BUDGET, Step
from ..problem import DIRECTION, MAX_STEP, MAX_STEPS
from ..simd import (
    Lanes,
    Mask,
    larger,
    local_cell,
    loop,
    muladd,
    recorded_cell,
    smaller,
    span,
    where,
)
from ..simd.memory import Counter
from ..status import Status

if TYPE_CHECKING:
    from ..integrator import Integrator


class FixedPace:
    """Steps of dt, counted from the last edge; the one that meets the next edge is shorter."""

    _RUSH = 4096

    def __init__(self, run: Integrator) -> None:
        self._run = run
        self._origin, self._count, self._undefined = (recorded_cell() for _ in range(3))

    def begin(self) -> None:
        pass

    def restart(self, mask: Mask) -> None:
        self._origin.update(mask, self._run.t.value)
        self._count.update(mask, 0)

    def _dt(self) -> Lanes:
        return self._run.setting(MAX_STEP * DIRECTION)

    def rush(self) -> Counter:
        """Take the steps that are plain in every lane with no masks and no bookkeeping."""
        run, rounds = self._run, Counter()
        if run.sees_steps:
            return rounds
        dt, origin = self._dt(), self._origin.value
        plain = smaller(
            (run.edge.value - run.t.value) / dt - 1.5, run.setting(MAX_STEPS) - run.steps.value - 1
        )
        limit = larger(smaller(plain, max(1, self._RUSH // run.dynamics.n**2)), 0).least_whole()
        before = self._count.value
        with loop(limit) as rushing:
            count = self._count.value
            start = run.here
            start.t = muladd(count, dt, origin)
            end = run.stepper.attempt(start, dt, muladd(count + 1, dt, origin), STEP_BUDGET).end
            rushing.leave_if_any(~_sum_is_finite(end))  # the careful step will find out where
            copy(end.y, start.y)
            copy(end.f, start.f)
            self._count.set(count + 1)
            rounds.add(1)
        run.t.set(muladd(self._count.value, dt, origin))
        run.steps.set(run.steps.value + (self._count.value - before))
        return rounds

    def patience(self, rounds: int) -> int:
        return rounds if self._run.sees_steps else 1

    def attempt(self) -> tuple[Step, Mask, Mask]:
        run, start, dt = self._run, self._run.here, self._dt()
        regular = muladd(self._count.value + 1, dt, self._origin.value)
        slack = muladd(1e-9, abs(dt), 4e-16 * abs(regular))
        landing = (run.edge.value - regular) * run.setting(DIRECTION) <= slack
        h = where(landing, run.edge.value - start.t, dt)
        step = run.stepper.attempt(start, h, where(landing, run.edge.value, regular), STEP_BUDGET)
        for watch in run.watches.values():
            watch.follow(step)
        defined = _sum_is_finite(step.end)
        self._undefined.set(~defined)
        return step, defined, landing

    def retake(self, mask: Mask, step: Step) -> None:
        pass

    def commit(self, accepted: Mask) -> None:
        self._count.update(accepted, self._count.value + 1)

    def in_trouble(self) -> Mask:
        return self._undefined.is_set

    def judge(self) -> None:
        self._run.fail(self._undefined.is_set, Status.DIVERGED)


def _sum_is_finite(point: Point) -> Mask:
    """Additions only, because a short step keeps the multipliers busy."""
    total = local_cell(point.y[0])
    for i in span(1, point.y.size):
        total.set(total.value + point.y[i])
    return total.value.isfinite()
