"""Every equilibrium at each point, by Newton's method from many starts.

The starts come in rounds, which double. A point leaves when a round has found nothing new and
nothing suggests a missing root. Its starts depend on that point alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache

import numpy as np

from ...kernels.programs.search import HIGH, IS_DAMPED, LOW, SIZE, Search
from ...kernels.runtime.cancel import Cancel
from ...kernels.runtime.kernel import Kernel, kernel_for
from ...kernels.solving.solving import Inputs, parameters_in, take
from ...models.graph.algebra import choose
from ...models.graph.calculus import is_affine
from ...models.graph.expression import TIME, ZERO, Expr, dependents
from ...models.graph.hidden import Hidden
from ...models.transforms.logarithms import factored
from .completeness import Checks
from .conserved import alike, counts
from .newton import AtRest, Newton, inputs_of_totals
from .ranges import Ranges
from .region import SAME, Region

IS_ABSENT = Hidden("absent")
_MOST_SPECIES = 14  # for which every set of absent ones is tried in each round
_STARTS = 20, 4  # in the first round, and how many more for each state
_FOR_NARROW = 16  # times as many, over the number of states, where a rate may have narrow features
_MOST_STARTS = 2**14  # of each kind, for one point in one round
_ROUNDS = 10
_ROUNDS_ON_SUSPICION = 5  # for a point that finds nothing new, but seems to lack a root
_RARE = 3  # a root that fewer scattered starts have reached suggests that others were missed
_MOST_ROOTS = 20_000  # of one point
_DOUBLES_AT_ONCE = 2**16  # of starts, so that they stay in the cache
_DOUBLES_OF_ROOTS = 2**21  # of their Jacobians
STEEPEST = 1e100  # stands for an infinite slope, of which only the sign matters here
_WIDEST_BLUR = 1e-4  # of a state and its size


@dataclass
class Found:
    """Roots, each in one row."""

    owners: np.ndarray  # the point that it belongs to
    x: np.ndarray
    blur: np.ndarray  # how far each state may be off
    hits: np.ndarray  # by scattered starts
    expressions: np.ndarray
    unstable: np.ndarray  # modes
    is_stable: np.ndarray
    is_singular: np.ndarray
    index: np.ndarray  # what it adds to the sum of indices

    def __getitem__(self, rows: np.ndarray) -> Found:
        return Found(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def joined(parts: Sequence[Found]) -> Found:
        return Found(*(np.concatenate([getattr(x, f.name) for x in parts]) for f in fields(Found)))


@dataclass
class Equilibria:
    """The roots in order, and what is known of each point."""

    roots: Found
    region: Region
    is_valid: np.ndarray  # its range, totals and rates are numbers
    has_line: np.ndarray  # of equilibria; its roots are then left out
    is_unfinished: np.ndarray  # new roots still turned up in the last round
    lacks_index: np.ndarray  # the indices prove that a root is missing


class RootSearch:
    """A state whose rate has it as a factor is a *species*. Each start either holds it at zero or
    divides it out, so that a root on a face of the orthant hides none inside."""

    def __init__(self, rest: AtRest, ranges: Ranges, expressions: Sequence[Expr] = ()) -> None:
        self._rest, self._ranges = rest, ranges
        self._newton = Newton(rest, expressions, steepest=STEEPEST)
        self._checks = Checks(rest, self._newton)
        rows, self.species = list(rest.rates), list[int]()
        for i, (x, (low, _)) in enumerate(zip(rest.states, ranges.ends, strict=True)):
            is_bounded = low is ZERO or x.name in rest.equations.core.positive
            if is_bounded and (quotient := factored(rows[i], x)):
                rows[i] = choose(IS_ABSENT(x), x, quotient)
                self.species.append(i)
        self.equations = tuple(rows)
        self._parameters = TIME.name, *parameters_in(rest.rates, rest.states)
        self._covers_faces = len(self.species) <= _MOST_SPECIES
        # Each face then has one root at most, which any start reaches.
        self._is_linear = self._covers_faces and all(is_affine(row, rest.states) for row in rows)
        self._effort = _effort(rest)
        self._kernel, self._faces = cache(self._compiled), cache(self._faces_of_round)

    def _compiled(self, totals: int) -> Kernel:
        flags = (IS_ABSENT.name(self._rest.states[i]) for i in self.species)
        parameters = *self._parameters, *flags
        return kernel_for(Search(parameters, self._rest.states, self.equations, totals))

    def compile(self) -> None:
        self._kernel(self._rest.usual_totals)
        self._newton.compile()

    def _faces_of_round(self, round_: int) -> np.ndarray:
        """Which states are absent, as (start, state)."""
        n, m = self._rest.n, len(self.species)
        if self._covers_faces:
            absent = (np.arange(2**m)[:, None] >> np.arange(m)) % 2 > 0
            present = n - absent.sum(axis=1)
            wanted = (_STARTS[0] + _STARTS[1] * present) * 2.0 ** max(round_ - 1, 0) / 2 ** (m / 2)
            wanted *= min(self._effort, _MOST_STARTS / wanted.sum())
            numbers = np.where((present > 0) & (not self._is_linear), np.ceil(wanted), 1)
            absent = np.repeat(absent, numbers.astype(int), axis=0)
        else:
            random = np.random.default_rng([1, round_])
            absent = random.random((_MOST_STARTS, m)) < random.random((_MOST_STARTS, 1))
        faces = np.zeros((len(absent), n), dtype=bool)
        faces[:, self.species] = absent
        return faces

    def _guided(
        self, region: Region, known: Found, points: np.ndarray, round_: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Starts between known roots, beside them, and of their states mixed; and their owners.

        A saddle with a small basin lies between two sinks, and a root that is about to merge
        with another lies beside it.
        """
        n, random = self._rest.n, np.random.default_rng([2, round_])
        numbers = np.bincount(known.owners, minlength=len(region.own))
        firsts = (np.cumsum(numbers) - numbers)[points]
        each = np.minimum(numbers[points] * 2 ** (round_ + 1), _MOST_STARTS)
        local = np.repeat(np.arange(points.size), each)
        owners, j = points[local], np.arange(local.size) - (np.cumsum(each) - each)[local]
        table = random.random((each.max(initial=0), 2 * n + 4))[j]
        (pick, partner, kind, u), v, w = table[:, :4].T[:, :, None], *np.split(table[:, 4:], 2, 1)
        number = numbers[owners]
        own = (j + (pick[:, 0] * number).astype(int) * (number > _MOST_STARTS / 8)) % number
        other = (own + 1 + (partner[:, 0] * (number - 1)).astype(int)) % number
        a, b = known.x[firsts[local] + own], known.x[firsts[local] + other]
        step = region.difference(owners, b, a)
        share = 0.5 + 4 * (u - 0.5) ** 3
        geometric = np.where(a * b > 0, a * abs(b / a) ** share, a + share * step)
        beside = a + (2 * v - 1) * (abs(a) + region.sizes[owners] * w**4) * 10 ** (0.5 - 3 * u**2)
        beside = np.where(beside < region.low[owners], 2 * region.low[owners] - beside, beside)
        choices = [
            a + share * step,
            geometric,
            np.where(v < u, b, a),
            np.where(w < 2 / n, beside, a),
        ]
        kind = np.where(number[:, None] > 1, kind, 0.6 + 0.4 * kind)
        x = np.select([kind < 0.3, kind < 0.45, kind < 0.6, kind < 0.75], choices, beside)
        return owners, region.clipped(owners, x)

    def _starts(
        self, region: Region, known: Found, points: np.ndarray, round_: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their owners, the starts as (unknown, start), and whether they are scattered."""
        faces, random = self._faces(round_), np.random.default_rng([0, round_])
        x = region.scattered(points, random, len(faces))
        x = (x * ~faces.T[:, None]).reshape(self._rest.n, -1)
        owners, more = np.repeat(points, len(faces)), np.repeat(points, 2)
        if round_:
            more, others = self._guided(region, known, points, round_)
        else:
            others = region.clipped(more, region.own[more] * (np.arange(more.size) % 2)[:, None])
        is_scattered = np.arange(owners.size + more.size) < owners.size
        return np.concatenate([owners, more]), np.concatenate([x, others.T], axis=1), is_scattered

    def _iterate(
        self, region: Region, owners: np.ndarray, x: np.ndarray, cancel: Cancel | None
    ) -> np.ndarray:
        """The kernel's outputs, from starts as (unknown, start)."""
        states, raw = self._rest.states, np.empty((2 * len(x), owners.size))
        numbers, is_angle = counts(region.weights), np.isfinite(region.turns)
        ends = np.where(is_angle, -np.inf, region.low), np.where(is_angle, np.inf, region.high)
        given = {name: region.values[name] for name in self._parameters}
        for role, array in zip((SIZE, LOW, HIGH), (region.sizes, *ends), strict=True):
            given |= role.given(states, map(_shared, array.T))
        # Whether it is damped goes by the start's own digits, and not by its place in a batch.
        digits = abs(x[0]) * (1e4 / region.sizes[:, 0])[owners] + 1e4 * (
            x[-1] / region.sizes[owners, -1]
        )
        starts = {IS_DAMPED: digits - np.floor(digits) < 0.5}
        starts |= {state.name: row for state, row in zip(states, x, strict=True)}
        starts |= {IS_ABSENT.name(states[i]): x[i] == 0 for i in self.species}
        for rows in alike(numbers[owners, None]):
            k = int(numbers[owners[rows[0]]])
            totals = inputs_of_totals(region.weights[:, :k], region.levels[:, :k])
            own = take(given | totals, owners[rows])
            if rows.size == owners.size:
                return self._kernel(k)(rows.size, own | starts, cancel)
            raw[:, rows] = self._kernel(k)(rows.size, own | take(starts, rows), cancel)
        return raw

    def _polished(
        self, region: Region, rough: tuple[np.ndarray, ...], cancel: Cancel | None
    ) -> Found:
        """The candidates that Newton's method accepts."""
        owners, x, blur, hits = rough
        roots = self._checks.solved(region, owners, x, cancel)
        # Newton's method only creeps towards a zero with an infinite slope, as that of sqrt(x).
        zeroed = np.where(abs(x) <= blur, 0, x)
        if (again := np.flatnonzero(~roots.found & (zeroed != x).any(axis=1))).size:
            retried = self._checks.solved(region, owners[again], zeroed[again], cancel)
            for name, array in vars(retried).items():
                getattr(roots, name)[again] = array
        x, real = roots.states[:, self._rest.places], roots.spectrum.real
        is_singular = (roots.spectrum == 0).any(axis=1)
        rows = np.flatnonzero((blur > SAME * (abs(x) + region.sizes[owners])).any(axis=1))
        if (rows := rows[~is_singular[rows]]).size:
            rows = rows[self._checks.are_multiple(region, owners[rows], x[rows], blur[rows])]
            real[rows, abs(roots.spectrum[rows]).argmin(axis=1)], is_singular[rows] = 0, True
        unstable = (real > 0).sum(axis=1)
        index = self._checks.counts_in_sum(region, owners, x, roots.jacobians) * (-1) ** unstable
        facts = roots.expressions, unstable, real[:, 0] < 0, is_singular, index
        found = Found(owners, x, blur, hits, *facts)
        return found[roots.found & region.contains(owners, x, blur)]

    def _round(
        self, region: Region, known: Found, points: np.ndarray, round_: int, cancel: Cancel | None
    ) -> Found:
        """Return the new roots of these points, and add to the hits of the known ones."""
        owners, x, is_scattered = self._starts(region, known, points, round_)
        raw = self._iterate(region, owners, x, cancel)
        good = np.flatnonzero(~np.isnan(raw[0]))
        owners, (x, blur) = owners[good], np.split(raw.take(good, axis=1).T, 2, axis=1)
        x, sizes = region.canonical(owners, x), region.sizes.T.take(owners, axis=1).T
        blur = np.fmin(blur + 1e-25 * sizes, _WIDEST_BLUR * (abs(x) + sizes))
        if np.isfinite(region.turns).any():  # turning them back leaves rounding
            blur = np.where(np.isfinite(region.turns[owners]), blur + 1e-9 * sizes, blur)
        old = np.flatnonzero(np.isin(known.owners, points))

        def after_old(*new: np.ndarray) -> np.ndarray:
            pairs = zip((known.owners, known.x, known.blur), new, strict=True)
            return region.groups(*(np.concatenate([a[old].T, b.T], -1).T for a, b in pairs))[
                old.size :
            ]

        first = after_old(owners, x, blur)
        hits = np.bincount(first, is_scattered[good], old.size + first.size)
        known.hits[old] += hits[: old.size]
        new = np.flatnonzero(first == np.arange(first.size) + old.size)
        rough = owners[new], x[new], blur[new], hits[old.size + new]
        size = max(1, _DOUBLES_OF_ROOTS // self._rest.n**2)
        pieces = (tuple(a[i : i + size] for a in rough) for i in range(0, max(new.size, 1), size))
        found = Found.joined([self._polished(region, piece, cancel) for piece in pieces])
        first = after_old(found.owners, found.x, found.blur)
        return found[first == np.arange(first.size) + old.size]

    def __call__(
        self, values: Inputs, starts: np.ndarray, cancel: Cancel | None = None
    ) -> Equilibria:
        """`values` holds the parameters and t. `starts`, as (point, state), set the totals."""
        region, count = Region.around(self._rest, self._ranges, values, starts), len(starts)
        is_valid = (region.low < region.high).all(axis=1) & np.isfinite(region.levels).all(axis=1)
        has_line, is_growing = np.zeros((2, count), dtype=bool)
        points, none = np.flatnonzero(is_valid), np.arange(0)
        known = self._polished(region, (none, region.own[none], region.own[none], none * 1.0), None)
        for round_ in range(1 if self._is_linear else _ROUNDS):
            numbers = np.bincount(known.owners, minlength=count)[points]
            work = np.cumsum(
                (len(self._faces(round_)) + numbers * 2 ** (round_ + 1)) * self._rest.n
            )
            pieces = np.split(points, np.flatnonzero(np.diff(work // _DOUBLES_AT_ONCE)) + 1)
            new = Found.joined([self._round(region, known, x, round_, cancel) for x in pieces])
            singular = np.flatnonzero(new.is_singular)
            is_false, on_line = self._checks.flat(
                region, new.owners[singular], new.x[singular], cancel
            )
            has_line[new.owners[singular[on_line]]] = True
            new = new[np.delete(np.arange(new.owners.size), singular[is_false])]
            known = Found.joined([known, new])
            known = known[np.argsort(known.owners, kind="stable")]
            known = known[~has_line[known.owners]]

            def per_point(amounts: np.ndarray | None, roots: Found = known) -> np.ndarray:
                return np.bincount(roots.owners, amounts, count)

            is_growing[points] = (per_point(None, new) > 0)[points]
            is_off = per_point(known.index) != self._checks.expected_sum(region)
            is_off &= per_point(known.is_singular) == 0
            is_suspect = is_off | (per_point(known.hits < _RARE) > 0) | (per_point(None) == 0)
            goes_on = is_growing | (is_suspect & (round_ + 1 < _ROUNDS_ON_SUSPICION))
            points = points[(goes_on & ~has_line & (per_point(None) < _MOST_ROOTS))[points]]
            if not points.size:
                break
        empty = np.flatnonzero(is_valid & ~has_line & ~np.isin(np.arange(count), known.owners))
        for piece in np.array_split(empty, -(-empty.size // 256)) if empty.size else ():
            is_valid[piece] = ~self._checks.have_no_value(region, piece)
        is_sure = has_line | ~is_valid | self._is_linear
        doubted = np.flatnonzero(is_off & ~is_sure)
        lacks_index = np.zeros(count, dtype=bool)
        lacks_index[doubted] = self._checks.is_confined(region, doubted)
        roots = known[region.ordered(known.owners, known.x, known.blur)]
        return Equilibria(roots, region, is_valid, has_line, is_growing & ~is_sure, lacks_index)


def _effort(rest: AtRest) -> int:
    """How many times the usual starts. Newton's method finds the roots of a rational function
    with low powers from afar, but others may lie within a narrow feature."""
    varying, effort = dependents(rest.rates, rest.states), 1
    for node in (node for node in varying if node.args):
        if node.op == "pow" and (power := node.args[1]) not in varying:
            effort = max(effort, 1 if power.op == "number" and abs(power.value) <= 4 else 2)
        elif node.op not in ("add", "sub", "neg", "mul", "div"):
            return max(2, _FOR_NARROW // rest.n)
    return effort


def _shared(column: np.ndarray) -> np.ndarray | float:
    """One number, if it will do."""
    return column[0] if (column == column[0]).all() else column
