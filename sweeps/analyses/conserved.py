"""Conserved totals, which are weighted sums of the states, and free common angles.

Both follow from the equations. Rates are sums of terms, f = S v(x), whose coefficients S depend on
parameters alone. A total's weights w have w S = 0, which is solved at each point: a volume or a
yield may be swept, and a leak may be zero at some points only.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...kernels.solving.solving import take
from ...models.graph.calculus import jacobian
from ...models.graph.expression import TIME, ZERO, Expr, number, substitute, symbol, symbols
from ...models.graph.numeric import evaluate
from ...models.structure.terms import Product, Sum, Terms, product
from ...models.transforms.system import System
from .linalg import echelon, left_null_space

_CANCELLED = 1e-14  # of its parts, a coefficient is zero
_PLAIN_NUMBERS = (0.0, 1.0, 2.0)  # at which a phase or an exponent may merge two terms
_DOUBLES_AT_ONCE = 2**20


class _Coefficients:
    """The matrix S of some vectors of expressions, side by side."""

    def __init__(
        self, vectors: Sequence[Mapping[int, Expr]], n: int, variables: Sequence[Expr]
    ) -> None:
        self._n = n
        terms = Terms([root for vector in vectors for root in vector.values()], variables)
        # By vector and varying part, then by row. Rows below 0 are identities among the terms.
        columns: dict[tuple[int, Product], dict[int, Sum]] = {}
        self._identities = 0
        for v, vector in enumerate(vectors):
            rows = {i: terms.of[root] for i, root in vector.items()}
            for identity in terms.identities({terms.split(k)[1] for s in rows.values() for k in s}):
                self._identities += 1
                rows[-self._identities] = identity
            for i, row in rows.items():
                for key, value in row.items():
                    constant, varying = terms.split(key)
                    columns.setdefault((v, varying), {}).setdefault(i, {})[constant] = value
        # Of a factor that a whole column shares, such as a rate constant, only a zero matters.
        self._entries: list[tuple[Product, Sum]] = []
        places, used = [], set[int]()
        for j, column in enumerate(columns.values()):
            keys = [key for entry in column.values() for key in entry]
            shared = tuple(sorted(set(keys[0]).intersection(*keys)))
            used.update(factor for key in keys for factor, _ in key)
            for i, entry in column.items():
                self._entries.append((shared, {product(k, shared, -1): entry[k] for k in entry}))
                places.append((i + self._identities, j))
        self._rows, self._columns = np.array(places, dtype=int).reshape(-1, 2).T
        self._factors = {factor: terms.factors[factor] for factor in sorted(used)}
        self._names = symbols(self._factors.values())
        self.inside = sorted(symbols(terms.varying_factors) - {x.name for x in variables})

    def _coefficients(self, values: Mapping[str, Any], count: int) -> np.ndarray:
        """Each entry, and what it would be if its parts did not cancel, as (2, entry, point)."""
        known = {symbol(name): values[name] for name in self._names}
        factors = dict(zip(self._factors, evaluate(self._factors.values(), known), strict=True))

        def value_of(key: Product, value: Any) -> Any:
            for factor, power in key:
                value = value * factors[factor] ** power
            for factor, power in key:  # a term that is switched off may be undefined
                if power > 0 and not np.all(factors[factor]):
                    value = np.where(factors[factor] == 0, 0, value)
            return value

        result = np.zeros((2, len(self._entries), count))
        for i, (shared, entry) in enumerate(self._entries):
            parts = [value_of(*term) for term in entry.items()]
            net, gross = sum(parts), sum(map(abs, parts))
            is_zero = (value_of(shared, 1.0) == 0) | (abs(net) < _CANCELLED * gross) | (net == 0)
            result[0, i], result[1, i] = np.where(is_zero, 0, net), np.where(is_zero, 0, gross)
        return result

    def _candidates(self, present: np.ndarray) -> np.ndarray:
        """The rows that are left when all with a term of their own have been taken out in turn."""
        left = np.ones(self._identities + self._n, dtype=bool)
        while True:
            live = present & left[self._rows]
            sharing = np.bincount(self._columns[live], minlength=len(self._columns))
            alone = live & (sharing[self._columns] == 1)
            if not alone.any():
                return left
            left[self._rows[alone]] = False

    def _solved(self, coefficients: np.ndarray, present: np.ndarray) -> np.ndarray:
        """For points that have the same entries."""
        left = self._candidates(present)
        live, rows = present & left[self._rows], np.flatnonzero(left)
        states = rows[rows >= self._identities] - self._identities
        if not states.size:
            return np.zeros((1, 0, self._n))
        columns, column = np.unique(self._columns[live], return_inverse=True)
        coefficients = coefficients[:, live]
        if (coefficients == coefficients[..., :1]).all():
            coefficients = coefficients[..., :1]
        count = coefficients.shape[2]
        weights = np.zeros((count, states.size, self._n))
        size = max(1, _DOUBLES_AT_ONCE // (rows.size * (rows.size + columns.size)))
        for i in range(0, count, size):
            part = coefficients[..., i : i + size].transpose(0, 2, 1)
            matrices = np.zeros((*part.shape[:2], rows.size, columns.size))
            matrices[..., np.searchsorted(rows, self._rows[live]), column] = part
            found = left_null_space(*matrices)
            weights[i : i + size, :, states] = found[:, -states.size :, -states.size :]
        return packed(weights)

    def __call__(self, values: Mapping[str, Any], count: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            varies = any(np.ndim(values[name]) for name in self._names)
            coefficients = self._coefficients(values, count if varies else 1)
            present = (coefficients[0] != 0).T
            parts = [
                (points, self._solved(coefficients[..., points], present[points[0]]))
                for points in alike(present)
            ]
        return _joined(parts, count)


def _joined(parts: Sequence[tuple[np.ndarray, np.ndarray]], count: int) -> np.ndarray:
    shape = count, max(part.shape[1] for _, part in parts), parts[0][1].shape[2]
    if len(parts) == 1:
        return np.broadcast_to(parts[0][1], shape)
    weights = np.zeros(shape)
    for points, part in parts:
        weights[points, : part.shape[1]] = part
    return weights


class Cancellations:
    """The weights with which each of some vectors of expressions sums to zero, whatever the
    values of the variables.

    x/(J + x) and x/(K + x) are one term where J equals K. So the terms are formed again for each
    way in which the parameters inside them coincide.
    """

    def __init__(
        self, vectors: Sequence[Mapping[int, Expr]], n: int, variables: Sequence[Expr]
    ) -> None:
        self._vectors, self._n, self._variables = vectors, n, variables
        self._general = _Coefficients(vectors, n, variables)
        self._special = lru_cache(maxsize=64)(self._with_equal)

    def _with_equal(self, pairs: tuple[tuple[Expr, Expr], ...]) -> _Coefficients:
        roots = [root for vector in self._vectors for root in vector.values()]
        written = dict(zip(roots, substitute(roots, dict(pairs)), strict=True))
        vectors = [{i: written[root] for i, root in v.items()} for v in self._vectors]
        return _Coefficients(vectors, self._n, self._variables) if pairs else self._general

    def __call__(self, values: Mapping[str, Any], count: int) -> np.ndarray:
        """Weights as (point, total, state). Rows of zeros follow a point's last total."""
        if not count:
            return np.zeros((0, 0, self._n))
        names, parts = self._general.inside, []
        every = [*_PLAIN_NUMBERS, *(values[name] for name in names)]
        equal = [np.equal(a, b) for a in every if np.ndim(a) for b in every if b is not a]
        flags = np.array([np.zeros(count, dtype=bool), *(each for each in equal if each.any())])
        for points in alike(flags.T):
            own, first = take(values, points), {x: number(x) for x in _PLAIN_NUMBERS}
            same = {x: first.setdefault(np.ravel(own[x])[0], symbol(x)) for x in names}
            pairs = tuple((symbol(x), other) for x, other in same.items() if other.name != x)
            parts.append((points, self._special(pairs)(own, points.size)))
        return _joined(parts, count)


def alike(flags: np.ndarray) -> Iterator[np.ndarray]:
    """The points in groups that have equal rows."""
    if (flags == flags[:1]).all():
        yield from [np.arange(len(flags))] if len(flags) else []
        return
    flags = flags[:, (flags != flags[:1]).any(axis=0)]
    groups = np.unique(flags, axis=0, return_inverse=True)[1].ravel()
    yield from (np.flatnonzero(groups == group) for group in range(groups.max() + 1))


def counts(weights: np.ndarray) -> np.ndarray:
    return weights.any(axis=2).sum(axis=1)


def packed(weights: np.ndarray) -> np.ndarray:
    """With the rows of zeros last, and without those that all points have."""
    order = np.argsort(~weights.any(axis=2), axis=1, kind="stable")
    return np.take_along_axis(weights, order[:, : counts(weights).max(initial=0), None], axis=1)


def totals_of_runs(system: System) -> Cancellations:
    """Those that hold at all times, and through every event. They may need the values of states
    that nothing changes."""
    place = {x: i for i, x in enumerate(system.states)}
    vectors = [dict(enumerate(system.rates.values()))]
    vectors += ({place[x]: v - symbol(x) for x, v in e.set.items()} for e in system.events)
    moving = (x for x in place if system.rates[x] is not ZERO or x in system.discrete)
    return Cancellations(vectors, len(place), [TIME, *map(symbol, moving)])


class Invariants:
    """What the rates leave undecided at one time: totals, and angles that can all turn together."""

    def __init__(self, rates: Sequence[Expr], states: Sequence[Expr], angles: Sequence[int]):
        self.n, self._angles = len(states), list(angles)
        self._totals = Cancellations([dict(enumerate(rates))], self.n, states)
        slopes = jacobian(rates, [states[i] for i in angles])
        self._turning = Cancellations(slopes, len(angles), states) if len(angles) > 1 else None

    def turning(self, values: Mapping[str, Any], count: int) -> np.ndarray:
        """The directions in which the angles can turn without any effect on the rates."""
        found = self._turning(values, count) if self._turning else np.zeros((count, 0, 1))
        directions = np.zeros((*found.shape[:2], self.n))
        directions[:, :, self._angles] = found
        return directions

    def __call__(self, values: Mapping[str, Any], count: int) -> tuple[np.ndarray, np.ndarray]:
        """The totals' weights, and the directions of the free angles that change no total."""
        totals, free = self._totals(values, count), self.turning(values, count)
        if totals.size and free.size:
            each = free[:, :, None, :] * totals[:, None, :, :]
            net, gross = each.sum(axis=3), abs(each).sum(axis=3)
            keeping = left_null_space(np.where(abs(net) < _CANCELLED * gross, 0, net), gross)
            free = packed((keeping[..., None] * free[:, None]).sum(axis=2))
        return totals, free


def apart(totals: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The same totals, combined so that a small one is no difference of large ones."""
    return echelon(totals, sizes)[0]
