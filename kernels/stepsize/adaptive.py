"""Steps whose length follows the error, and the ways in which they fail."""

from functools import reduce

from ...models.graph.expression import apply
from ..run import Run
from ..safeguards.forcing import ForcingLimit
from ..safeguards.resolution import resolution
from ..safeguards.sizes import SizeEstimator
from ..safeguards.stiffness import StiffnessDetector
from ..settings import DIRECTION, MAX_STEP, SPAN, Scale
from ..simd import (
    Lanes,
    Mask,
    all_finite,
    larger,
    local_cell,
    muladd,
    recorded_cell,
    smaller,
    when,
    where,
)
from ..status import HANDED_ON, Status
from .base import Integrals, StepControl, Trial
from .controller import Controller

_AFTER_UNDEFINED = 0.4  # the factor for a step that left the model's domain
# These are relative to |t|, whose own rounding error is 2^-53.
_SHORTEST_STEP, _SHORTEST_AFTER_EDGE, _AT_AN_EDGE = 2.0**-51, 1e-14, 1e-13
_STRETCH_TO_LAND = 1e-12  # a step that would end this close to the edge goes all the way
# A stalled point has blown up if a state is at its largest, and grows by this share in one step.
_ESCAPING = 1e-6
# On the way to a blow-up, a stop or an event may come sooner than t can tell. So a stalled point
# goes on, with t all but still,
# for at most this many tries, and while its steps stay below this share of |t|.
_OVERTIME_TRIES, _OVERTIME_STEP = 20_000, 1e-14
# Sizes are reviewed when a step fails at this share of |t| or of a part of the span, and each time
# that the count of steps has doubled, from this one on.
_SUSPICIOUS, _PART_OF_SPAN, _FIRST_REVIEW = 1e-11, 1e-3, 1024
_WITH_NOISE = 16  # steps between reviews, since noise grows with the states that it comes from


class AdaptiveSteps(StepControl):
    """Steps that are as long as the error estimate and the watched expressions allow."""

    def __init__(self, run: Run, detect_stiffness: bool) -> None:
        self._run = run
        self._controller = Controller(run.dynamics, run.stepper)
        self._h, self._undefined = recorded_cell(), recorded_cell()  # h has no sign
        # A pulse into a species that had all but vanished makes its logarithm leap.
        leaps = run.switches and Scale.LOGARITHM in run.dynamics.tolerances.scales
        self._last_edge = recorded_cell() if leaps else None
        self._stiffness = StiffnessDetector(run) if detect_stiffness else None
        self._overtime = recorded_cell() if run.stop or run.conditions else None  # counts the tries
        self._forcing = ForcingLimit(run)
        self._sizes = (
            SizeEstimator(run, self._forcing) if run.dynamics.tolerances.are_automatic else None
        )
        self._next_review, self._rejected = recorded_cell(), recorded_cell()

    def begin(self) -> None:
        if self._sizes:
            self._sizes.begin(Mask(True))
            self._next_review.set(_FIRST_REVIEW)
        self._h.set(self._guess())

    def _guess(self) -> Lanes:
        run = self._run
        longest = smaller(abs(run.setting(SPAN)), run.setting(MAX_STEP))
        return abs(self._controller.first_step(run.here, longest * run.setting(DIRECTION)))

    def after_events(self, mask: Mask) -> None:
        if self._overtime:
            self._overtime.update(mask, 0)
        if self._sizes:
            self._sizes.begin(mask)
        self._h.update(mask, self._guess())

    def at_an_event(self) -> Mask:
        pending = (condition.pending.is_set for condition in self._run.conditions)
        return reduce(Mask.__or__, pending)

    def restart(self, mask: Mask) -> None:
        self._controller.forget(mask)
        self._forcing.restart(mask)
        if self._last_edge:
            self._last_edge.update(mask, self._run.t.value)
        self._h.update(mask, larger(self._h.value, _SHORTEST_AFTER_EDGE * abs(self._run.t.value)))

    def attempt(self, integrals: Integrals) -> Trial:
        run, start, wanted = self._run, self._run.here, self._forcing(self._h.value)
        planned = wanted
        if run.stepper.chooses_steps:
            chosen, hopeless = run.stepper.choose(start, wanted * run.setting(DIRECTION))
            run.end(hopeless, HANDED_ON)
            wanted = where(run.is_retaking, wanted, chosen)
        landing = wanted >= abs(run.edge.value - start.t) * (1 - _STRETCH_TO_LAND)
        t_end = where(landing, run.edge.value, muladd(wanted, run.setting(DIRECTION), start.t))
        h = where(self._finer_than_t() & ~landing, wanted * run.setting(DIRECTION), t_end - start.t)
        step = run.attempt(run.to_the_cut(landing, h), t_end)
        error = self._controller.squared_error(step, integrals)
        defined = all_finite(step.end.f, run.dynamics.n)
        accepted = defined & (error <= 1)
        length = smaller(abs(step.h), wanted)  # rounding t must never undo a shrinking
        proposal = length * self._controller.factor(error, accepted)
        # A step that was cut short by an edge says little about the next.
        proposal = where(accepted & landing, larger(proposal, planned), proposal)
        proposal = where(defined, proposal, smaller(proposal, _AFTER_UNDEFINED * length))
        if run.watches:
            resolved, longest = resolution(run, step, length, error)
            accepted = accepted & resolved
            proposal = where(accepted & landing, proposal, smaller(proposal, longest))
        self._h.set(smaller(proposal, run.setting(MAX_STEP)))
        self._undefined.set(~defined | error.isnan())
        if self._stiffness:
            self._stiffness.weigh(step, accepted)
        self._rejected.set(~accepted)
        if self._overtime:
            self._overtime.update(self._overtime.is_set, self._overtime.value + 1)
        return Trial(step, accepted, landing)

    def _sizes_in_doubt(self) -> Mask:
        run = self._run
        part_of_span = run.setting(_SUSPICIOUS * _PART_OF_SPAN * apply("abs", SPAN))
        short = self._h.value < larger(_SUSPICIOUS * abs(run.t.value), part_of_span)
        doubt = (run.steps.value >= self._next_review.value) | (short & self._rejected.is_set)
        return doubt & ~self._overtime.is_set if self._overtime else doubt

    def retake(self, mask: Mask, h: Lanes) -> None:
        reach = larger(abs(h), abs(self._run.edge.value - self._run.t.value))
        self._h.update(mask, larger(reach, self._h.value))

    def _finer_than_t(self) -> Mask:
        """Where a step may be too short to change t: just after an edge, and in overtime."""
        finer, t = self._overtime.is_set if self._overtime else Mask(False), self._run.t.value
        if self._last_edge:
            finer = finer | (abs(t - self._last_edge.value) <= _AT_AN_EDGE * abs(t))
        return finer

    def _stalled(self) -> Mask:
        h, t = self._h.value, abs(self._run.t.value)
        stalled = ~(h > muladd(_SHORTEST_STEP, where(self._finer_than_t(), 0, t), 1e-305))
        if self._overtime:
            over = (self._overtime.value > _OVERTIME_TRIES) | (h > _OVERTIME_STEP * t)
            stalled = stalled | (self._overtime.is_set & over)
        return stalled

    def in_trouble(self) -> Mask:
        trouble = self._stalled() | self._sizes_in_doubt() if self._sizes else self._stalled()
        return trouble | self._stiffness.is_convinced if self._stiffness else trouble

    def judge(self) -> None:
        run, stalled = self._run, self._stalled()
        if self._stiffness:
            self._stiffness.hand_on(self._h.value)
        if self._sizes:
            due = self._sizes_in_doubt()
            with when(due):
                self._sizes.review(due, self._h.value)
                steps = run.steps.value
                following = where(self._sizes.has_noise.is_set, steps + _WITH_NOISE, 2 * steps)
                self._next_review.update(steps >= self._next_review.value, following)
        with when(stalled):
            # A model is often undefined just beyond a stop or an event, as sqrt(x) is for x <= 0.
            if run.stop:
                run.end(stalled & run.stop.all_but_holds(run.here), Status.STOPPED)
            for condition in run.conditions:
                near = stalled & ~condition.held.is_set & condition.trigger.all_but_holds(run.here)
                condition.pending.update(near, 1)
            if run.conditions:
                stalled = stalled & ~self.at_an_event()
            if self._overtime:
                reprieved = stalled & ~self._overtime.is_set
                self._overtime.update(reprieved, 1)
                stalled = stalled & ~reprieved
            escaping, here, tolerances = (
                local_cell(self._undefined.value),
                run.here,
                run.dynamics.tolerances,
            )
            for i, scale in tolerances.states():
                y, change = here.y[i], here.f[i] * self._h.value * run.setting(DIRECTION)
                if scale is Scale.LOGARITHM:
                    escaping.update(change > _ESCAPING, 1)
                else:
                    escaping.update((abs(y) >= tolerances.peaks[i]) & (change / y > _ESCAPING), 1)
            run.end(stalled & escaping.is_set, Status.DIVERGED)
            run.end(stalled, Status.STEP_TOO_SMALL)
