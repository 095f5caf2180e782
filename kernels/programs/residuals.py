"""The equations of an equilibrium in the lanes, and the test that a state solves them."""

import math
from collections.abc import Sequence

from ...models.graph.algebra import choose, magnitude
from ...models.graph.calculus import jacobian
from ...models.graph.expression import Expr
from ...models.graph.hidden import Hidden
from ..codegen.rewrites import fold_numbers
from ..codegen.translate import Translator
from ..linear.matrix import Matrix, Pattern
from ..simd import Block, Mask, Subroutine, copy, local_cell, loop, muladd, scratch, span, where

LEVEL = Hidden("total")  # the value that each total must keep
WEIGHT = Hidden("weight")  # of each state in each total, by rows

_BALANCED = 1e-13  # of its terms, what is left of an equation at a root
_NOISE = 1e-14  # of its scale, a state may be rounding around zero
_UNRESOLVED = 8  # a state within so many of its last correction may be on its way to zero
_SMALL = 1e-9  # if it is also below this share of its scale
_TINY = 1e-200


def total_inputs(n: int, totals: int) -> tuple[str, ...]:
    return (*map(LEVEL.name, range(totals)), *map(WEIGHT.name, range(totals * n)))


def _gross(rate: Expr) -> Expr:
    """Its magnitude, or that of the chosen one if it is a choice of rates."""
    if rate.op == "where":
        return choose(rate.args[0], *map(_gross, rate.args[1:]))
    return magnitude(rate)


class Residuals:
    """The rates at `x`, followed by how far each total is from its level.

    That makes more equations than states, as the totals make some of the rates redundant.
    `given` begins with the inputs of `total_inputs`.
    """

    def __init__(
        self,
        rates: Sequence[Expr],
        states: Sequence[Expr],
        totals: int,
        given: Block,
        translate: Translator,
    ) -> None:
        self._states, self._translate = states, translate
        self._n = n = len(states)
        self.rows, self._levels = n + totals, given.part(0, totals)
        self.weights = given.part(totals, totals * n) if totals else None
        self.x, self.f, self._gross = scratch(n), scratch(self.rows), scratch(n)
        pattern = Pattern(jacobian(rates, states), n)
        self.matrix = Matrix(pattern, scratch(len(pattern.entries)))
        self.evaluate = Subroutine("residuals", lambda: self._evaluate(rates))
        self.differentiate = Subroutine(
            "jacobian", lambda: self.into(pattern.entries, self.matrix.values)
        )
        self._measure = Subroutine(
            "terms", lambda: self.into(list(map(_gross, rates)), self._gross)
        )

    def into(self, roots: Sequence[Expr], results: Block) -> None:
        cells = {x: self.x.cell(i) for i, x in enumerate(self._states)}
        self._translate.into(fold_numbers(roots), results, cells)

    def _evaluate(self, rates: Sequence[Expr]) -> None:
        n = self._n
        self.into(rates, self.f)
        for k in span(0, self.rows - n, unroll=2):
            assert self.weights
            miss = local_cell(-self._levels[k])
            for j in span(0, n):
                miss.set(muladd(self.weights[k * n + j], self.x[j], miss.value))
            self.f[k + n] = miss.value

    def terms(self, scale: Block, result: Block) -> None:
        """How much each equation changes if every state changes by its scale."""
        n = self._n
        for i in span(0, n):
            terms = local_cell(0)
            for j, slope in self.matrix.row(i):
                terms.set(muladd(where(slope.isfinite(), abs(slope), 0), scale[j], terms.value))
            result[i] = terms.value
        for k in span(0, self.rows - n, unroll=2):
            assert self.weights
            terms = local_cell(0)
            for j in span(0, n):
                terms.set(muladd(abs(self.weights[k * n + j]), scale[j], terms.value))
            result[k + n] = terms.value

    def row_sizes(self, scale: Block, result: Block) -> None:
        """Units in which the equations can be compared."""
        self.terms(scale, result)
        for i in span(0, self.rows):
            size = result[i] + abs(self.f[i])
            result[i] = where((size > _TINY) & size.isfinite(), size, 1)

    def add_cancelled_terms(self, sizes: Block) -> None:
        """Among redundant equations, one whose terms cancel to rounding must not decide a state."""
        self._measure()
        for i in span(0, self._n):
            sizes[i] = sizes[i] + where(self._gross[i].isfinite(), self._gross[i], 0)

    def ignore_infinite_slopes(self) -> None:
        """They would stop Newton's method."""
        values = self.matrix.values
        for k in span(0, values.size):
            values.update(k, abs(values[k]).equals(math.inf), 0)

    def all_terms(self, floor: Block, terms: Block) -> None:
        """What each equation is made of, and what the last digits of the states add to that."""
        size = scratch(self._n)
        self._measure()
        for i in span(0, self._n):
            size[i] = abs(self.x[i]) + floor[i]
        self.terms(size, terms)
        for i in span(0, self._n):
            terms[i] = terms[i] + where(self._gross[i].isfinite(), self._gross[i], 0)

    def holds(self, floor: Block, tolerance: float = _BALANCED) -> Mask:
        """Whether every equation is zero, as nearly as the rounding of its terms allows."""
        terms, holds = scratch(self.rows), local_cell(1)
        self.evaluate()
        self.differentiate()
        self.all_terms(floor, terms)
        for i in span(0, self.rows):
            holds.update(~((abs(self.f[i]) <= tolerance * terms[i]) & terms[i].isfinite()), 0)
        return holds.is_set

    def accept(self, x: Block, candidates: Mask, scale: Block, last: Block, floor: Block) -> Mask:
        """Where x is a root. States that may be zero are made so, if it is a root then.

        `last` is the last correction. Afterwards `matrix` is the Jacobian at x.
        """
        found, attempt = local_cell(0), local_cell(0)
        with loop(3) as attempts:
            for i in span(0, self._n):
                size = abs(x[i])
                is_noise = (size <= _NOISE * scale[i]) & (attempt.value < 1)
                is_falling = (size <= _UNRESOLVED * abs(last[i])) & (size <= _SMALL * scale[i])
                is_zero = (is_noise | (is_falling & (attempt.value < 2))) & ~found.is_set
                self.x[i] = where(is_zero, 0, x[i])
            found.set(candidates & self.holds(floor))
            copy(self.x, x, found.is_set)
            attempt.set(attempt.value + 1)
            attempts.leave_if_none(candidates & ~found.is_set)
        return found.is_set
