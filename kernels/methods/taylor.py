"""A Taylor series method, which takes its step from the last two coefficients."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ...models.transforms.taylor_series import Series
from ..dynamics.dynamics import Dynamics, Point
from ..simd import (
    Index,
    Lanes,
    Mask,
    Subroutine,
    larger,
    lift,
    local,
    local_cell,
    loop,
    muladd,
    scratch,
    smaller,
    span,
)
from ..simd.exponential import exp, rough_log2
from .expansion import Expansion
from .step import Interpolant, Origin, Step, Stepper

_SAFETY = -0.1  # in the logarithm of the step
# A point is handed on where a guard keeps its step below this share of |t|, or of the last step.
_AT_A_KINK, _HALVINGS = 1e-10, 34
_NEAR_THE_LIMIT = 0.7  # of the largest stable h|λ|, which is about 1.3 + 0.37 times the order


@dataclass(frozen=True)
class Taylor:
    """The method of one order."""

    order: int

    is_adaptive, is_implicit = True, False

    @classmethod
    def for_tolerance(cls, rtol: float) -> Taylor:
        """About 4 - ln(rtol)/2, in a few stages, as each order is a kernel of its own."""
        return cls(12 if rtol > 3e-7 else 14 if rtol > 3e-10 else 18 if rtol > 3e-14 else 22)


class TaylorStepper(Stepper):
    """The stepper of that method.

    Its error estimate is the defect: by how much the polynomial's slope at the end differs from
    the rates there. That shows what the series cannot know of.
    """

    slopes_are_rates = chooses_steps = has_polynomial = True

    def __init__(self, method: Taylor, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self._order = method.order
        # The end of a step evaluates the functions for its defect, and the next step reuses them.
        for function in Series(dynamics.rates_alone, dynamics.states).functions:
            dynamics.integrand(function)
        self._probe, self._place = Subroutine("probe", self._emit_probe), scratch(2)

    @property
    def error_exponent(self) -> int:
        return self._order

    @cached_property
    def _series(self) -> Expansion:
        return Expansion(self._dynamics, self._order)

    def choose(self, start: Point, longest: Lanes) -> tuple[Lanes, Mask]:
        series, order = self._series, self._order
        series(start, longest)
        tails = [local_cell(0) for _ in range(2)]
        defined = local_cell(0)
        for i, allowed in self._dynamics.tolerances.each():
            inverse = 1 / allowed(abs(start.y[i]))
            for k, tail in enumerate(tails):
                tail.set(larger(abs(series.coefficient(i, order - k)) * inverse, tail.value))
            defined.set(muladd(0, series.coefficient(i, order), defined.value))
        self._tails = [tail.value for tail in tails]
        last, before = (rough_log2(x) * (1 / (order - k)) for k, x in enumerate(self._tails))
        accurate = exp(muladd(larger(last, before), -math.log(2), _SAFETY))
        share, guarded = self._guarded(smaller(accurate, 1))
        length = share * abs(longest)
        stuck = guarded & (length < _AT_A_KINK * larger(abs(start.t), abs(longest)))
        return length, stuck | defined.value.isnan()

    def _guarded(self, wanted: Lanes) -> tuple[Lanes, Mask]:
        """The share of the unit in which no guarded node moves too far, and where that is less."""
        series, share = self._series, local_cell(wanted)
        with loop(_HALVINGS + 1 if series.series.guards else 0) as halving:
            far = Mask(False)
            for node, reach in series.series.guards.items():
                total = lift(0)
                for k in range(self._order - 1, 0, -1):
                    total = muladd(
                        total, share.value, abs(series.coefficient(series.place[node], k))
                    )
                far = far | (total * share.value > series.value(reach))
            halving.leave_if_none(far)
            share.update(far, 0.5 * share.value)
        return share.value, share.value < wanted

    def _sum(self, place: Index | int, top: int, x: Lanes) -> Lanes:
        total = self._series.coefficient(place, top)
        for k in range(top - 1, -1, -1):
            total = muladd(total, x, self._series.coefficient(place, k))
        return total

    def attempt(self, start: Point, h: Lanes, t_end: Lanes, budget: int) -> Step:
        series, dynamics, order = self._series, self._dynamics, self._order
        per_unit = 1 / series.unit.value
        x = (h * per_unit).rounded()
        end, slopes = Point(t_end, local(dynamics.n), local(dynamics.width)), local(dynamics.n)
        for i in span(0, dynamics.n, unroll=8):
            slope = value = series.coefficient(i, order)
            for k in range(order - 1, 0, -1):
                value = muladd(value, x, series.coefficient(i, k))
                slope = muladd(slope, x, value)
            end.y[i], slopes[i] = muladd(value, x, start.y[i]), slope * per_unit
        dynamics.rates(t_end, end.y, end.f)

        def defect(i: Index | int) -> Lanes:
            if isinstance(i, int) and i >= dynamics.n:
                return self._sum(series.place[series.series.roots[i]], order - 1, x) - end.f[i]
            return slopes[i] - end.f[i]

        def average(j: int) -> Lanes:
            place, total = series.place[series.series.roots[j]], lift(0)
            for k in range(order - 1, -1, -1):
                total = muladd(total, x, (series.coefficient(place, k) * (1 / (k + 1))).rounded())
            return total

        def at_limit() -> Mask:
            """Where a fast mode rules the last terms, their ratio is h|λ| over the order."""
            limit = _NEAR_THE_LIMIT * (1.3 / order + 0.37)
            return self._tails[0] * x > limit * self._tails[1]

        def interpolate(states: Sequence[int]) -> Interpolant:
            return lambda offset: [
                self._sum(i, order, (offset * per_unit).rounded()) for i in states
            ]

        return Step(start, end, h, average, [(1 / order, defect)], at_limit, interpolate)

    def probe(self, origin: Origin, offset: Lanes) -> Point:
        time = origin.t + offset.rounded()
        self._place.assign([time, offset / self._series.unit.value])
        self._probe()
        return Point(time, *self._probed)

    def _emit_probe(self) -> None:
        y, f = self._probed
        for i in span(0, y.size, unroll=8):
            y[i] = self._sum(i, self._order, self._place[1])
        self._dynamics.rates(self._place[0], y, f)
