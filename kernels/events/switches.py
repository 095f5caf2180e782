"""Jumps and kinks at known times.

Every comparison, `floor` or row of a table that depends on t and on no state becomes a variable
that is constant between edges. The solver lands on each edge, and only then does the variable
change, so nothing of one side leaks into a step on the other.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from ...models.graph.algebra import magnitude, seam
from ...models.graph.calculus import bounds, derivative, is_affine
from ...models.graph.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    rewrite,
    symbol,
    symbols,
    walk,
    with_args,
)
from ...models.graph.lookup import limits
from ...models.graph.operators import JUMPS
from ...models.structure.forcing import may_break
from ...models.transforms.sides import has_a_domain
from ..codegen.rewrites import fold_numbers
from ..codegen.translate import Translator
from ..settings import T_START
from ..simd import (
    Cell,
    Lanes,
    Mask,
    larger,
    lift,
    local,
    local_cell,
    loop,
    muladd,
    smaller,
    when,
    where,
)
from .exact import rounding_error

_EPSILON = 2.0**-52
_ROUNDINGS = 64  # of t, by which an edge may be off
_SEARCH_ROUNDS = 300
_CROWDED = 1e7  # edges within this many roundings of t
_LOW, _HIGH, _VALUE = symbol("#low"), symbol("#high"), symbol("#value")
_STAIRS = ("floor", "piece")


class _Passed(NamedTuple):
    """A switch's nearest edge: how far ahead of t it is, and the value before it and now."""

    offset: Lanes
    before: Lanes
    after: Lanes


class Switches:
    """The variables that stand for a run's jumps in time, and the search for their next edge.

    After `update`, `late` is by how much the true time of the present edge exceeds t, and
    `skipped` is how long after that further edges come which also round to t.
    """

    def __init__(self, translate: Translator, states: Sequence[Expr]) -> None:
        self._translate, self._states = translate, {state.name for state in states}
        self._switches: dict[Expr, tuple[Expr, Cell]] = {}  # inner ones first
        # The entries of those rows are read once at each edge, and never during the steps.
        self._entries: dict[Expr, dict[Expr, tuple[Expr, Cell]]] = {}
        self._clamped: set[Expr] = set()  # their comparisons are no switches

    def __bool__(self) -> bool:
        return bool(self._switches)

    def freeze(self, roots: Iterable[Expr]) -> list[Expr]:
        frozen = rewrite(roots := list(roots), self._frozen, stop=self._clamped)
        # Folding comes second, as it could round away the length of a pulse.
        return fold_numbers(rewrite(frozen, self._kept_defined) if frozen != roots else frozen)

    def _kept_defined(self, node: Expr) -> Expr:
        """An edge is rounded, so max(0, sin(t)) can be just below zero there, and have no root."""
        if node.op not in ("sqrt", "pow", "asin", "acos") or not has_a_domain(node):
            return node
        if (u := node.args[0]) in self._clamped or TIME not in walk([u]):
            return node
        is_root, [slope] = node.op in ("sqrt", "pow"), derivative([u], {TIME: ONE})
        slack = _ROUNDINGS * _EPSILON * (apply("abs", TIME * slope) + magnitude(u))
        beyond, inside = (-u, ZERO) if is_root else (apply("abs", u) - 1, u * (1 - 2 * slack))
        is_rounding = seam(beyond - slack, apply("min", slack, 1e300))  # not where u is vertical
        clamped = fold_numbers([apply("where", is_rounding, inside, u)])
        self._clamped.update(clamped)
        return with_args(node, (*clamped, *node.args[1:]))

    def _frozen(self, node: Expr) -> Expr:
        if node.op == "entry" and node.args[0].args:
            return self._held(node)
        if node.op not in JUMPS and node.op not in ("abs", "min", "max"):
            return node
        names = symbols([node])
        if TIME.name not in names or names & self._states:
            return node
        a, b = node.args[0], node.args[-1]

        def less(x: Expr, y: Expr) -> Expr:
            return self._frozen(apply("lt", x, y))

        match node.op:
            case "eq" | "ne":  # only an equality that lasts counts
                apart = apply("or", less(a, b), less(b, a))
                return apart if node.op == "ne" else apply("not", apart)
            case "mod":
                return a - b * self._frozen(apply("floor", a / b))
            case "sign":
                return less(ZERO, a) - less(a, ZERO)
            case "abs":
                return apply("where", less(a, ZERO), -a, a)
            case "min" | "max":
                return apply("where", less(a, b), *((a, b) if node.op == "min" else (b, a)))
        if node not in self._switches:
            self._switches[node] = self._translate.variable("switch")
            self._entries[self._switches[node][0]] = {}
        return self._switches[node][0]

    def _held(self, entry: Expr) -> Expr:
        entries = self._entries.get(entry.args[0].args[0])
        if entries is not None and entry not in entries:
            entries[entry] = self._translate.variable("entry")
        return entries[entry][0] if entries else entry

    def _set(self, node: Expr, value: Lanes) -> None:
        variable, cell = self._switches[node]
        cell.set(value)
        for entry, (_, held) in self._entries[variable].items():
            held.set(self._translate.real(entry))

    def update(self, mask: Mask, t: Lanes, limit: Lanes, direction: Lanes) -> Lanes:
        """Set the values that hold just after t. Return the next edge, or `limit` if nearer."""
        if not self:
            return limit
        edge, exact, rounding = local_cell(limit), local_cell(0), _EPSILON * abs(t)
        old = [cell.value for _, cell in self._switches.values()]
        self._during_skipped, late, last = local(len(old)), local_cell(0), local_cell(0)
        # Rounding matters only where edges crowd. There they are found again, and exactly.
        with loop(2) as passes:
            start = (self._translate.real(T_START) - t) * direction
            edge.set(limit)
            found = [_Passed(where(start.equals(0), start, math.nan), lift(0), lift(0))]
            crowd, blurred = where(abs(start) <= _CROWDED * rounding, 1, 0), Mask(False)
            for (node, (_, cell)), was in zip(self._switches.items(), old, strict=True):
                g = node.args[0] if node.op in _STAIRS else node.args[0] - node.args[1]
                [slope] = fold_numbers(derivative([g], {TIME: ONE}))
                if is_affine(g, [TIME]):
                    passed, following = self._solve(node, g, slope, t, direction, exact.is_set)
                    crowd = crowd + where(abs(passed.offset) <= _CROWDED * rounding, 1, 0)
                else:
                    value, following = self._search(node, g, slope, mask, t, edge.value, direction)
                    brief = ~value.equals(was) & (abs(following - t) <= _CROWDED * rounding)
                    passed = _Passed(lift(math.nan), where(brief, was, value), value)
                    blurred = blurred | brief
                self._set(node, where(mask, passed.after, cell.value))
                found.append(passed)
                ahead = ((following - t) * direction > 0) & (
                    (following - edge.value) * direction < 0
                )
                edge.update(ahead, following)
            late.set(0)
            last.set(0)
            with when(exact.is_set | blurred):
                self._compare(found, rounding, late, last)
                late.set(where(exact.is_set, late.value, 0))
                last.set(where(blurred, late.value + rounding, where(exact.is_set, last.value, 0)))
            crowded = mask & (crowd > 1) & ~exact.is_set
            passes.leave_if_none(crowded)
            exact.update(crowded, 1)
        gap = last.value - late.value
        self.late = (late.value * direction).rounded()
        self.skipped = where(gap > _EPSILON**0.5 * rounding, gap, 0)
        return edge.value

    def _compare(self, found: list[_Passed], rounding: Lanes, first: Cell, last: Cell) -> None:
        """Find the first and the last of the edges that have just been passed together."""
        low, high = lift(math.inf), lift(-math.inf)
        here = [(p.offset >= -4 * rounding) & (p.offset <= 0.5 * rounding) for p in found]
        for passed, counts in zip(found, here, strict=True):
            low = where(counts, smaller(passed.offset, low), low)
            high = where(
                counts & ~passed.after.equals(passed.before), larger(passed.offset, high), high
            )
        first.set(where(low < math.inf, low, 0))
        last.set(larger(high, first.value))
        for i, (passed, counts) in enumerate(zip(found[1:], here[1:], strict=True)):
            pending = (counts & (passed.offset > low)) | passed.offset.isnan()
            self._during_skipped[i] = where(pending, passed.before, passed.after)

    @contextmanager
    def before_skipped_edges(self) -> Iterator[None]:
        """For the moment, give the switches the values that they have while `skipped` lasts."""
        now = {node: cell.value for node, (_, cell) in self._switches.items()}
        for i, node in enumerate(now):
            self._set(node, self._during_skipped[i])
        yield
        for node, value in now.items():
            self._set(node, value)

    def _solve(
        self, node: Expr, g: Expr, slope: Expr, t: Lanes, direction: Lanes, exact: Mask
    ) -> tuple[_Passed, Lanes]:
        """For g = α t + β. Sides are told from the root itself, so that the two always agree."""
        real = self._translate.real
        alpha, beta = real(slope).rounded(), real(g, {TIME: 0 * direction}).rounded()
        now, rising = real(node, {TIME: t}), alpha * direction > 0
        if node.op == "floor":
            turn, level = where(rising, 1, -1), muladd(alpha, t, beta + 0.5).floor()
            before = where(rising, level - 1, level)
            after, following = before + turn, (level + turn - beta) / alpha
        elif node.op == "piece":
            (low, high), stride = self._limits(node, now), node.args[1].table.stride
            is_low = muladd(alpha, t, beta) - low < high - muladd(alpha, t, beta)
            level, above = where(is_low, low, high), where(is_low, now, now + stride)
            before, after = (
                where(rising, above - stride, above),
                where(rising, above, above - stride),
            )
            low, high = self._limits(node, after)
            following = (where(rising, high, low) - beta) / alpha
            # A knot that t cannot tell from the last one is passed an instant later.
            soonest = muladd(_EPSILON * abs(t), direction, t)
            following = where((following - soonest) * direction < 0, soonest, following)
        else:
            level, following = lift(0), lift(math.nan)
            before, after = where(rising, 1, 0), where(rising, 0, 1)
        rough, excess = (level - beta) / alpha, local_cell(0)
        with when(exact):
            value, error = rounding_error(self._translate, g, {TIME: rough})
            correction = ((level - value) - error) / alpha
            excess.update(exact & correction.isfinite(), correction)
        root = rough + excess.value
        is_passed = (t - root) * direction >= 0
        value = where(root.isfinite(), where(is_passed, after, before), now)
        offset = where(root.isfinite(), ((rough - t) + excess.value) * direction, math.nan)
        passed = _Passed(offset, where(root.isfinite(), before, now), value)
        return passed, where(is_passed, following, root)

    def _limits(self, node: Expr, value: Lanes) -> list[Lanes]:
        return self._translate(limits(node, _VALUE), {_VALUE: value})

    def _search(
        self, node: Expr, g: Expr, slope: Expr, mask: Mask, t: Lanes, limit: Lanes, direction: Lanes
    ) -> tuple[Lanes, Lanes]:
        """Creep forward by distances over which bounds on the slope of g rule out a change.

        This is the interval Newton method, and converges as fast. If the rounds run out, the place
        reached serves as an edge at which nothing happens.
        """
        real = self._translate.real
        value = real(node, {TIME: t})
        if node.op in _STAIRS:
            floor, ceiling = self._limits(node, value)
        else:
            floor, ceiling = where(value > 0, -math.inf, 0), where(value > 0, 0, math.inf)
        here, reach = local_cell(t), local_cell(abs(limit - t))
        least, searching = local_cell(0), local_cell(mask)
        with loop(_SEARCH_ROUNDS) as search:
            search.leave_if_none(searching.is_set)
            a, w = here.value, reach.value
            ends = {_LOW: where(direction > 0, a, a - w), _HIGH: where(direction > 0, a + w, a)}
            low, high = (real(bound, ends) for bound in bounds(slope, TIME, _LOW, _HIGH))
            up, down = where(direction > 0, high, -low), where(direction > 0, -low, high)
            level = real(g, {TIME: a})
            safe = w
            for gap, speed in ((ceiling - level, up), (level - floor, down)):
                reachable = ~(speed <= 0) & ~(gap.equals(math.inf))
                safe = where(reachable, smaller(safe, larger(gap / speed, 0)), safe)
            # At a root, or where g only touches zero, go on by ever longer strides.
            resolution = _EPSILON * (abs(a) + 1e-10 * abs(limit - t))
            shortest = larger(least.value, resolution)
            # No slope tells of a pole or a branch cut, so those are closed in on.
            broken = real(may_break(g, _LOW, _HIGH), ends) > 0
            closing, stalled = broken & (w > 4 * shortest), broken | (safe < shortest)
            least.update(~closing, where(stalled, larger(1.5 * least.value, resolution), 0))
            stride = where(closing, 0, where(stalled, least.value, safe))
            reach.set(larger(2 * stride, 0.25 * w))
            b = a + stride.copysign(direction)
            here.update(searching.is_set, b)
            unchanged = real(node, {TIME: b}).equals(value)
            searching.set(searching.is_set & unchanged & ((b - limit) * direction < 0))
        return value, here.value
