"""`lyapunov` and `lyapunov_error`."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...kernels.observers import Orthonormal, Range
from ...kernels.observers.base import History
from ...kernels.problem import T_END, T_OPEN
from ...kernels.status import Status
from ...models.errors import InputError
from .cycles import HALFWAY
from .integration import Integration, take
from .study import Batch, Quantity, Study
from .variational import absolute_flag, generic_basis, require_smooth, with_tangents

PARTS = 8  # the window's parts, whose scatter gives the error estimate
_DEEP_SWING = 5  # in e-folds


class Spectrum:
    """A second run with tangent vectors, which have the transient to find their directions."""

    def __init__(self, study: Study, k: int) -> None:
        core = study.core
        require_smooth(study)
        if k > len(core.states):
            raise InputError(f"the model has {len(core.states)} states, and so no {k} exponents")
        if study.window_length == 0:
            raise InputError(
                "Lyapunov exponents need a window: t_end must lie beyond the transient"
            )
        self._study, self._k = study, k
        self._observer = Orthonormal(len(core.states), k, keep_triangle=False, parts=PARTS)
        self._halves = {
            x: [
                study.observer(Range(core.integrated(x), *half))
                for half in ((T_OPEN, HALFWAY), (HALFWAY, T_END))
            ]
            for x in sorted(core.positive)
        }

    @cached_property
    def _run(self) -> Integration:
        return Integration(with_tangents(self._study, self._k, [self._observer]))

    def compile(self) -> None:
        _ = self._run.kernel

    def _swings_and_returns(self, batch: Batch, state: str) -> np.ndarray:
        """Whether log x covers much the same wide range in both halves of the window."""
        (low1, high1, _), (low2, high2, _) = (batch.main[half] for half in self._halves[state])
        shared = np.minimum(high1, high2) - np.maximum(low1, low2)
        return (shared > _DEEP_SWING) & (shared > 0.5 * np.maximum(high1 - low1, high2 - low2))

    def __call__(self, batch: Batch) -> np.ndarray:
        """Return the exponents and their errors, as (2, point, k)."""
        n, k, points = len(self._study.core.states), self._k, batch.reached_end
        flags = {absolute_flag(x).name: ~self._swings_and_returns(batch, x) for x in self._halves}
        values = take({**batch.values, **flags}, points)
        starts = [start[points] if np.ndim(start) else start for start in batch.starts[:n]]
        outcome = self._run(
            points.size, values, [*starts, *generic_basis(n).T[:k].flat], batch.cancel
        )
        raw = outcome[self._observer]
        opening = batch.column(T_OPEN)[points]
        length = abs(batch.column(T_END)[points] - opening)
        exponents = (raw[:k] / length).T

        times, *sums = History.read(raw[k:], PARTS)
        durations = abs(np.diff(times, axis=1, prepend=opening[:, None]))
        rates = np.diff(sums, axis=2, prepend=0) / durations
        errors = rates.std(axis=2, ddof=1).T / np.sqrt(PARTS)

        order = np.argsort(-exponents, axis=1, kind="stable")
        result = np.full((2, batch.count, k), np.nan)
        good = outcome.status == Status.OK
        for full, part in zip(result, (exponents, errors), strict=True):
            full[points[good]] = np.take_along_axis(part, order, axis=1)[good]
        return result


def lyapunov(study: Study, k: int) -> Quantity:
    spectrum = study.analysis(("lyapunov", k), lambda: Spectrum(study, k))
    return Quantity(lambda batch: batch.result(spectrum)[0], "exponent", k)


def lyapunov_error(study: Study, k: int) -> Quantity:
    spectrum = study.analysis(("lyapunov", k), lambda: Spectrum(study, k))
    return Quantity(lambda batch: batch.result(spectrum)[1], "exponent", k)
