"""The Taylor coefficients of a solution. The high orders are small, and need only float32."""

from collections.abc import Callable

from ...models.graph.expression import TIME, Expr, substitute, symbol
from ...models.transforms.taylor_series import Series
from ..codegen.rewrites import cheapen, fold_numbers
from ..dynamics.dynamics import Dynamics, Point
from ..simd import (
    Block,
    Index,
    Lanes,
    Mask,
    Subroutine,
    Table,
    copy,
    emitter,
    larger,
    local_cell,
    loop,
    muladd,
    scratch,
    span,
    when,
    where,
)
from .rows import Recurrences, Rows

_LARGEST_SUM = 1e36  # of coefficients in float32
Term = Callable[[int, Lanes], Lanes]  # from an order and its coefficient


class Expansion:
    """The series in (t - t0)/unit of the states, and of what else must be known inside a step.

    The unit is about a step, so that no coefficient overflows, whatever the units of time. The
    states' coefficients go up to `order`, and the rest to one less. Above the order `exact`, they
    are computed in float32, at twice the speed, but in the lanes that are `in_doubles`. Those
    have them scaled into its range afterwards.
    """

    def __init__(self, dynamics: Dynamics, order: int, exact: int) -> None:
        self._dynamics, self.order, self.exact = dynamics, order, exact
        self.series = Series(dynamics.written, dynamics.states)
        self._rules = Recurrences(self.series, dynamics.states)
        self.place = self._rules.place
        self._doubles = Rows(self._rules, dynamics.translate, order)
        with emitter().in_float32():
            self._singles = Rows(self._rules, dynamics.translate, order)
        self.unit, self.in_doubles = self._doubles.unit, scratch(1).cell(0)
        self._reaches, self._orders = scratch(len(self.series.guards)), scratch(2)
        # The nodes that a step reads, and where a pass over a row puts their coefficients.
        read, n = [self.place[node] for node in self._rules.read], dynamics.n
        self._read, self._scales = Table(read), scratch(self._rules.width)
        self._computed = Table(i + self._rules.width * (i <= n) for i in read)
        self._expand = Subroutine("expand", self._emit_expand)
        self._go_on = Subroutine("doubles", self._emit_doubles)

    def reach(self, guarded: Expr) -> Lanes:
        return self._reaches[list(self.series.guards).index(guarded)]

    def _orders_of(self, place: Index | int) -> tuple[range, range]:
        """Those that are kept in float32 and in doubles, descending. An Index is a state's."""
        is_variable = isinstance(place, Index) or place <= self._rules.n
        first = self.exact + is_variable
        return range(self.order - 1 + is_variable, first - 1, -1), range(first - 1, -1, -1)

    def coefficient(self, place: Index | int, k: int) -> Lanes:
        if k in self._orders_of(place)[1]:
            return self._doubles[k][place]
        return self._singles[k][place].widened() * self._scales[place]

    def sum(self, place: Index | int, x: Lanes, term: Term = lambda k, c: c) -> Lanes:
        """The value of a node's polynomial, or of one with other terms."""
        return self._horner(place, x, term, 1)[0]

    def with_slope(self, place: Index | int, x: Lanes) -> list[Lanes]:
        return self._horner(place, x, lambda k, c: c, 2)

    def _horner(self, place: Index | int, x: Lanes, term: Term, count: int) -> list[Lanes]:
        def down(rows: Rows, orders: range, x: Lanes, sums: list[Lanes]) -> list[Lanes]:
            for k in orders:
                added = [term(k, rows[k][place]), *sums]
                sums = [*(muladd(a, x, b) for a, b in zip(sums, added, strict=False)), added[-1]]
                del sums[count:]
            return sums

        (upper, lower), near = self._orders_of(place), x.narrowed()
        with emitter().in_float32():
            high = down(self._singles, upper, near, [])
        scaled = [(part.widened() * self._scales[place]).rounded() for part in high]
        return down(self._doubles, lower, x, scaled)

    def __call__(self, start: Point, unit: Lanes, in_doubles: Mask) -> None:
        """Expand about a point. The coefficients hold until the next call."""
        self.unit.set(unit)
        self.in_doubles.set(in_doubles)
        self._doubles[0][self._dynamics.n] = start.t
        self._expand(start.y, start.f)

    def _emit_expand(self, y: Block, f: Block) -> None:
        n, rows = self._dynamics.n, self._doubles
        self._evaluate_start(y, f)
        copy(y, rows[0].part(0, n))
        for i in span(0, n):
            rows[1][i] = self.unit.value * f[i]
        for j in range(n, self._dynamics.width):
            rows[0][self.place[self.series.roots[j]]] = f[j]
        rows[1][n] = self.unit.value
        self._in_doubles(1, self.exact)
        for i in span(0, len(self._read)):
            self._scales[self._read[i]] = 1
        with when(~self.in_doubles.is_set, is_rare=False):
            self._in_float32()
        with when(self.in_doubles.is_set):
            self._in_doubles(self.exact, self.order)
            self._scale_down()

    def _in_doubles(self, first: int, last: int) -> None:
        self._orders.assign([first, last])
        self._go_on()

    def _emit_doubles(self) -> None:
        first, last = (self._orders[i].whole() for i in range(2))
        with loop(last, first, usually=self.exact - 1) as orders:
            self._doubles.advance(orders.count, self.exact / 2)

    def _in_float32(self) -> None:
        doubles, singles, rules = self._doubles, self._singles, self._rules
        singles.unit.set(self.unit.value.narrowed())
        for i in span(0, doubles.fixed.size):
            singles.fixed[i] = doubles.fixed[i].narrowed()
        with loop(self.exact, 1) as orders:
            for i in span(0, rules.width, unroll=32):
                singles[orders.count][i] = doubles[orders.count][i].narrowed()
        for i in span(0, rules.n + 1):
            singles[self.exact][i] = doubles[self.exact][i].narrowed()
        with loop(self.order, self.exact) as orders, emitter().in_float32():
            singles.advance(orders.count, (self.exact + self.order - 1) / 2)
        # An overflow in a lower order of a state reaches its last, or else fails the step's check.
        with emitter().in_float32():
            total = local_cell(0)
            for i in span(0, rules.n):
                total.set(abs(singles[self.order][i]) + total.value)
            for i in span(rules.n, len(self._read), unroll=3):
                place = self._computed[i]
                terms = [abs(singles[k][place]) for k in range(self.exact, self.order)]
                while len(terms) > 1:  # in pairs, so that no sum waits for the last
                    terms = [*terms[2:], terms[0] + terms[1]]
                total.set(terms[0] + total.value)
        self.in_doubles.update(~(total.value.widened() < _LARGEST_SUM), 1)

    def _scale_down(self) -> None:
        """Keep the high orders of the lanes that are in doubles where those of the others are."""
        doubles, singles, mask = self._doubles, self._singles, self.in_doubles.is_set
        for i in span(0, len(self._read), unroll=0):
            place, scale = self._computed[i], local_cell(1e-300)
            for k in span(self.exact, self.order, unroll=0):
                scale.set(larger(abs(doubles[k][place]), scale.value))
            self._scales.update(self._read[i], mask, scale.value)
            for k in span(self.exact, self.order, unroll=0):
                scaled = doubles[k][place] / scale.value
                singles[k][place] = where(mask, scaled, singles[k][place].widened()).narrowed()

    def _evaluate_start(self, y: Block, f: Block) -> None:
        """The costly functions came with the rates there, and are not evaluated again."""
        dynamics, series, fixed = self._dynamics, self.series, self._doubles.fixed
        cells = {TIME: self._doubles[0].cell(dynamics.n)}
        cells |= {x: y.cell(i) for i, x in enumerate(dynamics.states)}
        functions = set(series.functions)
        given = {root: symbol(f"#rate{j}") for j, root in enumerate(series.roots)}
        given = {root: name for root, name in given.items() if root in functions}
        cells |= {given[r]: f.cell(j) for j, r in enumerate(series.roots) if r in given}
        roots = substitute([*self._rules.fixed, *series.guards.values()], given)
        roots = cheapen(fold_numbers(roots), list(cells))
        reaches = [(root, self._reaches.cell(i)) for i, root in enumerate(roots[fixed.size :])]
        dynamics.translate.into(roots[: fixed.size], fixed, cells, reaches)
