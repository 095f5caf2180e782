"""One Rosenbrock step with the exact Jacobian (Hairer and Wanner II, section IV.7).

The stages are rates here, the book's divided by h, so that a step of length zero is harmless.
Integrands are further equations on which nothing depends, and need no place in the LU.
"""

import math
from collections.abc import Sequence
from functools import cached_property

from ...models.graph.calculus import jacobian
from ...models.graph.expression import TIME, ZERO, Expr
from ..codegen.rewrites import cheapen, fold_numbers
from ..codegen.translate import Emitted, real
from ..dynamics.dynamics import Dynamics, Point, call_at
from ..linear.matrix import Matrix, Pattern
from ..linear.pivoting import PivotingLU
from ..linear.sparse import Layout, SparseLU
from ..simd import Block, Index, Lanes, Subroutine, larger, local, muladd, span
from .rodas import RosenbrockTableau
from .step import PROBE_BUDGET, Interpolant, Step, Stepper, leading, nested, weighted

_INLINE_JACOBIAN_UP_TO = 6
# A pivot below this share of its value at h = 0 makes the step fail. A shorter one then follows.
_WEAK_PIVOT = 1e-6
# The interpolant may err by so many tolerances, at these fractions of a step.
_LOOSER, _CHECKED_AT = 10, (0.2, 0.7)


class Rosenbrock(Stepper):
    """The stepper of Rosenbrock methods.

    A point's `f` holds the slope of the dense output, not the right-hand side: in a stiff
    component that would be the error of the state times a huge eigenvalue.
    """

    slopes_are_rates = False

    def __init__(self, tableau: RosenbrockTableau, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self._tableau = tableau
        self._out_of_line = Subroutine(
            "jacobian", lambda *blocks: dynamics.evaluate_into(self._linearisation, *blocks)
        )

    @property
    def error_exponent(self) -> int:
        return self._tableau.error_exponent

    @property
    def cost(self) -> int:
        n = self._dynamics.n
        return n**3 if self._tableau.exchanges_rows else n + self._layout.operations // 10

    @cached_property
    def _pattern(self) -> Pattern:
        dynamics = self._dynamics
        return Pattern(jacobian(dynamics.written, dynamics.states, finite=True), dynamics.n)

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self._pattern)

    @cached_property
    def _by_time(self) -> list[Expr]:
        """The derivatives of the rates by t; none if all are zero."""
        rows = jacobian(self._dynamics.written, [TIME], finite=True)
        return [row.get(0, ZERO) for row in rows] if any(rows) else []

    @cached_property
    def _linearisation(self) -> list[Expr]:
        roots = self._dynamics.written + self._by_time + self._pattern.entries
        return cheapen(fold_numbers(roots), self._dynamics.variables)

    def _linearise(self, start: Point, inline: bool) -> tuple[Block, Block, Matrix]:
        dynamics, width, forced = self._dynamics, self._dynamics.width, len(self._by_time)
        results = local(len(self._linearisation))
        if inline and dynamics.n <= _INLINE_JACOBIAN_UP_TO:
            values = {TIME: start.t} | {x: start.y[i] for i, x in enumerate(dynamics.states)}
            results.assign(map(real, dynamics.translate(self._linearisation, values)))
        else:
            call_at(self._out_of_line, start.t, start.y, results)
        entries = results.part(width + forced, len(self._pattern.entries))
        return results.part(0, width), results.part(width, forced), Matrix(self._pattern, entries)

    def _factors(self, matrix: Matrix, h: Lanes, is_probe: bool) -> PivotingLU | SparseLU:
        shift = 1 / self._tableau.gamma
        if self._tableau.exchanges_rows:
            dense = PivotingLU(self._dynamics.n)
            dense.factor(matrix, -h, shift)
            return dense
        # A probe cannot be refused. It loses as many digits as the pivot, at isolated offsets.
        sparse = SparseLU(self._layout)
        sparse.factor(matrix, -h, shift, lambda _: 0 if is_probe else _WEAK_PIVOT * shift)
        return sparse

    def _misfit(
        self, start: Point, h: Lanes, k: Sequence[Block], lu: PivotingLU | SparseLU
    ) -> Block:
        """The error of the interpolant, over h, from how far it misses the equations.

        A very stiff state ends a step of any length where it should, but does not get there so.
        """
        dynamics = self._dynamics
        y, defect, worst = local(dynamics.n), local(dynamics.width), local(dynamics.width)
        for i in span(0, dynamics.width):
            worst[i] = 0
        for x in _CHECKED_AT:
            change, slope = self._tableau.weights_at(x)
            for i in span(0, dynamics.n):
                y[i] = muladd(h * leading(change), weighted(change, k, i), start.y[i])
            dynamics.rates(muladd(x, h, start.t), y, defect)
            for i in span(0, dynamics.n):
                defect[i] = muladd(-leading(slope), weighted(slope, k, i), defect[i])
            lu.solve(defect)
            for i in span(0, dynamics.n):
                worst[i] = larger(abs(defect[i]) * (1 / _LOOSER), worst[i])
        return worst

    def attempt(self, start: Point, h: Lanes, t_end: Lanes, budget: int) -> Step:
        tableau, dynamics = self._tableau, self._dynamics
        n, width = dynamics.n, dynamics.width
        inline = dynamics.cost * (len(tableau.c) + 3) <= budget
        f0, f_t, matrix = self._linearise(start, inline)
        lu = self._factors(matrix, h, is_probe=budget == PROBE_BUDGET)

        k: list[Block] = []
        terms_in_t: dict[float, Emitted] = {}
        y, coupled = local(n), local(width)
        for a, coupling, c, d in zip(
            tableau.a, tableau.coupling, tableau.c, tableau.d, strict=True
        ):
            stage = local(width)
            if k:
                scaled = h * leading(a)
                for i in span(0, n):  # one pass over the stages, which may not fit the cache
                    sums = weighted(a, k, i), weighted(coupling, k, i)
                    y[i], coupled[i] = muladd(scaled, sums[0], start.y[i]), sums[1]
                for j in range(n, width):
                    coupled[j] = weighted(coupling, k, j)
                t = t_end if c == 1 else muladd(c, h, start.t)
                dynamics.rates(t, y, stage, terms_in_t.setdefault(c, {}) if inline else None)
            for i in span(0, width):
                total = muladd(leading(coupling), coupled[i], stage[i]) if k else f0[i]
                stage[i] = muladd(h * d, f_t[i], total) if f_t.size and d else total
            lu.solve(stage)
            for j in range(n, width):
                for i, slope in matrix.row(j):
                    stage[j] = muladd(h * slope, stage[i], stage[j])
                stage[j] = stage[j] * tableau.gamma
            k.append(stage)

        b = tableau.b
        end = Point(t_end, local(n), local(width))
        for i in span(0, n):
            end.y[i] = muladd(h, k[-1][i], y[i])
        end.y.update(0, lu.singular.is_set, math.nan)
        is_checked = self.is_interpolated and budget != PROBE_BUDGET
        misfit = self._misfit(start, h, k, lu) if is_checked else None
        # This also shows whether the model is defined at the new state.
        dynamics.rates(t_end, end.y, end.f, terms_in_t[1] if inline else None)
        slopes = [weight - sum(column) for weight, *column in zip(b, *tableau.dense, strict=True)]
        for i in span(0, n):
            end.f[i] = muladd(0, end.f[i], leading(slopes) * weighted(slopes, k, i))
        end.f.update(0, lu.singular.is_set, math.nan)

        def error(i: Index | int) -> Lanes:
            return larger(misfit[i], abs(k[-1][i])) if misfit is not None else k[-1][i]

        def average(j: int) -> Lanes:
            return leading(b) * weighted(b, k, j)

        def interpolate(states: Sequence[int]) -> Interpolant:
            rows = (b, *tableau.dense)
            terms = [
                [start.y[i], *(h * leading(r) * weighted(r, k, i) for r in rows)] for i in states
            ]
            return nested(h, terms, "+-++")

        # Among rare populations, no slope off the diagonal is negative. So a pivot is negative if
        # and only if those populations have a mode that grows at a rate above 1/(gamma h).
        damps = lu.has_negative_pivot if isinstance(lu, SparseLU) else None
        return Step(start, end, h, average, [(1.0, error)], None, interpolate, damps)
