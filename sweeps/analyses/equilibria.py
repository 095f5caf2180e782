"""`equilibrium`, `growth_rate`, `eigenvalues` and `frequencies`."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...kernels.settings import T_FINAL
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
        return self._newton(values, starts, batch.sizes[: self.n].T, batch.cancel)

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
