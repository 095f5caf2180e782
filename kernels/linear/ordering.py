"""The order in which to eliminate unknowns, and the entries that this fills in."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

# What is left is treated as dense once a pivot touches this share of it, if it is this large.
_DENSE_SHARE, _LEAST_DENSE = 0.3, 12


class Pivot(NamedTuple):
    """A diagonal entry, with the rows below it and the columns beside it when its turn comes."""

    unknown: int
    below: list[int]
    beside: list[int]


def eliminate(pattern: Sequence[Sequence[int]], multiple: int) -> tuple[list[Pivot], list[int]]:
    """Return the sparse pivots in order, and the unknowns of the dense rest, whose count is a
    multiple of the given one.

    Each pivot is the one that costs the fewest operations (Markowitz's rule). Among equals it is
    the one that has waited longest, so that neighbours in the order do not depend on each other.
    """
    rows = {i: set(row) - {i} for i, row in enumerate(pattern)}
    columns: dict[int, set[int]] = {i: set() for i in rows}
    for i, row in rows.items():
        for j in row:
            columns[j].add(i)
    keys = {i: (len(rows[i]) * len(columns[i]), 0, i) for i in rows}
    queue, pivots = sorted(keys.values()), list[Pivot]()
    while rows:
        work, _, k = key = heapq.heappop(queue)
        if k not in rows or key != keys[k]:
            continue
        left = len(rows)
        if left >= _LEAST_DENSE and left % multiple == 0 and work >= _DENSE_SHARE * left**2:
            break
        below, beside = columns.pop(k), rows.pop(k)
        pivots.append(Pivot(k, sorted(below), sorted(beside)))
        for lines, touched, gained in ((rows, below, beside), (columns, beside, below)):
            for i in touched:
                lines[i] |= gained
                lines[i] -= {i, k}
        for i in below | beside:
            keys[i] = len(rows[i]) * len(columns[i]), len(pivots), i
            heapq.heappush(queue, keys[i])
    return pivots, sorted(rows)
