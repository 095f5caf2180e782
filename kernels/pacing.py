"""How long each step is: chosen by the error, or fixed."""

from __future__ import annotations

import math

from ..models.expression import apply
from .control import Controller
from .dynamics import Point
from .integrator import DIRECTION, STEP_BUDGET, Integrator, all_finite
from .methods import Tableau
from .problem import ATOL, MAX_STEP, MAX_STEPS, RTOL, T_END, T_START, Scale
from .simd import (
    Lanes,
    Mask,
    larger,
    local_cell,
    loop,
    muladd,
    recorded_cell,
    smaller,
    span,
    when,
    where,
)
from .simd.exponential import rough_exp2, rough_log2
from .simd.memory import Counter
from .status import STIFF, Status
from .stepper import Step
from .watch import Watch

_LONGEST_STEP = T_END - T_START
# A point counts as stiff after this many more steps at the stability limit than away from it,
# if so many steps of that length are still to come.
_STIFF_EVIDENCE, _STIFF_STEPS_AHEAD = 50, 5000


class AdaptivePace:
    def __init__(self, run: Integrator) -> None:
        self._run = run
        self._controller = Controller(run.dynamics, run.problem.method.error_exponent)
        self._h, self._undefined = recorded_cell(), recorded_cell()  # h has no sign
        # A pulse into a species that had all but vanished makes its logarithm leap.
        leaps = run.switches and Scale.LOGARITHM in run.problem.scales
        self._last_edge = recorded_cell() if leaps else None
        self._evidence = recorded_cell() if run.problem.detect_stiffness else None

    def begin(self) -> None:
        run = self._run
        longest = smaller(abs(run.setting(_LONGEST_STEP)), run.setting(MAX_STEP))
        self._h.set(abs(self._controller.first_step(run.here, longest * run.setting(DIRECTION))))

    def restart(self, mask: Mask) -> None:
        self._controller.forget(mask)
        if self._last_edge:
            self._last_edge.update(mask, self._run.t.value)
        self._h.update(mask, larger(self._h.value, 1e-14 * abs(self._run.t.value)))

    def rush(self) -> Counter:
        return Counter()

    def patience(self, rounds: int) -> int:
        return rounds

    def attempt(self) -> tuple[Step, Mask, Mask]:
        """Return the step, where it is good, and where it ends on the edge."""
        run, start, wanted = self._run, self._run.here, self._h.value
        landing = wanted >= abs(run.edge.value - start.t) * (1 - 1e-12)
        t_end = where(landing, run.edge.value, muladd(wanted, run.setting(DIRECTION), start.t))
        h = where(self._at_an_edge() & ~landing, wanted * run.setting(DIRECTION), t_end - start.t)
        step = run.stepper.attempt(start, h, t_end, STEP_BUDGET)
        integrals = [
            (place, where(run.in_window, tolerance, math.inf))
            for observer in run.observers
            for place, tolerance in observer.integrals(step)
        ]
        error = self._controller.squared_error(step, integrals)
        defined = all_finite(step.end.f, run.dynamics.n)
        accepted = defined & (error <= 1)
        length = smaller(abs(step.h), wanted)  # rounding t must never undo a shrinking
        proposal = length * self._controller.factor(error, accepted)
        # A step that was cut short by an edge says little about the next.
        proposal = where(accepted & landing, larger(proposal, wanted), proposal)
        proposal = where(defined, proposal, smaller(proposal, 0.4 * length))
        if run.watches:
            resolved, longest = self._resolution(step, length, error)
            accepted = accepted & resolved
            proposal = where(accepted & landing, proposal, smaller(proposal, longest))
        self._h.set(smaller(proposal, run.setting(MAX_STEP)))
        self._undefined.set(~defined | error.isnan())
        self._weigh_stiffness(step, accepted)
        return step, accepted, landing

    def _resolution(self, step: Step, length: Lanes, error: Lanes) -> tuple[Mask, Lanes]:
        """Whether the step resolves what is watched, and about the longest step that would."""
        run, explicit = self._run, self._run.is_explicit
        # Where the method is exact, as for a polynomial, nothing else keeps the steps short.
        exact = error < 1e-12
        share = where(exact, 1e-4, 1e-2)
        if not explicit:
            # The slopes of stiff states are rough, and a peak's error is the square of theirs.
            share = smaller(share, run.setting(0.2 * apply("sqrt", RTOL)))
        worst = local_cell(1e-3)

        def check(watch: Watch, mask: Mask) -> None:
            mask = mask if watch in run.stop_watches else mask & run.in_window
            worst.set(larger(where(mask, watch.roughness(step, share), 0), worst.value))

        for watch in run.watches.values():
            watch.follow(step)
        # A tight tolerance already resolves what is linear in the states.
        linear = [watch for watch in run.watches.values() if watch.is_affine and explicit]
        for watch in run.watches.values():
            if watch not in linear:
                check(watch, Mask(True))
        longest = local_cell(math.inf)

        def limit() -> None:
            change = larger(muladd(rough_log2(worst.value), -1 / 3, -0.3), -2)
            longest.update(worst.value > 1e-3, length * rough_exp2(change))

        if len(linear) < len(run.watches):
            limit()
        doubtful = exact | (run.setting(RTOL) > 1e-7) | (run.setting(ATOL) > 1e-7)
        with when(doubtful):
            for watch in linear:
                check(watch, doubtful)
            limit()
        # A jump is never resolved, only narrowed down.
        shortest = 1e-11 * larger(abs(step.end.t), 1e-6 * abs(run.setting(_LONGEST_STEP)))
        return (worst.value <= 1) | (length <= 2 * shortest), larger(longest.value, shortest)

    def _weigh_stiffness(self, step: Step, accepted: Mask) -> None:
        method = self._run.problem.method
        if self._evidence and step.stiffness and isinstance(method, Tableau):
            limited = step.stiffness() > (0.6 * method.stability_limit) ** 2
            ahead = abs(self._run.setting(T_END) - step.end.t) > _STIFF_STEPS_AHEAD * abs(step.h)
            change = where(limited & ahead, 1, -1)
            self._evidence.update(accepted, larger(self._evidence.value + change, 0))

    def retake(self, mask: Mask, step: Step) -> None:
        self._h.update(mask, larger(abs(step.h), self._h.value))

    def commit(self, accepted: Mask) -> None:
        pass

    def _at_an_edge(self) -> Mask:
        """Where t has hardly left the last edge. There a step may be too short to change t."""
        if not self._last_edge:
            return Mask(False)
        t = self._run.t.value
        return abs(t - self._last_edge.value) <= 1e-13 * abs(t)

    def _stalled(self) -> Mask:
        shortest = muladd(2.0**-51, where(self._at_an_edge(), 0, abs(self._run.t.value)), 1e-305)
        return ~(self._h.value > shortest)

    def in_trouble(self, accepted: Mask) -> Mask:
        stalled = self._stalled()
        return stalled | (self._evidence.value >= _STIFF_EVIDENCE) if self._evidence else stalled

    def judge(self) -> None:
        """Give a status to the lanes in trouble."""
        run, stalled = self._run, self._stalled()
        if self._evidence:
            run.fail(self._evidence.value >= _STIFF_EVIDENCE, STIFF)
        with when(stalled):
            # In a blow-up, a state is large and doubles within a few such steps.
            escaping, here = local_cell(self._undefined.value), run.here
            for start, stop, _, _ in run.dynamics.tolerance_runs():
                logarithm = run.problem.scales[start] is Scale.LOGARITHM
                for i in span(start, stop):
                    y, change = here.y[i], here.f[i] * self._h.value * run.setting(DIRECTION)
                    growing = (
                        (y > 4) & (change > 1e-6)
                        if logarithm
                        else (abs(y) > 50) & (change / y > 1e-6)
                    )
                    escaping.update(growing, 1)
            run.give_up(stalled & escaping.is_set, Status.DIVERGED)
            run.give_up(stalled, Status.STEP_TOO_SMALL)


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
            for old, new in ((start.y, end.y), (start.f, end.f)):
                for i in span(0, old.size):
                    old[i] = new[i]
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

    def in_trouble(self, accepted: Mask) -> Mask:
        return self._undefined.is_set

    def judge(self) -> None:
        self._run.fail(self._undefined.is_set, Status.DIVERGED)


def _sum_is_finite(point: Point) -> Mask:
    """Additions only, because a short step keeps the multipliers busy."""
    total = local_cell(point.y[0])
    for i in span(1, point.y.size):
        total.set(total.value + point.y[i])
    return total.value.isfinite()
