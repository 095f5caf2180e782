"""From a system and the settings of the solver to the program of an integration kernel."""

from __future__ import annotations

from collections.abc import Sequence

from ...kernels.observers import Observer
from ...kernels.programs.problem import Problem
from ...kernels.settings import Scale
from ...models.transforms.saltation import Hybrid
from ...models.transforms.system import System
from ...models.transforms.variations import Variation
from ..description.solver import SolverSettings


def problem_of(
    solver: SolverSettings,
    system: System,
    observers: Sequence[Observer],
    tangents: Sequence[Variation] = (),
) -> Problem:
    """The system and any tangent vectors, with the user's method and no stop."""
    hybrid = Hybrid(system, solver.times["t_start"], tangents)
    rates = list(map(system.integrated_rate, system.states))
    rates += (rate for tangent in tangents for rate in system.tangent_rates(tangent))
    vectors = [v for tangent in tangents for v in tangent.components.values()]
    scales = [Scale.LOGARITHM if x in system.positive else Scale.PLAIN for x in system.states]
    return Problem(
        parameters=(),
        states=(*map(system.integrated, system.states), *vectors),
        rates=tuple(system.internal(rates)),
        scales=(*scales, *[Scale.UNIT_VECTOR] * len(vectors)),
        atols=(*map(solver.atol_input, system.states), *[None] * len(vectors)),
        method=solver.method,
        adaptive=solver.adaptive,
        observers=tuple(observers),
        detect_stiffness=solver.auto,
        resets=hybrid.resets(),
    )
