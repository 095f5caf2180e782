"""A model together with tangent vectors, for Lyapunov and Floquet exponents."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ...kernels.methods import METHODS, Tableau
from ...kernels.observers import Observer
from ...kernels.programs.problem import Problem
from ...models.graph.expression import Expr, symbol
from ...models.transforms.saltation import check_followable
from ...models.transforms.variations import Variation
from .plan import Plan


def absolute_flag(state: str) -> Expr:
    """The input that makes a tangent measure x, and not log x; see `System.tangent_rates`."""
    return symbol(f"{state}#absolute")


def unit(state: str) -> Expr:
    """The input in whose units a tangent measures a state, so that none dwarfs the others."""
    return symbol(f"{state}#unit")


def _tangent(plan: Plan, j: int) -> Variation:
    core = plan.core
    return Variation(
        {x: symbol(f"#tangent{j}_{i}") for i, x in enumerate(core.states)},
        core.positive,
        absolute={x: absolute_flag(x) for x in core.positive},
        units={x: unit(x) for x in core.states},
    )


def require_tangents(plan: Plan) -> None:
    check_followable(plan.core, _tangent(plan, 0))


def with_tangents(plan: Plan, k: int, observers: Sequence[Observer]) -> Problem:
    """Always with an explicit method: an implicit one would step over the fast contractions that
    are to be measured."""
    problem = plan.problem(plan.core, observers, [_tangent(plan, j) for j in range(k)])
    return replace(
        problem,
        method=problem.method if isinstance(problem.method, Tableau) else METHODS["dop853"],
        adaptive=problem.adaptive or problem.method.is_implicit,
        detect_stiffness=False,
    )


@cache
def generic_basis(n: int) -> np.ndarray:
    """Orthonormal columns that lie in no subspace that a model is likely to keep invariant."""
    return np.linalg.qr(np.sin(np.arange(1, n * n + 1) ** 2).reshape(n, n))[0]
