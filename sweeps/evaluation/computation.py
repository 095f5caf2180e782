"""A sweep made ready to compute, once per process. It is also the simplest task."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kernels.runtime.cancel import Cancel
from ..description.sweep import Sweep
from .rows import Points, Rows

Values = dict[str, np.ndarray]

# Limits on one evaluator call: they bound a worker's memory, whatever the sweep's size.
CALL_POINTS = 2**16
CALL_BYTES = 32 * 2**20
REMEMBERED = 8


class Computation:
    """Maps rows of parameters to rows of results. It pickles as the sweep's description."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep
        self.description = sweep.to_json()
        self.rows = Rows(sweep)
        self._evaluator = sweep.evaluator
        self._compiled = False
        self.variables = self._evaluator.variables
        self.bytes_per_point = sum(
            np.dtype(variable.dtype).itemsize * variable.size
            for variable in self.variables.values()
        )
        points = min(CALL_POINTS, CALL_BYTES // self.bytes_per_point)
        # Long lines are carried a point at a time, so it takes many of them to fill the lanes.
        lines = min(64, CALL_BYTES // (self.bytes_per_point * self.rows.points_per_row))
        self.rows_per_call = max(1, lines, points // self.rows.points_per_row)
        self.seconds_per_row: float | None = None  # as last measured: it sizes the first task

    def prepare(self) -> None:
        if not self._compiled:
            self._evaluator.compile()
            self._compiled = True

    def __call__(self, points: Points, cancel: Cancel | None = None) -> Values:
        if any(values.ndim == 2 for values in points.values()):
            return self._evaluator.carry(points, cancel)
        return self._evaluator(points, cancel)

    def allocate(self, shape: tuple[int, ...]) -> Values:
        """Uninitialised results for points of this shape."""
        return {
            name: np.empty((*shape, variable.size) if variable.dim else shape, variable.dtype)
            for name, variable in self.variables.items()
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_description, (self.description,)


_recent: dict[str, Computation] = {}
_lock = threading.Lock()


def computation_for(sweep: Sweep) -> Computation:
    return _remember(_recent.get(sweep.to_json()) or Computation(sweep))


def select(values: Mapping[str, np.ndarray], rows: np.ndarray | slice) -> Values:
    return {name: column[rows] for name, column in values.items()}


def _from_description(description: str) -> Computation:
    return _remember(_recent.get(description) or Computation(Sweep.from_json(description)))


def _remember(computation: Computation) -> Computation:
    with _lock:
        _recent.pop(computation.description, None)
        _recent[computation.description] = computation
        if len(_recent) > REMEMBERED:
            del _recent[next(iter(_recent))]
    return computation
