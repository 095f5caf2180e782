"""A Taylor series method, which takes its step from the last two coefficients."""

from __future__ import annotations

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
    recorded_cell,
    scratch,
    smaller,
    span,
    where,
)
from ..simd.exponential import rough_log2, rough_share
from .expansion import Expansion
from .step import Interpolant, Origin, Step, Stepper

_SAFETY = -0.145  # in log2 of the step
# A point is handed on where a guard keeps its step below this share of |t|, or of the last step.
_AT_A_KINK, _HALVINGS = 1e-10, 34
_NEAR_THE_LIMIT = 0.7  # of the largest stable h|λ|, which is about 1.3 + 0.37 times the order
_ORDERS = {3e-7: (12, 3), 3e-10: (14, 5), 3e-14: (18, 9), 0: (22, 13)}  # above each rtol
# The rounding of float32, 6e-8 of the first term that has it, may be 5% of the tolerance.
_ROUNDING_IN_TOLERANCES = 6e-8 / 0.05
_MOST_FOR_ROUNDING = 4  # halvings of a step. They take that term down by more than its rounding
# Limits on the squared defect, in tolerances. With float32 it may also be that of an underflow.
_DEFECT, _DEFECT_IN_FLOAT32 = 9, 0.06
_PASSED = 1e-7  # the weight of a defect within the limit: next to none
# After a defect, a lane has a spell of steps in doubles. It is so many times as long as the last
# one, which fades by this factor in each other step.
_LONGER_SPELL, _FADING = 4, 0.95


@dataclass(frozen=True)
class Taylor:
    """The method of one order."""

    order: int
    exact: int  # the highest order that is always computed in doubles

    is_adaptive, is_implicit = True, False

    @classmethod
    def for_tolerance(cls, rtol: float) -> Taylor:
        """About 4 - ln(rtol)/2, in a few stages, as each order is a kernel of its own."""
        return cls(*next(orders for above, orders in _ORDERS.items() if rtol > above))


class TaylorStepper(Stepper):
    """The stepper of that method.

    Its error estimate is the defect: by how much the polynomial's slope at the end differs from
    the rates there. That shows what the series cannot know of, and what float32 has lost.
    """

    slopes_are_rates = chooses_steps = has_polynomial = True

    def __init__(self, method: Taylor, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self._order, self._exact = method.order, method.exact
        self._spell, self._left_of_spell = recorded_cell(), recorded_cell()
        # The end of a step evaluates the functions for its defect, and the next step reuses them.
        for function in Series(dynamics.rates_alone, dynamics.states).functions:
            dynamics.integrand(function)
        self._probe, self._place = Subroutine("probe", self._emit_probe), scratch(2)

    @property
    def error_exponent(self) -> int:
        return self._order

    @cached_property
    def _series(self) -> Expansion:
        return Expansion(self._dynamics, self._order, self._exact)

    def choose(self, start: Point, longest: Lanes) -> tuple[Lanes, Mask]:
        series, order = self._series, self._order
        series(start, longest, self._left_of_spell.is_set)
        orders = order, order - 1, self._exact + 1
        tails, defined = [local_cell(0) for _ in orders], local_cell(0)
        for i, allowed in self._dynamics.tolerances.each():
            inverse = 1 / allowed(abs(start.y[i]))
            for k, tail in zip(orders, tails, strict=True):
                tail.set(larger(abs(series.coefficient(i, k)) * inverse, tail.value))
            defined.set(muladd(0, series.coefficient(i, order), defined.value))
        self._tails = [tail.value for tail in tails]
        self._tails[2] *= _ROUNDING_IN_TOLERANCES
        last, before, rounded = (
            rough_log2(x) * (1 / k) for k, x in zip(orders, self._tails, strict=True)
        )
        cut = larger(larger(last, before), _SAFETY)
        cut = larger(smaller(rounded, cut + _MOST_FOR_ROUNDING), cut)
        share, guarded = self._guarded(rough_share(_SAFETY - cut))
        length = share * abs(longest)
        stuck = guarded & (length < _AT_A_KINK * larger(abs(start.t), abs(longest)))
        return length, stuck | defined.value.isnan()

    def weight_of_check(self, squared_error: Lanes) -> Lanes:
        in_doubles = self._series.in_doubles.is_set
        passes = squared_error < where(in_doubles, _DEFECT, _DEFECT_IN_FLOAT32)
        spell = where(passes, _FADING * self._spell.value, _LONGER_SPELL * self._spell.value + 1)
        self._spell.update(~in_doubles, spell)
        self._left_of_spell.set(where(passes | in_doubles, self._left_of_spell.value - 1, spell))
        return where(passes, _PASSED, larger(2 / squared_error, 1))

    def _guarded(self, wanted: Lanes) -> tuple[Lanes, Mask]:
        """The share of the unit in which no guarded node moves too far, and where that is less."""
        series, share = self._series, local_cell(wanted)
        with loop(_HALVINGS + 1 if series.series.guards else 0) as halving:
            far = Mask(False)
            for node in series.series.guards:
                moved = series.sum(
                    series.place[node], share.value, lambda k, c: abs(c) if k else lift(0)
                )
                far = far | (moved > series.reach(node))
            halving.leave_if_none(far)
            share.update(far, 0.5 * share.value)
        return share.value, share.value < wanted

    def attempt(self, start: Point, h: Lanes, t_end: Lanes, budget: int) -> Step:
        series, dynamics, order = self._series, self._dynamics, self._order
        per_unit = 1 / series.unit.value
        x = (h * per_unit).rounded()
        end, slopes = Point(t_end, local(dynamics.n), local(dynamics.width)), local(dynamics.n)
        for i in span(0, dynamics.n):
            end.y[i], slope = series.with_slope(i, x)
            slopes[i] = slope * per_unit
        dynamics.rates(t_end, end.y, end.f)

        def defect(i: Index | int) -> Lanes:
            if isinstance(i, int) and i >= dynamics.n:
                return series.sum(series.place[series.series.roots[i]], x) - end.f[i]
            return slopes[i] - end.f[i]

        def average(j: int) -> Lanes:
            place = series.place[series.series.roots[j]]
            return series.sum(place, x, lambda k, c: (c * (1 / (k + 1))).rounded())

        def at_limit() -> Mask:
            """Where a fast mode rules the last terms, their ratio is h|λ| over the order."""
            limit = _NEAR_THE_LIMIT * (1.3 / order + 0.37)
            return self._tails[0] * x > limit * self._tails[1]

        def interpolate(states: Sequence[int]) -> Interpolant:
            return lambda offset: [series.sum(i, (offset * per_unit).rounded()) for i in states]

        return Step(start, end, h, average, [(1 / order, defect)], at_limit, interpolate)

    def probe(self, origin: Origin, offset: Lanes) -> Point:
        time = origin.t + offset.rounded()
        self._place.assign([time, offset / self._series.unit.value])
        self._probe()
        return Point(time, *self._probed)

    def _emit_probe(self) -> None:
        y, f = self._probed
        for i in span(0, y.size):
            y[i] = self._series.sum(i, self._place[1])
        self._dynamics.rates(self._place[0], y, f)
