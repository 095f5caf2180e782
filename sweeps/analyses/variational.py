"""A model together with tangent vectors, for Lyapunov and Floquet exponents."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ...kernels.methods import METHODS, Tableau
from ...kernels.observers import Observer
from ...kernels.programs.problem import Problem
from ...models.graph.hidden import Hidden
from ...models.transforms.saltation import check_followable
from ...models.transforms.variations import Variation
from .plan import Plan
from .problems import problem_of

# Whether a tangent measures x, and not log x; see `System.tangent_rates`.
IS_ABSOLUTE = Hidden("absolute")
UNIT = Hidden("unit")  # in which a tangent measures a state, so that none dwarfs the others


def _tangent(plan: Plan, j: int) -> Variation:
    core = plan.equations.core
    return Variation(
        {x: Hidden(f"tangent{j}")(x) for x in core.states},
        core.positive,
        absolute={x: IS_ABSOLUTE(x) for x in core.positive},
        units={x: UNIT(x) for x in core.states},
    )


def require_tangents(plan: Plan) -> None:
    check_followable(plan.equations.core, _tangent(plan, 0))


def with_tangents(plan: Plan, k: int, observers: Sequence[Observer]) -> Problem:
    """Always with an explicit method: an implicit one would step over the fast contractions that
    are to be measured."""
    problem = problem_of(
        plan.solver, plan.equations.core, observers, [_tangent(plan, j) for j in range(k)]
    )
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
