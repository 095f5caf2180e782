"""The evidence that a run has come to rest: it has arrived at an equilibrium that is stable."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....kernels.runtime.cancel import Cancel
from ..newton import Newton
from ..shooting import ABSENT
from .runs import PerPoint, Runs, largest
from .spans import Spans

_ARRIVED = 1e-6  # of its value at the equilibrium, a state may be away from it
GONE = 1e-9  # of its size, if that value is zero
ROUNDING = 1e-13  # of its size, in any case
_NEAR = 1000  # times as far, an unstable equilibrium can hold back a run with long steps


@dataclass
class Rest(PerPoint):
    has_arrived: np.ndarray
    is_near: np.ndarray
    y: np.ndarray  # the equilibrium, in the solver's variables
    spectrum: np.ndarray
    growth_rate: np.ndarray


class RestTest:
    """Newton's method only names the place. Small rates prove nothing, and nor does a root that is
    merely near, so the run itself must get there."""

    def __init__(self, spans: Spans) -> None:
        self._spans = spans
        atols = map(spans.plan.solver.atol_of, spans.plan.equations.core.states)
        self._atols = np.array([atol or 0 for atol in atols]) * spans.rtol / spans.plan.solver.rtol

    @cached_property
    def newton(self) -> Newton:
        return Newton(self._spans.plan.at_rest)

    def is_worth_it(self, runs: Runs, step: np.ndarray) -> np.ndarray:
        """Whether all states are slow on the scale of the last span's steps."""
        spans, x = self._spans, self._spans.plain(runs.y)
        moves = abs(runs.rates) * np.where(spans.is_logarithm, x, 1) * step[:, None]
        allowed = _NEAR * (_ARRIVED * np.minimum(runs.sizes, runs.turns) + self._atols)
        is_slow = (moves <= allowed) | (runs.is_absent & ~runs.is_rising)
        return (runs.forcing == 0) & (is_slow.all(axis=1) | (largest(moves / runs.sizes) == 0))

    def __call__(self, runs: Runs, cancel: Cancel | None) -> Rest:
        spans, x = self._spans, self._spans.plain(runs.y)
        roots = self.newton({**runs.values, "t": spans.clock(runs)}, x, runs.sizes, cancel)
        is_zero = abs(roots.states) <= ROUNDING * runs.sizes
        root = np.where(is_zero & spans.is_logarithm, 0, roots.states)
        value = np.where(np.isfinite(runs.turns), runs.turns / (2 * np.pi), abs(root))
        allowed = _ARRIVED * value + np.where(is_zero, GONE, ROUNDING) * runs.sizes
        distance = largest(abs(x - root) / (allowed + 100 * self._atols + 1e-300))
        # A species may be rare and still above the threshold from which it takes off.
        escapes = (is_zero & runs.is_rising & ~runs.is_absent).any(axis=1)
        has_arrived = (distance <= 1) & ~escapes & (roots.growth_rate <= 0)
        # What Newton's method leaves of a species that has died out is rounding.
        root = np.where(is_zero & (abs(root) <= GONE * abs(x)), 0, root)
        y = np.where(spans.is_logarithm, np.maximum(np.log(root), ABSENT), root)
        return Rest(has_arrived, distance <= _NEAR, y, roots.spectrum, roots.growth_rate)
