"""Telling where long steps have damped an oscillation that should have grown."""

from functools import cached_property

import numpy as np

from ....models.graph.calculus import jacobian
from ....models.graph.expression import TIME, Expr, symbol
from ....models.graph.numeric import evaluate
from .runs import Runs, largest
from .spans import Span, Spans

_CREEPS = 1e-3  # of its size, no state moves more in one e-fold of the oscillation, or in a step
# Radians of the oscillation in a step that can damp it, and in one that cannot.
_LONG, _SHORT = 1, 0.4
_NEUTRAL = 1e-7  # of a mode's speed, a growth rate is rounding


class Creeping:
    """Past a Hopf point, a slowly drifting run may have less of the oscillation left than its
    tolerance. Nothing then shortens the steps, and the run misses a burst that can decide its fate.
    """

    def __init__(self, spans: Spans) -> None:
        self._spans = spans

    @cached_property
    def _entries(self) -> dict[tuple[int, int], Expr]:
        rows = jacobian(self._spans.problem.rates, self._spans.states, finite=True)
        return {(i, j): entry for i, row in enumerate(rows) for j, entry in row.items()}

    def _spectra(self, runs: Runs) -> np.ndarray:
        spans = self._spans
        known = {symbol(name): value for name, value in runs.values.items()}
        known |= {TIME: spans.clock(runs), **dict(zip(spans.states, runs.y.T, strict=True))}
        matrices = np.zeros((len(runs), spans.n, spans.n))
        values = evaluate(list(self._entries.values()), known)
        for (i, j), value in zip(self._entries, values, strict=True):
            matrices[:, i, j] = np.where(np.isfinite(value), value, 0)
        return np.linalg.eigvals(matrices)

    def step_needed(self, runs: Runs, span: Span, chosen: np.ndarray) -> np.ndarray:
        """For the chosen runs whose last span has damped one; infinite for all others."""
        step, needed = span.duration / np.maximum(span.steps, 1), np.full(len(runs), np.inf)
        pace = largest(abs(runs.rates) / np.where(self._spans.is_logarithm, 1, runs.sizes))
        points = np.flatnonzero(
            chosen & (runs.forcing == 0) & (span.stiff | (pace * step < _CREEPS))
        )
        if points.size:
            modes = self._spectra(runs[points])
            grows = modes.real > np.maximum(pace[points, None] / _CREEPS, _NEUTRAL * abs(modes))
            is_damped = grows & (abs(modes.imag) * step[points, None] > _LONG)
            needed[points] = _SHORT / largest(np.where(is_damped, abs(modes), 0))
        return needed
