"""Explicit Runge-Kutta methods as data that finds its own order."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

Row = tuple[float, ...]
Tree = tuple["Tree", ...]  # a rooted tree is the sorted tuple of its root's subtrees

_HIGHEST_ORDER = 10
_ORDER_TOLERANCE = 1e-10


def _with_one_more_leaf(tree: Tree) -> Iterator[Tree]:
    yield tuple(sorted((*tree, ())))
    for i, branch in enumerate(tree):
        for grown in _with_one_more_leaf(branch):
            yield tuple(sorted((*tree[:i], grown, *tree[i + 1 :])))


@cache
def rooted_trees(order: int) -> frozenset[Tree]:
    if order == 1:
        return frozenset([()])
    return frozenset(new for tree in rooted_trees(order - 1) for new in _with_one_more_leaf(tree))


@dataclass(frozen=True)
class Tableau:
    """A Butcher tableau (Hairer, Nørsett and Wanner I, sections II.1, II.2 and II.4).

    Row i of `a` has i entries. `b_hat` are the weights of the embedded solution; one entry more
    than `b` weighs the rate at the step's end, which the next step needs anyway. `b_coarse` is a
    second embedded solution, which tempers the estimate as in DOP853 (section II.10).

    `dense_a` are further stages, after that at the step's end, and `dense` weighs all stages into
    the terms that DOP853's interpolant adds to the Hermite cubic.
    """

    a: tuple[Row, ...]
    b: Row
    b_hat: Row = ()
    b_coarse: Row = ()
    dense_a: tuple[Row, ...] = ()
    dense: tuple[Row, ...] = ()

    is_implicit = False

    @cached_property
    def c(self) -> Row:
        nodes = (math.fsum(row) for row in self.a)
        return tuple(1.0 if abs(node - 1) < 1e-13 else node for node in nodes)

    @cached_property
    def _matrix(self) -> np.ndarray:
        matrix = np.zeros((len(self.b) + 1,) * 2)
        for i, row in enumerate((*self.a, self.b)):
            matrix[i, : len(row)] = row
        return matrix

    def order_of(self, weights: Sequence[float]) -> int:
        """The highest order for which these weights meet Butcher's conditions."""

        @cache
        def elementary(tree: Tree) -> tuple[np.ndarray, int, int]:
            stages, size, density = np.ones(len(self._matrix)), 1, 1
            for below, nodes, factor in map(elementary, tree):
                stages, size, density = (
                    stages * (self._matrix @ below),
                    size + nodes,
                    density * factor,
                )
            return stages, size, density * size

        for order in range(1, _HIGHEST_ORDER + 1):
            for stages, _, density in map(elementary, rooted_trees(order)):
                if (
                    not abs(np.dot(weights, stages[: len(weights)]) - 1 / density)
                    < _ORDER_TOLERANCE
                ):
                    return order - 1
        return _HIGHEST_ORDER

    @cached_property
    def order(self) -> int:
        return self.order_of(self.b)

    @property
    def is_adaptive(self) -> bool:
        return bool(self.b_hat)

    @cached_property
    def error_exponent(self) -> int:
        """The power of h with which the error estimate falls."""
        exponent = min(self.order, self.order_of(self.b_hat)) + 1
        return 2 * exponent - self.order_of(self.b_coarse) - 1 if self.b_coarse else exponent

    @cached_property
    def stability_limit(self) -> float:
        """The largest h|λ| that is stable for a real, negative λ."""
        z = -np.arange(0.01, 50, 0.01)
        stages = np.ones((len(self._matrix), len(z)))
        for i, row in enumerate(self._matrix):
            stages[i] += z * (row[:i] @ stages[:i])
        return float(-z[np.argmax(np.abs(stages[-1]) > 1)])
