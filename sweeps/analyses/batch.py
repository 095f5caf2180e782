"""The results of the main run for some points, and how a reduction reads its value from them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ...kernels.runtime.cancel import Cancel
from ...kernels.solving.solving import Inputs, Solution
from ...kernels.status import reached_end
from ...models.graph.expression import Expr, symbol, symbols
from ...models.graph.numeric import evaluate
from .equations import Equations
from .settling.runs import Fates


class Analysis(Protocol):
    """Work after the main run, which several reductions may share."""

    def compile(self) -> None: ...

    def __call__(self, batch: Batch) -> Any: ...


@dataclass
class Batch:
    """Points that have made the main run: their inputs, their starts and its results."""

    equations: Equations
    count: int
    values: Inputs
    starts: Sequence[Any]
    main: Solution
    cancel: Cancel | None
    # With settle: the verdicts, and the same points with cycles observed for longer.
    fates: Fates | None = None
    over_many_periods: Callable[[], Batch] | None = None
    warnings: set[str] = field(default_factory=set)  # of the analyses
    _results: dict[int, Any] = field(default_factory=dict)

    @cached_property
    def reached_end(self) -> np.ndarray:
        return np.flatnonzero(reached_end(self.main.status))

    def result(self, analysis: Analysis) -> Any:
        if id(analysis) not in self._results:
            self._results[id(analysis)] = analysis(self)
        return self._results[id(analysis)]

    def column(self, root: Expr) -> np.ndarray:
        """An expression of the parameters and settings, with one entry per point."""
        return np.broadcast_to(evaluate_at(root, self.values), self.count)

    @cached_property
    def turns(self) -> np.ndarray:
        """Of the core's states as (point, state); infinite for those that are no angles."""
        angles = self.equations.angles
        known = {x: self.values[x.name] for x in angles.inputs()}
        turns = [angles.turn(symbol(x), known) for x in self.equations.core.states]
        return np.stack([np.broadcast_to(turn, self.count) for turn in turns], axis=1)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The largest value of each state in the main run as (state, point); 0 if it had none."""
        system = self.equations.system
        sizes = self.main.peaks.copy()
        for i, state in enumerate(system.states):
            if state in system.positive:
                sizes[i] = np.exp(np.maximum(sizes[i], self.starts[i]))
        return sizes

    @cached_property
    def units(self) -> np.ndarray:
        """For each of the core's states, a change that is neither small nor large."""
        sizes = self.sizes[: len(self.equations.core.states)]
        if self.equations.angles:
            sizes = np.minimum(sizes, self.turns.T)
        return np.where((sizes > 0) & np.isfinite(sizes), sizes, 1)


def evaluate_at(root: Expr, values: Inputs) -> Any:
    if root.op == "number":
        return root.value
    return evaluate([root], {symbol(name): values[name] for name in symbols([root])})[0]


Reader = Callable[[Batch], np.ndarray]


@dataclass(frozen=True, eq=False)
class Dimension:
    """One along which a result has several entries at each point. They count from 0, unless it
    has a coordinate."""

    name: str
    size: int
    coordinate: np.ndarray | None = None

    @property
    def values(self) -> np.ndarray:
        return np.arange(self.size) if self.coordinate is None else self.coordinate


class Quantity:
    """The value of a reduction: `read` gives the points first, and then its own dimensions."""

    def __init__(self, read: Reader, *dims: Dimension) -> None:
        self.read, self.dims = read, dims
