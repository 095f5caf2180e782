"""`lyapunov` and `lyapunov_error`."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...kernels.observers import Orthonormal, Range
from ...kernels.observers.base import History
from ...kernels.settings import T_END, T_OPEN
from ...kernels.solving.solving import ProblemSolver, take
from ...kernels.status import reached_end
from ...models.errors import InputError
from .batch import Batch, Dimension, Quantity
from .cycles import HALFWAY
from .plan import Plan
from .variational import IS_ABSOLUTE, UNIT, generic_basis, require_tangents, with_tangents

PARTS = 8  # the window's parts, whose scatter gives the error estimate
# In e-folds. Through a deep swing only the tangent of log x keeps its accuracy, and for a species
# that dies out only the tangent of x has the right exponent.
_DEEP_SWING, _TOO_DEEP = 5, 15


class Spectrum:
    """A second run with tangent vectors, which have the transient to find their directions."""

    def __init__(self, plan: Plan, k: int) -> None:
        core = plan.equations.core
        require_tangents(plan)
        if k > len(core.states):
            raise InputError(f"the model has {len(core.states)} states, and so no {k} exponents")
        if plan.window_length == 0:
            raise InputError(
                "Lyapunov exponents need a window: t_end must lie beyond the transient"
            )
        self._plan, self._k = plan, k
        self._observer = Orthonormal(len(core.states), k, keep_triangle=False, parts=PARTS)
        self._halves = {
            x: [
                plan.needs.observer(Range(core.integrated(x), *half))
                for half in ((T_OPEN, HALFWAY), (HALFWAY, T_END))
            ]
            for x in sorted(core.positive)
        }

    @cached_property
    def _run(self) -> ProblemSolver:
        return ProblemSolver(with_tangents(self._plan, self._k, [self._observer]))

    def compile(self) -> None:
        _ = self._run.kernel

    def _course(self, batch: Batch, state: str) -> tuple[np.ndarray, np.ndarray]:
        """How many e-folds x covers in both halves of the window, and whether it drifts away."""
        (low1, high1, _), (low2, high2, _) = (batch.main[half] for half in self._halves[state])
        swing = np.minimum(high1, high2) - np.maximum(low1, low2)
        shift = high2 - high1
        return swing, (abs(shift) > 0.3) & (abs(low2 - low1 - shift) < 0.5 * abs(shift))

    def __call__(self, batch: Batch) -> np.ndarray:
        """Return the exponents and their errors, as (2, point, k)."""
        n, k, flags = len(self._plan.equations.core.states), self._k, {}
        possible = reached_end(batch.main.status)
        for state in self._halves:
            swing, drifts = self._course(batch, state)
            flags[IS_ABSOLUTE.name(state)] = drifts | ~(swing > _DEEP_SWING)
            possible &= ~(drifts & (swing > _TOO_DEEP))
        for state, size in zip(self._plan.equations.core.states, batch.units, strict=True):
            flags[UNIT.name(state)] = np.where(flags.get(IS_ABSOLUTE.name(state), True), size, 1)
        points = np.flatnonzero(possible)
        values = take({**batch.values, **flags}, points)
        starts = [start[points] if np.ndim(start) else start for start in batch.starts[:n]]
        solution = self._run(
            points.size, values, [*starts, *generic_basis(n).T[:k].flat], batch.cancel
        )
        raw = solution[self._observer]
        opening = batch.column(T_OPEN)[points]
        length = abs(batch.column(T_END)[points] - opening)
        exponents = (raw[:k] / length).T

        times, *sums = History.read(raw[k:], PARTS)
        durations = abs(np.diff(times, axis=1, prepend=opening[:, None]))
        rates = np.diff(sums, axis=2, prepend=0) / durations
        errors = rates.std(axis=2, ddof=1).T / np.sqrt(PARTS)

        order = np.argsort(-exponents, axis=1, kind="stable")
        result = np.full((2, batch.count, k), np.nan)
        good = reached_end(solution.status)
        for full, part in zip(result, (exponents, errors), strict=True):
            full[points[good]] = np.take_along_axis(part, order, axis=1)[good]
        return result


def lyapunov(plan: Plan, k: int) -> Quantity:
    spectrum = plan.needs.analysis(("lyapunov", k), lambda: Spectrum(plan, k))
    return Quantity(lambda batch: batch.result(spectrum)[0], Dimension("exponent", k))


def lyapunov_error(plan: Plan, k: int) -> Quantity:
    spectrum = plan.needs.analysis(("lyapunov", k), lambda: Spectrum(plan, k))
    return Quantity(lambda batch: batch.result(spectrum)[1], Dimension("exponent", k))
