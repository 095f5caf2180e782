"""What a sweep's reductions ask of the main run, and that run's results for one batch."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from ...kernels.observers import Final, Initial, Observer, Sizes
from ...kernels.programs.problem import Problem
from ...kernels.runtime.cancel import Cancel
from ...kernels.settings import Scale
from ...kernels.solving.method_choice import fastest_method
from ...kernels.solving.solving import Inputs, ProblemSolver, Solution
from ...kernels.status import reached_end
from ...models.errors import InputError
from ...models.graph.calculus import comparisons
from ...models.graph.expression import TIME, Expr, apply, dependents, symbol, symbols, walk
from ...models.graph.numeric import evaluate
from ...models.graph.operators import CONDITIONS
from ...models.language.entries import at
from ...models.language.hints import unknown_function
from ...models.language.names import REDUCTION_NAMES
from ...models.language.parser import ARITIES
from ...models.model import parsed
from ...models.structure.continuity import TRIALS, Sample
from ...models.structure.periodic import Angles
from ...models.tables.events import Event
from ...models.transforms.limits_at_zero import with_limits
from ...models.transforms.saltation import Hybrid, check_followable
from ...models.transforms.system import System
from ...models.transforms.variations import Variation
from ..description.solver import SolverSettings, check_schedule, fixed_value
from ..description.sweep import Sweep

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
        return np.flatnonzero(reached_end(self.main.status))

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
            # The dynamics proper. `system` may gain sensitivities that are only observed.
            self.core = self.system = self.system.with_own_sensitivities()
            self._check_sensitivities()
        self._observers: list[Observer] = []
        self._shared: dict[object, Any] = {}
        self._finals: dict[Expr, int] = {}
        self._analyses: dict[object, Any] = {}
        with at("[solver] stop"):
            self.stop = self.condition(solver.stop) if solver.stop else None
        # For the check of conserved totals, which only a small atol and long steps can need.
        may_drift = solver.atol and not events and (solver.auto or solver.method.is_implicit)
        self.end_state = (
            self.final(list(map(self.core.integrated, self.core.states))) if may_drift else None
        )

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
        starts[TIME] = self.solver.times["t_end"]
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

    def turns(self, batch: Batch) -> np.ndarray:
        """Of the core's states as (point, state); infinite for those that are no angles."""
        known = {x: batch.values[x.name] for x in self.angles.inputs()}
        turns = [self.angles.turn(symbol(x), known) for x in self.core.states]
        return np.stack([np.broadcast_to(turn, batch.count) for turn in turns], axis=1)

    def sizes(self, batch: Batch) -> np.ndarray:
        """The largest value of each state in the main run as (state, point); 0 if it had none."""
        sizes = batch.main[self.main.problem.observers[1]].copy()
        for i, state in enumerate(self.system.states):
            if state in self.system.positive:
                sizes[i] = np.exp(np.maximum(sizes[i], batch.starts[i]))
        return sizes

    def units(self, batch: Batch) -> np.ndarray:
        """For each of the core's states, a change that is neither small nor large."""
        sizes = self.sizes(batch)[: len(self.core.states)]
        if self.angles:
            sizes = np.minimum(sizes, self.turns(batch).T)
        return np.where((sizes > 0) & np.isfinite(sizes), sizes, 1)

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
                if node.name not in REDUCTION_NAMES:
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

    def _scale(self, system: System, state: str) -> Scale:
        if state in system.positive:
            return Scale.LOGARITHM
        automatic = self.solver.atol_of(state) is None
        return Scale.POPULATION if automatic and state in system.populations else Scale.PLAIN

    def problem(
        self, system: System, observers: Sequence[Observer], tangents: Sequence[Variation] = ()
    ) -> Problem:
        """The system and any tangent vectors, with the user's method and no stop."""
        hybrid = Hybrid(system, self.solver.times["t_start"], tangents)
        rates = list(map(system.integrated_rate, system.states))
        rates += (rate for tangent in tangents for rate in system.tangent_rates(tangent))
        vectors = [v for tangent in tangents for v in tangent.components.values()]
        scales = [self._scale(system, x) for x in system.states]
        return Problem(
            parameters=(),
            states=(*map(system.integrated, system.states), *vectors),
            rates=hybrid.internal(rates),
            scales=(*scales, *[Scale.UNIT_VECTOR] * len(vectors)),
            atols=(*map(self.solver.atol_input, system.states), *[None] * len(vectors)),
            method=self.solver.method,
            adaptive=self.solver.adaptive,
            observers=tuple(observers),
            detect_stiffness=self.solver.auto,
            resets=hybrid.resets(),
        )

    @cached_property
    def main(self) -> ProblemSolver:
        if Initial in self._shared:  # only now is the number of states known
            self._shared[Initial].states = len(self.system.states)
        observers = [Final(tuple(self._finals)), Sizes(len(self.system.states)), *self._observers]
        problem = replace(self.problem(self.system, observers), stop=self.stop)
        if self.solver.by_rule:
            problem = replace(problem, method=fastest_method(problem, self.solver.rtol))
        return ProblemSolver(problem)

    def compile(self) -> None:
        _ = self.main.kernel
        for analysis in self._analyses.values():
            analysis.compile()
