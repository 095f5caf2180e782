"""Telling when stability, and not accuracy, keeps the steps of an explicit method short."""

from ..methods.step import Step
from ..run import Run
from ..settings import PATIENCE, T_END
from ..simd import Lanes, Mask, larger, recorded_cell, when, where
from ..status import STIFF

_CONVINCING = 25  # more steps at the stability limit than away from it
FIRST_PATIENCE = 400  # steps to go, below which a point keeps its explicit method
# Nor is it handed on with fewer than so many times the steps that are done: the stiff method takes
# about three times as many to repeat those, and gets 0.4 of the whole.
_RESTART_COST = 8


class StiffnessDetector:
    """The evidence that a point is stiff, and that starting it again is worth the while."""

    def __init__(self, run: Run) -> None:
        self._run, self._evidence = run, recorded_cell()

    @property
    def is_convinced(self) -> Mask:
        return self._evidence.value >= _CONVINCING

    def weigh(self, step: Step, accepted: Mask) -> None:
        if not step.at_stability_limit:
            return
        run = self._run
        left = abs(run.setting(T_END) - step.end.t)
        worth_it = larger(run.setting(PATIENCE), _RESTART_COST * run.steps.value)
        ahead = left > worth_it * abs(step.h)
        with when(ahead):
            change = where(step.at_stability_limit(), 1, -1)
            self._evidence.update(accepted & ahead, larger(self._evidence.value + change, 0))

    def hand_on(self, h: Lanes) -> None:
        """End the stiff points. Their count of steps becomes that which the run would take."""
        run = self._run
        stiff = self.is_convinced & ~run.status.is_set
        with when(stiff):
            run.steps.update(stiff, run.steps.value + abs(run.setting(T_END) - run.t.value) / h)
            run.end(stiff, STIFF)
