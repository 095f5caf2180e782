"""A sweep's equations as the solver takes them, and the checks on expressions of its states."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ...models.errors import InputError
from ...models.graph.calculus import comparisons
from ...models.graph.expression import TIME, Expr, dependents, symbol, symbols, walk
from ...models.graph.numeric import evaluate
from ...models.graph.operators import CONDITIONS
from ...models.language.entries import at
from ...models.language.hints import unknown_function
from ...models.language.parser import ARITIES
from ...models.language.reductions import REDUCTIONS
from ...models.model import parsed
from ...models.structure.continuity import TRIALS, Sample
from ...models.structure.periodic import Angles
from ...models.tables.events import Event
from ...models.transforms.limits_at_zero import with_limits
from ...models.transforms.saltation import check_followable
from ...models.transforms.system import System
from ..description.solver import SolverSettings, check_schedule
from ..description.sweep import Sweep
from .conserved import Cancellations, totals_of_runs


class Equations:
    """`core` is the dynamics proper. `system` gains the sensitivities that are only observed."""

    def __init__(self, sweep: Sweep, solver: SolverSettings) -> None:
        self.sweep, self.solver, model = sweep, solver, sweep.model
        self.parameters = {*model.parameters, *sweep.swept}
        self._fixed = {k: v for k, v in model.parameters.items() if k not in sweep.swept}
        for state, rate in model.rates.items():
            with at(f"[equations] {state}"):
                self.check(rate)
        rates, starts = (
            dict(zip(table, self.with_limits(table.values()), strict=True))
            for table in (model.rates, model.starts)
        )
        events = [
            e.rewritten(lambda root: self.with_limits([root])[0]) for e in parsed(model).events
        ]
        self.system = System(rates, starts, frozenset(model.positive), self._sample, events)
        for event in parsed(model).events:
            self._check_event(event)
        with at("[equations]"):
            self.core = self.system = self.system.with_own_sensitivities()
            self._check_sensitivities()
        with at("[solver] stop"):
            self.stop = self.condition(solver.stop) if solver.stop else None

    def _check_event(self, event: Event) -> None:
        if event.when:
            with at(f"[events.{event.name}] when"):
                self._check_condition(event.when)
        check_schedule(self.sweep, self.solver, event)

    def _check_sensitivities(self) -> None:
        for variation in self.system.sensitivities.values():
            check_followable(self.system, variation)

    def with_limits(self, roots: Iterable[Expr]) -> list[Expr]:
        return with_limits(roots, self._fixed)

    def _sample(self) -> Sample:
        """The parameters and starts of some of the sweep's points."""
        random = np.random.default_rng(0)
        sample = {symbol(name): np.full(TRIALS, value) for name, value in self._fixed.items()}
        for axis in self.sweep.axes:
            chosen = random.integers(axis.size, size=TRIALS)
            sample |= {symbol(name): column[chosen] for name, column in axis.columns.items()}
        starts = {symbol(x): root for x, root in self.sweep.model.starts.items()}
        starts[TIME] = self.solver.times["t_start" if self.solver.settles else "t_end"]
        values = evaluate(starts.values(), sample)
        return sample | {x: np.broadcast_to(v, TRIALS) for x, v in zip(starts, values, strict=True)}

    def refuse_sensitivities_to(self, root: Expr) -> None:
        """For something that shapes a run, but is no part of the equations."""
        for state, (_, name) in self.system.origins.items():
            if name in symbols([root]):
                raise InputError(
                    f"this depends on {name}, and {self.system.shown(state)} cannot follow that: "
                    "use another parameter here"
                )

    @cached_property
    def angles(self) -> Angles:
        core = self.core
        roots = [*core.rates.values(), *(root for event in core.events for root in event.roots)]
        return Angles(
            roots,
            list(map(symbol, core.states)),
            [symbol(x) for x in core.states if x not in core.positive],
        )

    @cached_property
    def totals(self) -> Cancellations:
        """Those of the core that a whole run conserves."""
        return totals_of_runs(self.core)

    def check(self, root: Expr) -> None:
        """Refuse anything but an expression of the states, the parameters and t."""
        known = {*self.parameters, *self.sweep.model.states, "t"}
        for node in walk([root]):
            if node.op == "symbol" and node.name not in known:
                if node.name in self.sweep.observe:
                    raise InputError(
                        f"{node.name} is an observable, and has no value during the run"
                    )
                model = self.sweep.model
                raise InputError(
                    parsed(model).why_unknown(node.name, {*known, *model.define, *model.events})
                )
            if node.op == "index":
                raise InputError("only the result of a reduction can be indexed")
            if node.op == "call" and node.name != "sensitivity":
                if node.name not in REDUCTIONS:
                    raise InputError(
                        unknown_function(node.name, [*ARITIES, *self.sweep.model.data])
                    )
                raise InputError(
                    f"{node.name}() cannot be used here, where an expression of the states, the "
                    "parameters and t is expected"
                )

    def of_states(self, root: Expr) -> Expr:
        """Check an expression of the user's, and write it in the solver's variables."""
        self.check(root)
        self.system, root = self.system.with_sensitivities(*self.with_limits([root]))
        self._check_sensitivities()
        return self.system.internal([root])[0]

    def condition(self, root: Expr) -> Expr:
        internal = self.of_states(root)
        self._check_condition(root)
        return internal

    def _check_condition(self, root: Expr) -> None:
        moving = (x for x in ("t", *self.sweep.model.states) if x not in self.system.discrete)
        varying = dependents([root], map(symbol, moving))
        for node in comparisons(root):
            if node in varying and node.op not in CONDITIONS:
                raise InputError("expected a condition, such as x > 1")
            if node in varying and node.op in ("eq", "ne"):
                raise InputError("== and != would hold for an instant only; use <, <=, > or >=")
