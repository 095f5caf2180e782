"""Telling when stability, and not accuracy, keeps the steps of an explicit method short."""

import math

from ...models.graph.expression import Expr
from ..methods.step import Step
from ..run import Run
from ..settings import CRAWLING, MAX_STEPS, PATIENCE, RESTART_COST, T_END
from ..simd import Lanes, Mask, larger, local, local_cell, recorded_cell, when, where
from ..status import HANDED_ON

_CONVINCING = 25  # more steps at the stability limit than away from it
_JITTER = 1000  # tolerances: a state at the stability limit moves by so much without going anywhere
_FIRST_PATIENCE = 400
# The stiff method starts anew, at a lower order. Unless it is asked for, that must clearly pay.
_UNASKED_RESTART_COST, _UNASKED_CRAWLING = 8, 0.02


def stiffness_settings(is_asked_for: bool) -> dict[Expr, float]:
    """When a stiff point is handed on: with `method = "auto"`, or else with no method named."""
    return {
        PATIENCE: _FIRST_PATIENCE,
        RESTART_COST: 0 if is_asked_for else _UNASKED_RESTART_COST,
        CRAWLING: math.inf if is_asked_for else _UNASKED_CRAWLING,
    }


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
        worth_it = larger(run.setting(PATIENCE), run.setting(RESTART_COST) * run.steps.value)
        ahead = left > worth_it * abs(step.h)
        with when(ahead):
            limited = local_cell(accepted & ahead & step.at_stability_limit())
            with when(limited.is_set):
                in_reach = left < run.setting(MAX_STEPS) * abs(step.h)
                limited.update(in_reach & self._moves(step), 0)
            change = where(limited.is_set, 1, -1)
            self._evidence.update(accepted & ahead, larger(self._evidence.value + change, 0))

    def _moves(self, step: Step) -> Mask:
        """Whether a state changes so fast that the stiff method would need short steps too."""
        tolerances, crawling = self._run.dynamics.tolerances, self._run.setting(CRAWLING)
        beyond, moves = local(step.end.y.size), local_cell(0)
        for i, scale in tolerances.states():
            beyond[i] = abs(step.end.y[i] - step.start.y[i]) - crawling * tolerances.size(i, scale)
        for i, allowed in tolerances.each():
            moves.update(beyond[i] > _JITTER * allowed(abs(step.end.y[i])), 1)
        return moves.is_set

    def hand_on(self, h: Lanes) -> None:
        """End the stiff points. Their count of steps becomes that which the run would take."""
        run = self._run
        stiff = self.is_convinced & ~run.status.is_set
        with when(stiff):
            run.steps.update(stiff, run.steps.value + abs(run.setting(T_END) - run.t.value) / h)
            run.end(stiff, HANDED_ON)
