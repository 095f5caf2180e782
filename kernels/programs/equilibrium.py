"""Equilibria by a damped Newton method, a different one in every lane."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...models.graph.expression import Expr
from ...models.graph.hidden import Hidden
from ..codegen.translate import Translator
from ..linear.pivoting import PivotingLU
from ..linear.sparse import Layout, SparseLU
from ..simd import (
    Block,
    Cell,
    Lanes,
    Mask,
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
from .residuals import Residuals, total_inputs

FLOOR = Hidden("floor")  # how much of a state is negligible

_ITERATIONS = 200
_HALVINGS = 30  # of one step
_PATIENCE = 25  # damped steps, before a full one is tried
_SHIFT = 1e-6  # of the fastest rate, where the Jacobian is singular
_SLOW = 12  # iterations, after which the shift falls: it holds back modes that are slower than it
_LEAST_SHIFT = 1e-10
_TINY = 1e-200
_WEAK_PIVOT = 1e-11  # beside the terms of its row, this much is rounding
_STEP_TOLERANCE = 1e-11  # of a state's scale
_ROUNDING = 1e-4  # times the step tolerance, this is a few ulps
_STAGNATION = 1e-6  # a correction this small that has stopped falling is rounding
_NEARLY_BALANCED = 1e-9  # of a rate's terms
_EXACT = 1e-15  # the same, as far as doubles can tell
_SHORT = 1e-7  # of a state's scale: the square of such a step is rounding
_BLURRED = 1e-2  # of a state's scale: a longer step is not rounding, however small the rates


@dataclass(frozen=True)
class Equilibrium:
    """The program of a kernel that finds an equilibrium from a guess.

    The outputs are the state, the expressions there, and the Jacobian by rows if asked for. All
    are NaN where no equilibrium was found, or only one with a negative `positive` state.
    """

    parameters: tuple[str, ...]
    states: tuple[Expr, ...]
    rates: tuple[Expr, ...]
    totals: int
    positive: tuple[bool, ...]
    expressions: tuple[Expr, ...]
    keep_jacobian: bool
    sparse: bool = False  # far faster for many states, but it may miss a root, and keeps no total

    @property
    def inputs(self) -> tuple[str, ...]:
        return (
            *(state.name for state in self.states),
            *map(FLOOR.name, self.states),
            *total_inputs(len(self.states), self.totals),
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
        self._x, self._floors = inputs.part(0, n), inputs.part(n, n)
        self.translate = Translator(program.inputs[n:], inputs.part(n, inputs.size - n))
        self._system = Residuals(
            program.rates, program.states, program.totals, inputs.part(2 * n, 0), self.translate
        )
        self._row_sizes = scratch(self._system.rows)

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

    def _factor(self, scale: Block, share: Lanes) -> PivotingLU | SparseLU:
        """Where the Jacobian is singular, shift it a little, as in a long implicit Euler step."""
        n, system, matrix = self.n, self._system, self._system.matrix
        lu = (
            SparseLU(Layout(matrix.pattern))
            if self._program.sparse
            else PivotingLU(n, True, self._row_sizes, system.weights)
        )
        system.differentiate()
        system.ignore_infinite_slopes()
        system.row_sizes(scale, self._row_sizes)
        if self._program.totals:
            system.add_cancelled_terms(self._row_sizes)
        with loop(2) as attempts:
            shift = local_cell(0)
            for i in span(0, n):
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

    def _iterate(self, scale: Block, last: Block) -> Mask:
        """Move x to a root; return where the corrections became negligible."""
        n, x, system = self.n, self._x, self._system
        trial, f, floor, weight = system.x, system.f, self._floors, scratch(n)
        change, blur = scratch(system.rows), scratch(system.rows)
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
            system.evaluate()
            lu = self._factor(scale, smaller(shift.value, _SHIFT))
            shift.set(larger(0.5 * shift.value, _LEAST_SHIFT))
            copy(f, change)
            lu.solve(change)
            # Rounding in the rates leaves each state uncertain, however close to zero it is.
            # Equal shares of the terms would solve to the scales themselves, and hide that.
            system.terms(scale, blur)
            share = local_cell(0.3)
            for i in span(0, system.rows):
                share.set(3.9 * share.value * (1 - share.value))
                blur[i] = blur[i] * (0.5 + share.value)
            lu.solve(blur)
            is_exact = local_cell(1)
            for i in span(0, system.rows):
                is_exact.update(~(abs(f[i]) <= _EXACT * self._row_sizes[i]), 0)
            for i in span(0, n):
                # The largest size that the state has had, fading, so that zero is approached well.
                scale.update(i, active.is_set, larger(abs(x[i]) + floor[i], 0.5 * scale[i]))
                is_near = abs(f[i]) <= _NEARLY_BALANCED * self._row_sizes[i]
                weight[i] = larger(
                    where(is_near, _ROUNDING * abs(blur[i]), 0),
                    larger(abs(x[i] - change[i]), scale[i]),
                )
            # Around a triple root, rounding calls for long steps. The last one must not be such.
            length = self._size(change, scale)
            is_long = length > _SHORT
            for i in span(0, n):
                change.update(i, is_long & (length < _BLURRED) & is_exact.is_set, 0)
            full = self._size(change, weight)
            # Near a bifurcation, rounding keeps the corrections from getting that small.
            stagnant = (full < _STAGNATION) & (full >= previous.value)
            small = active.is_set & ((full <= _STEP_TOLERANCE) | stagnant)
            # At a multiple root they fall slowly, and the last one leaves as much again.
            is_last = (full <= _ROUNDING * _STEP_TOLERANCE) | (full <= 0.01 * previous.value)
            done = small & (is_last | stagnant) & (is_exact.is_set | ~is_long)
            previous.set(full)
            copy(weight, scale, done)
            copy(change.part(0, n), last, active.is_set)
            damping, waiting = local_cell(1), local_cell(active.is_set & ~small & full.isfinite())
            usable = waiting.is_set
            with loop(_HALVINGS) as search:
                search.leave_if_none(waiting.is_set)
                for i in span(0, n):
                    trial[i] = muladd(-damping.value, change[i], x[i])
                system.evaluate()
                lu.solve(f)
                shrinks = self._size(f, weight) <= (1 - 0.25 * damping.value) * full
                # So close to the root, rounding may hide the progress.
                waiting.set(waiting.is_set & ~shrinks & ~(full < _STAGNATION))
                damping.update(waiting.is_set, 0.5 * damping.value)
            # Damped steps can be trapped at a fold of the equations. A full one may leap it.
            age.set(age.value + 1)
            leap = usable & (age.value >= _PATIENCE)
            age.update(leap, 0)
            damping.update(leap, 1)
            moves = small | leap | (usable & ~waiting.is_set)
            for i in span(0, n):
                x.update(i, moves, muladd(-damping.value, change[i], x[i]))
            converged.update(small, 1)
            active.set(moves & ~done)
        return converged.is_set

    def finish(self, results: Block) -> None:
        program, n, x, system = self._program, self.n, self._x, self._system
        scale, last = scratch(n), scratch(n)
        converged = self._iterate(scale, last)
        for j in (j for j in range(n) if program.positive[j]):
            x.update(j, (x[j] < 0) & (x[j] >= -10 * _STEP_TOLERANCE * scale[j]), 0)
        found = local_cell(system.accept(x, converged, scale, last, self._floors))
        for j in (j for j in range(n) if program.positive[j]):
            found.update(x[j] < 0, 0)
        copy(x, results.part(0, n))
        system.into(program.expressions, results.part(n, len(program.expressions)))
        if program.keep_jacobian:
            system.matrix.densely(results.part(results.size - n * n, n * n), lift(1))
        for i in span(0, results.size):
            results[i] = where(found.is_set, results[i], math.nan)
