"""How much error each state may have: a + r |y|.

Where the user gave no `atol`, a is a share of the state's size, which is mostly the largest value
that it has had. It then has the state's own unit, and no result depends on what that unit is.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

from ...models.graph.expression import Expr, apply
from ..codegen.translate import Translator
from ..settings import RTOL, Scale
from ..simd import (
    Block,
    Index,
    Lanes,
    Mask,
    larger,
    lift,
    muladd,
    recorded,
    scratch,
    smaller,
    span,
    where,
)

FLOOR_SHARE = 0.01  # a state keeps its relative accuracy down to this share of its size
NO_SIZE = 1e-200  # stands for zero, which would give 0/0
_ROUNDING = 1e-15  # of an angle that has turned far

Allowance = Callable[[Lanes], Lanes]  # from |y| to the error that is allowed


class _Kind(NamedTuple):
    scale: Scale
    a: Expr | None  # None where it follows the size
    r: Expr
    turn: Expr | None


def _kind(scale: Scale, atol: Expr | None, turn: Expr | None) -> _Kind:
    if scale is Scale.LOGARITHM:
        # This error is the relative one of the state itself. It may grow slowly with depth, as a
        # species that far down matters only by when it returns.
        return _Kind(scale, RTOL + atol if atol else RTOL, RTOL * (1 / 64), None)
    if scale is Scale.UNIT_VECTOR:
        return _Kind(scale, RTOL * 0.1, RTOL, None)
    return _Kind(scale, atol, RTOL, turn)


class Tolerances:
    """The tolerances of all states, the sizes that they follow, and the errors of the last try.

    `peaks` holds the largest |y| so far. `sizes` is the same, but where safeguards/floors.py has
    put a guess in its place, or lowered it. The whole turns of an angle count for nothing.
    """

    def __init__(
        self,
        translate: Translator,
        scales: Sequence[Scale],
        atols: Sequence[Expr | None],
        turns: Sequence[Expr | None],
    ) -> None:
        self._translate, self.scales, n = translate, scales, len(scales)
        self._kinds = [_kind(*each) for each in zip(scales, atols, turns, strict=True)]
        self.are_automatic = any(kind.a is None for kind in self._kinds)
        self.peaks = recorded(n)
        self.sizes = recorded(n) if self.are_automatic else self.peaks
        self.least = recorded(n * self.are_automatic)  # the sizes that rounding calls for
        # The error of state i in the last try is errors[i] times the root of this.
        self.errors, self.error_weight = scratch(n), scratch(1).cell(0)
        self._error_factor = apply("sqrt", translate.variable("weight", self.error_weight)[0])
        self._peaks, self._sizes, self._errors = (
            [translate.variable("size", block.cell(i))[0] for i in range(n)]
            for block in (self.peaks, self.sizes, self.errors)
        )
        least = (translate.variable("size", self.least.cell(i))[0] for i in range(self.least.size))
        self._measured = list(map(partial(apply, "max"), self._peaks, least)) or self._peaks

    def _runs(self) -> Iterator[tuple[_Kind, Iterator[Index | int]]]:
        start = 0
        for kind, group in groupby(self._kinds):
            yield kind, span(start, start := start + len(list(group)))

    def states(self, *scales: Scale) -> Iterator[tuple[Index | int, Scale]]:
        """Emit a loop over the states, or over those of some scales."""
        for kind, indices in self._runs():
            if kind.scale in (scales or Scale):
                yield from ((i, kind.scale) for i in indices)

    def automatic(self, rarely: bool = False) -> Iterator[Index | int]:
        """Emit a loop over the states whose tolerance follows their size."""
        start = 0
        for follows, group in groupby(kind.a is None for kind in self._kinds):
            first, start = start, start + len(list(group))
            if follows:
                yield from span(first, start, unroll=0) if rarely else span(first, start)

    def each(self) -> Iterator[tuple[Index | int, Allowance]]:
        """Emit a loop over the states, with the error that each may have."""
        for kind, indices in self._runs():
            a, r = self._translate([kind.a or RTOL * FLOOR_SHARE, kind.r])
            most = self._translate.real((kind.a or 0) + RTOL * kind.turn) if kind.turn else None
            for i in indices:
                floor = a if kind.a else (a * self.sizes[i]).rounded()

                def allowed(
                    y: Lanes, r: Lanes = r, a: Lanes = floor, most: Lanes | None = most
                ) -> Lanes:
                    plain = muladd(r, y, a)
                    return plain if most is None else smaller(muladd(_ROUNDING, y, most), plain)

                yield i, allowed

    def expression(self, i: int, y: Expr) -> Expr:
        """The error that state i may have, without trust in any guess of its size."""
        kind, size = self._kinds[i], apply("min", self._measured[i], self._sizes[i])
        plain = (kind.a or RTOL * FLOOR_SHARE * size) + kind.r * apply("abs", y)
        if not kind.turn:
            return plain
        return apply("min", (kind.a or 0) + RTOL * kind.turn + _ROUNDING * apply("abs", y), plain)

    def widest(self, i: int) -> Expr:
        """The most that state i has been allowed at any time."""
        return (self._kinds[i].a or 0) + RTOL * apply("max", self._peaks[i], self._sizes[i])

    def error_expression(self, i: int) -> Expr:
        return apply("abs", self._errors[i] * self._error_factor)

    def error_factor(self) -> Lanes:
        return self._translate.real(self._error_factor)

    def size(self, i: Index | int, scale: Scale) -> Lanes:
        """How large a change of this state is a large one."""
        return larger(self.sizes[i], self.peaks[i]) if scale is Scale.PLAIN else lift(1)

    def begin(self, y: Block) -> None:
        for i, _ in self.states(Scale.PLAIN):
            self.peaks[i] = self.sizes[i] = larger(abs(y[i]), NO_SIZE)

    def see(self, y: Block, mask: Mask | None = None) -> None:
        """The run has been at y."""
        for i, _ in self.states(Scale.PLAIN):
            size = abs(y[i]) if mask is None else where(mask, abs(y[i]), 0)
            self.peaks[i] = larger(size, self.peaks[i])
            if self.are_automatic:
                self.sizes[i] = larger(size, self.sizes[i])
