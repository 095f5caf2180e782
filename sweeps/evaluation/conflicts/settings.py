"""A sweep as the checks for conflicts look at it."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ....models.graph.expression import Expr, apply, symbol, symbols, walk
from ....models.graph.numeric import evaluate
from ....models.graph.operators import truth
from ....models.model import parsed
from ...analyses.observables import Observables
from ...analyses.plan import Plan
from ...analyses.registry import needs_no_run, uses_a_guess

_MOST_COMBINATIONS = 2**20
_OVER_THE_WINDOW = {
    *("mean", "std", "integral", "min", "max", "time_of_min", "time_of_max", "count"),
    *("first_time", "peaks", "section", "trajectory", "period", "lag"),
}


class Settings:
    def __init__(self, plan: Plan, observables: Observables) -> None:
        self.plan, self.observables = plan, observables
        self.sweep, self.solver, self.model = plan.sweep, plan.solver, plan.sweep.model
        self.events, self.calls = parsed(self.model).events, list(observables.quantities)
        self.over_the_window = [call for call in self.calls if call.name in _OVER_THE_WINDOW]
        self.needs_a_run = not (self.calls and all(map(needs_no_run, self.calls)))
        named = "named " if all(map(uses_a_guess, self.calls)) else ""
        self.why_no_run = f"all reductions are of {named}equilibria"
        self.is_timed = (
            self.needs_a_run and "t_end" in self.sweep.solver and not self.solver.settles
        )
        self.start, self.end = self.solver.times["t_start"], self.solver.times["t_end"]
        self.span = apply("abs", self.end - self.start)
        self.transient = apply("abs", self.solver.times["transient"])
        self.opening = self.start + apply("sign", self.end - self.start) * self.transient

    @property
    def dynamics(self) -> list[Expr]:
        return [*self.model.rates.values(), *(root for e in self.events for root in e.roots)]

    def is_of_parameters(self, root: Expr) -> bool:
        known = self.plan.equations.parameters
        return symbols([root]) <= known and not any(node.op == "call" for node in walk([root]))

    def always(self, conditions: Iterable[Expr]) -> bool:
        """Whether there are some, and they are known to hold at every point."""
        outcomes = map(self._holds_everywhere, conditions)
        return next(outcomes, False) and all(outcomes)

    def _holds_everywhere(self, root: Expr) -> bool:
        names = symbols([root])
        axes = [axis for axis in self.sweep.axes if names.intersection(axis.swept)]
        if math.prod(a.size for a in axes) > _MOST_COMBINATIONS or not self.is_of_parameters(root):
            return False
        values: dict[str, Any] = {x: self.model.parameters.get(x) for x in names}
        for axis, index in zip(axes, np.ix_(*(range(a.size) for a in axes)), strict=True):
            values |= {name: column[index] for name, column in axis.columns.items()}
        return bool(np.all(truth(evaluate([root], {symbol(x): values[x] for x in names})[0])))
