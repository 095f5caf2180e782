"""Steps of a fixed length."""

from ..dynamics.dynamics import Point
from ..methods.step import STEP_BUDGET, Step
from ..run import Run
from ..settings import DIRECTION, MAX_STEP, MAX_STEPS
from ..simd import (
    Lanes,
    Mask,
    copy,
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
from .base import Integrals, StepControl, Trial

_PLAIN_WORK = 4096  # steps times states squared, between two looks at the flag that cancels a run


class FixedSteps(StepControl):
    """Steps of dt, counted from the last edge; the one that meets the next edge is shorter."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._origin, self._count, self._undefined, self._is_between = (
            recorded_cell() for _ in range(4)
        )

    def begin(self) -> None:
        self.restart(Mask(True))

    def restart(self, mask: Mask) -> None:
        self._origin.update(mask, self._run.t.value)
        self._count.update(mask, 0)
        self._is_between.update(mask, 0)

    def _dt(self) -> Lanes:
        return self._run.setting(MAX_STEP * DIRECTION)

    def lead_in(self, rounds: int) -> tuple[Counter, int]:
        """Take the steps that are plain in every lane with no masks and no bookkeeping."""
        run, taken = self._run, Counter()
        if run.has_window or run.cuts_steps or run.surfaces:  # something looks at single steps
            return taken, rounds
        dt, origin = self._dt(), self._origin.value
        plain = smaller(
            (run.edge.value - run.t.value) / dt - 1.5, run.setting(MAX_STEPS) - run.steps.value - 1
        )
        limit = larger(smaller(plain, max(1, _PLAIN_WORK // run.dynamics.n**2)), 0).least_whole()
        before = self._count.value
        with loop(limit) as stepping:
            count = self._count.value
            start = run.here
            start.t = muladd(count, dt, origin)
            end = run.stepper.attempt(start, dt, muladd(count + 1, dt, origin), STEP_BUDGET).end
            stepping.leave_if_any(~_sum_is_finite(end))  # the careful step will find out where
            copy(end.y, start.y)
            copy(end.f, start.f)
            self._count.set(count + 1)
            taken.add(1)
        run.t.set(muladd(self._count.value, dt, origin))
        run.steps.set(run.steps.value + (self._count.value - before))
        return taken, 1

    def attempt(self, integrals: Integrals) -> Trial:
        run, dt = self._run, self._dt()
        run.round_the_time(~self._is_between.is_set)  # regular times are computed, not summed
        regular = muladd(self._count.value + 1, dt, self._origin.value)
        slack = muladd(1e-9, abs(dt), 4e-16 * abs(regular))
        landing = (run.edge.value - regular) * run.setting(DIRECTION) <= slack
        # After a kink, the next step goes on to the regular time.
        h = where(landing, run.to_edge, where(self._is_between.is_set, run.time_to(regular), dt))
        t_end, self._is_short = where(landing, run.edge.value, regular), Mask(False)
        if run.surfaces:
            self._is_short = run.surfaces.aim.value < abs(h)
            h = where(self._is_short, run.surfaces.aim.value.copysign(dt), h)
            t_end, landing = (
                where(self._is_short, run.time_after(h), t_end),
                landing & ~self._is_short,
            )
        step = run.attempt(h, t_end)
        defined = _sum_is_finite(step.end)
        self._undefined.set(~defined)
        accepted = defined & ~run.surfaces.passed_in(step) if run.surfaces else defined
        return Trial(step, defined, accepted, landing)

    def commit(self, step: Step, accepted: Mask) -> None:
        self._count.update(accepted & ~self._is_short, self._count.value + 1)
        self._is_between.update(accepted, where(self._is_short, 1, 0))

    def in_trouble(self) -> Mask:
        return self._undefined.is_set

    def judge(self) -> None:
        self._run.end(self._undefined.is_set, Status.DIVERGED)


def _sum_is_finite(point: Point) -> Mask:
    """Additions only, because a short step keeps the multipliers busy."""
    total = local_cell(point.y[0])
    for i in span(1, point.y.size):
        total.set(total.value + point.y[i])
    return total.value.isfinite()
