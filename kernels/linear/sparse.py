"""LU decomposition of a sparse matrix, with pivots in an order that is fixed while compiling."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate

from ..simd import (
    Block,
    Index,
    Lanes,
    Mask,
    Real,
    Subroutine,
    Table,
    emitter,
    lift,
    local,
    local_cell,
    muladd,
    scratch,
    span,
    where,
)
from ..simd.flow import out_of_line
from .blocks import BLOCK, BlockLU, stride
from .matrix import Matrix, Pattern
from .ordering import eliminate

# Factors of at most so many entries and operations are written out, and may stay in registers.
_ENTRIES_UNROLLED, _OPERATIONS_UNROLLED = 150, 700
# A substitution is written out up to this length, in pieces. Beyond, it is a loop over a table.
_LONGEST_WRITTEN_OUT, _ROWS_PER_PIECE = 12_000, 100


class _Substitution:
    """For each row in turn, x[row] = x[row] * a[scale] - the sum of a[entry] * x[column]."""

    def __init__(self, rows: Sequence[tuple[int, int | None, Sequence[tuple[int, int]]]]) -> None:
        self._rows = [row for row in rows if row[1] is not None or row[2]]

    def apply(self, a: Block, x: Block, inline: bool) -> None:
        def write_out(start: int, count: int) -> None:
            for row, scale, terms in self._rows[start : start + count]:
                total = x[row] if scale is None else (x[row] * a[scale]).rounded()
                for entry, column in terms:
                    total = muladd(-a[entry], x[column], total)
                x[row] = total

        if inline:
            write_out(0, len(self._rows))
        elif sum(1 + len(terms) for _, _, terms in self._rows) <= _LONGEST_WRITTEN_OUT:
            for start in range(0, len(self._rows), _ROWS_PER_PIECE):
                out_of_line(partial(write_out, start, _ROWS_PER_PIECE))
        else:
            self._loop(a, x)

    def _loop(self, a: Block, x: Block) -> None:
        rows, scales, lists = zip(*self._rows, strict=True)
        starts = Table([0, *accumulate(map(len, lists))])
        terms = Table(number for each in lists for term in each for number in term)
        for i in span(0, len(rows), unroll=0):
            row = Table(rows)[i]
            total = local_cell(x[row] if scales[0] is None else x[row] * a[Table(scales)[i]])
            for k in span(starts[i], starts[i + 1]):
                total.set(muladd(-a[terms[k * 2]], x[terms[k * 2 + 1]], total.value))
            x[row] = total.value


class Layout:
    """Where the factors L, D and U of a pattern are kept, and the operations that give them.

    Each sparse pivot is followed by its column of L and its row of U. The dense rest comes last.
    """

    def __init__(self, pattern: Pattern) -> None:
        pivots, rest = eliminate(pattern.rows[: pattern.n], BLOCK)
        place: dict[tuple[int, int], int] = {}
        for k, below, beside in pivots:
            for key in [(k, k), *((i, k) for i in below), *((k, j) for j in beside)]:
                place[key] = len(place)
        self.dense_start, apart = len(place), stride(len(rest))
        self.size = self.dense_start + len(rest) * apart
        for row, i in enumerate(rest):
            place |= {(i, j): self.dense_start + row * apart + k for k, j in enumerate(rest)}
        self.places = [place[key] for key in pattern.places]
        self.diagonal = Table(place[i, i] for i in range(pattern.n))
        self.unknowns, self.rest = Table(pivot.unknown for pivot in pivots), Table(rest)
        self.starts = Table([*(place[k, k] for k, _, _ in pivots), self.dense_start])
        self.uppers = Table(place[k, k] + 1 + len(below) for k, below, _ in pivots)
        # The product of entries l of L and u of U goes to targets[offsets[l] + u].
        targets, offsets = list[int](), [0] * self.dense_start
        for k, below, beside in pivots:
            for i in below:
                offsets[place[i, k]] = len(targets) - (place[k, k] + 1 + len(below))
                targets += (place[i, j] for j in beside)
        self.targets, self.offsets = Table(targets), Table(offsets)
        lower: dict[int, list[tuple[int, int]]] = {k: [] for k in [*(p[0] for p in pivots), *rest]}
        for k, below, _ in pivots:
            for i in below:
                lower[i].append((place[i, k], k))
        rank = {k: i for i, k in enumerate(lower)}
        self.forward = _Substitution([(i, None, terms) for i, terms in lower.items()])
        self.backward = _Substitution(
            [  # the unknown that was found last comes last
                (k, place[k, k], [(place[k, j], j) for j in sorted(beside, key=lambda j: -rank[j])])
                for k, _, beside in reversed(pivots)
            ]
        )
        small = self.size <= _ENTRIES_UNROLLED and len(targets) <= _OPERATIONS_UNROLLED
        self.unroll = self.size if small and not rest else 0
        self.operations = len(targets) + len(rest) ** 3 // 3


class SparseLU:
    """A solver for a layout's equations. The factors are its own.

    It exchanges no rows, so a pivot can be too small to use. `singular` tells in which lanes one
    was, and the solutions there are wrong.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, self.singular = layout, local_cell(0)
        self._a = local(layout.size) if layout.unroll else scratch(layout.size)
        dense = self._a.part(layout.dense_start, layout.size - layout.dense_start)
        self._rest = BlockLU(dense, len(layout.rest)) if len(layout.rest) else None
        self.solve: Callable[[Block], None] = (
            self._emit_solve if layout.unroll else Subroutine("solve", self._emit_solve)
        )

    def factor(
        self, matrix: Matrix, scale: Real, shift: Real, least: Callable[[Index | int], Real]
    ) -> None:
        """Get ready to solve with scale * matrix + shift * I. `least` gives the size that the
        pivot of an unknown must exceed."""
        layout, a, unroll = self._layout, self._a, self._layout.unroll
        matrix.spread(a, layout.places, lift(scale), unroll)
        for i in span(0, len(layout.diagonal), unroll):
            a[layout.diagonal[i]] = a[layout.diagonal[i]] + shift
        self.singular.set(0)
        emitter().count(0 if unroll else 3 * layout.operations)

        def invert(unknown: Index | int, pivot: Lanes) -> Lanes:
            weak = abs(pivot) <= least(unknown)
            self.singular.update(weak, 1)
            return where(weak, 0, 1 / pivot)

        for k in span(0, len(layout.unknowns), unroll):
            start, upper, end = layout.starts[k], layout.uppers[k], layout.starts[k + 1]
            a[start] = inverse = invert(layout.unknowns[k], a[start])
            for below in span(start + 1, upper, unroll):
                a[below] = factor = (a[below] * inverse).rounded()
                offset = layout.offsets[below]
                for beside in span(upper, end, unroll):
                    target = layout.targets[offset + beside]
                    a[target] = muladd(-factor, a[beside], a[target])
            for beside in span(upper, end, unroll):
                a[beside] = a[beside] * inverse
        if self._rest:
            self._rest.factor(lambda i, pivot: invert(layout.rest[i], pivot))

    def has_negative_pivot(self, unknown: Index | int) -> Mask:
        return self._a[self._layout.diagonal[unknown]] < 0

    def _emit_solve(self, x: Block) -> None:
        """Replace the right-hand side in `x` by the solution."""
        layout, a, inline = self._layout, self._a, bool(self._layout.unroll)
        emitter().count(0 if inline else layout.size)
        layout.forward.apply(a, x, inline)
        if self._rest:
            gathered = scratch(len(layout.rest))
            for i in span(0, gathered.size, unroll=0):
                gathered[i] = x[layout.rest[i]]
            self._rest.solve(gathered)
            for i in span(0, gathered.size, unroll=0):
                x[layout.rest[i]] = gathered[i]
        layout.backward.apply(a, x, inline)
