"""`floquet`, `multipliers`, `multiplier_angles` and `orbit_period`."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...kernels.observers import Final, Range, Section
from ...kernels.observers.base import History
from ...kernels.runtime.cancel import Cancel
from ...kernels.settings import MAX_STEPS, T_END, T_OPEN, T_START
from ...kernels.solving.solving import Inputs, ProblemSolver, take
from ...models.errors import InputError
from ...models.graph.algebra import total
from ...models.graph.expression import TIME, Expr, apply
from ...models.graph.hidden import Hidden
from ...models.structure.periodic import wrapped
from .batch import Batch, Dimension, Quantity
from .cycles import STEADY_BELOW
from .equilibria import require_autonomous
from .plan import Plan
from .repetition import Repetition
from .shooting import ABSENT, TURN, Shooting
from .variational import require_tangents

_ANCHOR, _NORMAL = Hidden("anchor"), Hidden("normal")  # of the plane through the end state
RETURNS = 32  # how many returns to the plane through the end state are tried as the period
_SEARCH_STEPS = 50_000
_RELAXING = 30  # periods
_DYING = 20  # e-folds lost during that search


class PeriodicOrbit:
    """The orbit that shooting reaches from the end state, with the given period or its own.

    If the search drives a `positive` state towards zero, it is repeated with that species absent.
    The orbit is then on the boundary, and the species' rate of invasion is one of the exponents.
    """

    def __init__(self, plan: Plan, period: Expr | None) -> None:
        require_tangents(plan)
        if period is None:
            require_autonomous(
                plan, "so give the period of the forcing, as in floquet(2*pi/omega)", False
            )
            if len(plan.equations.core.states) < 2 and not (
                plan.equations.angles or plan.equations.core.events
            ):
                raise InputError("an autonomous model needs two states to have a periodic orbit")
        self._period, self._shooting = period, Shooting(plan, autonomous=period is None)
        self._end_state = plan.needs.final(self._shooting.problem.states)
        self.n, self._angles = self._shooting.n, plan.equations.angles
        self._repetition = Repetition(self._shooting)

    @cached_property
    def _search(self) -> ProblemSolver:
        problem = self._shooting.problem
        states = problem.states

        def offset(i: int, x: Expr) -> Expr:
            plain = x - _ANCHOR(i)
            if x not in self._angles:
                return plain
            radius = TURN(x) / (2 * np.pi)
            circular = radius * apply("sin", plain * (1 / radius))
            return apply("where", apply("lt", radius, np.inf), circular, plain)

        height = total(_NORMAL(i) * offset(i, x) for i, x in enumerate(states))
        returns = Section((TIME, *states), apply("le", 0, height), RETURNS, keep_first=True)
        ranges = [Range(x, T_OPEN, T_END) for x in states]
        return ProblemSolver(replace(problem, observers=(returns, Final(states), *ranges)))

    def compile(self) -> None:
        _ = self._shooting.run.kernel, self._period or self._search.kernel
        if self._period:
            self._repetition.compile()

    def _guess_period(
        self, values: Inputs, y: np.ndarray, absent: np.ndarray, cancel: Cancel | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the time of the first close return, and which species die out meanwhile."""
        turns, units = self._shooting.turns(values), self._shooting.units(values)
        y = np.where(absent, ABSENT, wrapped(y, turns))
        speed = np.where(absent, 0, self._shooting.rates(values, y)) / units
        normal, fastest = speed / units, abs(speed).max(axis=1, initial=1e-100)
        horizon = 1e6 * np.maximum(abs(values[T_END.name] - values[T_START.name]), 1 / fastest)
        values = self._shooting.settings(values, horizon) | {MAX_STEPS.name: _SEARCH_STEPS}
        values |= _NORMAL.given(range(self.n), normal.T) | _ANCHOR.given(range(self.n), y.T)
        solution = self._search(len(y), values, y.T, cancel)
        returns, final, *ranges = (solution[observer] for observer in solution.problem.observers)
        times, *states = History.read(returns, RETURNS)
        times = times - np.reshape(values[T_START.name], (-1, 1))
        low, high, noise = np.array(ranges).transpose(1, 0, 2)
        moving = (high - low > 10 * STEADY_BELOW * noise) & ~absent.T
        apart = abs(wrapped(np.array(states) - y.T[:, :, None], turns.T[:, :, None]))
        apart /= np.minimum(high - low, turns.T)[:, :, None]
        distance = np.where(moving[:, :, None], apart, 0).max(axis=0)
        distance[np.isnan(times) | ~moving.any(axis=0)[:, None]] = np.inf
        # The best return may be a multiple of the period, so an earlier good one is preferred.
        best = distance.min(axis=1, keepdims=True)
        close = distance <= np.minimum(1000 * best + 1e-7, np.maximum(3 * best, 0.05))
        period = np.where(
            np.isfinite(best[:, 0]), times[np.arange(len(y)), close.argmax(axis=1)], np.nan
        )
        return period, self._shooting.logarithmic & (y - _DYING > final.T)

    def __call__(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Return the periods, and the complex logarithms of the multipliers as (point, mode)."""
        y = np.ascontiguousarray(self._end_state(batch).T)
        batch, given = replace(batch, values=self._shooting.inputs(batch)), None
        if self._period:
            given = batch.column(self._period)
            given = np.where(self._repetition.holds(batch, y, given), given, np.nan)
        periods = np.full(batch.count, np.nan)
        logarithms = np.full(y.shape, complex(np.nan, np.nan))
        self._shoot(batch, batch.reached_end, y, given, periods, logarithms)
        if given is not None:  # a start that is too far off may come closer by itself
            points = batch.reached_end
            points = points[np.isnan(periods[points]) & (given[points] > 0)]
            later = _RELAXING * given[points]
            y[points] = self._shooting.relax(
                take(batch.values, points), y[points], later, batch.cancel
            )
            self._shoot(batch, points, y, given, periods, logarithms)
        return periods, logarithms

    def _shoot(
        self,
        batch: Batch,
        points: np.ndarray,
        y: np.ndarray,
        given: np.ndarray | None,
        periods: np.ndarray,
        logarithms: np.ndarray,
    ) -> None:
        """Fill in the periods and logarithms of those points that have an orbit."""
        absent = np.zeros(y.shape, dtype=bool)
        while points.size:
            values, start, held = take(batch.values, points), y[points], absent[points]
            if given is None:
                guess, dying = self._guess_period(values, start, held, batch.cancel)
            else:
                guess, dying = given[points], np.zeros_like(held)
            orbits = self._shooting.converge(values, start, guess, held, batch.cancel)
            found = orbits.found
            periods[points[found]] = orbits.period[found]
            logarithms[points[found]] = orbits.log_multipliers[found]
            lost = (dying | orbits.vanishing) & ~held & ~found[:, None]
            absent[points] |= lost
            points = points[lost.any(axis=1)]


def _orbit(plan: Plan, period: Expr | None) -> PeriodicOrbit:
    return plan.needs.analysis(("orbit", period), lambda: PeriodicOrbit(plan, period))


def floquet(plan: Plan, period: Expr | None = None) -> Quantity:
    orbit = _orbit(plan, period)

    def read(batch: Batch) -> np.ndarray:
        periods, logarithms = batch.result(orbit)
        return logarithms.real / periods[:, None]

    return Quantity(read, Dimension("mode", orbit.n))


def multipliers(plan: Plan, period: Expr | None = None) -> Quantity:
    orbit = _orbit(plan, period)
    return Quantity(lambda batch: np.exp(batch.result(orbit)[1].real), Dimension("mode", orbit.n))


def multiplier_angles(plan: Plan, period: Expr | None = None) -> Quantity:
    orbit = _orbit(plan, period)
    return Quantity(lambda batch: batch.result(orbit)[1].imag, Dimension("mode", orbit.n))


def orbit_period(plan: Plan) -> Quantity:
    orbit = _orbit(plan, None)
    return Quantity(lambda batch: batch.result(orbit)[0])
