"""From the parameters of any points to everything that is stored about them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...kernels.runtime.cancel import Cancel
from ...kernels.settings import STEPS, T_FINAL
from ...kernels.status import Status
from ...models.errors import InputError
from ...models.expression import Expr, apply, symbol, symbols
from ...models.numeric import evaluate
from ...models.rules import classify, phase_names
from ...models.tables import at
from ..analyses.observables import Formulas
from ..analyses.plan import Batch, Study, value_of
from ..analyses.registry import uses_a_guess
from ..description.solver import of_parameters, read_solver

if TYPE_CHECKING:
    from ..description.sweep import Sweep

Results = dict[str, np.ndarray]

_DOUBLES_PER_BATCH = 2**22
_LOG_OF_LARGEST = np.log(np.finfo(float).max)
_TOLERANCE_FREE = {"final", "mean", "std", "trajectory", "strobe"}


@dataclass(frozen=True)
class Variable:
    dtype: Any
    fill: float
    attrs: dict[str, Any] = field(default_factory=dict)
    dim: str | None = None
    size: int = 1
    coords: dict[str, np.ndarray] = field(default_factory=dict)


def _flags(names: Sequence[str]) -> Variable:
    codes = list(range(len(names)))
    return Variable(np.int8, 0, {"flag_values": codes, "flag_meanings": " ".join(names)})


def _count(points: Mapping[str, np.ndarray]) -> int:
    """With nothing swept, there is one point."""
    return len(next(iter(points.values()), [0]))


class Evaluator:
    """Building one checks what the sweep means, and compiles nothing. Calls are thread-safe."""

    def __init__(self, sweep: Sweep) -> None:
        self._sweep, self._solver = sweep, read_solver(sweep)
        self._study = study = Study(sweep, self._solver)
        self._formulas = Formulas(study)
        self._check_options()
        core = study.core
        self._logarithms = study.final(
            [core.integrated(x) for x in core.states if x in core.positive]
        )
        self._floors: dict[str, Expr] = {}
        if sweep.hysteresis:
            self._end_state = study.final([core.integrated(x) for x in sweep.model.states])
            for state, text in sweep.hysteresis.reseed.items():
                with at(f"[hysteresis.reseed] {state}"):
                    floor = of_parameters(sweep, text)
                self._floors[state] = apply("log", floor) if state in core.positive else floor

    def _check_options(self) -> None:
        sweep, calls = self._sweep, self._formulas.quantities
        if "t_end" not in sweep.solver and not (calls and all(map(uses_a_guess, calls))):
            raise InputError("[solver] t_end: it is missing; give the time at which a run ends")
        if sweep.hysteresis and sweep.refine:
            raise InputError(
                "[refine] skips points, and [hysteresis] needs every one: remove either"
            )
        unused = [key for key in ("rtol", "atol") if key in sweep.solver]
        if unused and not self._solver.adaptive and {c.name for c in calls} <= _TOLERANCE_FREE:
            warnings.warn(
                f"[solver] {unused[0]} has no effect, because dt fixes the step", stacklevel=1
            )

    @cached_property
    def variables(self) -> dict[str, Variable]:
        variables = {}
        for name, root in self._formulas.observables.items():
            attrs = {"reduction": root.name} if root.op == "call" else {}
            variables[name] = Variable(np.float64, np.nan, attrs)
            if dim := self._formulas.dimensions[symbol(name)]:
                coords = {dim.name: dim.coordinate}
                variables[name] = Variable(np.float64, np.nan, attrs, dim.name, dim.size, coords)
        variables["steps"] = Variable(np.int64, 0)
        variables["t_final"] = Variable(np.float64, np.nan)
        if self._solver.auto:
            variables["stiff"] = _flags(["dop853", "rodas5p"])
        if self._sweep.classify:
            variables["phase"] = _flags(phase_names(self._sweep.classify))
        variables["status"] = _flags([status.name.lower() for status in Status])
        return variables

    def compile(self) -> None:
        self._study.compile()

    @property
    def lane_use(self) -> float:
        """The share of the main kernel's lanes that have worked on a point, in this process."""
        kernel = self._study.main.kernel
        return kernel.busy_lane_steps / max(kernel.lane_steps, 1)

    @cached_property
    def _points_per_batch(self) -> int:
        study = self._study
        matrices = 20 * len(study.core.states) ** 2 + 500 if study.has_analyses else 0
        return max(32, _DOUBLES_PER_BATCH // (study.main.problem.outputs + matrices))

    def __call__(self, points: Mapping[str, np.ndarray], cancel: Cancel | None = None) -> Results:
        """Evaluate points, given as one 1-D array per swept name."""
        size, parts = self._points_per_batch, []
        for i in range(0, max(_count(points), 1), size):
            some = {name: column[i : i + size] for name, column in points.items()}
            parts.append(self._evaluate(some, cancel)[0])
        if len(parts) == 1:
            return parts[0]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def carry(self, points: Mapping[str, np.ndarray], cancel: Cancel | None = None) -> Results:
        """Go up each line (line, position) and down again, each point going on from the last.

        After a point that failed or stopped, the next one starts from [initial].
        """
        assert self._sweep.hysteresis
        along = points[self._sweep.hysteresis.along]
        results = {
            name: np.empty((*along.shape, 2, *[v.size] * bool(v.dim)), v.dtype)
            for name, v in self.variables.items()
        }
        upward, state = np.argsort(along[0]), None
        for direction, positions in enumerate([upward, upward[::-1]]):
            for i in positions:
                here = {name: np.ascontiguousarray(column[:, i]) for name, column in points.items()}
                part, batch = self._evaluate(here, cancel, state)
                state = np.where(part["status"] == Status.OK, self._end_state(batch), np.nan)
                for name, values in part.items():
                    results[name][:, i, direction] = values
        return results

    @cached_property
    def _starts(self) -> list[Expr]:
        return list(map(self._study.system.integrated_start, self._study.system.states))

    @cached_property
    def _in_times(self) -> set[str]:
        return symbols(self._solver.times.values())

    def _evaluate(
        self,
        points: Mapping[str, np.ndarray],
        cancel: Cancel | None,
        carried: np.ndarray | None = None,
    ) -> tuple[Results, Batch]:
        count, values = _count(points), {**self._sweep.model.parameters, **points}
        values |= self._solver.settings({symbol(name): values[name] for name in self._in_times})
        with np.errstate(all="ignore"):
            starts = [value_of(start, values) for start in self._starts]
            if carried is not None:
                for i, state in enumerate(self._sweep.model.states):
                    last = carried[i]
                    if state in self._floors:
                        last = np.fmax(last, value_of(self._floors[state], values))
                    starts[i] = np.where(np.isnan(carried[i]), starts[i], last)
            outcome = self._study.main(count, values, starts, cancel)
            batch = Batch(count, values, starts, outcome, cancel)
            return self._results(batch), batch

    def _results(self, batch: Batch) -> Results:
        formulas, raw = self._formulas, batch.main.raw
        status = batch.main.status.astype(np.int8)
        facts = {"stopped": status == Status.STOPPED, "steps": raw[STEPS], "t_final": raw[T_FINAL]}
        given = {**facts, **batch.values}
        known = {symbol(name): np.asarray(given[name])[..., None] for name in formulas.names}
        for call, quantity in formulas.quantities.items():
            known[call] = quantity.read(batch).reshape(batch.count, quantity.size)
        # A logarithm goes on past the largest double, and the state itself does not.
        overflowed = (self._logarithms(batch) > _LOG_OF_LARGEST).any(axis=0) & (
            status <= Status.STOPPED
        )
        if overflowed.any():
            lost = [~np.isfinite(known[call]).all(axis=1) for call in formulas.quantities]
            status[overflowed & np.any(lost, axis=0)] = Status.DIVERGED
        failed = status > Status.STOPPED

        results = {}
        for name, root in formulas.observables.items():
            variable = self.variables[name]
            value = np.array(
                np.broadcast_to(evaluate([root], known)[0], (batch.count, variable.size)), order="C"
            )
            value[failed] = np.nan
            known[symbol(name)], results[name] = value, value if variable.dim else value[:, 0]
        results["steps"], results["t_final"] = raw[STEPS].astype(np.int64), raw[T_FINAL].copy()
        if self._solver.auto:
            results["stiff"] = batch.main.stiff.astype(np.int8)
        if formulas.rules:
            results["phase"] = classify(formulas.rules, known, ~failed, failed)
        results["status"] = status
        return results
