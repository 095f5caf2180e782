"""Steps whose length follows the error, and the ways in which they fail."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from ..codegen.dynamics import all_finite
from ..methods import Tableau
from ..methods.step import STEP_BUDGET, Step
from ..problem import DIRECTION, MAX_STEP, SPAN, T_END, Scale
from ..simd import (
    Mask,
    larger,
    local_cell,
    muladd,
    recorded_cell,
    smaller,
    span,
    when,
    where,
)
from ..simd.memory import Counter
from ..status import STIFF, Status
from .controller import Controller
from .resolution import resolution

if TYPE_CHECKING:
    from ..integrator import Integrator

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
        longest = smaller(abs(run.setting(SPAN)), run.setting(MAX_STEP))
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
        for watch in run.watches.values():
            watch.follow(step)
        if run.watches:
            resolved, longest = resolution(run, step, length, error)
            accepted = accepted & resolved
            proposal = where(accepted & landing, proposal, smaller(proposal, longest))
        self._h.set(smaller(proposal, run.setting(MAX_STEP)))
        self._undefined.set(~defined | error.isnan())
        self._weigh_stiffness(step, accepted)
        return step, accepted, landing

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

    def in_trouble(self) -> Mask:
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
