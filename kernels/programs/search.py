"""Quick Newton iterations from scattered starts. A lane whose start has ended takes another."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...models.graph.expression import Expr
from ...models.graph.hidden import Hidden
from ..codegen.translate import Translator
from ..linear.pivoting import PivotingLU
from ..simd import (
    Block,
    Cell,
    Index,
    Lanes,
    Subroutine,
    copy,
    larger,
    local_cell,
    loop,
    muladd,
    recorded,
    recorded_cell,
    scratch,
    smaller,
    span,
    where,
)
from ..simd.target import target
from ..status import Status
from .residuals import Residuals, total_inputs

SIZE = Hidden("size")  # of a state, roughly
LOW, HIGH = Hidden("low"), Hidden("high")  # the ends of its range
IS_DAMPED = "#damped"  # whether steps shorten when they turn back, which suits steep functions

_STEPS = 30  # far from any root, and two more for each state
_NEAR = 1e-2  # of the sizes: shrinking steps below this are on their way to a root
_COST_WHEN_NEAR = 0.1  # of such a step, as a multiple root needs many
_LONGEST = 4.0  # step, in units of a state's value and size together
_MOST_OUTSIDE = 8  # steps in a row that would leave the range
_APPROACH = 0.1  # of the distance to the range's end, what such a step leaves at most
_CONVERGED = 1e-9  # of a state, its last correction
_DEEPEST = 1e-21  # of its size, a state is followed no further
_STAGNANT = 1e-5  # of a state, a correction that no longer falls is rounding
_NOISE = 1e-8  # of its size, the least that a state counts as for that
_ROUGHLY_BALANCED = 1e-8  # of its terms, what is left of an equation at a candidate
_TOTALS_FIRST = 1e-3  # their rows count as this much smaller, and so become pivots
_ROUNDING = 1e-15  # of an equation's terms


@dataclass(frozen=True)
class Search:
    """The program of a kernel that turns a start into a candidate for a root, or else into NaN.

    The outputs are the state, and then how far from the root each of its entries may be.
    """

    parameters: tuple[str, ...]
    states: tuple[Expr, ...]
    equations: tuple[Expr, ...]
    totals: int

    @property
    def inputs(self) -> tuple[str, ...]:
        return (
            *(state.name for state in self.states),
            *(role.name(state) for role in (SIZE, LOW, HIGH) for state in self.states),
            IS_DAMPED,
            *total_inputs(len(self.states), self.totals),
            *self.parameters,
        )

    @property
    def outputs(self) -> int:
        return 2 * len(self.states)

    def lanes(self) -> int:
        return target().register_lanes * (2 if len(self.states) <= 2 else 1)

    def build(self, status: Cell, inputs: Block) -> _Iteration:
        return _Iteration(self, status, inputs)


class _Iteration:
    """The phases of that kernel. There is no line search: a start that strays is as good as a
    new one, whereas one that is held at a minimum of the residual is lost."""

    def __init__(self, program: Search, status: Cell, inputs: Block) -> None:
        self._status, self._n = status, (n := len(program.states))
        self._x, self._size, self._low, self._high = (inputs.part(i * n, n) for i in range(4))
        self._is_damped = inputs.cell(4 * n)
        self.translate = Translator(program.inputs[n:], inputs.part(n, inputs.size - n))
        given = inputs.part(4 * n + 1, 0)
        self._system = system = Residuals(
            program.equations, program.states, program.totals, given, self.translate
        )
        self._last = recorded(n)  # step
        self._spent, self._outside, self._radius, self._length, self._error = (
            recorded_cell() for _ in range(5)
        )
        self._scale, self._row_sizes = scratch(n), scratch(system.rows)
        self._is_singular = scratch(1).cell(0)
        self._solve = Subroutine("newton", self._emit_solve)

    def prepare(self) -> None:
        self._radius.set(_LONGEST)
        self._length.set(math.inf)
        self._error.set(math.inf)

    def _emit_solve(self, vector: Block) -> None:
        system = self._system
        system.row_sizes(self._scale, self._row_sizes)
        for k in span(self._n, system.rows):
            self._row_sizes[k] = _TOTALS_FIRST * self._row_sizes[k]
        lu = PivotingLU(self._n, True, self._row_sizes, system.weights)
        lu.factor(system.matrix, 1, 0)
        lu.solve(vector)
        self._is_singular.set(lu.singular.value)

    def _linearise(self) -> None:
        system = self._system
        for i in span(0, self._n):
            system.x[i] = self._x[i]
            self._scale[i] = muladd(_NOISE, self._size[i], abs(self._x[i]))
        system.evaluate()
        system.differentiate()
        system.ignore_infinite_slopes()

    def _share(self, length: Lanes, turning: Lanes) -> Lanes:
        """How much of Newton's step to take."""
        is_back = self._is_damped.is_set & (turning < 0)
        halved = 0.5 * smaller(self._radius.value, self._length.value)
        self._radius.set(where(is_back, halved, smaller(1.5 * self._radius.value, _LONGEST)))
        return smaller(self._radius.value / length, 1)

    def _step(self) -> None:
        n, x, size, change = self._n, self._x, self._size, self._system.f
        self._linearise()
        self._solve(change)
        length, error, excess, turning = (local_cell(0) for _ in range(4))
        for i in span(0, n):
            d, inverse = abs(change[i]), 1 / (abs(x[i]) + size[i])
            length.set(larger(d * inverse, length.value))
            error.set(larger(d / self._scale[i], error.value))
            allowed = _CONVERGED * muladd(_DEEPEST, size[i], abs(x[i]))
            excess.set(larger(d - allowed, excess.value))
            turning.set(muladd(change[i] * inverse, self._last[i] * inverse, turning.value))
        is_stagnant = (error.value < _STAGNANT) & (error.value >= self._error.value)
        is_lost = ~turning.value.isfinite()
        is_done = ((excess.value <= 0) | is_stagnant) & ~is_lost
        share, is_outside = (
            where(is_done, 1, self._share(length.value, turning.value)),
            local_cell(0),
        )
        for i in span(0, n):
            self._last[i] = step = (share * change[i]).rounded()
            new, low, high = x[i] - step, self._low[i], self._high[i]
            end = where(new < low, low, high)
            beyond, gap = abs(new - end), _APPROACH * abs(x[i] - end)
            leaves = (new < low) | (new > high)
            x[i] = where(leaves, end + where(new < low, 1, -1) * smaller(beyond, gap), new)
            is_outside.update(leaves & (beyond > gap), 1)
        is_near = (length.value < _NEAR) & (length.value < self._length.value)
        self._spent.set(self._spent.value + where(is_near, _COST_WHEN_NEAR, 1))
        self._outside.set(where(is_outside.is_set, self._outside.value + 1, 0))
        self._length.set(length.value)
        self._error.set(error.value)
        is_over = (self._spent.value > _STEPS + 2 * n) | (self._outside.value >= _MOST_OUTSIDE)
        # A root on the range's end may be missed by a rounding error, again and again.
        has_ended = is_done | is_lost | is_over
        is_candidate = ~is_lost & (is_done | (length.value < _STAGNANT))
        ending = where(is_candidate, Status.OK, Status.MAX_STEPS)
        self._status.set(where(has_ended, ending, 0))

    def advance(self) -> Index | int:
        with loop(1000) as steps:
            self._step()
            steps.leave_if_any(self._status.is_set)
        return 1

    def finish(self, results: Block) -> None:
        n, system = self._n, self._system
        floor, blur, signs = scratch(n), scratch(system.rows), local_cell(0.3)
        self._linearise()
        for i in span(0, n):
            floor[i] = _NOISE * self._size[i] + abs(self._last[i]) / _ROUGHLY_BALANCED
            results[i + n] = 4 * abs(self._last[i])
        found = self._status.value.equals(Status.OK) & system.holds(floor, _ROUGHLY_BALANCED)
        for i in span(0, n):
            floor[i] = 0
        system.ignore_infinite_slopes()
        terms = scratch(system.rows)
        system.all_terms(floor, terms)
        with loop(2):  # errors of any one pattern of signs might cancel
            for i in span(0, system.rows, unroll=0):
                signs.set(3.9 * signs.value * (1 - signs.value))
                blur[i] = _ROUNDING * terms[i] * 4 * (signs.value - 0.6)
            self._solve(blur)
            for i in span(0, n):
                # Without a pivot the solution is 0, where in truth it has no bound.
                results[i + n] += where(self._is_singular.is_set, math.inf, abs(blur[i]))
        copy(self._x, results.part(0, n))
        results[0] = where(found, results[0], math.nan)
