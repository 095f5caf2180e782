"""Steps whose length follows the error, and the ways in which they fail."""

from ..codegen.dynamics import all_finite
from ..methods.step import Step
from ..run import Run
from ..settings import DIRECTION, MAX_STEP, SPAN, T_END, Scale
from ..simd import Mask, larger, local_cell, muladd, recorded_cell, smaller, span, when, where
from ..status import STIFF, Status
from .base import Integrals, StepControl, Trial
from .controller import Controller
from .resolution import resolution

# A point counts as stiff after this many more steps at the stability limit than away from it,
# if so many steps of that length are still to come.
_STIFF_EVIDENCE, _STIFF_STEPS_AHEAD = 50, 5000
_AFTER_UNDEFINED = 0.4  # the factor for a step that left the model's domain
# These are relative to |t|, whose own rounding error is 2^-53.
_SHORTEST_STEP, _SHORTEST_AFTER_EDGE, _AT_AN_EDGE = 2.0**-51, 1e-14, 1e-13
_STRETCH_TO_LAND = 1e-12  # a step that would end this close to the edge goes all the way
# A stalled point has blown up if a state is this large, and grows by this share in one step.
_LARGE, _LARGE_LOGARITHM, _ESCAPING = 50, 4, 1e-6


class AdaptiveSteps(StepControl):
    """Steps that are as long as the error estimate and the watched expressions allow."""

    def __init__(self, run: Run, detect_stiffness: bool) -> None:
        self._run = run
        self._controller = Controller(run.dynamics, run.stepper.error_exponent)
        self._h, self._undefined = recorded_cell(), recorded_cell()  # h has no sign
        # A pulse into a species that had all but vanished makes its logarithm leap.
        leaps = run.switches and Scale.LOGARITHM in run.dynamics.scales
        self._last_edge = recorded_cell() if leaps else None
        self._evidence = recorded_cell() if detect_stiffness else None

    def begin(self) -> None:
        run = self._run
        longest = smaller(abs(run.setting(SPAN)), run.setting(MAX_STEP))
        self._h.set(abs(self._controller.first_step(run.here, longest * run.setting(DIRECTION))))

    def restart(self, mask: Mask) -> None:
        self._controller.forget(mask)
        if self._last_edge:
            self._last_edge.update(mask, self._run.t.value)
        self._h.update(mask, larger(self._h.value, _SHORTEST_AFTER_EDGE * abs(self._run.t.value)))

    def attempt(self, integrals: Integrals) -> Trial:
        run, start, wanted = self._run, self._run.here, self._h.value
        landing = wanted >= abs(run.edge.value - start.t) * (1 - _STRETCH_TO_LAND)
        t_end = where(landing, run.edge.value, muladd(wanted, run.setting(DIRECTION), start.t))
        h = where(self._at_an_edge() & ~landing, wanted * run.setting(DIRECTION), t_end - start.t)
        step = run.attempt(h, t_end)
        error = self._controller.squared_error(step, integrals(step))
        defined = all_finite(step.end.f, run.dynamics.n)
        accepted = defined & (error <= 1)
        length = smaller(abs(step.h), wanted)  # rounding t must never undo a shrinking
        proposal = length * self._controller.factor(error, accepted)
        # A step that was cut short by an edge says little about the next.
        proposal = where(accepted & landing, larger(proposal, wanted), proposal)
        proposal = where(defined, proposal, smaller(proposal, _AFTER_UNDEFINED * length))
        if run.watches:
            resolved, longest = resolution(run, step, length, error)
            accepted = accepted & resolved
            proposal = where(accepted & landing, proposal, smaller(proposal, longest))
        self._h.set(smaller(proposal, run.setting(MAX_STEP)))
        self._undefined.set(~defined | error.isnan())
        self._weigh_stiffness(step, accepted)
        return Trial(step, accepted, landing)

    def _weigh_stiffness(self, step: Step, accepted: Mask) -> None:
        if self._evidence and step.at_stability_limit:
            limited = step.at_stability_limit()
            ahead = abs(self._run.setting(T_END) - step.end.t) > _STIFF_STEPS_AHEAD * abs(step.h)
            change = where(limited & ahead, 1, -1)
            self._evidence.update(accepted, larger(self._evidence.value + change, 0))

    def retake(self, mask: Mask, step: Step) -> None:
        self._h.update(mask, larger(abs(step.h), self._h.value))

    def _at_an_edge(self) -> Mask:
        """Where t has hardly left the last edge. There a step may be too short to change t."""
        if not self._last_edge:
            return Mask(False)
        t = self._run.t.value
        return abs(t - self._last_edge.value) <= _AT_AN_EDGE * abs(t)

    def _stalled(self) -> Mask:
        shortest = muladd(
            _SHORTEST_STEP, where(self._at_an_edge(), 0, abs(self._run.t.value)), 1e-305
        )
        return ~(self._h.value > shortest)

    def in_trouble(self) -> Mask:
        stalled = self._stalled()
        return stalled | (self._evidence.value >= _STIFF_EVIDENCE) if self._evidence else stalled

    def judge(self) -> None:
        run, stalled = self._run, self._stalled()
        if self._evidence:
            run.end(self._evidence.value >= _STIFF_EVIDENCE, STIFF)
        with when(stalled):
            # In a blow-up, a state is large and doubles within a few such steps.
            escaping, here = local_cell(self._undefined.value), run.here
            for start, stop, _, _ in run.dynamics.tolerance_runs():
                logarithm = run.dynamics.scales[start] is Scale.LOGARITHM
                for i in span(start, stop):
                    y, change = here.y[i], here.f[i] * self._h.value * run.setting(DIRECTION)
                    growing = (
                        (y > _LARGE_LOGARITHM) & (change > _ESCAPING)
                        if logarithm
                        else (abs(y) > _LARGE) & (change / y > _ESCAPING)
                    )
                    escaping.update(growing, 1)
            run.give_up(stalled & escaping.is_set, Status.DIVERGED)
            run.give_up(stalled, Status.STEP_TOO_SMALL)
