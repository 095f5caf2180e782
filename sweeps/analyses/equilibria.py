"""`equilibrium`, `growth_rate`, `eigenvalues` and `frequencies`."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...kernels.equilibrium import Equilibrium
from ...kernels.runtime.kernel import Kernel, kernel_for
from ...kernels.settings import T_FINAL
from ...models.errors import InputError
from ...models.expression import TIME, ZERO, Expr, dependents, substitute, symbol, symbols, walk
from ...models.operators import JUMPS
from ...models.tables import at
from ..description.solver import of_parameters
from .linalg import eigenvalues_descending
from .plan import Batch, Plan, Quantity, evaluate_at
from .solving import parameters_in


def require_autonomous(plan: Plan, advice: str, allow_switches: bool) -> None:
    rates = list(plan.core.rates.values())
    if allow_switches:
        moving = dependents(rates, map(symbol, plan.core.states))
        steps = [n for n in walk(rates) if n.op in JUMPS - {"mod"} and n not in moving]
        rates = substitute(rates, dict.fromkeys(steps, ZERO))
    if TIME.name in symbols(rates):
        raise InputError(f"the equations depend on t, {advice}")


class Branch:
    """The equilibrium that Newton's method reaches from a named guess, or from the end state.

    It works in the user's variables, in which a `positive` state can be zero.
    """

    def __init__(self, plan: Plan, name: str | None) -> None:
        require_autonomous(
            plan, "so there is no equilibrium; for periodic forcing, see floquet(T)", True
        )
        self._core = core = plan.core
        self.n = len(core.states)
        self.expressions: list[Expr] = []
        self.wants_spectrum = False
        self._guess = dict(core.starts)
        self._end_state = None
        if name is None:
            self._end_state = plan.final(core.internal(map(symbol, core.states)))
        for state, text in plan.sweep.equilibria.get(name or "", {}).items():
            with at(f"[equilibria.{name}] {state}"):
                self._guess[state] = of_parameters(plan.sweep, text)

    @cached_property
    def _kernel(self) -> Kernel:
        core, states = self._core, tuple(map(symbol, self._core.states))
        rates = tuple(core.rates.values())
        return kernel_for(
            Equilibrium(
                parameters=(TIME.name, *parameters_in([*rates, *self.expressions], states)),
                states=states,
                rates=rates,
                positive=tuple(x in core.positive for x in core.states),
                expressions=tuple(self.expressions),
                keep_jacobian=self.wants_spectrum,
            )
        )

    def compile(self) -> None:
        _ = self._kernel

    def __call__(self, batch: Batch) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the expressions (expression, point) and the eigenvalues (point, mode)."""
        if self._end_state:
            guess = list(self._end_state(batch))
        else:
            guess = [evaluate_at(root, batch.values) for root in self._guess.values()]
        values = {**batch.values, **dict(zip(self._core.states, guess, strict=True))}
        values[TIME.name] = batch.main.raw[T_FINAL]  # pulses are as they are at the end
        raw = self._kernel(batch.count, values, batch.cancel)[self.n :]
        expressions, matrices = np.split(raw, [len(self.expressions)])
        if not self.wants_spectrum:
            return expressions, None
        return expressions, eigenvalues_descending(matrices.T.reshape(-1, self.n, self.n))


def _branch(plan: Plan, name: str | None) -> Branch:
    return plan.analysis(("equilibrium", name), lambda: Branch(plan, name))


def equilibrium(plan: Plan, e: Expr, name: str | None = None) -> Quantity:
    branch = _branch(plan, name)
    row = len(branch.expressions)
    branch.expressions.append(e)
    return Quantity(lambda batch: batch.result(branch)[0][row])


def _spectrum(plan: Plan, name: str | None) -> Branch:
    branch = _branch(plan, name)
    branch.wants_spectrum = True
    return branch


def growth_rate(plan: Plan, name: str | None = None) -> Quantity:
    branch = _spectrum(plan, name)
    return Quantity(lambda batch: batch.result(branch)[1][:, 0].real)


def eigenvalues(plan: Plan, name: str | None = None) -> Quantity:
    branch = _spectrum(plan, name)
    return Quantity(lambda batch: batch.result(branch)[1].real, "mode", branch.n)


def frequencies(plan: Plan, name: str | None = None) -> Quantity:
    branch = _spectrum(plan, name)
    return Quantity(lambda batch: batch.result(branch)[1].imag, "mode", branch.n)
