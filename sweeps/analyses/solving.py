"""One integration over a batch of points, with the stiff method as a fallback if asked for."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...kernels.methods import METHODS
from ...kernels.observers import Observer
from ...kernels.problem import Problem
from ...kernels.runtime.cancel import Cancel
from ...kernels.runtime.kernel import Kernel, kernel_for
from ...kernels.settings import CAME_BACK, DEPTH, HEADER, SETTINGS, STATUS
from ...kernels.status import STIFF, Status
from ...models.expression import TIME, Expr, symbols

Inputs = Mapping[str, Any]  # per name, a number or an array with one entry per point

# Following a species that dies out for ever would waste steps. So only a point at which one has
# come back from below its tolerance is run again, with relative errors down to this share of it.
_ANY_DEPTH = 1e-90


def take(values: Inputs, points: np.ndarray) -> dict[str, Any]:
    return {name: value[points] if np.ndim(value) else value for name, value in values.items()}


def parameters_in(roots: Iterable[Expr], states: Sequence[Expr]) -> tuple[str, ...]:
    return tuple(sorted(symbols(roots) - {node.name for node in (TIME, *states, *SETTINGS)}))


def _expressions(observer: Observer) -> list[Expr]:
    fields = [getattr(observer, field.name) for field in dataclasses.fields(observer)]
    items = [item for field in fields for item in (field if isinstance(field, tuple) else [field])]
    return [item for item in items if isinstance(item, Expr)]


@dataclasses.dataclass
class Solution:
    """The outputs of an integration kernel. An observer indexes its own rows."""

    problem: Problem
    raw: np.ndarray  # (outputs, points)
    stiff: np.ndarray

    @property
    def status(self) -> np.ndarray:
        return self.raw[STATUS]

    def __getitem__(self, observer: Observer) -> np.ndarray:
        before = self.problem.observers[: self.problem.observers.index(observer)]
        start = HEADER + sum(other.size for other in before)
        return self.raw[start : start + observer.size]


class ProblemSolver:
    """A problem with its kernels, callable on points. `problem.parameters` is filled in here."""

    def __init__(self, problem: Problem) -> None:
        roots = [*problem.rates, *(e for o in problem.observers for e in _expressions(o))]
        roots += filter(None, [problem.stop, *problem.atols])
        self.problem = dataclasses.replace(problem, parameters=parameters_in(roots, problem.states))

    @cached_property
    def kernel(self) -> Kernel:
        return kernel_for(self.problem)

    @cached_property
    def _stiff_kernel(self) -> Kernel:
        stiff = dataclasses.replace(self.problem, method=METHODS["rodas5p"], detect_stiffness=False)
        return kernel_for(stiff)

    def __call__(
        self, count: int, values: Inputs, starts: Iterable[Any], cancel: Cancel | None
    ) -> Solution:
        values = {**values, **dict(zip(self.problem.starts, starts, strict=True))}
        solution = self._solve(count, values, cancel)
        points = np.flatnonzero(solution.raw[CAME_BACK])
        if points.size and self.problem.adaptive:
            again = self._solve(
                points.size, take(values, points) | {DEPTH.name: _ANY_DEPTH}, cancel
            )
            solution.raw[:, points], solution.stiff[points] = again.raw, again.stiff
        return solution

    def _solve(self, count: int, values: Inputs, cancel: Cancel | None) -> Solution:
        raw = self.kernel(count, values, cancel)
        stiff = np.zeros(count, dtype=bool)
        if self.problem.detect_stiffness:
            # A very stiff point can also fail before there is evidence enough.
            gave_up = (STIFF, Status.MAX_STEPS, Status.STEP_TOO_SMALL, Status.DIVERGED)
            points = np.flatnonzero(np.isin(raw[STATUS], gave_up))
            if points.size:
                again = self._stiff_kernel(points.size, take(values, points), cancel)
                # A true blow-up ends both methods, and is no sign of stiffness.
                served = (raw[STATUS, points] != Status.DIVERGED) | (
                    again[STATUS] <= Status.STOPPED
                )
                raw[:, points[served]], stiff[points[served]] = again[:, served], True
        return Solution(self.problem, raw, stiff)
