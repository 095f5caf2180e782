"""The recurrences of a Taylor series, as a loop over the order, in doubles or in float32."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache

from ...models.graph.expression import TIME, ZERO, Expr, dependents, substitute, symbol, walk
from ...models.transforms.taylor_series import SHARE, Convolution, Series
from ..codegen.rewrites import fold_numbers
from ..codegen.translate import Translator, fits_one_function
from ..simd import (
    Block,
    Index,
    Lanes,
    Pool,
    Subroutine,
    Table,
    emitter,
    local,
    loop,
    muladd,
    scratch,
)

_FACTOR = symbol("#factor")  # the unit of time over k + 1
_SUMS_AT_ONCE = 12  # registers: enough to hide the latency, and few enough to stay there


class Recurrences:
    """What takes one row of coefficients to the next. A row holds the states, t, and other nodes.

    `fixed` are the terms in them that do not depend on the order, each with a name.
    """

    def __init__(self, series: Series, states: Sequence[Expr]) -> None:
        self.series, self.n = series, len(states)
        self.variables = [*states, TIME]
        self.read = dict.fromkeys([*states, *series.roots[self.n :], *series.guards])
        factors = (node for each in series.convolutions for node in each[:2])
        nodes = list(dict.fromkeys([*self.variables, *self.read, *factors]))
        self.place = {node: i for i, node in enumerate(nodes)}
        self.width = len(nodes) | 1  # odd, so that a column spreads over the cache
        rates = map(series.of, series.roots[: self.n])
        roots = [*map(series.of, nodes[self.n + 1 :]), *[ZERO] * (self.width - len(nodes))]
        roots += [ZERO if rate is ZERO else rate * _FACTOR for rate in rates]
        roots = fold_numbers([*roots, *(each.weight for each in series.convolutions)])
        own = [*map(series.of, self.variables), *series.convolutions.values(), _FACTOR, SHARE]
        by_order = dependents(roots, own)
        terms = [*roots, *(arg for node in walk(roots) if node in by_order for arg in node.args)]
        terms = [term for term in terms if term not in by_order and term.op != "number"]
        self.fixed = {term: symbol(f"#start{i}") for i, term in enumerate(dict.fromkeys(terms))}
        roots = substitute(roots, self.fixed)
        # The rest of a row, and then the states of the next.
        self.following, self.weights = roots[: self.width - 1], roots[self.width - 1 :]


class Rows:
    """The coefficients in the precision that is in force, and the values of the fixed terms."""

    def __init__(self, rules: Recurrences, translate: Translator, order: int) -> None:
        self._rules, self._translate, self._order = rules, translate, order
        self._rows, self.fixed = scratch(rules.width * (order + 1)), scratch(len(rules.fixed))
        self.unit, self._factor = scratch(1).cell(0), scratch(1).cell(0)
        self._sums = scratch(len(rules.series.convolutions))
        self._cells = {name: self.fixed.cell(i) for i, name in enumerate(rules.fixed.values())}
        is_short = fits_one_function(rules.following)
        self._next_row = self._emit_row if is_short else Subroutine("row", self._emit_row)

    def __getitem__(self, k: Index | int) -> Block:
        """Row k, and the one after it."""
        return self._rows.part(k * self._rules.width, 2 * self._rules.width)

    def advance(self, k: Index, usual_k: float) -> None:
        """Fill in the rest of row k, and the states and t of the next."""
        rules, out = self._rules, emitter()
        inverses = Pool(1 / max(j, 1) for j in range(self._order + 1))
        sums = list(zip(rules.series.convolutions, rules.weights, strict=True))
        at_once = max(_SUMS_AT_ONCE // out.registers_per_value, 1)
        for first in range(0, len(sums), at_once):
            self._convolve(sums[first : first + at_once], first, k, inverses[k], usual_k)
        self._factor.set(self.unit.value * inverses[k + 1])
        self._next_row(self[k])
        self[k + 1][rules.n] = 0

    def _convolve(
        self,
        sums: Sequence[tuple[Convolution, Expr]],
        first: int,
        k: Index,
        step: Lanes,
        usual_k: float,
    ) -> None:
        """From the middle outwards: the newest row is needed last, so the core can start early."""
        place, every, totals = self._rules.place, range(self._order + 1), local(len(sums))
        shares = Pool(every)
        is_square = [each.left is each.right and weight.op == "number" for each, weight in sums]
        names = dependents([weight for _, weight in sums], self._cells).intersection(self._cells)
        known: Mapping[Expr, Lanes] = {x: self._cells[x].value for x in self._cells if x in names}
        totals.assign([0] * len(sums))

        def add(*orders: Index) -> None:
            """The terms of these two orders, either way round, or the one in the middle."""
            rows = [self[j] for j in orders]
            values = [{**known, SHARE: (shares[j] * step).rounded()} for j in orders]
            term = cache(lambda side, node: rows[side][place[node]])
            for i, ((left, right, _), weight) in enumerate(sums):
                for side in range(1 if is_square[i] else len(orders)):
                    factor = term(side, left)
                    if weight.op != "number":
                        factor = factor * self._translate.real(weight, values[side])
                    if is_square[i] and len(orders) == 1:
                        factor = 0.5 * factor
                    totals[i] = muladd(factor, term(len(orders) - 1 - side, right), totals[i])

        pairs = Index(Table(max(j - 1, 0) // 2 for j in every)[k])
        with loop(Table(1 - j % 2 for j in every)[k], usually=0.5):
            add(pairs + 1)
        with loop(pairs, usually=(usual_k - 1.5) / 2) as outwards:
            j = pairs + outwards.count * -1
            add(j, k + j * -1)
        for i in range(len(sums)):
            self._sums[first + i] = totals[i] + totals[i] if is_square[i] else totals[i]

    def _emit_row(self, row: Block) -> None:
        rules, series = self._rules, self._rules.series
        cells = {series.of(x): row.cell(rules.place[x]) for x in rules.variables}
        cells |= {name: self._sums.cell(i) for i, name in enumerate(series.convolutions.values())}
        cells |= self._cells | {_FACTOR: self._factor}
        self._translate.into(rules.following, row.part(rules.n + 1, rules.width - 1), cells)
