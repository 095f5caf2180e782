"""What explicit and Rosenbrock steps have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from ..codegen.dynamics import Point
from ..simd import Block, Index, Lanes, lift, muladd

# How many instructions the inlined rates of a step, or of a probe, may take.
STEP_BUDGET, PROBE_BUDGET = 4000, 1000


@dataclass
class Step:
    """A trial step. Components are the states and then the integrands."""

    start: Point
    end: Point
    h: Lanes
    average: Callable[[int], Lanes]  # of an integrand over the step
    # Per embedded solution: its distance from the result is h * factor * function(component).
    errors: list[tuple[float, Callable[[Index | int], Lanes]]]
    # The square of h|λ| for the stiffest mode, where the method can tell.
    stiffness: Callable[[], Lanes] | None = None


class Stepper(Protocol):
    def attempt(self, start: Point, h: Lanes, t_end: Lanes, budget: int) -> Step:
        """Emit one step. `budget` is how many instructions inlined rates may take."""


def leading(weights: Sequence[float]) -> float:
    return next((weight for weight in weights if weight), 1.0)


def weighted(weights: Sequence[float], stages: Sequence[Block], i: Index | int) -> Lanes:
    """The weighted sum of component i, divided by `leading(weights)`.

    The caller folds that factor into h, which saves a multiplication per state. The newest stage
    comes last, so that only one operation has to wait for it.
    """
    terms = [(weight, stage) for weight, stage in zip(weights, stages, strict=False) if weight]
    if not terms:
        return lift(0)
    total = terms[0][1][i]
    for weight, stage in terms[1:]:
        total = muladd(weight / terms[0][0], stage[i], total)
    return total
