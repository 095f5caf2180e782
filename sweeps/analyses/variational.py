"""A model together with tangent vectors, for Lyapunov and Floquet exponents."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ...kernels.methods import METHODS, Tableau
from ...kernels.observers import Observer
from ...kernels.problem import Problem
from ...kernels.settings import Scale
from ...models.algebra import times
from ...models.calculus import jumps
from ...models.errors import InputError
from ...models.expression import Expr, symbol
from .plan import Plan


def absolute_flag(state: str) -> Expr:
    """The input that makes a tangent measure x, and not log x; see `System.tangent_rates`."""
    return symbol(f"{state}#absolute")


def unit(state: str) -> Expr:
    """The input in whose units a tangent measures a state, so that none dwarfs the others."""
    return symbol(f"{state}#unit")


def require_smooth(plan: Plan) -> None:
    rates, states = list(plan.core.rates.values()), list(map(symbol, plan.core.states))
    if plan.core.true_jumps(rates, jumps(rates, states), states):
        raise InputError(
            "the equations jump at a value of a state, and tangent vectors cannot follow a jump. "
            "Use min, max or abs, or a smooth switch such as tanh"
        )


def tangent_symbols(n: int, k: int) -> list[list[Expr]]:
    return [[symbol(f"#tangent{j}_{i}") for i in range(n)] for j in range(k)]


def with_tangents(plan: Plan, k: int, observers: Sequence[Observer]) -> Problem:
    """Always with an explicit method: an implicit one would step over the fast contractions that
    are to be measured."""
    core = plan.core
    problem = plan.problem(core, observers)
    vectors = tangent_symbols(len(core.states), k)
    flags = {x: absolute_flag(x) for x in core.positive}
    units = list(map(unit, core.states))
    rates = core.internal(
        rate * (1 / u)
        for v in vectors
        for rate, u in zip(
            core.tangent_rates(list(map(times, v, units)), flags), units, strict=True
        )
    )
    explicit = not problem.method.is_implicit
    return replace(
        problem,
        states=(*problem.states, *(component for v in vectors for component in v)),
        rates=(*problem.rates, *rates),
        scales=problem.scales + (Scale.UNIT_VECTOR,) * len(rates),
        atols=problem.atols + (None,) * len(rates),
        method=problem.method if isinstance(problem.method, Tableau) else METHODS["dop853"],
        adaptive=problem.adaptive or not explicit,
        detect_stiffness=False,
    )


@cache
def generic_basis(n: int) -> np.ndarray:
    """Orthonormal columns that lie in no subspace that a model is likely to keep invariant."""
    return np.linalg.qr(np.sin(np.arange(1, n * n + 1) ** 2).reshape(n, n))[0]
