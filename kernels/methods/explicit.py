"""One explicit Runge-Kutta step, from any tableau."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest

from ..codegen.translate import Emitted
from ..dynamics.dynamics import Dynamics, Point
from ..dynamics.tolerances import Tolerances
from ..simd import Block, Index, Lanes, Mask, local, local_cell, muladd, span
from ..simd.exponential import rough_inverse
from ..simd.flow import UNROLL_UP_TO
from .step import Interpolant, Step, Stepper, leading, nested, weighted
from .tableau import Row, Tableau

_HIGH_ORDER = 8  # from which a last stage is accurate enough to check the end of a step
_NEAR_THE_LIMIT = 0.6  # of the method's largest stable h|λ|


class Explicit(Stepper):
    """The stepper of explicit Runge-Kutta methods."""

    slopes_are_rates = True

    def __init__(self, tableau: Tableau, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self._tableau = tableau

    @property
    def error_exponent(self) -> int:
        return self._tableau.error_exponent

    def _last_uses(self) -> list[int]:
        """For each stage, the last one that needs it; the results count as one more."""
        tableau = self._tableau
        rows = [*enumerate(tableau.a)]
        rows += [(len(rows) + 1, row) for row in (tableau.b, tableau.b_hat, tableau.b_coarse)]
        return [
            max((i for i, row in rows if row and j < len(row) and row[j]), default=j)
            for j in range(len(tableau.b))
        ]

    def attempt(self, start: Point, h: Lanes, t_end: Lanes, budget: int) -> Step:
        tableau, dynamics, n = self._tableau, self._dynamics, self._dynamics.n
        inline = dynamics.cost * len(tableau.b) <= budget
        terms_in_t: dict[float, Emitted] = {}  # stages at one time share them
        k = [start.f]
        # Stages that are in memory share it where they can, so that more of them fit the cache.
        looped, last_use = n > UNROLL_UP_TO, self._last_uses()
        ys = [local(n), local(n)] if looped else []

        def stage(weights: Row, c: float, sums: Block | None = None) -> Point:
            t = t_end if c == 1 else muladd(c, h, start.t)
            y = ys[len(k) % 2] if looped else local(n)
            dead = [j for j in range(1, len(k) - 1) if looped and last_use[j] < len(k)]
            free = [k[j] for j in dead if k[j] not in k[j + 1 :]]
            point = Point(t, y, free[0] if free else local(dynamics.width))
            scaled = h * leading(weights)
            for i in span(0, n):
                total = weighted(weights, k, i)
                if sums:
                    sums[i] = total
                point.y[i] = muladd(scaled, total, start.y[i])
            dynamics.rates(t, point.y, point.f, terms_in_t.setdefault(c, {}) if inline else None)
            k.append(point.f)
            return point

        last = start
        for weights, c in zip(tableau.a[1:], tableau.c[1:], strict=True):
            last = stage(weights, c)
        sums = local(dynamics.width)
        end = stage(tableau.b, 1, sums)
        for j in range(n, dynamics.width):
            sums[j] = weighted(tableau.b, k, j)

        def distance(embedded: Row) -> tuple[float, Callable[[Index | int], Lanes]]:
            difference = [x - y for x, y in zip_longest(tableau.b, embedded, fillvalue=0)]
            if sum(map(bool, embedded)) + 1 < sum(map(bool, difference)):
                return leading(tableau.b), partial(
                    weighted, (1, *(-x / leading(tableau.b) for x in embedded)), [sums, *k]
                )
            return leading(difference), partial(weighted, difference, k)

        def at_limit() -> Mask:
            return (
                _stiffness(last, end, h, dynamics.tolerances)
                > (_NEAR_THE_LIMIT * tableau.stability_limit) ** 2
            )

        def interpolate(states: Sequence[int]) -> Interpolant:
            stages, y = list(k), local(n)
            for row in tableau.dense_a:
                for i in span(0, n):
                    y[i] = muladd(h * leading(row), weighted(row, stages, i), start.y[i])
                stages.append(local(dynamics.width))
                dynamics.rates(muladd(sum(row), h, start.t), y, stages[-1])
            terms = []
            for j in states:
                change = end.y[j] - start.y[j]
                bend = h * start.f[j] - change
                higher = (h * leading(row) * weighted(row, stages, j) for row in tableau.dense)
                terms.append([start.y[j], change, bend, (change - bend) - h * end.f[j], *higher])
            return nested(h, terms, "+-+-+-+")

        return Step(
            start,
            end,
            h,
            average=lambda j: sums[j] * leading(tableau.b),
            errors=[distance(row) for row in (tableau.b_hat, tableau.b_coarse) if row],
            at_stability_limit=at_limit if tableau.c[-1] == 1 else None,
            interpolate=interpolate if tableau.dense else None,
            last_stage=last.y if tableau.c[-1] == 1 and tableau.order >= _HIGH_ORDER else None,
        )


def _stiffness(last: Point, end: Point, h: Lanes, tolerances: Tolerances) -> Lanes:
    """The square of h|λ|: two states at one time differ along the stiffest mode (Hairer and
    Wanner II, section IV.2). Each counts in units of its tolerance."""
    rates, states = local_cell(0), local_cell(1e-300)
    for i, allowed in tolerances.each():
        weight = rough_inverse(allowed(abs(end.y[i])))
        df, dy = (end.f[i] - last.f[i]) * (weight * h), (end.y[i] - last.y[i]) * weight
        rates.set(muladd(df, df, rates.value))
        states.set(muladd(dy, dy, states.value))
    return rates.value / states.value
