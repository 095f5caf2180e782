"""Newton's method for equilibria, on any batch of parameters and starts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...kernels.programs.equilibrium import FLOOR, Equilibrium
from ...kernels.programs.residuals import LEVEL, WEIGHT
from ...kernels.runtime.cancel import Cancel
from ...kernels.runtime.kernel import Kernel, kernel_for
from ...kernels.solving.solving import Inputs, addresses_in, parameters_in, take
from ...models.graph.algebra import magnitude
from ...models.graph.calculus import jacobian
from ...models.graph.expression import TIME, ZERO, Expr, symbol
from ...models.structure.balance import Balance
from .conserved import Invariants, alike, apart, counts, packed
from .equations import Equations
from .spectra import spectrum_within

_DENSE_UP_TO = 12  # states; above, rows are exchanged only where the sparse solver finds no root
_NEGLIGIBLE = 1e-10  # of a state's size, where there is no atol


class AtRest:
    """The equations of an equilibrium, in the user's variables: a `positive` state can be zero.

    The unknowns are the states that have a rate. The others, and t, count as parameters.
    """

    def __init__(self, equations: Equations) -> None:
        self.equations, core = equations, equations.core
        moving = [i for i, rate in enumerate(core.rates.values()) if rate is not ZERO]
        self.places = moving or [0]  # of the unknowns among the states
        self.states = tuple(symbol(core.states[i]) for i in self.places)
        self.rates = tuple(core.rates[x.name] for x in self.states)
        self.n = len(self.states)
        self.angles = [i for i, x in enumerate(self.states) if x in equations.angles]
        self.invariants = Invariants(self.rates, self.states, self.angles)

    @cached_property
    def balance(self) -> Balance:
        return Balance(self.rates, self.states)

    @cached_property
    def diagonal(self) -> tuple[Expr, ...]:
        """Of the Jacobian, as it would be if none of its terms cancelled."""
        rows = jacobian(self.rates, self.states)
        return tuple(magnitude(row.get(i, ZERO)) for i, row in enumerate(rows))

    def inputs(self, values: Inputs, states: np.ndarray) -> dict[str, Any]:
        """The values with those of all the states, which come as (point, state)."""
        given = dict(zip(self.equations.core.states, states.T.copy(), strict=True))
        return {**values, **given, **addresses_in(self.rates)}

    def turns(self, values: Inputs, count: int) -> np.ndarray:
        """As (point, unknown); infinite for those that are no angles."""
        angles = self.equations.angles
        known = {x: values[x.name] for x in angles.inputs()}
        return np.column_stack([np.broadcast_to(angles.turn(x, known), count) for x in self.states])

    @cached_property
    def usual_totals(self) -> int:
        """How many totals and free angles the first point of the sweep has."""
        sweep = self.equations.sweep
        first = {name: x[0] for axis in sweep.axes for name, x in axis.columns.items()}
        values = dict.fromkeys([TIME.name, *self.equations.core.states], 1.0)
        found = self.invariants({**values, **sweep.model.parameters, **first}, 1)
        return sum(rows.shape[1] for rows in found)


def kept(totals: np.ndarray, free: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights and the values of all sums that an equilibrium shares with its start."""
    weights = packed(np.concatenate([apart(totals, abs(starts)), free], axis=1))
    return weights, (weights * starts[:, None, :]).sum(axis=2)


def inputs_of_totals(weights: np.ndarray, levels: np.ndarray) -> dict[str, Any]:
    count, k, n = weights.shape
    flat = weights.reshape(count, k * n)
    shared = (flat == flat[:1]).all(axis=0)
    columns = (column[0] if same else column for column, same in zip(flat.T, shared, strict=True))
    return LEVEL.given(range(k), levels.T) | WEIGHT.given(range(k * n), columns)


@dataclass
class Roots:
    """Points come first in every array, and all is NaN where no root was accepted."""

    states: np.ndarray
    expressions: np.ndarray
    spectrum: np.ndarray  # as `spectrum_within` gives it; states without a rate count as totals
    jacobians: np.ndarray  # of the unknowns

    @property
    def found(self) -> np.ndarray:
        return ~np.isnan(self.states[:, 0])

    @property
    def growth_rate(self) -> np.ndarray:
        """It is 0 where nothing can move at all."""
        return np.where(np.isneginf(self.spectrum[:, 0].real), 0, self.spectrum[:, 0].real) + 0


class Newton:
    """Finds a root near each start, with the start's totals and its states that have no rate."""

    def __init__(
        self,
        rest: AtRest,
        expressions: Sequence[Expr] = (),
        with_spectrum: bool = True,
        steepest: float = np.inf,
    ) -> None:
        """With a finite `steepest` slope, a root at which one is infinite has a spectrum too."""
        self._steepest = steepest
        self._rest, self._expressions, self._with_spectrum = rest, expressions, with_spectrum
        self._kernels: dict[tuple[int, bool], Kernel] = {}

    def _kernel(self, totals: int, may_be_sparse: bool) -> Kernel:
        rest = self._rest
        key = totals, may_be_sparse and not totals and rest.n > _DENSE_UP_TO
        if key not in self._kernels:
            outputs = (*self._expressions, *(rest.diagonal if self._with_spectrum else ()))
            program = Equilibrium(
                parameters=(TIME.name, *parameters_in([*rest.rates, *outputs], rest.states)),
                states=rest.states,
                rates=rest.rates,
                totals=totals,
                positive=tuple(x.name in rest.equations.core.positive for x in rest.states),
                expressions=outputs,
                keep_jacobian=self._with_spectrum,
                sparse=key[1],
            )
            self._kernels[key] = kernel_for(program)
        return self._kernels[key]

    def compile(self) -> None:
        self._kernel(self._rest.usual_totals, True)

    def _floors(self, values: Inputs, sizes: np.ndarray) -> dict[str, Any]:
        """A state that has had no size gets one from the equations."""
        rest, unknown = self._rest, np.flatnonzero(~(sizes > 0).all(axis=1))
        if unknown.size:
            balanced = rest.balance(take(values, unknown), sizes[unknown])[0]
            sizes[unknown] = np.where(sizes[unknown] > 0, sizes[unknown], balanced)
        atols = (rest.equations.solver.atol_of(x.name) for x in rest.states)
        floors = (atol or _NEGLIGIBLE * size for atol, size in zip(atols, sizes.T, strict=True))
        return FLOOR.given(rest.states, floors)

    def _solve(self, totals: int, count: int, values: Inputs, cancel: Cancel | None) -> np.ndarray:
        raw = self._kernel(totals, True)(count, values, cancel)
        missed = np.flatnonzero(np.isnan(raw[0]))
        if missed.size and not totals and self._rest.n > _DENSE_UP_TO:
            raw[:, missed] = self._kernel(0, False)(missed.size, take(values, missed), cancel)
        return raw.T

    def __call__(
        self,
        values: Inputs,
        starts: np.ndarray,
        sizes: np.ndarray | float = 0,
        cancel: Cancel | None = None,
        anchors: np.ndarray | None = None,
    ) -> Roots:
        """`values` holds the parameters and t. `starts` and the states' typical `sizes` are
        (point, state). The totals are those of the `anchors`, if given."""
        rest, count, m = self._rest, len(starts), len(self._expressions)
        n, places = rest.n, rest.places
        values = rest.inputs(values, starts) | addresses_in(self._expressions)
        values |= self._floors(values, np.fmax(sizes, abs(starts))[:, places])
        totals, free = rest.invariants(values, count)
        weights, levels = kept(totals, free, (starts if anchors is None else anchors)[:, places])
        raw, numbers = np.empty((count, n + m + self._with_spectrum * n * (n + 1))), counts(weights)
        for points in alike(numbers[:, None]):
            k = int(numbers[points[0]])
            own = take(values, points) | inputs_of_totals(weights[points, :k], levels[points, :k])
            raw[points] = self._solve(k, points.size, own, cancel)
        x, expressions, diagonals, matrices = np.split(raw, [n, n + m, n + m + n], axis=1)
        found = ~np.isnan(x[:, 0])
        states = np.where(found[:, None], starts, np.nan)
        states[:, places] = x
        spectrum = np.full(starts.shape, complex(np.nan, np.nan))
        if self._with_spectrum:
            matrices = np.clip(matrices, -self._steepest, self._steepest).reshape(count, n, n)
            diagonals = np.fmin(diagonals, self._steepest)
            parts = matrices[found], diagonals[found], totals[found], free[found]
            spectrum[found, :n] = spectrum_within(*parts, abs(x[found]))
            spectrum[~np.isnan(spectrum[:, 0]), n:] = -np.inf
        return Roots(states, expressions, spectrum, matrices)
