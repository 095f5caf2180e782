"""The region in which each point's equilibria are sought: starts in it, and roots that are one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...kernels.solving.solving import Inputs
from ...models.structure.periodic import wrapped
from .conserved import apart
from .linalg import echelon
from .newton import AtRest, kept
from .ranges import Ranges

SAME = 1e-9  # of a state: roots that differ by less are one
_LEAST_SPREAD = 1.5  # e-folds around the sizes, beyond what the equations call for
_WIDER = 2.5  # times that spread, for one start in eight
_SIZE_OF_ANGLE = 0.03  # turns
_TINY = 1e-9  # of its size, a state hardly counts when roots are sorted


def _roughly_sorted(owners: np.ndarray, key: np.ndarray) -> np.ndarray:
    """The order by owner and by the key's first digits. One sort of integers is far quicker."""
    digits = np.clip((key + 64) * 2**15, 0, 2**22 - 1).astype(np.int64)
    return np.sort((owners << 44) | (digits << 22) | np.arange(owners.size)) & (2**22 - 1)


@dataclass
class Region:
    """Arrays are (point, unknown), or (point, row, unknown)."""

    values: Inputs  # the parameters, t, and the states that have no rate
    starts: np.ndarray  # of all the states
    own: np.ndarray  # those of the unknowns
    low: np.ndarray
    high: np.ndarray
    turns: np.ndarray  # infinite but for angles
    sizes: np.ndarray  # at which the terms balance
    spreads: np.ndarray  # e-folds
    hints: np.ndarray  # other sizes, from the starts and the totals
    weights: np.ndarray
    levels: np.ndarray
    turning: np.ndarray  # the directions in which angles turn together freely
    pinned: np.ndarray  # for each of those, the angle that keeps its start

    @classmethod
    def around(cls, rest: AtRest, ranges: Ranges, values: Inputs, starts: np.ndarray) -> Region:
        """With the totals of these starts."""
        count, own = len(starts), starts[:, rest.places]
        values = rest.inputs(values, starts)
        low, high = ranges.at(values, count)
        turns = rest.turns(values, count)
        low = np.where(np.isfinite(turns) & np.isinf(low), -turns / 2, low)
        totals, free = rest.invariants(values, count)
        each = abs(apart(totals, abs(own)))
        amounts = (each * abs(own)[:, None]).sum(axis=2, keepdims=True) / each
        hints = np.fmax(abs(own), np.where(each > 0, amounts, 0).max(axis=1, initial=0))
        widths = np.where(np.isfinite(high - low), high - low, np.inf)
        sizes, misses = rest.balance(values, np.where(np.isinf(widths), hints, widths))
        sizes = np.where(np.isfinite(turns), _SIZE_OF_ANGLE * turns, np.minimum(sizes, widths))
        turning, pinned = echelon(rest.invariants.turning(values, count), np.ones_like(own))
        hints, spreads = np.where(hints > 0, hints, sizes), misses + _LEAST_SPREAD
        known = low, high, turns, sizes, spreads, hints, *kept(totals, free, own), turning, pinned
        return cls(values, starts, own, *known)

    def scattered(self, points: np.ndarray, random: np.random.Generator, count: int) -> np.ndarray:
        """Starts as (unknown, point, start), evenly spread in the logarithms of the states."""
        starts = np.empty((self.own.shape[1], points.size, count))
        for j, x in enumerate(starts):
            place = random.permutation(count)
            u, signs, kind = (
                (place + random.random()) / count,
                place % 2 * 2 - 1,
                np.arange(count) % 8,
            )
            low, high, turns, size, spread, hint = (
                a[points, j, None]
                for a in (self.low, self.high, self.turns, self.sizes, self.spreads, self.hints)
            )
            np.exp(spread * ((2 * u - 1) * np.where(kind == 1, _WIDER, 1)), out=x)
            x *= size
            x[:, kind == 3] *= hint / size
            x *= np.where(low >= 0, 1, np.where(high <= 0, -1, signs))
            x += np.clip(0, low, high)
            if np.isfinite(width := np.minimum(high - low, turns)).any():
                is_even = (x < low) | (x > high) | (kind % 2 == 0) | np.isfinite(turns)
                x[:] = np.where(is_even & np.isfinite(width), low + width * u, x)
            x[:] = np.where((x < low) | (x > high), -x, x)
        return starts

    def clipped(self, owners: np.ndarray, x: np.ndarray) -> np.ndarray:
        inside = np.clip(x, self.low[owners], self.high[owners])
        return np.where(np.isfinite(self.turns[owners]), x, inside)

    def canonical(self, owners: np.ndarray, x: np.ndarray) -> np.ndarray:
        """With the first of any free angles at its start, and all angles within their turn."""
        if not np.isfinite(self.turns).any():
            return x
        every = np.arange(len(x))
        for i in range(self.turning.shape[1]):
            offset = (x - self.own[owners])[every, self.pinned[owners, i]]
            x = x - offset[:, None] * self.turning[owners, i]
        turns = self.turns[owners]
        laps = np.floor((x - self.low[owners]) / turns + SAME)
        return np.where(np.isfinite(turns), x - laps * turns, x)

    def contains(self, owners: np.ndarray, x: np.ndarray, blur: np.ndarray | float) -> np.ndarray:
        slack = blur + SAME * abs(x)
        return ((x >= self.low[owners] - slack) & (x <= self.high[owners] + slack)).all(axis=1)

    def difference(self, owners: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        if not np.isfinite(self.turns).any():
            return a - b
        return wrapped(a - b, self.turns[owners])

    def _differ(self, owners: np.ndarray, x: np.ndarray, blur: np.ndarray) -> np.ndarray:
        """Whether each root is another than the one before it. Both are (unknown, root)."""
        differs = np.concatenate([[True], owners[1:] != owners[:-1]])
        for column, slack, turns in zip(x, blur, self.turns.T, strict=True):
            gaps = np.diff(column)
            if np.isfinite(turns).any():
                gaps = wrapped(gaps, turns[owners[1:]])
            differs[1:] |= abs(gaps) > slack[1:] + slack[:-1] + SAME * abs(column[1:])
        return differs

    def groups(self, owners: np.ndarray, x: np.ndarray, blur: np.ndarray) -> np.ndarray:
        """For each root, the first one that is the same.

        Roots are sorted by a number in which all states have a part, so that equal ones meet.
        Further sorts, by other numbers, join those that a third root had come between.
        """
        first, left, n = np.arange(len(x)), np.arange(len(x)), x.shape[1]
        x, blur = np.ascontiguousarray(x.T), np.ascontiguousarray(blur.T)
        parts = np.arcsinh(x / (_TINY * self.sizes.T).take(owners, axis=1))
        if np.isfinite(self.turns).any():
            turns = self.turns.T.take(owners, axis=1)
            parts = np.where(np.isfinite(turns), np.sin(2 * np.pi * x / turns + 1), parts)
        for i, power in enumerate((1, -3, 2) if left.size else ()):
            weights = np.sqrt(np.arange(n) + np.pi) ** power
            key: Any = sum(
                w * part[left] for w, part in zip(weights / weights.sum(), parts, strict=True)
            )
            order = left[np.lexsort((key, owners[left])) if i else _roughly_sorted(owners, key)]
            is_new = self._differ(owners[order], x.take(order, axis=1), blur.take(order, axis=1))
            left = np.minimum.reduceat(order, np.flatnonzero(is_new))
            first[order] = left[np.cumsum(is_new) - 1]
        return first[first[first]]

    def ordered(self, owners: np.ndarray, x: np.ndarray, blur: np.ndarray) -> np.ndarray:
        """The order by point, then by the first state, and among equals by the next."""
        ranks = owners.copy()
        for column, slack in zip(x.T, (blur + SAME * abs(x)).T, strict=True):
            order = np.lexsort((column, ranks))
            is_new = np.diff(column[order]) > slack[order][1:] + slack[order][:-1]
            ranks[order[1:]] = np.cumsum(is_new | (np.diff(ranks[order]) != 0))
            ranks[order[:1]] = 0
        return np.argsort(ranks, kind="stable")
