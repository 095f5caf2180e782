"""LU decomposition of a dense matrix, with different pivots in every lane."""

import math

from ..simd import (
    Block,
    Index,
    Lanes,
    Mask,
    Real,
    copy,
    lift,
    local,
    local_cell,
    muladd,
    smaller,
    span,
    when,
    where,
)
from .matrix import Matrix

_UNROLL_UP_TO = 6
_PASSED_ON = 0.618  # any number that no model is likely to hold
_CANCELLED = 1e-14  # of what it was, an entry is rounding
_GOOD_ENOUGH = 0.1  # a pivot this large beside the best is kept, which makes exchanges rare


class PivotingLU:
    """A solver for n equations, by LU decomposition. The factors are its own.

    With `tolerate_singular`, an entry that cancels to rounding is zero, an unknown whose pivot
    is zero is solved as zero, and `singular` tells where that happened.

    Rows have different units, so their entries can be compared only in units of `row_sizes`.
    Without those, a pivot is kept unless it is small beside the shift, which has no unit.

    There may be `further` equations, if all of them are consistent. The exchanges then choose n
    that decide the unknowns best, and the others hold as well as those do.
    """

    def __init__(
        self,
        n: int,
        tolerate_singular: bool = False,
        row_sizes: Block | None = None,
        further: Block | None = None,
    ) -> None:
        self._row_sizes, self._further = row_sizes, further
        self._m = m = n + (further.size // n if further else 0)
        self._a, self._n, self._tolerant = local(m * n), n, tolerate_singular
        self._unroll = _UNROLL_UP_TO if m <= _UNROLL_UP_TO else 0
        self._swapped = local(m * n)  # (i, k): rows k and i changed places at column k
        self._any_swap, self.singular = local_cell(0), local_cell(0)

    def factor(self, matrix: Matrix, scale: Real, shift: Real) -> None:
        """Get ready to solve with scale * matrix + shift * I, of the matrix's first n rows."""
        a, n = self._a, self._n
        matrix.densely(a.part(0, n * n), lift(scale))
        if self._further:
            copy(self._further, a.part(n * n, self._further.size))
        for i in span(0, n):
            a[i * (n + 1)] = a[i * (n + 1)] + shift
        self.singular.set(0)
        self._safe = lift(math.inf) if self._row_sizes else _GOOD_ENOUGH * abs(lift(shift))
        for i in span(0, self._m, self._unroll) if self._row_sizes else ():
            self._per_size(a.part(i * n, n), i)
        for k in span(0, n, self._unroll):
            self._pivot(k)
            pivot = a[k * n + k]
            inverse = 1 / pivot
            if self._tolerant:
                inverse = where(pivot.equals(0), 0, inverse)
                self.singular.update(pivot.equals(0), 1)
            a[k * n + k] = inverse
            for i in span(k + 1, self._m, self._unroll):
                factor = (a[i * n + k] * inverse).rounded()
                if self._tolerant:  # a row without a pivot may still decide a later unknown
                    factor = where(pivot.equals(0), _PASSED_ON, factor)
                a[i * n + k] = factor
                for j in span(k + 1, n, self._unroll):
                    old = a[i * n + j]
                    new = muladd(-factor, a[k * n + j], old)
                    a[i * n + j] = (
                        where(abs(new) < _CANCELLED * abs(old), 0, new) if self._tolerant else new
                    )

    def _per_size(self, entries: Block, row: Index | int) -> None:
        assert self._row_sizes
        inverse = 1 / self._row_sizes[row]
        for j in span(0, entries.size, self._unroll):
            entries[j] = entries[j] * inverse

    def _pivot(self, k: Index | int) -> None:
        """Partial pivoting by exchanges that are the same rows in every lane, but masked."""
        a, n = self._a, self._n
        for i in span(k + 1, self._m, self._unroll):
            better = smaller(_GOOD_ENOUGH * abs(a[i * n + k]), self._safe) > abs(a[k * n + k])
            self._swapped[i * n + k] = where(better, 1, 0)
            with when(better):
                self._any_swap.set(1)
                for j in span(k, n, self._unroll):
                    _exchange(a, k * n + j, i * n + j, better)

    def solve(self, x: Block) -> None:
        """Replace the right-hand side in `x` by the solution."""
        a, n = self._a, self._n
        for i in span(0, self._m, self._unroll) if self._row_sizes else ():
            self._per_size(x.part(i, 1), i)
        for k in span(0, n, self._unroll):
            if not (isinstance(k, int) and k == self._m - 1):
                with when(self._any_swap.is_set):
                    for i in span(k + 1, self._m, self._unroll):
                        _exchange(x, k, i, self._swapped[i * n + k] > 0)
            for i in span(k + 1, self._m, self._unroll):
                x[i] = muladd(-a[i * n + k], x[k], x[i])
        for back in span(0, n, self._unroll):
            k = back * -1 + (n - 1)
            for j in span(k + 1, n, self._unroll):
                x[k] = muladd(-a[k * n + j], x[j], x[k])
            x[k] = x[k] * a[k * n + k]


def _exchange(block: Block, i: Index | int, j: Index | int, mask: Mask) -> None:
    first: Lanes = block[i]
    block.update(i, mask, block[j])
    block.update(j, mask, first)
