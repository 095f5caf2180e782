"""`count_equilibria`, `count_stable`, `all_equilibria` and `unstable_modes`."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...kernels.settings import T_FINAL
from ...kernels.status import is_computed
from ...models.graph.expression import TIME, Expr
from .batch import Batch, Dimension, Quantity
from .equilibria import require_autonomous
from .plan import Plan
from .ranges import columns
from .search import Equilibria, Found, RootSearch

_ADVICE = "so a count may be too low: give narrower ranges in [search]"


class Census:
    """The search at each point of a batch, with the totals that [initial] gives."""

    def __init__(self, plan: Plan) -> None:
        require_autonomous(plan, "so there are no equilibria", True)
        self._plan, self._ranges = plan, plan.ranges
        self.expressions: list[Expr] = []

    @cached_property
    def _search(self) -> RootSearch:
        return RootSearch(self._plan.at_rest, self._ranges, self.expressions)

    def compile(self) -> None:
        self._search.compile()

    def __call__(self, batch: Batch) -> Equilibria:
        values = {**batch.values, TIME.name: batch.main.raw[T_FINAL]}
        starts = columns(list(self._plan.equations.core.starts.values()), values, batch.count)
        found = self._search(values, starts, batch.cancel)
        doubts = {
            "a range of [search] is empty, or a total or a rate is no number, so the equilibria "
            "are NaN": ~found.is_valid,
            "the equilibria are not isolated, but form a line or a surface, so count_equilibria() "
            "is inf and the other results of the search are NaN": found.has_line,
            f"the search for equilibria still found new ones when it ended, {_ADVICE}": (
                found.is_unfinished
            ),
            f"the indices of the equilibria show that one is missing, {_ADVICE}": found.lacks_index,
        }
        computed = is_computed(batch.main.status)
        batch.warnings |= {f"at some points {x}" for x, at in doubts.items() if at[computed].any()}
        return found


def _census(plan: Plan) -> Census:
    return plan.needs.analysis("census", lambda: Census(plan))


def _number(plan: Plan, counted: Callable[[Found], np.ndarray | None], on_line: float) -> Quantity:
    census = _census(plan)

    def read(batch: Batch) -> np.ndarray:
        found: Equilibria = batch.result(census)
        numbers = np.bincount(found.roots.owners, counted(found.roots), batch.count)
        return np.where(found.has_line, on_line, np.where(found.is_valid, numbers, np.nan))

    return Quantity(read)


def _first(plan: Plan, n: int, value: Callable[[Found], np.ndarray]) -> Quantity:
    census = _census(plan)

    def read(batch: Batch) -> np.ndarray:
        roots: Found = batch.result(census).roots
        ranks = np.arange(roots.owners.size) - np.searchsorted(roots.owners, roots.owners)
        table = np.full((batch.count, n), np.nan)
        table[roots.owners[ranks < n], ranks[ranks < n]] = value(roots)[ranks < n]
        return table

    return Quantity(read, Dimension("root", n))


def count_equilibria(plan: Plan) -> Quantity:
    return _number(plan, lambda roots: None, np.inf)


def count_stable(plan: Plan) -> Quantity:
    return _number(plan, lambda roots: roots.is_stable, np.nan)


def all_equilibria(plan: Plan, e: Expr, n: int) -> Quantity:
    expressions = _census(plan).expressions
    column = len(expressions)
    expressions.append(e)
    return _first(plan, n, lambda roots: roots.expressions[:, column])


def unstable_modes(plan: Plan, n: int) -> Quantity:
    return _first(plan, n, lambda roots: roots.unstable)
