"""The Taylor coefficients of a solution, computed in a loop over their order."""

from collections.abc import Sequence
from itertools import chain

from ...models.graph.expression import TIME, ZERO, Expr, dependents, substitute, symbol, walk
from ...models.transforms.taylor_series import SHARE, Convolution, Series
from ..codegen.rewrites import cheapen, fold_numbers
from ..codegen.translate import Emitted
from ..dynamics.dynamics import Dynamics, Point
from ..simd import (
    Block,
    Index,
    Lanes,
    Pool,
    Subroutine,
    copy,
    emitter,
    local,
    loop,
    muladd,
    scratch,
    span,
)

_FACTOR = symbol("#factor")  # the unit of time over k + 1
_SUMS_AT_ONCE = 12  # registers: enough to hide the latency, and few enough to stay there


class Expansion:
    """The series in (t - t0)/unit of the states, and of what else must be known inside a step.

    The unit is about a step, so that no coefficient overflows, whatever the units of the model.
    There is a row of coefficients for each order. It holds the states, t, and then other nodes.
    The states' go up to `order`, and the rest to one less.
    """

    def __init__(self, dynamics: Dynamics, order: int) -> None:
        self._dynamics, self.order = dynamics, order
        self.series = series = Series(dynamics.written, dynamics.states)
        kept = chain(
            dynamics.states,
            [TIME],
            (node for each in series.convolutions for node in each[:2]),
            series.roots[dynamics.n :],
            series.guards,
        )
        self.place = {node: i for i, node in enumerate(dict.fromkeys(kept))}
        self._width = len(self.place) | 1  # odd, so that a column spreads over the cache
        self._rows = scratch(self._width * (order + 1))
        self.unit, self._factor = scratch(1).cell(0), scratch(1).cell(0)
        self._sums = scratch(len(series.convolutions))
        self._others = list(self.place)[dynamics.n + 1 :]
        following = [
            ZERO if series.of(rate) is ZERO else series.of(rate) * _FACTOR
            for rate in series.roots[: dynamics.n]
        ]
        self._recurrences = [*map(series.of, self._others), *following]
        self._fixed = self._fixed_in_a_step()
        self._values = scratch(len(self._fixed))
        self._expand = Subroutine("expand", self._emit_expand)
        self._next_row = Subroutine("row", self._emit_row)

    def _fixed_in_a_step(self) -> dict[Expr, int]:
        """The largest terms of the recurrences that depend on the start but not on the order."""
        series, roots = self.series, self._recurrences
        own = [*map(series.of, self._dynamics.variables), *series.convolutions.values(), _FACTOR]
        by_order, by_start = dependents(roots, own), dependents(roots, self._dynamics.variables)
        terms = [arg for node in walk(roots) if node in by_order for arg in node.args]
        terms = [term for term in terms if term in by_start and term not in by_order]
        needed = [*terms, *series.guards.values()]
        return {node: i for i, node in enumerate(dict.fromkeys(needed))}

    def value(self, node: Expr) -> Lanes:
        """That of a guard's reach at the start."""
        return self._values[self._fixed[node]]

    def coefficient(self, place: Index | int, k: int) -> Lanes:
        return self._rows[place + k * self._width]

    def __call__(self, start: Point, unit: Lanes) -> None:
        """Expand about a point. The coefficients hold until the next call."""
        self.unit.set(unit)
        self._rows[self._dynamics.n] = start.t
        self._expand(start.y, start.f)

    def _emit_expand(self, y: Block, f: Block) -> None:
        n, rows, width = self._dynamics.n, self._rows, self._width
        self._evaluate_start(y, f)
        copy(y, rows.part(0, n))
        for i in span(0, n):
            rows[i + width] = self.unit.value * f[i]
        for j in range(n, self._dynamics.width):
            rows[self.place[self.series.roots[j]]] = f[j]
        rows[width + n] = self.unit.value
        inverses = Pool(1 / max(k, 1) for k in range(self.order + 1))
        with loop(self.order, 1) as orders:
            k, sums = orders.count, list(self.series.convolutions)
            registers = emitter().width // emitter().target.register_lanes
            at_once = max(_SUMS_AT_ONCE // registers, 1)
            for first in range(0, len(sums), at_once):
                self._convolve(sums[first : first + at_once], first, k, inverses[k])
            self._factor.set(self.unit.value * inverses[k + 1])
            self._next_row(rows.part(k * width, 2 * width))
            rows[(k + 1) * width + n] = 0

    def _evaluate_start(self, y: Block, f: Block) -> None:
        """The costly functions came with the rates there, and are not evaluated again."""
        dynamics = self._dynamics
        cells = {TIME: self._rows.cell(dynamics.n)}
        cells |= {x: y.cell(i) for i, x in enumerate(dynamics.states)}
        given = {root: symbol(f"#rate{j}") for j, root in enumerate(self.series.roots)}
        given = {root: name for root, name in given.items() if root in self.series.functions}
        cells |= {given[r]: f.cell(j) for j, r in enumerate(self.series.roots) if r in given}
        roots = cheapen(fold_numbers(substitute(self._fixed, given)), list(cells))
        dynamics.translate.into(roots, self._values, cells)

    def _convolve(self, sums: Sequence[Convolution], first: int, k: Index, step: Lanes) -> None:
        totals, share = local(len(sums)), local(1)
        totals.assign([0] * len(sums))
        share[0] = step
        with loop(k, 1) as terms:
            lower = self._rows.part(terms.count * self._width, self._width)
            upper = self._rows.part((k + terms.count * -1) * self._width, self._width)
            weights: Emitted = {SHARE: share[0]}
            for i, (left, right, weight) in enumerate(sums):
                factor = lower[self.place[left]]
                if weight.op != "number":
                    factor = factor * self._dynamics.translate.real(weight, weights)
                totals[i] = muladd(factor, upper[self.place[right]], totals[i])
            share[0] = share[0] + step
        for i in range(len(sums)):
            self._sums[first + i] = totals[i]

    def _emit_row(self, row: Block) -> None:
        """Fill in the rest of this row, and the states of the next."""
        series, n = self.series, self._dynamics.n
        names = {node: symbol(f"#start{i}") for node, i in self._fixed.items()}
        cells = {series.of(x): row.cell(self.place[x]) for x in self._dynamics.variables}
        cells |= {name: self._values.cell(i) for i, name in enumerate(names.values())}
        cells |= {name: self._sums.cell(i) for i, name in enumerate(series.convolutions.values())}
        varying = dependents(names, self._dynamics.variables)
        roots = substitute(self._recurrences, {x: names[x] for x in names if x in varying})
        roots[len(self._others) : len(self._others)] = [ZERO] * (self._width - len(self.place))
        results = row.part(n + 1, len(roots))
        self._dynamics.translate.into(fold_numbers(roots), results, cells | {_FACTOR: self._factor})
