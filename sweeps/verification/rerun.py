"""A sweep's own kernels, called with other tolerances or times."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...kernels.runtime.kernel import without_compiling
from ...models.graph.algebra import total
from ...models.graph.expression import ONE, Expr, apply, walk
from ...models.graph.operators import cost
from ..analyses.batch import Batch
from ..analyses.scales import size_expressions, sizes_at
from ..description.solver import solver_settings
from ..description.sweep import Sweep
from ..evaluation.evaluator import Evaluator, Variable, evaluator_for
from ..evaluation.rows import Results
from .settings import tests_of

SIZE = "#size of "  # before an observable's name
_PER_STATE = 7  # instructions in a stage, besides the rates
_STAGES = 12  # of a method that has no tableau
_SECONDS_PER_INSTRUCTION = 4e-11  # and lane


class Rerun(Evaluator):
    """The evaluator of `sweep` with the settings of a test, which become inputs of its kernels.

    An evaluator of the changed sweep might choose another method or order, and compile that. The
    results also have each observable's size, or 0 where it has none.
    """

    def __init__(self, sweep: Sweep, test: str | None) -> None:
        own = evaluator_for(sweep)
        vars(self).update(vars(own))
        if test is not None:
            table = {**sweep.solver, **tests_of(sweep)[test].keys}
            self._solver = solver_settings(replace(sweep, solver=table))
        sizes = {SIZE + name: Variable(np.float64, 0) for name in sweep.observe}
        self.variables = own.variables | sizes

    @cached_property
    def _sizes(self) -> dict[str, Expr]:
        expressions = size_expressions(self._plan, self.observables)
        return {name: _uncancelled(e) for name, e in expressions.items()}

    def _main_run(self, *arguments: Any, **options: Any) -> Batch:
        # A point that lacks its kernel stays pending, and so the caller need not be told.
        with without_compiling():
            return super()._main_run(*arguments, **options)

    def _results(self, batch: Batch) -> Results:
        sizes = sizes_at(self._plan, self._sizes, batch)
        none = np.zeros(batch.count)
        return super()._results(batch) | {SIZE + x: sizes.get(x, none) for x in self.sweep.observe}

    @property
    def lanes(self) -> int:
        return self._plan.main.problem.lanes()

    @cached_property
    def seconds_per_step(self) -> float:
        """Of one point in a full vector: a rough count, which is the same on every machine."""
        problem = self._plan.main.problem
        stages = len(getattr(self._solver.method, "b", ())) or _STAGES
        instructions = stages * (cost(problem.rates) + _PER_STATE * len(problem.states))
        return instructions * (1 + len(self._plan.needs.analyses)) * _SECONDS_PER_INSTRUCTION


def _uncancelled(root: Expr) -> Expr:
    """How large an expression could be, so that a distance such as (x - y)^2 has a size."""
    sizes: dict[Expr, Expr] = {}
    for node in walk([root]):
        op, parts = node.op, [sizes[arg] for arg in node.args]
        if op in ("add", "sub", "neg", "abs", "min", "max", "hypot"):
            sizes[node] = total(parts)
        elif op in ("mul", "sqrt"):
            sizes[node] = apply(op, *parts)
        elif op == "div":
            sizes[node] = parts[0] / apply("abs", node.args[1])
        elif op == "pow" and node.args[1].op == "number" and node.args[1].value > 0:
            sizes[node] = parts[0] ** node.args[1]
        else:
            is_pure_number = op in ("sin", "cos", "atan2", "log")
            sizes[node] = apply("abs", node) + ONE if is_pure_number else apply("abs", node)
    return sizes[root]


rerun_for = lru_cache(maxsize=16)(Rerun)
