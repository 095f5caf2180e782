"""The right-hand side inside a kernel, and expressions of the state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

from ...models.expression import TIME, Expr, dependents, symbol, walk
from ...models.operators import cost
from ..settings import ATOL, RTOL, Scale
from ..simd import Block, Lanes, Mask, Subroutine, local, local_cell, muladd, span
from ..simd.flow import UNROLL_UP_TO
from .rewrites import cheapen, fold_numbers
from .translate import Emitted, Translator, real, truth

# A state's error may reach a + r |y|. The error of a logarithm is the relative error of the state
# itself; it may grow slowly with depth, as a species that far down matters only by when it returns.
_TOLERANCES = {
    Scale.PLAIN: (ATOL, RTOL),
    Scale.LOGARITHM: (RTOL + ATOL, RTOL * (1 / 64)),
    Scale.UNIT_VECTOR: (RTOL * 0.1, RTOL),
}


def copy(source: Block, target: Block, mask: Mask | None = None) -> None:
    """Fill `target` from the start of `source`, in all lanes or in those of the mask."""
    for i in span(0, target.size):
        if mask is None:
            target[i] = source[i]
        else:
            target.update(i, mask, source[i])


def all_finite(block: Block, count: int) -> Mask:
    total = local_cell(0)
    for i in span(0, count):
        total.set(muladd(0, block[i], total.value))
    return ~total.value.isnan()


def call_at(subroutine: Subroutine, t: Lanes, y: Block, results: Block) -> None:
    time = local(1)
    time[0] = t
    subroutine(time, y, results)


@dataclass
class Point:
    """A time, the state there, and its rates followed by the integrands."""

    t: Lanes
    y: Block
    f: Block


class Dynamics:
    """The right-hand side: the rates, and the integrands that observers add before any code is
    emitted."""

    def __init__(
        self,
        translate: Translator,
        states: Sequence[Expr],
        rates: Sequence[Expr],
        scales: Sequence[Scale],
    ) -> None:
        self.translate, self.states, self._rates = translate, states, list(rates)
        self.n, self.scales = len(states), scales
        self.variables = [TIME, *self.states]
        self.rate_symbols = [symbol(state.name + "'") for state in self.states]
        self.tolerances = [_TOLERANCES[scale] for scale in scales]
        self.integrands: list[Expr] = []
        self._out_of_line = Subroutine(
            "rates", lambda *blocks: self.evaluate_into(self.outputs, *blocks)
        )

    def integrand(self, expression: Expr) -> int:
        """Have the steps integrate an expression; return its place among the rates."""
        if expression not in self.integrands:
            self.integrands.append(expression)
        return self.n + self.integrands.index(expression)

    @property
    def width(self) -> int:
        return self.n + len(self.integrands)

    @cached_property
    def outputs(self) -> list[Expr]:
        return cheapen(fold_numbers(self._rates + self.integrands), self.variables)

    @cached_property
    def cost(self) -> int:
        return cost(self.outputs) if self.n <= UNROLL_UP_TO else 10**9

    @cached_property
    def _state_dependent(self) -> set[Expr]:
        return dependents(self.outputs, self.states)

    def tolerance_runs(self) -> list[tuple[int, int, Lanes, Lanes]]:
        """(start, stop, a, r) for each run of states that are weighed alike."""
        runs, start = [], 0
        for pair, group in groupby(self.tolerances):
            stop = start + len(list(group))
            a, r = self.translate(pair)
            runs.append((start, stop, a, r))
            start = stop
        return runs

    def rates(self, t: Lanes, y: Block, f: Block, at_this_time: Emitted | None = None) -> None:
        """Evaluate into `f`: in line if given a memo of the terms in t alone, else by a call."""
        if at_this_time is None:
            call_at(self._out_of_line, t, y, f)
            return
        values = at_this_time | {TIME: t} | {x: y[i] for i, x in enumerate(self.states)}
        f.assign(map(real, self.translate(self.outputs, values)))
        at_this_time.update((k, v) for k, v in values.items() if k not in self._state_dependent)

    def evaluate_into(self, roots: Sequence[Expr], time: Block, y: Block, results: Block) -> None:
        """The body of a subroutine for `call_at`."""
        cells = {TIME: time.cell(0)} | {x: y.cell(i) for i, x in enumerate(self.states)}
        self.translate.into(roots, results, cells)

    def at(self, point: Point, roots: Sequence[Expr], given: Emitted | None = None) -> list[Lanes]:
        """Expressions of the time, the states and their rates."""
        return [real(value) for value in self._at(point, roots, given)]

    def holds(self, point: Point, condition: Expr, given: Emitted | None = None) -> Mask:
        return truth(self._at(point, [condition], given)[0])

    def _at(self, point: Point, roots: Sequence[Expr], given: Emitted | None) -> list[Lanes | Mask]:
        roots = fold_numbers(roots)
        needed = set(walk(roots))
        values = {TIME: point.t} | (given or {})
        for names, block in ((self.states, point.y), (self.rate_symbols, point.f)):
            values |= {x: block[i] for i, x in enumerate(names) if x in needed}
        return self.translate(roots, values)
