"""One Rosenbrock step with the exact Jacobian (Hairer and Wanner II, section IV.7).

The stages are rates here, the book's divided by h, so that a step of length zero is harmless.
Integrands are further equations on which nothing depends, and need no place in the LU.
"""

from functools import cached_property

from ...models.calculus import jacobian
from ...models.expression import TIME, ZERO, Expr
from ..codegen.dynamics import Dynamics, Point, call_at
from ..codegen.rewrites import cheapen, fold_numbers
from ..codegen.translate import Emitted, real
from ..simd import Block, Index, Lanes, Subroutine, local, muladd, span
from .linear import LU, Matrix
from .rodas import RosenbrockTableau
from .step import Step, Stepper, leading, weighted

_INLINE_JACOBIAN_UP_TO = 6


class Rosenbrock(Stepper):
    """The stepper of Rosenbrock methods.

    A point's `f` holds the slope of the dense output, not the right-hand side: in a stiff
    component that would be the error of the state times a huge eigenvalue.
    """

    slopes_are_rates = False

    def __init__(self, tableau: RosenbrockTableau, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self._tableau, self.cost = tableau, dynamics.n**3
        self._out_of_line = Subroutine(
            "jacobian", lambda *blocks: dynamics.evaluate_into(self._linearisation, *blocks)
        )

    @property
    def error_exponent(self) -> int:
        return self._tableau.error_exponent

    @cached_property
    def _linearisation(self) -> list[Expr]:
        """The rates, their derivatives by t, and the Jacobian by rows."""
        dynamics = self._dynamics
        rows = jacobian(dynamics.written, dynamics.variables, finite=True)
        entries = [*(row[0] for row in rows), *(entry for row in rows for entry in row[1:])]
        return cheapen(fold_numbers(dynamics.written + entries), dynamics.variables)

    def _linearise(self, start: Point, inline: bool) -> tuple[Block, Block, Matrix]:
        dynamics, width = self._dynamics, self._dynamics.width
        results = local(len(self._linearisation))
        if inline and dynamics.n <= _INLINE_JACOBIAN_UP_TO:
            values = {TIME: start.t} | {x: start.y[i] for i, x in enumerate(dynamics.states)}
            results.assign(map(real, dynamics.translate(self._linearisation, values)))
        else:
            call_at(self._out_of_line, start.t, start.y, results)
        return (
            results.part(0, width),
            results.part(width, width),
            Matrix(results.part(2 * width, width * dynamics.n), dynamics.n),
        )

    def attempt(self, start: Point, h: Lanes, t_end: Lanes, budget: int) -> Step:
        tableau, dynamics = self._tableau, self._dynamics
        n, width = dynamics.n, dynamics.width
        inline = dynamics.cost * (len(tableau.c) + 3) <= budget
        forced = any(entry is not ZERO for entry in self._linearisation[width : 2 * width])
        f0, f_t, matrix = self._linearise(start, inline)
        lu = LU(n)
        lu.factor(matrix, -h, 1 / tableau.gamma)

        k: list[Block] = []
        terms_in_t: dict[float, Emitted] = {}
        y = local(n)
        for a, coupling, c, d in zip(
            tableau.a, tableau.coupling, tableau.c, tableau.d, strict=True
        ):
            stage = local(width)
            if k:
                scaled = h * leading(a)
                for i in span(0, n):
                    y[i] = muladd(scaled, weighted(a, k, i), start.y[i])
                t = t_end if c == 1 else muladd(c, h, start.t)
                dynamics.rates(t, y, stage, terms_in_t.setdefault(c, {}) if inline else None)
            for i in span(0, width):
                total = weighted((1, *coupling), [stage if k else f0, *k], i)
                stage[i] = muladd(h * d, f_t[i], total) if forced and d else total
            lu.solve(stage)
            for j in range(n, width):
                for i in span(0, n):
                    stage[j] = muladd(h * matrix[j, i], stage[i], stage[j])
                stage[j] = stage[j] * tableau.gamma
            k.append(stage)

        b = (*tableau.a[-1], 1)
        end = Point(t_end, local(n), local(width))
        for i in span(0, n):
            end.y[i] = muladd(h, k[-1][i], y[i])
        # This also shows whether the model is defined at the new state.
        dynamics.rates(t_end, end.y, end.f, terms_in_t[1] if inline else None)
        slope = [weight - sum(column) for weight, *column in zip(b, *tableau.dense, strict=True)]
        for i in span(0, n):
            end.f[i] = muladd(0, end.f[i], leading(slope) * weighted(slope, k, i))

        def last_stage(i: Index | int) -> Lanes:
            return k[-1][i]

        return Step(start, end, h, lambda j: leading(b) * weighted(b, k, j), [(1.0, last_stage)])
