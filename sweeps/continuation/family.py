"""The equilibria of a model as one or two of its parameters vary, in scaled coordinates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...kernels.programs.values import Values
from ...kernels.runtime.kernel import kernel_for
from ...kernels.solving.solving import addresses_in, parameters_in
from ...models.graph.algebra import magnitude
from ...models.graph.calculus import derivative, jacobian
from ...models.graph.expression import ONE, TIME, ZERO, Expr, dependents, substitute, symbol, walk
from ...models.graph.hidden import Hidden
from ...models.structure.periodic import wrapped
from ..analyses.batch import evaluate_at
from ..analyses.conserved import apart, counts, packed
from ..analyses.linalg import echelon
from ..analyses.plan import Plan
from ..analyses.ranges import columns
from ..analyses.region import SAME
from ..analyses.search import IS_ABSENT, STEEPEST, Equilibria, RootSearch
from ..analyses.spectra import spectrum_within

SPAN = 3.0  # of an axis, in the coordinates
_DIRECTIONS = Hidden("first"), Hidden("second"), Hidden("third")  # of higher derivatives
_LINEAR_BELOW = 0.3  # of a state's smaller values; above, its coordinate is a logarithm
_PER_TURN = 6  # of an angle, in the coordinates
_DELTA = 1e-6  # of an axis's coordinate, where a slope has to be a difference
_INSET = 1e-5  # of an axis's coordinate
_REMOTE = 5.0  # e-folds beyond every sampled equilibrium


@dataclass(frozen=True)
class Interval:
    """The range of a parameter, over which its coordinate goes from 0 to `SPAN`."""

    name: str
    low: float
    high: float
    is_log: bool

    def value(self, u: Any) -> Any:
        if self.is_log:
            return self.low * (self.high / self.low) ** (u / SPAN)
        return self.low + (self.high - self.low) * (u / SPAN)

    def slope(self, u: Any) -> Any:
        if self.is_log:
            return self.value(u) * np.log(self.high / self.low) / SPAN
        return np.full_like(u, (self.high - self.low) / SPAN)

    def coordinate(self, value: Any) -> Any:
        if self.is_log:
            return SPAN * np.log(value / self.low) / np.log(self.high / self.low)
        return SPAN * (value - self.low) / (self.high - self.low)


class _Compiled:
    """Groups of expressions, each evaluated to (point, entry)."""

    def __init__(self, groups: Sequence[Sequence[Expr]]) -> None:
        roots = tuple(root for group in groups for root in group)
        self._kernel = kernel_for(Values(parameters_in(roots, ()), roots))
        self._addresses, ends = addresses_in(roots), np.cumsum([0, *map(len, groups)])
        self._parts = list(map(slice, ends[:-1], ends[1:]))

    def __call__(self, values: Mapping[str, Any], count: int) -> list[np.ndarray]:
        raw = self._kernel(count, {**values, **self._addresses}).T
        return [raw[:, part] for part in self._parts]


def _kinks(rates: Sequence[Expr], states: Sequence[Expr]) -> list[Expr]:
    """Expressions that are zero where the slope of a rate may jump."""
    varying, gaps = dependents(rates, states), []
    for node in filter(varying.__contains__, walk(rates)):
        if node.op in ("min", "max", "lt", "le"):
            gaps.append(node.args[0] - node.args[1])
        elif node.op == "abs":
            gaps.append(node.args[0])
        elif node.op == "sqrt" and node.args[0].op in ("pow", "mul"):
            gaps.append(node.args[0].args[0])
    return gaps


class Model:
    """What is compiled for a sweep, of whose parameters the `varied` ones are followed."""

    def __init__(self, plan: Plan, varied: Sequence[str]) -> None:
        self.plan, self.rest = plan, (rest := plan.at_rest)
        self.search, core = RootSearch(rest, plan.ranges), plan.equations.core
        self.end = plan.solver.times["t_end"]
        fixed = {symbol(x): root for x, root in core.starts.items() if symbol(x) not in rest.states}
        fixed[TIME] = self.end
        self._rates, equations = (substitute(x, fixed) for x in (rest.rates, self.search.equations))
        slopes = [jacobian(roots, rest.states) for roots in (equations, self._rates)]
        self.places = [
            np.array([i * rest.n + j for i, row in enumerate(rows) for j in row], dtype=int)
            for rows in slopes
        ]
        starts = [core.starts[x.name] for x in rest.states]
        self.compiled = _Compiled(
            [
                equations,
                *([slope for row in rows for slope in row.values()] for rows in slopes),
                [magnitude(row.get(i, ZERO)) for i, row in enumerate(slopes[1])],
                starts,
                [x for p in varied for x in derivative([*equations, *starts], {symbol(p): ONE})],
                _kinks(self._rates, rest.states),
                *zip(*plan.ranges.ends, strict=True),
            ]
        )

    @cached_property
    def higher(self) -> _Compiled:
        """The second and the third derivative of the rates, in given directions."""
        orders = [self._rates]
        for role in _DIRECTIONS:
            orders.append(derivative(orders[-1], {x: role(x) for x in self.rest.states}))
        return _Compiled(orders[2:])

    def starts(self, values: Mapping[str, Any], count: int) -> tuple[dict[str, Any], np.ndarray]:
        """The values with t, and the initial states."""
        timed = {**values, TIME.name: evaluate_at(self.end, values)}
        return timed, columns(list(self.plan.equations.core.starts.values()), timed, count)

    def equilibria(self, values: Mapping[str, Any], count: int) -> Equilibria:
        return self.search(*self.starts(values, count))


class Local(NamedTuple):
    """All that is known of some places, which come first in each array."""

    residuals: np.ndarray  # of the equations on a face, and then of the totals
    slopes: np.ndarray  # of those, by the coordinates of the states
    by_parameters: np.ndarray  # and by those of the intervals
    jacobians: np.ndarray  # of the rates, in the user's variables
    diagonals: np.ndarray
    kinks: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Family:
    """A place z holds a coordinate for each unknown, and then one for each interval."""

    def __init__(
        self,
        model: Model,
        fixed: Mapping[str, float],
        intervals: Sequence[Interval],
        sample: Equilibria,
    ) -> None:
        """The `sample` of equilibria, from all over the intervals, sets the scales."""
        self.model, self.fixed, self.intervals = model, fixed, intervals
        self.n, region, x = model.rest.n, sample.region, abs(sample.roots.x)
        sizes = region.sizes[sample.roots.owners]
        nonzero = (x[x[:, j] > 1e-12 * sizes[:, j], j] for j in range(self.n))
        units = [
            _LINEAR_BELOW * np.quantile(own, 0.2) if own.size else np.median(usual)
            for own, usual in zip(nonzero, region.sizes.T, strict=True)
        ]
        turns = np.median(region.turns, axis=0)
        self._is_angle = np.isfinite(turns)
        self._units = np.where(self._is_angle, turns / _PER_TURN, units)
        self.turns = np.where(self._is_angle, _PER_TURN, np.inf)
        self._remote = abs(self.coordinates(x)).max(axis=0, initial=0) + _REMOTE
        self._typical = abs(region.own[len(region.own) // 2])
        # Special values of a parameter may have further totals, and so are passed over.
        totals, free, pinned = self._invariants(region.values, len(region.own))
        numbers = counts(totals), counts(free), counts(pinned)
        usual = np.flatnonzero(np.sum(numbers, axis=0) == np.sum(numbers, axis=0).min())
        self._numbers = [int(number[usual[0]]) for number in numbers]
        self._usual_sums = counts(region.weights).min()
        is_fixed = all((rows[usual] == rows[usual[0]]).all() for rows in (totals, free, pinned))
        self._fixed_invariants = None
        if is_fixed:
            rows = [
                a[usual[:1], :k] for a, k in zip((totals, free, pinned), self._numbers, strict=True)
            ]
            self._fixed_invariants = rows[0], rows[1], apart(rows[2], self._typical[None])

    def is_degenerate(self, found: Equilibria) -> np.ndarray:
        """Which points have a line of equilibria, a further total, or no numbers."""
        return found.has_line | ~found.is_valid | (counts(found.region.weights) > self._usual_sums)

    @cached_property
    def ends(self) -> np.ndarray:
        """Of the coordinates, as (side, interval). An axis often starts where a rate is 0, and
        all eigenvalues of some kind with it. Curves stop just short of such a border."""
        k = len(self.intervals)
        ends = np.array([[0.0] * k, [SPAN] * k])
        for side, i in np.ndindex(2, k):
            u = np.tile(SPAN * np.array([[0.137], [0.483], [0.829]]), k)
            u[:, i] = ends[side, i]
            found = self.model.equilibria(self.at(u), len(u))
            singular = np.bincount(found.roots.owners, found.roots.is_singular, len(u))
            if self.is_degenerate(found).any() or (k > 1 and singular.all()):
                ends[side, i] += (1, -1)[side] * _INSET
        return ends

    def _invariants(self, values: Mapping[str, Any], count: int) -> tuple[np.ndarray, ...]:
        """The totals, the free angles, and the sums that keep their initial values.

        Where angles can turn together, the first is held, and takes the place of any total that
        would tell their turns apart.
        """
        invariants = self.model.rest.invariants
        (totals, free), turning = invariants(values, count), invariants.turning(values, count)
        if not turning.size:
            return totals, free, totals
        turning, places = echelon(turning, np.ones((count, self.n)))
        each = totals[:, :, None] * turning[:, None]
        tells = (abs(each.sum(axis=3)) > 1e-12 * abs(each).sum(axis=3)).any(axis=2, keepdims=True)
        pins = np.eye(self.n)[places] * turning.any(axis=2, keepdims=True)
        return totals, free, packed(np.concatenate([np.where(tells, 0, totals), pins], axis=1))

    def _invariants_at(self, values: Mapping[str, Any], count: int) -> Sequence[np.ndarray]:
        if self._fixed_invariants:
            return self._fixed_invariants
        found = self._invariants(self.model.rest.inputs(*self.model.starts(values, count)), count)
        return [rows[:, :k] for rows, k in zip(found, self._numbers, strict=True)]

    def states(self, z: np.ndarray) -> np.ndarray:
        y = z[..., : self.n]
        return self._units * np.where(self._is_angle, y, np.sinh(y))

    def coordinates(self, x: np.ndarray) -> np.ndarray:
        return np.where(self._is_angle, x / self._units, np.arcsinh(x / self._units))

    def difference(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        turns = np.append(self.turns, [np.inf] * (b.shape[-1] - self.n))
        return wrapped(a - b, turns) if self._is_angle.any() else a - b

    def at(self, u: np.ndarray) -> dict[str, Any]:
        return {**self.fixed, **{x.name: x.value(u[..., i]) for i, x in enumerate(self.intervals)}}

    def parameters(self, z: np.ndarray) -> dict[str, Any]:
        return self.at(z[..., self.n :])

    def _values(self, z: np.ndarray) -> dict[str, Any]:
        names = (x.name for x in self.model.rest.states)
        return self.parameters(z) | dict(zip(names, self.states(z).T, strict=True))

    def absent_at(self, z: np.ndarray) -> np.ndarray:
        """Which unknowns are species that are zero."""
        return np.isin(np.arange(self.n), self.model.search.species) & (z[: self.n] == 0)

    def local(self, z: np.ndarray, absent: np.ndarray) -> Local:
        """At places as (place, coordinate), on the face where these species are absent."""
        here = self._local(z, absent)
        # Differences stand in where a formula has no value, as that of x^n by n at x = 0.
        for i in np.flatnonzero(~np.isfinite(here.by_parameters).all(axis=(0, 1))):
            step, slopes = _DELTA * np.eye(z.shape[1])[self.n + i], here.by_parameters[..., i]
            sides = [
                side * (self._local(z + side * step, absent).residuals - here.residuals) / _DELTA
                for side in (1, -1)
            ]
            for slope in (np.mean(sides, axis=0), *sides):
                np.copyto(slopes, slope, where=~np.isfinite(slopes))
        return here

    def _local(self, z: np.ndarray, absent: np.ndarray) -> Local:
        count, n, values = len(z), self.n, self._values(z)
        values |= IS_ABSENT.given(self.model.rest.states, absent * 1.0)
        f, *entries, diagonals, starts, both, kinks, low, high = self.model.compiled(values, count)
        rates = np.column_stack([x.slope(z[:, n + i]) for i, x in enumerate(self.intervals)])
        both = both.reshape(count, -1, 2 * n).transpose(0, 2, 1) * rates[:, None]
        by_parameters, of_starts = both[:, :n], both[:, n:]
        matrices = np.zeros((2, count, n * n))
        for matrix, places, own in zip(matrices, self.model.places, entries, strict=True):
            matrix[:, places] = own
        slopes, jacobians = matrices.reshape(2, count, n, n)
        if self._numbers[2]:
            weights = np.broadcast_to(
                self._invariants_at(values, count)[2], (count, self._numbers[2], n)
            )
            misses = (weights * (self.states(z) - starts)[:, None]).sum(axis=2)
            f, slopes = np.concatenate([f, misses], axis=1), np.concatenate([slopes, weights], 1)
            # Weights that vary have no formula.
            of_totals = -weights @ of_starts * (1 if self._fixed_invariants else np.nan)
            by_parameters = np.concatenate([by_parameters, of_totals], axis=1)
        stretch = self._units * np.where(self._is_angle, 1, np.cosh(z[:, :n]))
        slopes = slopes * stretch[:, None]
        return Local(f, slopes, by_parameters, jacobians, diagonals, kinks, low, high)

    def is_remote(self, z: np.ndarray) -> bool:
        """Whether a state is far larger than at any equilibrium of the sample."""
        return bool(((abs(z[: self.n]) > self._remote) & ~self._is_angle).any())

    def margin(self, z: np.ndarray, absent: np.ndarray) -> float:
        """How far a place is within the intervals, and within the ranges of the states."""
        here, y, u = self.local(z[None], absent), z[: self.n], z[self.n :]
        low, high = self.coordinates(here.low[0]), self.coordinates(here.high[0])
        is_whole = self._is_angle & (high - low >= _PER_TURN - 1e-9)
        y = np.where(
            self._is_angle, y - _PER_TURN * np.round((y - (low + high) / 2) / _PER_TURN), y
        )
        gaps = np.minimum(y - low, high - y)
        # A branch may run along the end of a range, and is then no nearer to leaving it.
        counted = ~(is_whole | absent | (abs(gaps) < 1e-14))
        of_axes = np.minimum(u - self.ends[0], self.ends[1] - u)
        return float(min(gaps.min(where=counted, initial=np.inf), of_axes.min()))

    def spectra(
        self, z: np.ndarray, absent: np.ndarray, on_face: bool = False, is_raw: bool = False
    ) -> np.ndarray:
        """The eigenvalues that decide stability, as (place, mode), descending.

        `on_face` leaves out the rates at which the absent species could invade.
        """
        z = np.where(np.append(absent, [False] * len(self.intervals)), 0, z)
        here, count = self.local(z, absent), len(z)
        totals, free, _ = (
            np.broadcast_to(rows, (count, *rows.shape[1:]))
            for rows in self._invariants_at(self._values(z), count)
        )
        if on_face:
            units = np.broadcast_to(np.eye(self.n)[absent], (count, absent.sum(), self.n))
            totals = np.concatenate([units, totals * ~absent], axis=1)
        matrices = np.clip(here.jacobians, -STEEPEST, STEEPEST)
        diagonals, sizes = np.fmin(here.diagonals, STEEPEST), abs(self.states(z))
        spectra = spectrum_within(matrices, diagonals, packed(totals), free, sizes, is_raw)
        return spectra[:, ~np.isneginf(spectra.real).any(axis=0)]

    def multilinear(self, z: np.ndarray, *vectors: np.ndarray) -> np.ndarray:
        """The second or the third derivative of the rates, applied to complex vectors."""
        choices = list(product((False, True), repeat=len(vectors)))
        values = {name: np.ravel(x)[0] for name, x in self._values(z[None]).items()}
        for i, role in enumerate(_DIRECTIONS):
            k = min(i, len(vectors) - 1)
            parts = np.array([vectors[k].imag if each[k] else vectors[k].real for each in choices])
            values |= role.given(self.model.rest.states, parts.T)
        results = self.model.higher(values, len(choices))[len(vectors) - 2]
        return np.array([1j ** sum(each) for each in choices]) @ results

    def totals_at(self, z: np.ndarray) -> np.ndarray:
        return self._invariants_at(self._values(z[None]), 1)[0][0]

    def whole_states(self, z: np.ndarray) -> np.ndarray:
        """All the model's states at some places, with angles within their turn."""
        values, states = self.model.starts(self.parameters(z), len(z))
        low, turns = self.model.plan.ranges.at(values, len(z))[0], self.turns * self._units
        x = np.where(abs(z[:, : self.n]) < 1e-11, 0, self.states(z))
        laps = np.floor((x - np.where(np.isinf(low), -turns / 2, low)) / turns + SAME)
        states[:, self.model.rest.places] = np.where(self._is_angle, x - laps * turns, x)
        return states
