"""The right-hand side inside a kernel, and expressions of the state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ...models.graph.algebra import magnitude, plus, times, total
from ...models.graph.calculus import derivative, jacobian, rounding
from ...models.graph.expression import ONE, TIME, ZERO, Expr, apply, dependents, number, walk
from ...models.graph.operators import cost
from ...models.transforms.resets import rate_symbol
from ..codegen.rewrites import cheapen, fold_numbers
from ..codegen.translate import Emitted, Translator, real, truth
from ..simd import Block, Cell, Lanes, Mask, Subroutine, emitter, local, scratch
from ..simd.flow import UNROLL_UP_TO
from .tolerances import Tolerances

EPSILON = 2.0**-52
_ROUNDING = 1e-14  # of the size of an expression's terms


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
        tolerances: Tolerances,
    ) -> None:
        self.translate, self.states, self.rates_alone = translate, states, fold_numbers(rates)
        self.n, self.tolerances = len(states), tolerances
        self.variables = [TIME, *self.states]
        self.rate_symbols = list(map(rate_symbol, states))
        self.integrands: list[Expr] = []
        self._inner: list[Expr] = []
        self._out_of_line = Subroutine("rates", self._emit_rates)

    def keep(self, terms: Sequence[Expr]) -> Block:
        """Have every evaluation of the rates leave these terms of theirs in the block returned."""
        self._inner, self._kept = fold_numbers(terms), scratch(len(terms))
        return self._kept

    def integrand(self, expression: Expr) -> int:
        """Have the steps integrate an expression; return its place among the rates."""
        if expression not in self.integrands:
            self.integrands.append(expression)
        return self.n + self.integrands.index(expression)

    @property
    def width(self) -> int:
        return self.n + len(self.integrands)

    @cached_property
    def written(self) -> list[Expr]:
        """The rates and the integrands, in the operators of the expression language."""
        return self.rates_alone + fold_numbers(self.integrands)

    @cached_property
    def _outputs(self) -> list[Expr]:
        return cheapen(self.written + self._inner, self.variables)

    def noise(self, expression: Expr, with_errors: bool = False) -> Expr:
        """How far an expression moves if each state is off by its tolerance, or by rounding.
        `with_errors` adds the errors of the last try, which a guessed size may let be larger."""

        def off(i: int) -> Expr:
            allowed = self.tolerances.expression(i, self.states[i])
            return allowed + self.tolerances.error_expression(i) if with_errors else allowed

        [gradient] = jacobian([expression], self.states, finite=True)
        noise = total(
            times(g if g is ONE else apply("abs", g), off(i)) for i, g in gradient.items()
        )
        is_a_state = noise is not ZERO and expression.op == "symbol"
        return noise if is_a_state else plus(noise, _ROUNDING * magnitude(expression))

    def rounding(self, roots: Sequence[Expr]) -> list[Expr]:
        """Bounds on how far rounding moves them, that of t included."""
        errors = {x: apply("abs", x) for x in self.variables}
        return [times(number(EPSILON), bound) for bound in rounding(roots, errors)]

    def slopes(self, roots: Sequence[Expr]) -> list[Expr]:
        """Their rates of change, in terms of `rate_symbols`."""
        return derivative(
            roots, {TIME: ONE} | dict(zip(self.states, self.rate_symbols, strict=True))
        )

    @cached_property
    def cost(self) -> int:
        """Of the rates in line, in instructions."""
        is_unrolled = self.n <= UNROLL_UP_TO
        return cost(self.written) * emitter().registers_per_value if is_unrolled else 10**9

    @cached_property
    def _state_dependent(self) -> set[Expr]:
        return dependents(self._outputs, self.states)

    def rates(self, t: Lanes, y: Block, f: Block, at_this_time: Emitted | None = None) -> None:
        """Evaluate into `f`: in line if given a memo of the terms in t alone, else by a call."""
        if at_this_time is None:
            call_at(self._out_of_line, t, y, f)
            return
        values = at_this_time | {TIME: t} | {x: y[i] for i, x in enumerate(self.states)}
        results = list(map(real, self.translate(self._outputs, values)))
        f.assign(results[: self.width])
        if self._inner:
            self._kept.assign(results[self.width :])
        at_this_time.update((k, v) for k, v in values.items() if k not in self._state_dependent)

    def _emit_rates(self, time: Block, y: Block, f: Block) -> None:
        kept = [(term, self._kept.cell(j)) for j, term in enumerate(self._outputs[self.width :])]
        self.evaluate_into(self._outputs[: self.width], time, y, f, kept)

    def evaluate_into(
        self,
        roots: Sequence[Expr],
        time: Block,
        y: Block,
        results: Block,
        further: Sequence[tuple[Expr, Cell]] = (),
    ) -> None:
        """The body of a subroutine for `call_at`."""
        cells = {TIME: time.cell(0)} | {x: y.cell(i) for i, x in enumerate(self.states)}
        self.translate.into(roots, results, cells, further)

    def at(self, point: Point, roots: Sequence[Expr], given: Emitted | None = None) -> list[Lanes]:
        """Expressions of the time, the states and their rates."""
        return [real(value) for value in self._at(point, roots, given)]

    def holds(self, point: Point, condition: Expr, given: Emitted | None = None) -> Mask:
        return truth(self._at(point, [condition], given)[0])

    def _at(self, point: Point, roots: Sequence[Expr], given: Emitted | None) -> list[Lanes | Mask]:
        roots = fold_numbers(roots)
        needed = set(walk(roots))
        values = {TIME: point.t}
        for names, block in ((self.states, point.y), (self.rate_symbols, point.f)):
            values |= {x: block[i] for i, x in enumerate(names) if x in needed}
        return self.translate(roots, values | (given or {}))
