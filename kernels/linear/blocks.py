"""LU decomposition of a dense matrix without exchanges, in blocks that fit the registers."""

from collections.abc import Callable
from itertools import product

from ..simd import Block, Index, Lanes, local, muladd, span

BLOCK = 4
_SIDE = range(BLOCK)


def stride(size: int) -> int:
    """Rows are an odd number of vectors apart, or a column would crowd few sets of the cache."""
    return size | 1


class BlockLU:
    """A square matrix whose size is a multiple of `BLOCK`, and then its factors.

    Each block is finished in one go (Crout's order), so it is read and written once. L has ones
    on its diagonal, and that of U is stored inverted.
    """

    def __init__(self, values: Block, size: int) -> None:
        self._values, self._blocks, self._stride = values, size // BLOCK, stride(size)

    def _block(self, row: Index | int, column: Index | int) -> Callable[[int, int], Lanes]:
        corner = self._values.part((row * self._stride + column) * BLOCK, self._values.size)
        return lambda i, j: corner[i * self._stride + j]

    def _reduced(self, row: Index | int, column: Index | int, done: Index | int) -> Block:
        """A block, less the products of the `done` blocks to its left and above it."""
        a, stride, total, given = self._values, self._stride, local(16), self._block(row, column)
        total.assign(given(i, j) for i, j in product(_SIDE, _SIDE))
        for k in span(0, done * BLOCK, unroll=0):
            above = [a[k * stride + column * BLOCK + j] for j in _SIDE]
            for i in _SIDE:
                left = -a[row * (BLOCK * stride) + k + i * stride]
                for j in _SIDE:
                    total[i * BLOCK + j] = muladd(left, above[j], total[i * BLOCK + j])
        return total

    def _store(self, row: Index | int, column: Index | int, block: Block) -> None:
        for i, j in product(_SIDE, _SIDE):
            place = (row * self._stride + column) * BLOCK + (i * self._stride + j)
            self._values[place] = block[i * BLOCK + j]

    def factor(self, invert: Callable[[Index | int, Lanes], Lanes]) -> None:
        """`invert` is given each pivot's row and value."""

        def subtract(block: Block, i: int, j: int, left: Lanes, above: Lanes) -> None:
            block[i * BLOCK + j] = muladd(-left, above, block[i * BLOCK + j])

        for row in span(0, self._blocks, unroll=0):
            for column in span(0, row):
                block, upper = self._reduced(row, column, column), self._block(column, column)
                for k, i in product(_SIDE, _SIDE):
                    block[i * BLOCK + k] = block[i * BLOCK + k] * upper(k, k)
                    for j in range(k + 1, BLOCK):
                        subtract(block, i, j, block[i * BLOCK + k], upper(k, j))
                self._store(row, column, block)
            block = self._reduced(row, row, row)
            for k in _SIDE:
                inverse = invert(row * BLOCK + k, block[k * BLOCK + k])
                block[k * BLOCK + k] = inverse
                for i in range(k + 1, BLOCK):
                    block[i * BLOCK + k] = block[i * BLOCK + k] * inverse
                    for j in range(k + 1, BLOCK):
                        subtract(block, i, j, block[i * BLOCK + k], block[k * BLOCK + j])
            self._store(row, row, block)
            for column in span(row + 1, self._blocks):
                block, lower = self._reduced(row, column, row), self._block(row, row)
                for k, j in product(_SIDE, _SIDE):
                    for i in range(k + 1, BLOCK):
                        subtract(block, i, j, lower(i, k), block[k * BLOCK + j])
                self._store(row, column, block)

    def solve(self, x: Block) -> None:
        for count in span(0, self._blocks, unroll=0):
            self._substitute(x, count, 0, count * BLOCK, backward=False)
        for count in span(0, self._blocks, unroll=0):
            row = count * -1 + (self._blocks - 1)
            self._substitute(x, row, (row + 1) * BLOCK, self._blocks * BLOCK, backward=True)

    def _substitute(
        self, x: Block, row: Index | int, start: Index | int, stop: Index | int, backward: bool
    ) -> None:
        own, total, diagonal = x.part(row * BLOCK, BLOCK), local(BLOCK), self._block(row, row)
        rows = self._values.part(row * (BLOCK * self._stride), self._values.size)
        total.assign(own[i] for i in _SIDE)
        for k in span(start, stop, unroll=0):
            known = -x[k]
            total.assign([muladd(rows[k + i * self._stride], known, total[i]) for i in _SIDE])
        for k in reversed(_SIDE) if backward else _SIDE:
            own[k] = known = total[k] * diagonal(k, k) if backward else total[k]
            for i in range(k) if backward else range(k + 1, BLOCK):
                total[i] = muladd(-diagonal(i, k), known, total[i])
