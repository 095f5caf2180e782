"""Newton shooting for periodic orbits. Each iteration is one kernel call over all open points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...kernels.methods import METHODS
from ...kernels.observers import Final, Orthonormal
from ...kernels.runtime.cancel import Cancel
from ...kernels.settings import MAX_STEP, MAX_STEPS, RTOL, T_END, T_OPEN, T_START, Scale
from ...kernels.solving.solving import Inputs, ProblemSolver, take
from ...kernels.status import reached_end
from ...models.graph.algebra import magnitude
from ...models.graph.expression import ZERO, Expr, symbol, symbols
from ...models.graph.hidden import Hidden
from ...models.graph.numeric import evaluate
from ...models.structure.periodic import wrapped
from ..description.solver import DEFAULT_MAX_STEPS
from .batch import Batch
from .conserved import apart, counts
from .linalg import log_eigenvalues, solve, solve_without_null_space
from .plan import Plan
from .problems import problem_of
from .variational import IS_ABSOLUTE, UNIT, generic_basis, with_tangents

TURN = Hidden("turn")  # of a state; infinite if it is no angle
TOLERANCE = 1e-10  # rtol of the laps, unless the sweep's is tighter
ABSENT = -1e4  # the logarithm of a species that is held at zero
_ITERATIONS, _HALVINGS = 60, 10
_LONGEST_LOG_STEP = 2
_LEAST_SCALE = 0.01  # of a state's unit
# Newton asks for such a change of a logarithm only where the species has ceased to matter.
_VANISHING_STEP = 1e3
_BALANCED = 1e-6  # of the terms that move a state in a lap, what may be left of them
_PHASES = (0.0, 0.382, 0.764)  # of a period, at which those terms are measured


@dataclass
class Orbits:
    """Points come first in every array."""

    period: np.ndarray
    vanishing: np.ndarray  # species that the search drove towards zero
    log_multipliers: np.ndarray  # NaN where no orbit was found
    start: np.ndarray  # a state on the orbit, in the integrated variables
    trivial: np.ndarray  # how many multipliers are 1: for the totals, and for the orbit's own phase

    @property
    def found(self) -> np.ndarray:
        return ~np.isnan(self.log_multipliers).any(axis=1)

    @property
    def deciding(self) -> np.ndarray:
        """The logarithms without the trivial ones, whose places at the end hold -inf."""
        ranks = abs(self.log_multipliers).argsort(axis=1).argsort(axis=1)
        is_trivial = (ranks < self.trivial[:, None]) & self.found[:, None]
        return -np.sort(-np.where(is_trivial, -np.inf, self.log_multipliers), axis=1)


@dataclass
class _Lap:
    """The monodromy matrix is q @ diag(exp(growth)) @ triangle @ basis.T, in `units`."""

    end: np.ndarray
    basis: np.ndarray
    q: np.ndarray
    growth: np.ndarray
    triangle: np.ndarray
    units: np.ndarray

    @cached_property
    def monodromy(self) -> np.ndarray:
        scaled = self.q * np.exp(self.growth)[:, None, :] @ self.triangle
        return scaled @ self.basis.transpose(0, 2, 1) * self.units[:, :, None] / self.units[:, None]


class _Totals:
    """The sums that an orbit shares with the start of its search."""

    def __init__(self, weights: np.ndarray, start: np.ndarray, logarithmic: np.ndarray) -> None:
        self._start, self._logarithmic = start, logarithmic
        self._weights, self.counts = apart(weights, abs(start)), counts(weights)

    def at(
        self, points: np.ndarray, y: np.ndarray, scale: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Their slopes in units of the scales, and their misses, each against its own terms."""
        x, weights = np.where(self._logarithmic, np.exp(y), y), self._weights[points]
        slopes = weights * (np.where(self._logarithmic, x, 1) * scale)[:, None, :]
        misses = (weights * (x - self._start[points])[:, None, :]).sum(axis=2)
        terms = abs(slopes).sum(axis=2)
        terms[terms == 0] = 1
        return slopes / terms[:, :, None], misses / terms


class _LineSearch:
    """Takes Newton's steps, and half of one back where it made the miss much worse."""

    def __init__(self, unknowns: np.ndarray) -> None:
        self.unknowns = unknowns
        self._step, self._scale = np.zeros_like(unknowns), np.full_like(unknowns[:, 1:], np.inf)
        self._miss, self._halvings = np.full(len(unknowns), np.inf), np.zeros(len(unknowns))

    def move(
        self, points: np.ndarray, step: np.ndarray, miss: np.ndarray, scale: np.ndarray
    ) -> np.ndarray:
        """Return the points that are worth another lap."""
        worse = ~(np.linalg.norm(miss / self._scale[points], axis=1) < 4 * self._miss[points])
        better = ~worse & np.isfinite(step).all(axis=1)
        back, ahead = points[worse], points[better]
        self._step[back] *= 0.5
        self.unknowns[back] -= self._step[back]
        self._halvings[back] += 1
        self.unknowns[ahead] += step[better]
        self._step[ahead], self._scale[ahead], self._halvings[ahead] = (
            step[better],
            scale[better],
            0,
        )
        self._miss[ahead] = np.linalg.norm(miss / scale, axis=1)[better]
        retry = worse & (self._halvings[points] <= _HALVINGS) & np.isfinite(self._miss[points])
        return points[better | retry]


class Shooting:
    """An autonomous orbit has its period as one more unknown, and its phase fixed by a plane."""

    def __init__(self, plan: Plan, autonomous: bool) -> None:
        self._plan, self._autonomous = plan, autonomous
        self.problem = replace(
            problem_of(plan.solver, plan.equations.core, []),
            method=METHODS["dop853"],
            adaptive=True,
            detect_stiffness=False,
        )
        self.n = len(self.problem.states)
        self.logarithmic = np.array([scale is Scale.LOGARITHM for scale in self.problem.scales])
        self._without_rate = np.array([f is ZERO for f in plan.equations.core.rates.values()])
        self._terms = list(map(magnitude, self.problem.rates))
        solver = plan.solver
        self.rtol = min(solver.rtol, TOLERANCE)
        self._atols = {k: v * self.rtol / solver.rtol for k, v in solver.atol_inputs().items()}
        self.states = plan.equations.core.states

    @cached_property
    def run(self) -> ProblemSolver:
        problem = with_tangents(self._plan, self.n, [])
        observers = Final(problem.states), Orthonormal(self.n, self.n, keep_triangle=True, parts=0)
        return ProblemSolver(
            replace(problem, method=METHODS["dop853"], adaptive=True, observers=observers)
        )

    def settings(self, values: Inputs, duration: np.ndarray) -> dict[str, np.ndarray]:
        """For a run of this length that begins where the main run ended."""
        start = (
            0.0 if self._autonomous and not self._plan.equations.core.events else values[T_END.name]
        )
        changed = {
            T_START: start,
            T_OPEN: start,
            T_END: start + duration,
            RTOL: self.rtol,
        }
        if not self._plan.solver.adaptive:
            changed |= {MAX_STEP: np.inf, MAX_STEPS: DEFAULT_MAX_STEPS}
        return {**values, **{key.name: value for key, value in changed.items()}, **self._atols}

    def inputs(self, batch: Batch) -> Inputs:
        """The batch's values, with each state's unit and turn."""
        units = UNIT.given(self.states, batch.units)
        return {**batch.values, **units, **TURN.given(self.states, batch.turns.T)}

    def turns(self, values: Inputs) -> np.ndarray:
        return np.stack([values[TURN.name(x)] for x in self.states], axis=1)

    def units(self, values: Inputs) -> np.ndarray:
        """Of the integrated variables, as (point, state)."""
        return np.where(
            self.logarithmic, 1, np.stack([values[UNIT.name(x)] for x in self.states], axis=1)
        )

    def rates(self, values: Inputs, y: np.ndarray, t: np.ndarray | float = 0) -> np.ndarray:
        return self.evaluate(self.problem.rates, values, y, t)

    def evaluate(
        self, roots: Sequence[Expr], values: Inputs, y: np.ndarray, t: np.ndarray | float
    ) -> np.ndarray:
        states = self.problem.states
        given = {**values, "t": t, **{x.name: y[:, i].copy() for i, x in enumerate(states)}}
        results = evaluate(roots, {symbol(name): given[name] for name in symbols(roots)})
        return np.stack([np.broadcast_to(result, len(y)) for result in results], axis=1)

    def _lap(
        self,
        values: Inputs,
        y: np.ndarray,
        period: np.ndarray,
        absent: np.ndarray,
        f: np.ndarray,
        cancel: Cancel | None,
    ) -> _Lap:
        n, count, units = self.n, len(y), self.units(values)
        basis = np.broadcast_to(generic_basis(n), (count, n, n))
        if self._autonomous:  # the first vector goes along the orbit, and so must return as it was
            along = (np.where(np.isfinite(f), f, 0) / units)[:, :, None]
            basis = np.linalg.qr(np.concatenate([along, basis[:, :, 1:]], axis=2))[0]
        values = self.settings(values, period)
        values |= IS_ABSOLUTE.given(self.states, absent.T)
        values |= UNIT.given(self.states, units.T)
        starts = [*y.T, *basis.transpose(2, 1, 0).reshape(n * n, count)]
        solution = self.run(count, values, starts, cancel)
        solution.raw[1:, ~reached_end(solution.status)] = np.nan
        final, factors = (solution[observer].T for observer in solution.problem.observers)
        q = final[:, n:].reshape(count, n, n).transpose(0, 2, 1)
        parts = final[:, :n], basis, q, factors[:, :n], factors[:, n:].reshape(count, n, n)
        return _Lap(*map(np.ascontiguousarray, (*parts, units)))

    def _correction(
        self,
        lap: _Lap,
        miss: np.ndarray,
        f: np.ndarray,
        scale: np.ndarray,
        absent: np.ndarray,
        period: np.ndarray,
        totals: tuple[np.ndarray, np.ndarray],
    ) -> np.ndarray:
        """The Newton step for the state, followed by that for the period."""
        n, count = self.n, len(miss)
        monodromy = np.where(absent[:, :, None] | absent[:, None, :], 0, lap.monodromy)
        matrix = np.zeros((count, n + 1, n + 1))
        matrix[:, :n, :n] = monodromy - np.eye(n)
        if self._autonomous:
            matrix[:, :n, n], matrix[:, n, :n] = f, f / scale**2
        else:
            matrix[:, n, n] = 1
        # In units of the scales and of the period, in which sizes can be compared.
        rows, columns = (
            np.pad(scale, ((0, 0), (0, 1)), constant_values=1),
            np.column_stack([scale, period]),
        )
        matrix *= columns[:, None, :] / rows[:, :, None]
        matrix[:, n] /= abs(matrix[:, n]).max(axis=1, keepdims=True)
        wanted = np.pad(-miss / scale, ((0, 0), (0, 1)))
        # A lap changes no total, so the equations are void along its slope, and it can go there.
        for slope, off in zip(totals[0].transpose(1, 0, 2), totals[1].T, strict=True):
            matrix[:, :n, :n] += slope[:, :, None] * slope[:, None, :]
            wanted[:, :n] -= slope * off[:, None]
        step = solve(matrix, wanted)
        # A conservative model has a family of orbits. Noise must not move the search along it.
        size = abs(wanted).max(axis=1)
        family = (size < 1e-6) & (abs(step).max(axis=1) > 10 * size)
        step[family] = solve_without_null_space(matrix[family], wanted[family], 1e-7)
        return step * columns

    def _multipliers(self, lap: _Lap, chosen: np.ndarray) -> np.ndarray:
        turn = lap.basis[chosen].transpose(0, 2, 1) @ lap.q[chosen]
        growth, triangle = lap.growth[chosen], lap.triangle[chosen]
        if not self._autonomous:
            return log_eigenvalues(growth, triangle @ turn)
        # The multiplier along the orbit is 1, which an equilibrium would fail to show.
        closed = (abs(growth[:, 0]) < 1e-4) & (abs(turn[:, 0, 0] - 1) < 1e-6)
        across = log_eigenvalues(growth[:, 1:], triangle[:, 1:, 1:] @ turn[:, 1:, 1:])
        both = -np.sort(-np.concatenate([growth[:, :1], across], axis=1), axis=1)
        return np.where(
            (closed & ~np.isnan(across).any(axis=1))[:, None], both, complex(np.nan, np.nan)
        )

    def relax(
        self, values: Inputs, y: np.ndarray, duration: np.ndarray, cancel: Cancel | None
    ) -> np.ndarray:
        """The state after a further run of this length."""
        nobody = np.zeros(y.shape, dtype=bool)
        return self._lap(values, y, duration, nobody, self.rates(values, y), cancel).end

    def _closes(self, miss: np.ndarray, step: np.ndarray, length: np.ndarray) -> np.ndarray:
        """Each argument is in units of the states' scales."""
        miss, step, length = (abs(x).max(axis=1) for x in (miss, step, length))
        closes = (miss <= 10 * self.rtol) | ((step <= 10 * self.rtol) & (miss <= 1e-6))
        # A spiral into an equilibrium closes too, but its miss is not small beside its length.
        return closes & (miss <= 1e-7 * length) if self._autonomous else closes

    def _is_balanced(
        self,
        values: Inputs,
        y: np.ndarray,
        period: np.ndarray,
        lap: _Lap,
        miss: np.ndarray,
        floor: np.ndarray,
        scale: np.ndarray,
    ) -> np.ndarray:
        """Whether each miss is small beside the terms that make it up.

        Beside the state itself any drift is small, once Newton's method has taken it far enough.
        """
        rates, near = np.zeros_like(y), y
        for phase in _PHASES:  # a term may vanish at one time or place
            t = values[T_END.name] + phase * period
            rates = np.fmax(rates, self.evaluate(self._terms, values, near, t))
            near = near + np.clip(self.rates(values, near, t) * period[:, None], -scale, scale)
        pull = abs(lap.monodromy - np.eye(self.n))
        pull = np.where(pull > self.rtol, pull, 0) * np.where(self.logarithmic, 1, abs(y))[:, None]
        terms = rates * period[:, None] + pull.sum(axis=2)
        rounding = 16 * np.spacing(abs(y))
        is_resolved = (terms == 0) | (rounding <= 1e-3 * terms)
        size = np.maximum(abs(miss), np.where(self.logarithmic, 0, abs(y)))
        is_zero = size <= 10 * self.rtol * floor
        return is_zero | (is_resolved & (abs(miss) <= _BALANCED * terms + rounding))

    def _floors(self, values: Inputs, x: np.ndarray) -> np.ndarray:
        """Below these, states count as zero. A unit may stem from a start that is far too large."""
        rest, units = self._plan.at_rest, self.units(values)
        given = rest.inputs({**values, "t": values[T_END.name]}, x)
        hints = np.where(self.logarithmic, x, units)[:, rest.places]
        units[:, rest.places] = np.fmin(units[:, rest.places], rest.balance(given, hints)[0])
        return _LEAST_SCALE * np.where(self.logarithmic, 1, units)

    def converge(
        self,
        values: Inputs,
        y: np.ndarray,
        period: np.ndarray,
        absent: np.ndarray,
        cancel: Cancel | None,
    ) -> Orbits:
        """Search from states y, as (point, state) in the integrated variables, and periods.

        `values` holds the solver's inputs, and each state's `UNIT` and `TURN`. An orbit is
        accepted if it closes, and has the totals of y.
        """
        n = self.n
        y = wrapped(y, self.turns(values))  # many turns would only loosen the tolerance
        x = np.where(self.logarithmic, np.exp(y), y)
        weights = self._plan.equations.totals(self._plan.at_rest.inputs(values, x), len(x))
        totals, floors = _Totals(weights, x, self.logarithmic), self._floors(values, x)
        search = _LineSearch(np.column_stack([np.where(absent, ABSENT, y), period]))
        nothing = np.full(y.shape, complex(np.nan, np.nan))
        trivial = totals.counts + self._autonomous
        orbits = Orbits(
            search.unknowns[:, n], np.zeros_like(absent), nothing, search.unknowns[:, :n], trivial
        )
        points = np.flatnonzero(np.isfinite(search.unknowns).all(axis=1) & (period > 0))
        for _ in range(_ITERATIONS):
            if not points.size:
                break
            own, held = take(values, points), absent[points]
            y, period = search.unknowns[points, :n], search.unknowns[points, n]
            f = np.where(held, 0, self.rates(own, y, own[T_END.name]))
            lap = self._lap(own, y, period, held, f, cancel)
            miss = np.where(held, 0, wrapped(lap.end - y, self.turns(own)))
            travel = f * period[:, None]
            size = np.maximum(np.maximum(abs(y), abs(lap.end)), abs(travel) / 60)
            scale = np.where(self.logarithmic, 1 + abs(y) / 64, size + floors[points])
            slopes, off = totals.at(points, y, scale)
            step = self._correction(lap, miss, f, scale, held, period, (slopes, off))
            is_rounding = abs(step[:, :n]) <= self.rtol * scale  # which would spoil on == 1
            step[:, :n][self._without_rate & (miss == 0) & is_rounding] = 0

            closes = self._closes(miss / scale, step[:, :n] / scale, travel / scale)
            is_balanced = self._is_balanced(own, y, period, lap, miss, floors[points], scale)
            closes &= (is_balanced | held).all(axis=1)
            closes &= (abs(off) <= 10 * self.rtol).all(axis=1)
            # A species is rightly absent only if it cannot invade.
            found = closes & ~(held & (lap.end > y)).any(axis=1)
            orbits.log_multipliers[points[found]] = self._multipliers(lap, found)
            vanishing = self.logarithmic & (abs(step[:, :n]) > _VANISHING_STEP) & (miss < 0)
            orbits.vanishing[points] = vanishing

            longest = np.where(self.logarithmic, _LONGEST_LOG_STEP * scale, np.inf)
            excess = abs(step / np.column_stack([longest, 0.2 * period])).max(axis=1)
            step /= np.maximum(1, excess)[:, None]
            going = ~closes & ~vanishing.any(axis=1)
            points = search.move(points[going], step[going], miss[going], scale[going])
        return orbits
