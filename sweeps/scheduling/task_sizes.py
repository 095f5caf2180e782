"""How much work goes into each task.

A task should be long, because lanes idle at the end of each kernel call and each task costs the
scheduler something. It should be short, because a kill loses it and because the last task keeps
every other core waiting. Costs are unknown and differ by a factor of 1e8 between sweeps, so the
sizes follow what is measured. They never affect a result.
"""

import math
import threading
from functools import lru_cache

import numpy as np

LANE_FILLING_ROWS = 512  # the idle end of a call is then a few percent of it
WIDEST_VECTOR = 32  # fewer rows may take just as long
PROBE_ROWS = 128
GROWTH = 4  # of a task over all that was measured before it


def scattered(shape: tuple[int, ...], part: tuple[int, int] = (0, 1)) -> np.ndarray:
    """Part I of N of an order of a grid's cells in which every stretch is a fair sample.

    So parts cost alike even where cost varies across the grid, and the first tasks predict the
    time of the rest. Cells are numbered in C order.
    """
    count, (index, parts) = math.prod(shape), part
    if not count:
        return np.arange(0)
    steps = np.arange(index * count // parts, (index + 1) * count // parts)
    return steps * _stride(shape) % count


@lru_cache(maxsize=256)
def _stride(shape: tuple[int, ...]) -> int:
    """A stride near the golden section that is far from resonance with every axis.

    Multiples of a fraction spread the more evenly, the smaller the terms of its continued
    fraction are.
    """
    count = math.prod(shape)

    def resonance(stride: int) -> int:
        terms = 0
        for axis in range(len(shape)):
            period = math.prod(shape[axis:])
            rest = stride % period
            while rest:
                terms, period, rest = terms + period // rest, rest, period % rest
        return terms

    golden = int(count * (math.sqrt(5) - 1) / 2)
    reach = 32 if len(shape) > 1 else 8
    nearby = range(max(1, golden - reach), golden + reach)
    return min((s for s in nearby if math.gcd(s, count) == 1), key=resonance, default=count - 1)


class TaskSizer:
    """Hands out `items` (tiles, or blocks of rows) in batches. Thread-safe.

    `rows` is the size of one item and `most` the largest batch. With `cautious`, batches start
    at one item and grow step by step, so that results reach the store early.
    """

    def __init__(
        self,
        items: np.ndarray,
        rows: int,
        *,
        most: int | None = None,
        cautious: bool = False,
        seconds_per_row: float | None = None,
    ) -> None:
        self._items, self._rows = items, rows
        self._most, self._cautious = most or len(items), cautious
        self.seconds_per_row = seconds_per_row
        self._taken = self._measured = 0
        self._seconds = 0.0
        self._lock = threading.Lock()

    @property
    def left(self) -> int:
        return len(self._items) - self._taken

    def take(self, threads: int, aim: float, shortest: float) -> np.ndarray | None:
        """The next batch: `aim` seconds long, shrinking to `shortest` towards the end."""
        with self._lock:
            if not self.left:
                return None
            size = self._size(threads, aim, shortest)
            batch = self._items[self._taken : self._taken + size]
            self._taken += len(batch)
        return np.sort(batch)

    def seconds_for(self, items: int) -> float:
        return items * self._rows * (self.seconds_per_row or 0)

    def record(self, items: int, seconds: float) -> None:
        with self._lock:
            self._measured += items
            self._seconds += max(seconds, 1e-9)
            self.seconds_per_row = self._seconds / (self._measured * self._rows)

    def _size(self, threads: int, aim: float, shortest: float) -> int:
        share = self.left / (1.5 * threads) if threads > 1 else self.left
        if self.seconds_per_row is None:
            size = 1 if self._cautious else min(PROBE_ROWS / self._rows, share)
        else:
            cost = self.seconds_per_row * self._rows
            size = max(aim / cost, min(LANE_FILLING_ROWS / self._rows, 10 * aim / cost))
            size = min(size, max(share, shortest / cost))
            if self._cautious:
                size = min(size, GROWTH * self._measured)
        one_vector = min(WIDEST_VECTOR / self._rows, len(self._items) / threads)
        return max(1, min(math.ceil(max(size, one_vector)), self._most))
