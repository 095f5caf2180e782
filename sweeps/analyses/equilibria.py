"""`equilibrium`, `growth_rate`, `eigenvalues` and `frequencies`."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...kernels.settings import T_FINAL
from ...kernels.solving.solving import Inputs, take
from ...kernels.status import is_computed
from ...models.errors import InputError
from ...models.graph.expression import (
    TIME,
    ZERO,
    Expr,
    dependents,
    substitute,
    symbol,
    symbols,
    walk,
)
from ...models.graph.operators import JUMPS
from ...models.language.entries import at
from ..description.solver import of_parameters
from .batch import Batch, Dimension, Quantity
from .newton import Newton, Roots
from .plan import Plan
from .region import SAME
from .search import RootSearch

_MOST_SEARCHED = 50  # states; with more, a search takes seconds a point
_ROUNDING = 1e-14  # of a state's size
_NEAR_ZERO = 1e-3  # of its size, a state is as good as zero when distances are compared


def require_autonomous(plan: Plan, advice: str, allow_switches: bool) -> None:
    rates = list(plan.equations.core.rates.values())
    if allow_switches:
        moving = dependents(rates, map(symbol, plan.equations.core.states))
        steps = [n for n in walk(rates) if n.op in JUMPS - {"mod"} and n not in moving]
        rates = substitute(rates, dict.fromkeys(steps, ZERO))
    if TIME.name in symbols(rates):
        raise InputError(f"the equations depend on t, {advice}")
    for event in plan.equations.core.events:
        endless = event.periodic and "end" not in event.periodic
        timed = event.times or TIME.name in symbols(event.roots)
        if endless or (timed and not allow_switches):
            raise InputError(f"the event {event.name} depends on t, {advice}")


class Branch:
    """The equilibrium that Newton's method reaches from a named guess, or from the end state."""

    def __init__(self, plan: Plan, name: str | None) -> None:
        require_autonomous(
            plan, "so there is no equilibrium; for periodic forcing, see floquet(T)", True
        )
        self._plan, core = plan, plan.equations.core
        _ = plan.sweep.search and plan.ranges  # which checks them
        self.n = len(core.states)
        self.expressions: list[Expr] = []
        self.wants_spectrum = False
        self._guess = dict(core.starts)
        self._end_state = None
        if name is None:
            self._end_state = plan.needs.final(core.internal(map(symbol, core.states)))
        for state, text in plan.sweep.equilibria.get(name or "", {}).items():
            with at(f"[equilibria.{name}] {state}"):
                self._guess[state] = of_parameters(plan.sweep, text)

    @cached_property
    def _newton(self) -> Newton:
        return Newton(self._plan.at_rest, self.expressions, self.wants_spectrum)

    def compile(self) -> None:
        self._newton.compile()

    def __call__(self, batch: Batch) -> Roots:
        if self._end_state:
            starts = self._end_state(batch).T
        else:
            starts = np.column_stack([batch.column(root) for root in self._guess.values()])
        # Pulses are as they are at the end.
        values = {**batch.values, TIME.name: batch.main.raw[T_FINAL]}
        roots = self._newton(values, starts, batch.sizes[: self.n].T, batch.cancel)
        if self._end_state and self._plan.at_rest.n <= _MOST_SEARCHED:
            self._fall_back(batch, values, starts, roots)
        return roots

    @cached_property
    def _search(self) -> RootSearch:
        return RootSearch(self._plan.at_rest, self._plan.ranges)

    def _fall_back(self, batch: Batch, values: Inputs, starts: np.ndarray, roots: Roots) -> None:
        """Where there is no root within the ranges, take the nearest that a search finds."""
        rest, x = self._plan.at_rest, roots.states[:, self._plan.at_rest.places]
        is_out = ~roots.found
        if self._plan.ranges.given or (x < 0).any():
            low, high = self._plan.ranges.at(values, batch.count)
            slack = SAME * abs(x) + _ROUNDING * batch.sizes[rest.places].T
            is_beyond = (x < low - slack) | (x > high + slack)
            is_out |= (is_beyond & np.isinf(rest.turns(values, batch.count))).any(axis=1)
        points = np.flatnonzero(is_out & is_computed(batch.main.status))
        if not points.size:
            return
        found = self._search(take(values, points), starts[points], batch.cancel)
        owners, region, x = found.roots.owners, found.region, found.roots.x
        sizes = abs(x) + abs(region.own[owners]) + _NEAR_ZERO * region.sizes[owners]
        sizes = np.where(np.isinf(region.turns), 0, region.turns)[owners] / 2 + sizes
        distances = ((region.difference(owners, x, region.own[owners]) / sizes) ** 2).sum(axis=1)
        order = np.lexsort((distances, owners))
        nearest = order[np.unique(owners[order], return_index=True)[1]]
        better = np.full((points.size, self.n), np.nan)
        better[owners[nearest]] = starts[points[owners[nearest]]]
        better[owners[nearest, None], rest.places] = x[nearest]
        sizes = batch.sizes[: self.n].T[points]
        again = self._newton(take(values, points), better, sizes)
        # A root outside ranges that the user never gave is better than none.
        is_better = again.found | bool(self._plan.ranges.given)
        for name, array in vars(again).items():
            getattr(roots, name)[points[is_better]] = array[is_better]

    def eigenvalues(self, batch: Batch) -> np.ndarray:
        """All of them, with a zero for each total and each free angle."""
        spectrum = batch.result(self).spectrum
        return -np.sort(-np.where(np.isneginf(spectrum.real), 0, spectrum), axis=1)


def _branch(plan: Plan, name: str | None) -> Branch:
    return plan.needs.analysis(("equilibrium", name), lambda: Branch(plan, name))


def equilibrium(plan: Plan, e: Expr, name: str | None = None) -> Quantity:
    branch = _branch(plan, name)
    row = len(branch.expressions)
    branch.expressions.append(e)
    return Quantity(lambda batch: batch.result(branch).expressions[:, row])


def _spectrum(plan: Plan, name: str | None) -> Branch:
    branch = _branch(plan, name)
    branch.wants_spectrum = True
    return branch


def growth_rate(plan: Plan, name: str | None = None) -> Quantity:
    branch = _spectrum(plan, name)
    return Quantity(lambda batch: batch.result(branch).growth_rate)


def eigenvalues(plan: Plan, name: str | None = None) -> Quantity:
    branch = _spectrum(plan, name)
    return Quantity(lambda batch: branch.eigenvalues(batch).real, Dimension("mode", branch.n))


def frequencies(plan: Plan, name: str | None = None) -> Quantity:
    branch = _spectrum(plan, name)
    return Quantity(lambda batch: branch.eigenvalues(batch).imag, Dimension("mode", branch.n))
