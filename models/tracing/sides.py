"""Points on both sides of each comparison in a trace, however far from the start they are."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..graph.expression import TIME, ZERO, Expr, walk
from ..graph.numeric import evaluate
from ..graph.operators import COMPARISONS

Point = dict[Expr, float]

_STRIDES = 1.1 * 2.0 ** np.arange(-10, 50)  # in units of a variable's size
_NARROWINGS = 3
_SUBDIVISIONS = 32
_MOST_VARIABLES = 4  # that are tried for one comparison
_MOST_POINTS = 24  # of one walk
_MOST_WORK = 30_000  # of a walk to one side, in nodes that are evaluated
_MOST_WORK_AT_RANDOM = 3000
# The side to which each walk brings the comparisons, one after the other; 0 is either.
_WALKS = (-1, 1, 0, 0, 0, 0)


class Sides:
    """`states` are moved rather than t, and t rather than a parameter."""

    def __init__(self, roots: Sequence[Expr], states: Collection[Expr], positive: Collection[Expr]):
        self._states, self._positive = {*states}, {*positive}
        self._random = np.random.default_rng(0)
        self._work = self._cost = 0
        self._tests = [
            node for node in walk(roots) if node.op in (*COMPARISONS, "min", "max", "abs", "sign")
        ]

    def points(self, starts: Sequence[Point]) -> Iterator[Point]:
        """A walk keeps the sides that it has reached, so conditions come to hold together."""
        for side, start in zip(_WALKS, starts, strict=False):
            here, self._work, stride = start, 0, len(self._tests) // _MOST_POINTS + 1
            for i, index in enumerate(self._random.permutation(len(self._tests))):
                test = self._tests[index]
                nodes = walk([test])
                variables, self._cost = [x for x in nodes if x.op == "symbol"], len(nodes)
                wanted = side or self._random.choice([-1, 1])
                moved = self._across(test, variables, here, wanted)
                here = moved or here
                if (moved or stride > 1) and i % stride == 0:
                    yield here
                if self._work > (_MOST_WORK if side else _MOST_WORK_AT_RANDOM):
                    break
            if self._tests:
                yield here

    def _value(self, root: Expr, known: Mapping[Expr, Any]) -> Any:
        self._work += self._cost
        return evaluate([root], known)[0]

    def _across(self, test: Expr, variables: list[Expr], here: Point, side: int) -> Point | None:
        """The nearest point just on that side of the comparison, if this one is not."""
        a, b = (*test.args, ZERO)[:2]
        near = {x: here[x] for x in variables}
        if test.op in ("eq", "ne") and side < 0:
            for x, other in ((a, b), (b, a)):
                if x in near:
                    return here | {x: float(self._value(other, near))}
        gap = (a - b) * float(side)
        if self._value(gap, near) > 0:
            return None
        self._random.shuffle(variables)  # type: ignore[arg-type]
        variables.sort(
            key=lambda x: (x not in self._states) + (x not in self._states and x is not TIME)
        )
        for x in variables[:_MOST_VARIABLES]:
            if (value := self._crossing(gap, near, x)) is not None:
                return here | {x: value}
        return None

    def _crossing(self, gap: Expr, near: Mapping[Expr, float], x: Expr) -> float | None:
        """The nearest value of x at which the gap is just positive."""
        start = near[x]
        size = abs(start) or 1.0
        ways = [start + size * _STRIDES, start - size * _STRIDES]
        if start:  # towards zero, as a threshold may be tiny
            ways.insert(1 if start > 0 else 0, start / (1 + _STRIDES))
        if x in self._positive:
            ways.pop()
        for values in ways:
            found = None
            for _ in range(_NARROWINGS + 1):
                is_past = np.broadcast_to(self._value(gap, {**near, x: values}) > 0, values.shape)
                if not is_past.any():
                    break
                first = int(is_past.argmax())
                before, found = values[first - 1] if first else start, float(values[first])
                values = np.linspace(before, found, _SUBDIVISIONS)
            if found is not None:
                return found
        return None
