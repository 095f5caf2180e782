"""What a sweep's reductions ask of the main run, and that run's results for one batch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from ...kernels.events.trigger import comparisons
from ...kernels.observers import Final, Initial, Observer
from ...kernels.problem import Problem
from ...kernels.runtime.cancel import Cancel
from ...kernels.settings import Scale
from ...kernels.status import Status
from ...models.consistency import unknown_name
from ...models.errors import InputError
from ...models.expression import Expr, apply, dependents, symbol, symbols, walk
from ...models.numeric import evaluate
from ...models.operators import CONDITIONS
from ...models.system import System
from ...models.tables import at
from ..description.solver import SolverSettings, fixed_value
from ..description.sweep import Sweep
from .solving import Inputs, ProblemSolver, Solution

A = TypeVar("A", bound="Analysis")
O = TypeVar("O", bound=Observer)  # noqa: E741


class Analysis(Protocol):
    """Work after the main run, which several reductions may share."""

    def compile(self) -> None: ...

    def __call__(self, batch: Batch) -> Any: ...


@dataclass
class Batch:
    """Points that have made the main run: their inputs, their starts and its results."""

    count: int
    values: Inputs
    starts: Sequence[Any]
    main: Solution
    cancel: Cancel | None
    _results: dict[int, Any] = field(default_factory=dict)

    @cached_property
    def reached_end(self) -> np.ndarray:
        return np.flatnonzero(self.main.status == Status.OK)

    def result(self, analysis: Analysis) -> Any:
        if id(analysis) not in self._results:
            self._results[id(analysis)] = analysis(self)
        return self._results[id(analysis)]

    def column(self, root: Expr) -> np.ndarray:
        """An expression of the parameters and settings, with one entry per point."""
        return np.broadcast_to(evaluate_at(root, self.values), self.count)


def evaluate_at(root: Expr, values: Inputs) -> Any:
    if root.op == "number":
        return root.value
    return evaluate([root], {symbol(name): values[name] for name in symbols([root])})[0]


Reader = Callable[[Batch], np.ndarray]


@dataclass(frozen=True)
class Quantity:
    """The value of a reduction: `read` gives (points,), or (points, size) along `dim`."""

    read: Reader
    dim: str | None = None
    size: int = 1
    coordinate: np.ndarray | None = None


class Plan:
    """The kernels that a sweep needs. Reductions add their needs here, and `main`, the run that
    every point makes, is built from them when all have."""

    def __init__(self, sweep: Sweep, solver: SolverSettings) -> None:
        self.sweep, self.solver, model = sweep, solver, sweep.model
        self.parameters = {*model.parameters, *sweep.swept}
        self.system = System(model.rates, model.starts, frozenset(model.positive))
        for state, rate in model.rates.items():
            with at(f"[equations] {state}"):
                self.check(rate)
        with at("[equations]"):
            # The dynamics proper. `system` may gain sensitivities that are only observed.
            self.core = self.system = self.system.with_own_sensitivities()
        self._observers: list[Observer] = []
        self._shared: dict[object, Any] = {}
        self._finals: dict[Expr, int] = {}
        self._analyses: dict[object, Any] = {}
        with at("[solver] stop"):
            self.stop = self.condition(solver.stop) if solver.stop else None

    def check(self, root: Expr) -> None:
        """Refuse anything but an expression of the states, the parameters and t."""
        known = {*self.parameters, *self.sweep.model.states, "t"}
        for node in walk([root]):
            if node.op == "symbol" and node.name not in known:
                if node.name in self.sweep.observe:
                    raise InputError(
                        f"{node.name} is an observable, and has no value during the run"
                    )
                raise InputError(unknown_name(node.name, known | set(self.sweep.model.define)))
            if node.op == "index":
                raise InputError("only the result of a reduction can be indexed")
            if node.op == "call" and node.name != "sensitivity":
                raise InputError(
                    f"{node.name}() cannot be used here, where an expression of the states, the "
                    "parameters and t is expected"
                )

    def of_states(self, root: Expr) -> Expr:
        """Check an expression of the user's, and write it in the solver's variables."""
        self.check(root)
        self.system, root = self.system.with_sensitivities(root)
        return self.system.internal([root])[0]

    def condition(self, root: Expr) -> Expr:
        internal = self.of_states(root)
        varying = dependents([root], map(symbol, ("t", *self.sweep.model.states)))
        for node in comparisons(root):
            if node in varying and node.op not in CONDITIONS:
                raise InputError("expected a condition, such as x > 1")
            if node in varying and node.op in ("eq", "ne"):
                raise InputError("== and != would hold for an instant only; use <, <=, > or >=")
        return internal

    @property
    def window_length(self) -> float | None:
        """None if it differs between points."""
        times = self.solver.times
        length = apply("abs", times["t_end"] - times["t_start"]) - apply("abs", times["transient"])
        return fixed_value(self.sweep, length)

    @property
    def has_analyses(self) -> bool:
        return bool(self._analyses)

    def observer(self, observer: O) -> O:
        if observer not in self._observers:
            self._observers.append(observer)
        return observer

    def shared(self, key: object, make: Callable[[], O]) -> O:
        """An observer that several reductions extend."""
        if key not in self._shared:
            self._shared[key] = make()
            self._observers.append(self._shared[key])
        observer: O = self._shared[key]
        return observer

    def final(self, expressions: Sequence[Expr]) -> Reader:
        """Ask for values at the end of the run. The reader gives (expressions, points)."""
        rows = [self._finals.setdefault(e, len(self._finals)) for e in expressions]
        return lambda batch: batch.main[self.main.problem.observers[0]][rows]

    def analysis(self, key: object, make: Callable[[], A]) -> A:
        if key not in self._analyses:
            self._analyses[key] = make()
        analysis: A = self._analyses[key]
        return analysis

    def problem(self, system: System, observers: Sequence[Observer]) -> Problem:
        """The system, with the user's method and no stop."""
        return Problem(
            parameters=(),
            states=tuple(map(system.integrated, system.states)),
            rates=tuple(system.internal(map(system.integrated_rate, system.states))),
            scales=tuple(
                Scale.LOGARITHM if x in system.positive else Scale.PLAIN for x in system.states
            ),
            method=self.solver.method,
            adaptive=self.solver.adaptive,
            observers=tuple(observers),
            detect_stiffness=self.solver.auto,
        )

    @cached_property
    def main(self) -> ProblemSolver:
        if Initial in self._shared:  # only now is the number of states known
            self._shared[Initial].states = len(self.system.states)
        observers = [Final(tuple(self._finals)), *self._observers]
        return ProblemSolver(replace(self.problem(self.system, observers), stop=self.stop))

    def compile(self) -> None:
        _ = self.main.kernel
        for analysis in self._analyses.values():
            analysis.compile()
