"""From the parameters of any points to everything that is stored about them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...kernels.runtime.cancel import Cancel
from ...kernels.settings import STEPS, T_FINAL, TOO_DEEP
from ...kernels.solving.solving import ProblemSolver
from ...kernels.status import Status, has_failed, is_computed, reached_end
from ...models.errors import InputError
from ...models.graph.expression import Expr, apply, symbol, symbols
from ...models.graph.numeric import evaluate
from ...models.graph.rules import OBSERVED, REGIMES, Regime, classify, with_regimes
from ...models.language.entries import at
from ...models.language.reductions import traits
from ...storage.flags import flag_attrs
from ..analyses.batch import Batch, Dimension, evaluate_at
from ..analyses.observables import Observables
from ..analyses.plan import Plan
from ..analyses.registry import needs_no_run
from ..analyses.scales import inherited_label, scales_of
from ..analyses.settling.observing import Attractors
from ..description.recent import REMEMBERED
from ..description.solver import FORMAT_1_DEFAULTS, SolverSettings, of_parameters, solver_settings
from ..description.sweep import DEFAULT_METHOD, Sweep
from .conflicts import conflicts
from .conflicts.carrying import events_passed_over, lines_cut_short
from .depth import Depth
from .doubts import doubts, forcing_out_of_phase
from .rows import Points, Results, Rows, select

# Limits on one call: they bound a worker's memory, whatever the sweep's size.
_POINTS_PER_CALL, _BYTES_PER_CALL = 2**16, 32 * 2**20
_DOUBLES_PER_BATCH = 2**22  # the work arrays inside a call can be far larger than its results
_LOG_OF_LARGEST = np.log(np.finfo(float).max)


@dataclass(frozen=True)
class Variable:
    """The type and attributes of one stored result, and its own dimensions if it has any."""

    dtype: Any
    fill: float
    attrs: dict[str, Any] = field(default_factory=dict)
    dims: tuple[Dimension, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(dim.size for dim in self.dims)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Computed(dict[str, np.ndarray]):
    """Results, with the warnings that computing them has brought to light."""

    def __init__(self, results: Results, warnings: Iterable[str]) -> None:
        super().__init__(results)
        self.warnings = set(warnings)


def _flags(names: Sequence[str]) -> Variable:
    return Variable(np.int8, 0, flag_attrs(names))


def _count(points: Points) -> int:
    """With nothing swept, there is one point."""
    return len(next(iter(points.values()), [0]))


class Evaluator:
    """A function from rows of a sweep's parameters to rows of results, and the simplest task.

    Building one checks what the sweep means, and compiles nothing. Calls are thread-safe. It
    pickles as the sweep's description.
    """

    def __init__(self, sweep: Sweep) -> None:
        self.sweep, self._solver = sweep, solver_settings(sweep)
        self.rows, self.warnings = Rows(sweep), list[str]()
        self.seconds_per_row: float | None = None  # as last measured: it sizes the first task
        self._plan = plan = Plan(sweep, self._solver)
        self.observables = Observables(plan)
        self._check_options()
        self._depth = Depth(plan)
        self._attractors = Attractors(plan) if self._solver.settles else None
        with at("[solver] t_start"):
            plan.equations.refuse_sensitivities_to(self._solver.times["t_start"])
        core = plan.equations.core
        self._logarithms = plan.needs.final(
            [core.integrated(x) for x in core.states if x in core.positive]
        )
        self._floors: dict[str, Expr] = {}
        if sweep.hysteresis:
            self._end_state = plan.needs.final([core.integrated(x) for x in sweep.model.states])
            # The next point goes on from there, however little is left of a state.
            plan.needs.follow(map(core.integrated, sweep.model.states))
            for state, text in sweep.hysteresis.reseed.items():
                with at(f"[hysteresis.reseed] {state}"):
                    floor = of_parameters(sweep, text)
                    plan.equations.refuse_sensitivities_to(floor)
                self._floors[state] = apply("log", floor) if state in core.positive else floor
        self.warnings += conflicts(plan, self.observables)

    def _check_options(self) -> None:
        sweep, calls = self.sweep, self.observables.quantities
        is_timed = "t_end" in sweep.solver or self._solver.settles
        if not is_timed and not (calls and all(map(needs_no_run, calls))):
            raise InputError(
                "[solver] t_end: it is missing; give the time at which a run ends, or settle = true"
            )
        if self._solver.settles and "regime" in (*sweep.observe, *sweep.swept):
            raise InputError("with settle, the result has a variable regime: rename your own")
        if sweep.hysteresis and sweep.refine:
            raise InputError(
                "[refine] skips points, and [hysteresis] needs every one: remove either"
            )
        unused = [
            key
            for key in ("rtol", "atol")
            if sweep.solver.get(key) != FORMAT_1_DEFAULTS.get(key) and key in sweep.solver
        ]
        needless = not (sweep.model.events or any(traits(c.name).uses_tolerance for c in calls))
        if unused and needless and not self._solver.adaptive:
            self.warnings.append(f"[solver] {unused[0]} has no effect, because dt fixes the step")

    @cached_property
    def variables(self) -> dict[str, Variable]:
        variables = {}
        for name, root in self.observables.expressions.items():
            attrs = {"reduction": root.name} if root.op == "call" else {}
            attrs |= inherited_label(self.sweep, root)
            dims = self.observables.dimensions[symbol(name)]
            variables[name] = Variable(np.float64, np.nan, attrs, dims)
        variables["steps"] = Variable(np.int64, 0)
        variables["t_final"] = Variable(np.float64, np.nan)
        if self._solver.auto:
            variables["stiff"] = _flags(
                ["explicit" if self._solver.by_rule else "dop853", "rodas5p"]
            )
        if self.sweep.phases:
            variables["phase"] = _flags(self.sweep.phases)
        variables["status"] = _flags([status.name.lower() for status in Status])
        if self._solver.settles:
            variables["regime"] = _flags(REGIMES)
        return variables

    @cached_property
    def bytes_per_point(self) -> int:
        return sum(np.dtype(v.dtype).itemsize * v.size for v in self.variables.values())

    @cached_property
    def rows_per_call(self) -> int:
        points, per_row = _BYTES_PER_CALL // self.bytes_per_point, self.rows.points_per_row
        # Long lines are carried a point at a time, so it takes many of them to fill the lanes.
        return max(1, min(64, points // per_row), min(_POINTS_PER_CALL, points) // per_row)

    @property
    def _leading(self) -> ProblemSolver:
        """What takes most of the steps."""
        return self._attractors.settling.spans.solver if self._attractors else self._plan.main

    @property
    def solver(self) -> SolverSettings:
        return self._solver

    @property
    def main_run(self) -> ProblemSolver:
        return self._plan.main

    def inputs_and_starts(self, points: Points) -> tuple[dict[str, Any], list[Any]]:
        values = self._inputs(points)
        return values, [evaluate_at(start, values) for start in self._starts]

    @property
    def choices(self) -> dict[str, Any]:
        """The settings that have defaults, as they are in force."""
        solver, given = self._solver, self.sweep.to_dict().get("solver", {})
        return {
            "method": given.get("method")
            or (self.sweep.method if solver.by_rule else DEFAULT_METHOD),
            "rtol": solver.rtol,
            "atol": given.get("atol", "automatic"),
        }

    @property
    def ranges(self) -> dict[str, tuple[Expr, Expr]]:
        """In which equilibria are sought."""
        states = self._plan.at_rest.states
        return {x.name: ends for x, ends in zip(states, self._plan.ranges.ends, strict=True)}

    def allocate(self, shape: tuple[int, ...]) -> Results:
        """Uninitialised results for points of this shape."""
        return {
            name: np.empty(shape + variable.shape, variable.dtype)
            for name, variable in self.variables.items()
        }

    def prepare(self) -> None:
        """Compile, unless that is done."""
        (self._attractors or self._plan).compile()

    def __reduce__(self) -> tuple[Any, ...]:
        return evaluator_for, (self.sweep,)

    @property
    def lane_use(self) -> float:
        """The share of the main kernel's lanes that have worked on a point, in this process."""
        kernel = self._leading.kernel
        return kernel.busy_lane_steps / max(kernel.lane_steps, 1)

    @cached_property
    def _points_per_batch(self) -> int:
        plan = self._plan
        outputs = plan.main.problem.outputs + sum(plan.main.problem.arrays.values())
        has_matrices = plan.needs.analyses or self._attractors
        matrices = 20 * len(plan.equations.core.states) ** 2 + 500 if has_matrices else 0
        return max(32, _DOUBLES_PER_BATCH // (outputs + matrices))

    def __call__(self, points: Points, cancel: Cancel | None = None) -> Computed:
        """Evaluate points, given as one array per swept name: 2-D for hysteresis, else 1-D."""
        if any(column.ndim == 2 for column in points.values()):
            return self._carry(points, cancel)
        size, parts = self._points_per_batch, []
        for i in range(0, max(_count(points), 1), size):
            parts.append(self._evaluate(select(points, slice(i, i + size)), cancel)[0])
        if len(parts) == 1:
            return parts[0]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return Computed(joined, (message for part in parts for message in part.warnings))

    def _carry(self, points: Points, cancel: Cancel | None = None) -> Computed:
        """Go up each line (line, position) and down again, each point going on from the last.

        After a point that failed or stopped, the next one starts from [initial].
        """
        assert self.sweep.hysteresis
        along = points[self.sweep.hysteresis.along]
        results = Computed(self.allocate((*along.shape, 2)), ())
        upward, state = np.argsort(along[0]), None
        before = Points()
        for direction, positions in enumerate([upward, upward[::-1]]):
            for i in positions:
                here = {name: np.ascontiguousarray(column[:, i]) for name, column in points.items()}
                part, batch = self._evaluate(here, cancel, state)
                state = self._to_carry(batch, here, part["status"])
                results.warnings |= {*part.warnings, *events_passed_over(self._plan, batch, before)}
                before = here
                for name, values in part.items():
                    results[name][:, i, direction] = values
        if not self._attractors:
            results.warnings |= {*forcing_out_of_phase(self._plan, self._inputs(points))}
        results.warnings |= {*lines_cut_short(results["status"])}
        return results

    def _to_carry(self, batch: Batch, points: Points, status: np.ndarray) -> np.ndarray:
        if not self._attractors:
            return np.where(reached_end(status), self._end_state(batch), np.nan)
        with np.errstate(all="ignore"):
            return self._attractors.to_carry(batch, *self.inputs_and_starts(points))

    def scales(self, points: Points) -> dict[str, tuple[float, float]]:
        """For each scalar observable, its size and its turn, from running these points.

        The size is what it would be if every state were at its largest. The turn is what it gains
        when the angles in it turn, if that is the same everywhere, and else infinite.
        """
        with np.errstate(all="ignore"):
            return scales_of(self._plan, self.observables, self._main_run(points, None))

    @cached_property
    def _starts(self) -> list[Expr]:
        return list(
            map(self._plan.equations.system.integrated_start, self._plan.equations.system.states)
        )

    @cached_property
    def _in_times(self) -> set[str]:
        return symbols(self._solver.times.values())

    def _inputs(self, points: Points) -> dict[str, Any]:
        values = {**self.sweep.model.parameters, **points}
        return values | self._solver.settings({symbol(x): values[x] for x in self._in_times})

    def _evaluate(
        self,
        points: Points,
        cancel: Cancel | None,
        carried: np.ndarray | None = None,
    ) -> tuple[Computed, Batch]:
        with np.errstate(all="ignore"):
            batch = self._main_run(points, cancel, carried)
            self._depth.withdraw_verdicts(batch)
            results = self._results(batch)  # the analyses that this runs may add warnings
            warned = self._again_in_logarithms(points, batch, results)
            warned += doubts(self._plan, batch)
            if self._attractors:
                warned += self._attractors.doubts(batch, self._inputs(points))
            return Computed(results, warned), batch

    @cached_property
    def _in_logarithms(self) -> Evaluator | None:
        with suppress(InputError):  # as for an event that a logarithm cannot follow
            if sweep := self._depth.in_logarithms():
                return Evaluator(sweep)
        return None

    def _again_in_logarithms(self, points: Points, batch: Batch, results: Results) -> list[str]:
        """Compute the points again at which a state lost its digits. Return their warnings."""
        is_too_deep = batch.fates.is_too_deep if batch.fates else batch.main.raw[TOO_DEEP]
        deep = np.flatnonzero((is_too_deep > 0) | self._depth.is_near_a_ceiling(batch))
        is_left, warned = np.ones(batch.count, dtype=bool), list[str]()
        if deep.size and self._in_logarithms:
            again = self._in_logarithms(select(points, deep), batch.cancel)
            # A check that may not compile leaves them pending, and so out of its sample.
            is_mended, warned = ~has_failed(again["status"]), list(again.warnings)
            for name, values in again.items():
                results[name][deep[is_mended]] = values[is_mended]
            is_left[deep[is_mended]] = is_too_deep[deep[is_mended]] = False
        return [*warned, *self._depth.doubts(batch, is_left & is_computed(results["status"]))]

    def _main_run(
        self, points: Points, cancel: Cancel | None, carried: np.ndarray | None = None
    ) -> Batch:
        count, (values, starts) = _count(points), self.inputs_and_starts(points)
        if carried is not None:
            for i, state in enumerate(self.sweep.model.states):
                last = carried[i]
                if state in self._floors:
                    last = np.fmax(last, evaluate_at(self._floors[state], values))
                starts[i] = np.where(np.isnan(carried[i]), starts[i], last)
            # The sensitivities follow. A start that is carried over depends on no parameter.
            for i in range(len(carried), len(starts)):
                starts[i] = np.where(np.isnan(carried[0]), starts[i], 0)
        if self._attractors:
            return self._attractors(count, values, starts, cancel)
        solution = self._plan.main(count, values, starts, cancel)
        return Batch(self._plan.equations, count, values, starts, solution, cancel)

    def _results(self, batch: Batch) -> Results:
        observables, main, fates = self.observables, batch.main, batch.fates
        status, steps, t_final, stiff = main.status, main.raw[STEPS], main.raw[T_FINAL], main.stiff
        if fates:
            status, steps, t_final, stiff = fates.status, fates.steps + steps, fates.t, fates.stiff
        status = status.astype(np.int8)
        facts = {"stopped": status == Status.STOPPED, "steps": steps, "t_final": t_final}
        given = {**facts, **batch.values}
        known = {symbol(name): np.asarray(given[name])[..., None] for name in observables.names}
        for call, quantity in observables.quantities.items():
            entries = math.prod(dim.size for dim in quantity.dims)
            known[call] = quantity.read(batch).reshape(batch.count, entries)
            if fates and call.name != "regime":
                # The window of a run that has stopped never opened.
                is_seen = np.isin(fates.regime, OBSERVED)
                is_seen &= (fates.regime != Regime.STOPPED) | (traits(call.name).reads == "end")
                known[call] = np.where(is_seen[:, None], known[call], np.nan)
        # A logarithm goes on past the largest double, and the state itself does not.
        overflowed = (self._logarithms(batch) > _LOG_OF_LARGEST).any(axis=0) & is_computed(status)
        if overflowed.any():
            lost = [~np.isfinite(known[call]).all(axis=1) for call in observables.quantities]
            status[overflowed & np.any(lost, axis=0)] = Status.DIVERGED
        failures = np.flatnonzero(failed := ~is_computed(status))

        results, unclaimed = {}, set(map(id, batch.main.arrays.values()))
        for name, root in observables.expressions.items():
            variable = self.variables[name]
            [value] = evaluate([root], known)
            if id(getattr(value, "base", None)) in unclaimed:  # a trajectory is too long to copy
                unclaimed.remove(id(value.base))
            else:
                value = np.array(np.broadcast_to(value, (batch.count, variable.size)), order="C")
            value[failures] = np.nan
            known[symbol(name)], results[name] = value, value.reshape(batch.count, *variable.shape)
        results["steps"], results["t_final"] = steps.astype(np.int64), t_final.copy()
        if self._solver.auto:
            results["stiff"] = stiff.astype(np.int8)
        if self.sweep.phases:
            results["phase"] = classify(observables.rules, known, ~failed, failed)
        if fates:
            results["regime"] = fates.regime
            results["phase"] = with_regimes(results["phase"], fates.regime, self.sweep.classify)
        results["status"] = status
        return results


@lru_cache(maxsize=REMEMBERED)
def evaluator_for(sweep: Sweep) -> Evaluator:
    return Evaluator(sweep)


def checked(sweep: Sweep) -> Sweep:
    """Refuse a sweep whose settings or observables make no sense, and warn of doubtful ones."""
    for message in evaluator_for(sweep).warnings:
        warnings.warn(message, stacklevel=3)
    return sweep
