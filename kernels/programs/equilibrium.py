"""Equilibria by a damped Newton method, a different one in every lane."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...models.graph.calculus import jacobian
from ...models.graph.expression import Expr
from ...models.graph.hidden import Hidden
from ..codegen.rewrites import fold_numbers
from ..codegen.translate import Translator
from ..linear.matrix import Matrix, Pattern
from ..linear.pivoting import PivotingLU
from ..linear.sparse import Layout, SparseLU
from ..simd import (
    Block,
    Cell,
    Index,
    Lanes,
    Mask,
    Subroutine,
    copy,
    larger,
    lift,
    local_cell,
    loop,
    muladd,
    scratch,
    smaller,
    span,
    where,
)
from ..simd.target import target
from ..status import Status

FLOOR = Hidden("floor")  # how much of a state is negligible

_ITERATIONS, _HALVINGS, _PATIENCE = 200, 30, 25
# A shift holds back modes that are slower than it, so it falls after so many iterations.
_SHIFT, _LEAST_SHIFT, _SLOW = 1e-6, 1e-10, 12
_TINY = 1e-200
_WEAK_PIVOT = 1e-11  # beside the terms of its row, this much is rounding
_ROUNDING = 1e-4  # times the step tolerance, this is a few ulps
_STEP_TOLERANCE, _STAGNATION, _RESIDUAL_TOLERANCE = 1e-11, 1e-6, 1e-9


@dataclass(frozen=True)
class Equilibrium:
    """The program of a kernel that finds an equilibrium from a guess.

    The outputs are the state, the expressions there, and the Jacobian by rows if asked for. All
    are NaN where no equilibrium was found, or only one with a negative `positive` state.
    """

    parameters: tuple[str, ...]
    states: tuple[Expr, ...]
    rates: tuple[Expr, ...]
    positive: tuple[bool, ...]
    expressions: tuple[Expr, ...]
    keep_jacobian: bool
    sparse: bool = False  # far faster for many states, but it may miss a root

    @property
    def inputs(self) -> tuple[str, ...]:
        return (
            *(state.name for state in self.states),
            *map(FLOOR.name, self.states),
            *self.parameters,
        )

    @property
    def outputs(self) -> int:
        return len(self.states) + len(self.expressions) + self.keep_jacobian * len(self.states) ** 2

    def lanes(self) -> int:
        return target().register_lanes * (2 if len(self.states) <= 4 else 1)

    def build(self, status: Cell, inputs: Block) -> _Newton:
        return _Newton(self, status, inputs)


class _Newton:
    """The phases of that kernel.

    Damping follows the natural monotonicity test, which no scaling of the equations affects
    (Deuflhard, Newton Methods for Nonlinear Problems, section 3.3).
    """

    def __init__(self, program: Equilibrium, status: Cell, inputs: Block) -> None:
        self._program, self._status = program, status
        self.n = n = len(program.states)
        self._x, self._floors, self._row_sizes = inputs.part(0, n), inputs.part(n, n), scratch(n)
        self.translate = Translator(program.inputs[n:], inputs.part(n, inputs.size - n))
        pattern = Pattern(jacobian(program.rates, program.states), n)
        self._trial, self._f = scratch(n), scratch(n)
        self._matrix = Matrix(pattern, scratch(len(pattern.entries)))
        self._rates = Subroutine("rates", lambda: self._evaluate(program.rates, self._f))
        self._jacobian = Subroutine(
            "jacobian", lambda: self._evaluate(tuple(pattern.entries), self._matrix.values)
        )

    def _evaluate(self, roots: tuple[Expr, ...], results: Block) -> None:
        cells = {x: self._trial.cell(i) for i, x in enumerate(self._program.states)}
        self.translate.into(fold_numbers(roots), results, cells)

    def prepare(self) -> None:
        self._status.set(Status.OK)

    def advance(self) -> int:
        return 0

    def _size(self, change: Block, scale: Block) -> Lanes:
        """The maximum norm, in which progress in one state cannot pay for a loss in another."""
        worst = local_cell(0)
        for i in span(0, self.n):
            ratio = abs(change[i] / scale[i])
            worst.update((ratio > worst.value) | ratio.isnan(), ratio)
        return worst.value

    def _terms(self, i: Index | int, scale: Block) -> Lanes:
        """How much rate i changes if every state changes by its scale."""
        terms = local_cell(0)
        for j, slope in self._matrix.row(i):
            terms.set(muladd(abs(slope), scale[j], terms.value))
        return terms.value

    def _factor(self, scale: Block, share: Lanes) -> PivotingLU | SparseLU:
        """Where the Jacobian is singular, shift it a little, as in a very long implicit Euler step.

        Such a step keeps every conserved total, whereas Newton's could end up with any.
        """
        n, matrix = self.n, self._matrix
        lu = (
            SparseLU(Layout(matrix.pattern))
            if self._program.sparse
            else PivotingLU(n, tolerate_singular=True, row_sizes=self._row_sizes)
        )
        with loop(2) as attempts:
            self._jacobian()
            shift = local_cell(0)
            for i in span(0, n):
                terms = self._terms(i, scale) + abs(self._f[i])
                self._row_sizes[i] = where((terms > _TINY) & terms.isfinite(), terms, 1)
                shift.update(
                    lu.singular.is_set, larger(share * abs(matrix.diagonal(i)), shift.value)
                )
            if isinstance(lu, SparseLU):
                weak = where(lu.singular.is_set, 0, _WEAK_PIVOT)
                lu.factor(matrix, 1, -shift.value, lambda i: weak * self._row_sizes[i] / scale[i])
            else:
                lu.factor(matrix, 1, -shift.value)
            attempts.leave_if_none(lu.singular.is_set)
        return lu

    def _iterate(self, scale: Block) -> Mask:
        """Move x to a root; return where the corrections became negligible."""
        n, x, trial = self.n, self._x, self._trial
        change, floor, weight, blur = scratch(n), self._floors, scratch(n), scratch(n)
        active, converged, previous = local_cell(1), local_cell(0), local_cell(math.inf)
        age, shift = local_cell(0), local_cell(_SHIFT * 2**_SLOW)
        for i in span(0, n):
            # The guess may show that the floor is too coarse.
            floor[i] = larger(
                where(x[i].equals(0), floor[i], smaller(floor[i], 1e-3 * abs(x[i]))), _TINY
            )
            scale[i] = abs(x[i]) + floor[i]
        with loop(_ITERATIONS) as newton:
            newton.leave_if_none(active.is_set)
            copy(x, trial)
            self._rates()
            lu = self._factor(scale, smaller(shift.value, _SHIFT))
            shift.set(larger(0.5 * shift.value, _LEAST_SHIFT))
            copy(self._f, change)
            lu.solve(change)
            # Rounding in the rates leaves each state uncertain, however close to zero it is.
            for i in span(0, n):
                blur[i] = _ROUNDING * self._terms(i, scale)
            lu.solve(blur)
            for i in span(0, n):
                # The largest size that the state has had, fading, so that zero is approached well.
                scale.update(i, active.is_set, larger(abs(x[i]) + floor[i], 0.5 * scale[i]))
                weight[i] = larger(abs(x[i] - change[i]), scale[i])
                weight[i] = larger(
                    where(
                        abs(self._f[i]) <= _RESIDUAL_TOLERANCE * self._row_sizes[i], abs(blur[i]), 0
                    ),
                    weight[i],
                )
            full = self._size(change, weight)
            # Near a bifurcation, rounding keeps the corrections from getting that small.
            stagnant = (full < _STAGNATION) & (full >= previous.value)
            done = active.is_set & ((full <= _STEP_TOLERANCE) | stagnant)
            previous.set(full)
            copy(weight, scale, done)
            damping, waiting = local_cell(1), local_cell(active.is_set & ~done & full.isfinite())
            usable = waiting.is_set
            with loop(_HALVINGS) as search:
                search.leave_if_none(waiting.is_set)
                for i in span(0, n):
                    trial[i] = muladd(-damping.value, change[i], x[i])
                self._rates()
                lu.solve(self._f)
                shrinks = self._size(self._f, weight) <= (1 - 0.25 * damping.value) * full
                # So close to the root, rounding may hide the progress.
                waiting.set(waiting.is_set & ~shrinks & ~(full < _STAGNATION))
                damping.update(waiting.is_set, 0.5 * damping.value)
            # Damped steps can be trapped at a fold of the equations. A full one may leap it.
            age.set(age.value + 1)
            leap = usable & (age.value >= _PATIENCE)
            age.update(leap, 0)
            damping.update(leap, 1)
            moves = done | leap | (usable & ~waiting.is_set)
            for i in span(0, n):
                x.update(i, moves, muladd(-damping.value, change[i], x[i]))
            converged.update(done, 1)
            active.set(moves & ~done)
        return converged.is_set

    def finish(self, results: Block) -> None:
        program, n, x = self._program, self.n, self._x
        scale = scratch(n)
        found = local_cell(self._iterate(scale))
        for i in span(0, n):  # what is zero to within the tolerance is a boundary state
            x.update(i, abs(x[i]) <= 1e-3 * _STEP_TOLERANCE * scale[i], 0)
        for i in (i for i in range(n) if program.positive[i]):
            x.update(i, (x[i] < 0) & (x[i] >= -10 * _STEP_TOLERANCE * scale[i]), 0)
            found.update(x[i] < 0, 0)
        copy(x, self._trial)
        self._rates()
        self._jacobian()
        # A singular Jacobian gives small corrections too, so the residual has the last word.
        for i in span(0, n):
            terms = self._terms(i, scale)
            allowed = where(terms.isfinite(), _RESIDUAL_TOLERANCE * terms, 0)
            small = abs(self._f[i]) <= allowed
            found.update(~small, 0)
        copy(x, results.part(0, n))
        self._evaluate(program.expressions, results.part(n, len(program.expressions)))
        if program.keep_jacobian:
            self._matrix.densely(results.part(results.size - n * n, n * n), lift(1))
        for i in span(0, results.size):
            results[i] = where(found.is_set, results[i], math.nan)
