"""Sparse matrices whose pattern is known while compiling."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate

from ...models.graph.expression import ZERO, Expr
from ..simd import Block, Index, Lanes, Table, span


class Pattern:
    """The places of the entries of a matrix with n columns, by rows. The diagonal is among them.

    The first n rows are a system of equations, and any further ones only ride along.
    """

    def __init__(self, rows: Sequence[Mapping[int, Expr]], n: int) -> None:
        self.n = n
        self.rows = [sorted({*row, i} if i < n else row) for i, row in enumerate(rows)]
        self.entries = [rows[i].get(j, ZERO) for i, row in enumerate(self.rows) for j in row]
        starts = [0, *accumulate(map(len, self.rows))]
        self.starts, self.columns = Table(starts), Table(j for row in self.rows for j in row)
        self.diagonal = Table(starts[i] + self.rows[i].index(i) for i in range(n))
        self.places = [(i, j) for i in range(n) for j in self.rows[i]]


class Matrix:
    """The values of a pattern's entries."""

    def __init__(self, pattern: Pattern, values: Block) -> None:
        self.pattern, self.values = pattern, values

    def row(self, i: Index | int) -> Iterator[tuple[Index | int, Lanes]]:
        """Emit a loop over the columns and values of a row."""
        for entry in span(self.pattern.starts[i], self.pattern.starts[i + 1]):
            yield self.pattern.columns[entry], self.values[entry]

    def diagonal(self, i: Index | int) -> Lanes:
        return self.values[self.pattern.diagonal[i]]

    def spread(self, target: Block, places: Sequence[int], scale: Lanes, unroll: int) -> None:
        """Put the system's entries, scaled, at these places of `target`, and zero at the rest."""
        if target.size > len(places):
            for i in span(0, target.size, unroll):
                target[i] = 0
        table = Table(places)
        for entry in span(0, len(places), unroll):
            target[table[entry]] = scale * self.values[entry]

    def densely(self, target: Block, scale: Lanes, unroll: int = 36) -> None:
        n = self.pattern.n
        self.spread(target, [i * n + j for i, j in self.pattern.places], scale, unroll)
