"""Steps whose length follows the error."""

from functools import reduce

from ...models.structure.reads import Reads
from ..methods.step import Step
from ..run import Run
from ..safeguards.floors import Floors
from ..safeguards.narrow import NarrowFeatures, arguments_of
from ..safeguards.resolution import resolution
from ..safeguards.sizes import SizeEstimator
from ..safeguards.stalls import Stalls
from ..safeguards.stiffness import StiffnessDetector
from ..settings import DIRECTION, MAX_STEP, SPAN
from ..simd import Block, Mask, all_finite, larger, recorded_cell, smaller, when, where
from ..status import NO_SERIES
from .base import Integrals, StepControl, Trial
from .controller import Controller

_AFTER_UNDEFINED = 0.4  # the factor for a step that left the model's domain
_STRETCH_TO_LAND = 1e-12  # a step that would end this close to the edge goes all the way
# Sizes are reviewed after two failures in a row, and each time that the count of steps has doubled
# from this one on.
_FIRST_REVIEW = 256
_WITH_NOISE = 16  # steps until the next review, where rounding has held the steps back


class AdaptiveSteps(StepControl):
    """Steps that are as long as the error estimate and the safeguards allow."""

    def __init__(
        self, run: Run, reads: Reads, measured: Block, detect_stiffness: bool, may_run_out: bool
    ) -> None:
        self._run = run
        self._controller = Controller(run.dynamics, run.stepper)
        self._h = recorded_cell()  # it has no sign
        self._stalls = Stalls(run, may_run_out)
        self._stiffness = StiffnessDetector(run) if detect_stiffness else None
        self._narrow = NarrowFeatures(run, found) if (found := arguments_of(run)) else None
        self._sizes = None
        if run.dynamics.tolerances.are_automatic:
            self._sizes = SizeEstimator(run, measured)
            self.floors = Floors(run, self._sizes, reads)
        self._next_review, self._failures = recorded_cell(), recorded_cell()

    def begin(self) -> None:
        self._next_review.set(_FIRST_REVIEW)
        self.after_events(Mask(True))
        self.restart(Mask(True))

    def after_events(self, mask: Mask) -> None:
        run = self._run
        if self._sizes:
            self._sizes.begin(mask)
        longest = smaller(abs(run.setting(SPAN)), run.setting(MAX_STEP))
        self._h.update(
            mask, self._controller.first_step(run.here, longest * run.setting(DIRECTION))
        )

    def at_an_event(self) -> Mask:
        pending = (condition.pending.is_set for condition in self._run.conditions)
        return reduce(Mask.__or__, pending)

    def restart(self, mask: Mask) -> None:
        self._controller.forget(mask)
        if self._narrow:
            self._h.update(mask, smaller(self._narrow.restart(mask, self._h.value), self._h.value))

    def attempt(self, integrals: Integrals) -> Trial:
        run, start, direction = self._run, self._run.here, self._run.setting(DIRECTION)
        planned = wanted = self._h.value
        if run.stepper.chooses_steps:
            chosen, hopeless = run.stepper.choose(start, wanted * direction)
            run.end(hopeless, NO_SERIES)
            wanted = where(run.is_retaking, wanted, chosen)
        natural, to_edge = wanted, run.to_edge
        if run.surfaces:
            wanted = smaller(run.surfaces.aim.value, wanted)
        landing = wanted >= to_edge * direction * (1 - _STRETCH_TO_LAND)
        h = where(landing, to_edge, wanted * direction)
        step = run.attempt(h, where(landing, run.edge.value, run.time_after(h)))
        error, length = self._controller.squared_error(step, integrals), abs(h)
        defined = all_finite(step.end.f, run.dynamics.n)
        sound = defined & (error <= 1)
        proposal = length * self._controller.factor(error, sound)
        # A step that was cut short by an edge or a switch says little about the next.
        was_short = sound & (landing | (wanted < natural))
        proposal = where(was_short, larger(proposal, planned), proposal)
        proposal = where(defined, proposal, smaller(proposal, _AFTER_UNDEFINED * length))
        self._failures.set(where(sound, 0, self._failures.value + 1))
        if self._narrow:
            is_short_enough, longest = self._narrow.check(step, length, proposal)
            sound, proposal = sound & is_short_enough, smaller(longest, proposal)
        accepted = sound
        if run.watches:
            resolved, longest = resolution(run, step, length, error)
            accepted = sound = sound & resolved
            proposal = where(was_short & resolved, proposal, smaller(proposal, longest))
        if run.surfaces:
            passed = run.surfaces.passed_in(step)
            accepted = accepted & ~passed
            # Its error may have come from the switch, which the next try will not cross.
            proposal = where(passed & defined & (self._failures.value < 2), planned, proposal)
            self._controller.forget(passed | was_short)
        if self.floors and step.damps_growth:
            proposal = smaller(proposal, self.floors.longest_implicit_step)
        self._h.set(smaller(proposal, run.setting(MAX_STEP)))
        self._stalls.note(self._h.value, undefined=~defined | error.isnan())
        if self._stiffness:
            self._stiffness.weigh(step, accepted & ~was_short)
        return Trial(step, sound, accepted, landing)

    def retake(self, mask: Mask) -> None:
        self._h.update(mask, larger(abs(self._run.to_edge), self._h.value))

    def commit(self, step: Step, accepted: Mask) -> None:
        if self._narrow:
            self._narrow.commit(accepted)
        if self.floors:
            self.floors.note(step, accepted)

    def look_back(self) -> None:
        if self.floors:
            self.floors.weigh()

    def _is_review_due(self) -> Mask:
        return (self._run.steps.value >= self._next_review.value) | (self._failures.value >= 2)

    def in_trouble(self) -> Mask:
        trouble = self._stalls.need_attention(self._h.value)
        trouble = trouble | self._is_review_due() | self.floors.is_due if self.floors else trouble
        return trouble | self._stiffness.is_convinced if self._stiffness else trouble

    def judge(self) -> None:
        steps = self._run.steps.value
        if self._stiffness:
            self._stiffness.hand_on(self._h.value)
        if self._sizes:
            with when(due := self._is_review_due()):
                self._sizes.review(due, self._h.value)
                self._next_review.update(steps >= self._next_review.value, 2 * steps)
                self._next_review.update(self._sizes.is_held_back.is_set, steps + _WITH_NOISE)
        self._stalls.judge(self._h.value)

    def finish(self, is_computed: Mask) -> None:
        if self.floors:
            self.floors.finish(is_computed, self._h.value)
