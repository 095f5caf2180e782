"""The evidence for a torus or for chaos, from a long span with one tangent vector.

On a torus, an average with a smooth weight converges faster than any power of the time (Das and
Yorke, Nonlinearity 31, 491, 2018). So even a slight trend shows, as of a slow decay or a drift.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....kernels.observers import Course, Mean, Orthonormal
from ....kernels.observers.base import History
from ....kernels.runtime.cancel import Cancel
from ....kernels.settings import T_END, T_START
from ....kernels.solving.solving import ProblemSolver
from ....models.errors import InputError
from ....models.graph.algebra import total
from ....models.graph.expression import TIME, Expr, apply
from ....models.graph.hidden import Hidden
from ..shooting import TURN
from ..variational import IS_ABSOLUTE, UNIT, generic_basis, require_tangents, with_tangents
from .runs import PerPoint, Runs, largest
from .spans import BUDGET, WEIGHT, Span, Spans

_MIDDLE = Hidden("middle")
_PARTS = 8  # of a span, whose scatter gives the error of the exponent
_PER_SLOPE = Hidden("trend")("weight")
_NORM = 720_720  # 1 over the mean of s^6 (1 - s)^6 (s - 1/2) s, for s from 0 to 1
_RTOL = 1e-9  # so that the error of the steps makes no trend
_NO_TREND = 1e-4  # over a span, in units of the states' swings, on a torus that is as thick as wide
_THINNEST = 1e-3
# In e-folds, by which neighbours on a torus may part, and close in. Shear parts them in proportion
# to the time, which a smoothly weighted mean shows as about 2.
_SHEAR, _CLOSING = 5, 0.02
_PARTED = 20  # e-folds in a span that counts as chaotic
_SAME_RANGE = 0.2  # of its swing, a state's range may move from one span to the next


@dataclass
class Look(PerPoint):
    is_torus: np.ndarray
    is_neutral: np.ndarray  # less strictly: neighbours neither part nor meet
    is_chaotic: np.ndarray  # in this span
    stretching: np.ndarray  # e-folds
    drifts: np.ndarray  # a tally keeps gaining


class Wandering:
    """Its kernel is compiled only if some run keeps returning without ever closing."""

    def __init__(self, spans: Spans) -> None:
        self._spans = spans
        try:
            require_tangents(spans.plan)
            self.is_possible = True
        except InputError:
            self.is_possible = False

    def _trends(self) -> list[Expr]:
        """Their means are the changes over the span of a linear and of a quadratic mixture."""
        spans, parts = self._spans, []
        for i, x in enumerate(spans.states):
            part = WEIGHT(i) * (x - _MIDDLE(i))
            if x in spans.plan.equations.angles:
                wave = apply("sin", x * (2 * np.pi / TURN(i)) + 1)
                part = apply("where", apply("lt", TURN(i), np.inf), wave, part)
            parts.append(part)
        mixture = 1 + 0.5 * np.sin(np.arange(1, spans.n + 1) ** 2)
        linear = total(float(c) * u for c, u in zip(mixture, parts, strict=True))
        squares = total(float(c) * u * u for c, u in zip(mixture, parts, strict=True))
        s = (TIME - T_START) * (1 / (T_END - T_START))
        weight = (s * (1 - s)) ** 6 * (s - 0.5) * _PER_SLOPE
        return [weight * linear, weight * squares]

    @cached_property
    def _solver(self) -> ProblemSolver:
        spans, solver = self._spans, self._spans.plan.solver
        growth = Orthonormal(spans.n, 1, keep_triangle=False, parts=_PARTS, smoothed=True)
        observers = Course(spans.n, BUDGET), growth, *map(Mean, self._trends())
        # The largest exponent is that of a slow mode, so the stiff method can measure it.
        problem = replace(with_tangents(spans.plan, 1, []), detect_stiffness=solver.auto)
        if solver.method.is_implicit:
            problem = replace(problem, method=solver.method)
        return spans.solver_of(problem, observers)

    def __call__(
        self, runs: Runs, duration: np.ndarray, cancel: Cancel | None
    ) -> tuple[Span, Look]:
        spans, names = self._spans, self._spans.plan.equations.core.states
        reach = np.maximum(-runs.low, runs.high)
        scales = spans.scales(runs, reach, runs.low, runs.high)
        scales = np.where(spans.is_logarithm, np.maximum(scales, runs.high - runs.low), scales)
        is_counted = np.isfinite(scales)
        may_be_torus = runs.stretched == 0
        values = spans.settings(
            runs, duration, np.where(may_be_torus, min(spans.rtol, _RTOL), spans.rtol)
        )
        values[_PER_SLOPE.name] = np.where(may_be_torus, _NORM, 0)
        values |= WEIGHT.given(range(spans.n), (1 / scales).T)
        values |= _MIDDLE.given(range(spans.n), (0.5 * (runs.low + runs.high)).T)
        values |= UNIT.given(names, np.where(is_counted & ~spans.is_logarithm, scales, 1).T)
        values |= IS_ABSOLUTE.given(names, [False] * spans.n)
        tangent = generic_basis(spans.n)[:, 0] * is_counted
        solution = self._solver(len(runs), values, [*runs.y.T, *tangent.T], cancel)
        span = spans.read(solution, values)
        _, growth, *means = (solution[observer] for observer in solution.problem.observers)
        parts = np.diff(History.read(growth[1:-1], _PARTS)[1], axis=1, prepend=0)
        stretching, error = growth[0], parts.std(axis=1, ddof=1) * np.sqrt(_PARTS)

        is_whole = span.duration >= duration * (1 - 1e-6)
        shift = np.maximum(
            abs(span.high - runs.high), abs(span.low - runs.low) * ~spans.is_logarithm
        )
        is_turning = np.isfinite(runs.turns)
        stays = is_whole & (largest(np.where(is_turning, 0, shift) / scales) <= _SAME_RANGE)
        # A rare species may be on its way in.
        tops = [abs(spans.plain(x)) for x in (span.low, span.high, runs.low, runs.high)]
        grows = np.maximum(*tops[:2]) > 10 * np.maximum(*tops[2:])
        grows |= spans.is_logarithm & (span.high > runs.high + 2)
        stays &= ~(grows & runs.is_absent).any(axis=1)

        trend = largest(abs(np.concatenate(means).T))
        is_torus = (trend <= _NO_TREND * runs.thickness**2) & (runs.thickness >= _THINNEST)
        is_chaotic = (stretching > np.maximum(4 * error, _PARTED)) & (
            parts[:, -1] > 0.01 * stretching
        )
        gains = abs(span.y - runs.y) > 0.9 * (span.high - span.low)
        drifts = (gains & spans.is_tally & (span.high > span.low)).any(axis=1)
        # Neighbours that close in are on a cycle, unless the forcing itself never repeats.
        parting = np.where(np.isinf(runs.forcing), np.maximum(growth[-1], 0), growth[-1])
        is_neutral = may_be_torus & stays & (abs(parting) <= _SHEAR)
        is_torus &= is_neutral & (parting >= -_CLOSING)
        return span, Look(is_torus, is_neutral, is_chaotic & stays, stretching, drifts)
