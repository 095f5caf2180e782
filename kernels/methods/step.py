"""What a stepper offers: one step, and the solution inside it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from ..dynamics.dynamics import Dynamics, Point
from ..simd import Block, Index, Lanes, Mask, Subroutine, copy, lift, muladd, scratch, where

# How many instructions the inlined rates of a step, or of a probe, may take. Longer code leaves
# the core's cache of decoded instructions, and is slower than calls.
STEP_BUDGET, PROBE_BUDGET = 1500, 500
_CHEAP_RATES = 50  # instructions

Interpolant = Callable[[Lanes], list[Lanes]]  # some states, this long after the start of a step


@dataclass
class Step:
    """A trial step. Components are the states and then the integrands."""

    start: Point
    end: Point
    h: Lanes
    average: Callable[[int], Lanes]  # of an integrand over the step
    # Per embedded solution: its distance from the result is h * factor * function(component).
    errors: list[tuple[float, Callable[[Index | int], Lanes]]]
    # Where stability, and not accuracy, limits the step; None if the method cannot tell.
    at_stability_limit: Callable[[], Mask] | None = None
    # For some states, what makes many looks into the step far cheaper than as many probes.
    interpolate: Callable[[Sequence[int]], Interpolant] | None = None
    # For a state, where it would grow by itself so fast that an implicit step damps it instead.
    damps_growth: Callable[[Index | int], Mask] | None = None
    last_stage: Block | None = None  # its states, if it is at the end of the step


@dataclass
class Origin:
    """All that is needed to take a step again."""

    t: Lanes
    h: Lanes
    y: Block

    @classmethod
    def of(cls, step: Step) -> Origin:
        return cls(step.start.t, step.h, step.start.y)


class Stepper:
    """The code of a family of methods, for one right-hand side.

    A subclass gives `attempt` and these attributes:

    error_exponent
        The power of h with which the error estimate falls. Only adaptive steps ask for it.
    slopes_are_rates
        Whether the `f` of a point is the right-hand side there. If not, it is a rougher slope,
        and the steps are kept shorter where something is watched.
    cost
        The work of a step, in units of an explicit step of one state.
    chooses_steps
        Whether it has `choose` and `weight_of_check`. Its error estimate is then a check, and
        not what sets the step.
    has_polynomial
        Whether probes read a polynomial. They are then cheap, and only for the present step.
    is_interpolated
        Set by whoever will use the interpolant, so that a method can answer for its error.
    """

    slopes_are_rates: bool
    chooses_steps = has_polynomial = is_interpolated = False

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._retake, self._times = Subroutine("probe", self._emit_retake), scratch(2)

    @property
    def error_exponent(self) -> int:
        raise NotImplementedError

    @property
    def cost(self) -> int:
        return self._dynamics.n

    def choose(self, start: Point, longest: Lanes) -> tuple[Lanes, Mask]:
        """The length of the step to attempt next, and the lanes that need another method.
        `longest` has the sign of the direction."""
        raise NotImplementedError

    def weight_of_check(self, squared_error: Lanes) -> Lanes:
        """For a chosen step: a factor that takes the states' error above 1 if it has failed."""
        raise NotImplementedError

    def attempt(self, start: Point, h: Lanes, t_end: Lanes, budget: int) -> Step:
        """Emit one step of length h, which may be zero or negative, and ends at `t_end`.

        It must leave `start` as it is, and evaluate the rates last at the end.
        `budget` is how many instructions inlined rates may take.
        """
        raise NotImplementedError

    def probe(self, origin: Origin, offset: Lanes) -> Point:
        """The solution this long after the start of a step. It holds until the next probe.

        By default the step is taken again up to there, which has the method's full order.
        """
        offset = offset.rounded()
        self._times.assign([origin.t, offset])
        self._retake(origin.y)
        return Point(origin.t + offset, *self._probed)

    @cached_property
    def _probed(self) -> tuple[Block, Block]:
        return scratch(self._dynamics.n), scratch(self._dynamics.width)

    def _emit_retake(self, y: Block) -> None:
        t0, h, dynamics = self._times[0], self._times[1], self._dynamics
        start = Point(t0, y, self._probed[1])
        if self.slopes_are_rates:
            dynamics.rates(t0, y, start.f, {} if dynamics.cost < _CHEAP_RATES else None)
        end = self.attempt(start, h, t0 + h, PROBE_BUDGET).end
        copy(end.y, self._probed[0])
        copy(end.f, self._probed[1])


def nested(h: Lanes, terms: Sequence[Sequence[Lanes]], pattern: str) -> Interpolant:
    """For each state, a + u (b + v (c + ...)) of its terms. The pattern gives u, v and so on:
    "+" is the fraction of the step, and "-" is the rest of it."""
    per_step = 1 / h

    def at(offset: Lanes) -> list[Lanes]:
        x = where(offset.equals(0), 0, offset * per_step)
        factors = {"+": x, "-": 1 - x}
        values = [each[-1] for each in terms]
        for k in reversed(range(len(pattern))):
            pairs = zip(values, terms, strict=True)
            values = [muladd(value, factors[pattern[k]], each[k]) for value, each in pairs]
        return values

    return at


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
