"""`equilibrium`, `growth_rate`, `eigenvalues` and `frequencies`."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...kernels.programs.equilibrium import FLOOR, Equilibrium
from ...kernels.runtime.kernel import Kernel, kernel_for
from ...kernels.settings import T_FINAL
from ...kernels.solving.solving import addresses_in, parameters_in, take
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
from .batch import Batch, Dimension, Quantity, evaluate_at
from .conserved import conserved_totals
from .linalg import eigenvalues_descending
from .plan import Plan

_DENSE_UP_TO = 12  # states; above, rows are exchanged only where the sparse solver finds no root
_NEGLIGIBLE = 1e-10  # of a state's size, where there is no atol
_ALL_BUT_ZERO = 1e-6  # of the largest eigenvalue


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


class Found(NamedTuple):
    expressions: np.ndarray  # (expression, point)
    spectrum: np.ndarray  # (point, mode)
    sizes: np.ndarray  # (point, state)


class Branch:
    """The equilibrium that Newton's method reaches from a named guess, or from the end state.

    It works in the user's variables, in which a `positive` state can be zero.
    """

    def __init__(self, plan: Plan, name: str | None) -> None:
        require_autonomous(
            plan, "so there is no equilibrium; for periodic forcing, see floquet(T)", True
        )
        self._plan, self._core = plan, (core := plan.equations.core)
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

    def _program(self, sparse: bool) -> Equilibrium:
        core, states = self._core, tuple(map(symbol, self._core.states))
        rates = tuple(core.rates.values())
        return Equilibrium(
            parameters=(TIME.name, *parameters_in([*rates, *self.expressions], states)),
            states=states,
            rates=rates,
            positive=tuple(x in core.positive for x in core.states),
            expressions=tuple(self.expressions),
            keep_jacobian=self.wants_spectrum,
            sparse=sparse,
        )

    @cached_property
    def _kernel(self) -> Kernel:
        return kernel_for(self._program(sparse=self.n > _DENSE_UP_TO))

    @cached_property
    def _dense_kernel(self) -> Kernel:
        return kernel_for(self._program(sparse=False))

    def compile(self) -> None:
        _ = self._kernel

    def __call__(self, batch: Batch) -> Found:
        if self._end_state:
            guess = list(self._end_state(batch))
        else:
            guess = [evaluate_at(root, batch.values) for root in self._guess.values()]
        values = {**batch.values, **dict(zip(self._core.states, guess, strict=True))}
        values |= addresses_in([*self._core.rates.values(), *self.expressions])
        values[TIME.name] = batch.main.raw[T_FINAL]  # pulses are as they are at the end
        sizes = batch.sizes[: self.n]
        for x, size, start in zip(self._core.states, sizes, guess, strict=True):
            atol = self._plan.solver.atol_of(x)
            values[FLOOR.name(x)] = atol or _NEGLIGIBLE * np.fmax(size, abs(start))
        raw = self._kernel(batch.count, values, batch.cancel)
        missed = np.flatnonzero(np.isnan(raw[0]))
        if self.n > _DENSE_UP_TO and missed.size:
            raw[:, missed] = self._dense_kernel(missed.size, take(values, missed), batch.cancel)
        state, expressions, matrices = np.split(raw, [self.n, self.n + len(self.expressions)])
        spectrum = np.empty((batch.count, 0))
        if self.wants_spectrum:
            spectrum = eigenvalues_descending(matrices.T.reshape(-1, self.n, self.n))
        return Found(expressions, spectrum, np.fmax(abs(state), sizes).T)

    def growth_rate(self, batch: Batch) -> np.ndarray:
        """Each conserved total has an eigenvalue of zero, which says nothing about stability."""
        _, spectrum, sizes = batch.result(self)
        rates, moduli = spectrum.real.copy(), abs(spectrum)
        points = np.flatnonzero(moduli.min(axis=1) <= _ALL_BUT_ZERO * moduli.max(axis=1))
        if points.size:
            values = take({**batch.values, TIME.name: batch.main.raw[T_FINAL]}, points)
            counts = np.minimum(conserved_totals(self._core, values, sizes[points])[1], self.n - 1)
            ranks = moduli[points].argsort(axis=1).argsort(axis=1)
            rates[points] = np.where(ranks < counts[:, None], -np.inf, rates[points])
        return rates.max(axis=1)


def _branch(plan: Plan, name: str | None) -> Branch:
    return plan.needs.analysis(("equilibrium", name), lambda: Branch(plan, name))


def equilibrium(plan: Plan, e: Expr, name: str | None = None) -> Quantity:
    branch = _branch(plan, name)
    row = len(branch.expressions)
    branch.expressions.append(e)
    return Quantity(lambda batch: batch.result(branch).expressions[row])


def _spectrum(plan: Plan, name: str | None) -> Branch:
    branch = _branch(plan, name)
    branch.wants_spectrum = True
    return branch


def growth_rate(plan: Plan, name: str | None = None) -> Quantity:
    branch = _spectrum(plan, name)
    return Quantity(branch.growth_rate)


def eigenvalues(plan: Plan, name: str | None = None) -> Quantity:
    branch = _spectrum(plan, name)
    return Quantity(lambda batch: batch.result(branch).spectrum.real, Dimension("mode", branch.n))


def frequencies(plan: Plan, name: str | None = None) -> Quantity:
    branch = _spectrum(plan, name)
    return Quantity(lambda batch: batch.result(branch).spectrum.imag, Dimension("mode", branch.n))
