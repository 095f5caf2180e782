"""The method for a sweep that names none, chosen by trying each on a few of its points.

Steps and their instructions are counted, and nothing is timed, so the choice can be repeated.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...kernels.dynamics.tolerances import FLOOR_SHARE
from ...kernels.runtime.kernel import counting_work
from ...kernels.settings import HEADER, MAX_STEPS, RTOL, STEPS, T_END, T_FINAL, T_START
from ...kernels.solving.solving import IS_A_TRIAL, ProblemSolver, Solution
from ...kernels.status import Status, is_computed
from ...models.graph.operators import cost
from ..description.recent import REMEMBERED
from ..description.solver import SMALLEST_RTOL, method_named
from ..description.sweep import DEFAULT_METHOD, Sweep
from .evaluator import Evaluator, evaluator_for

_POINTS = 8  # of a trial
# The start of a run can mislead, so a trial gets so many steps for each point of the sweep.
_STEPS_PER_POINT, _LEAST_STEPS, _MOST_STEPS = 8, 2000, 50_000
# Other methods are compiled for a sweep of so many points, or of so many instructions: a second's.
_MANY_POINTS, _MUCH_WORK = 1000, 2e10
_FEWEST_POINTS = 8 * _POINTS  # in a smaller sweep the trials would cost more than they could save
_LARGEST_SERIES = 20_000  # instructions in the rates; a larger one takes too long to compile
_TIGHTER = 1e-3  # the tolerances of the run that stands for the truth
_NEGLIGIBLE = 1e-4  # of rtol, an error is no better than another
_GOLDEN = (5**0.5 - 1) / 2


class _Outcome(NamedTuple):
    solution: Solution
    work: float  # in instructions for one lane


class _Trials:
    """The main run of a few points that are spread over the grid."""

    def __init__(self, evaluator: Evaluator) -> None:
        sweep, self._problem = evaluator.sweep, evaluator.main_run.problem
        points: dict[str, np.ndarray] = {}
        for i, axis in enumerate(sweep.axes):
            shares = ((np.arange(_POINTS) + 0.5) * (_GOLDEN * i if i else 1 / _POINTS)) % 1
            points |= {k: v[(shares * axis.size).astype(int)] for k, v in axis.columns.items()}
        self._values, self._starts = evaluator.inputs_and_starts(points)
        steps = min(max(_STEPS_PER_POINT * sweep.size, _LEAST_STEPS), _MOST_STEPS)
        self._values[MAX_STEPS.name] = min(self._values[MAX_STEPS.name], steps)
        self._values[IS_A_TRIAL] = True
        self._solver, self._rtol = evaluator.solver, evaluator.solver.rtol

    def run(self, name: str, tighter: float = 1) -> _Outcome:
        solver = ProblemSolver(replace(self._problem, method=method_named(name, self._rtol)))
        values = self._values | {k: v * tighter for k, v in self._solver.atol_inputs().items()}
        values[RTOL.name] = max(self._rtol * tighter, SMALLEST_RTOL)
        values[MAX_STEPS.name] *= 1 if tighter == 1 else 4
        with counting_work() as work:
            solution = solver(_POINTS, values, self._starts, None)
        return _Outcome(solution, sum(work))

    def progress(self, solution: Solution) -> np.ndarray:
        """The share of each run that was made. One that has failed is over."""
        start, end = self._values[T_START.name], self._values[T_END.name]
        share = (solution.raw[T_FINAL] - start) / (end - start)
        return np.where(solution.status == Status.MAX_STEPS, np.fmax(share, 1e-12), 1)

    def excess(self, solution: Solution, first: Solution, truth: Solution) -> float:
        """The ratio of two runs' errors, on the points that all three have finished. An error is
        the median over those of the worst observed value."""
        rows = slice(HEADER + len(self._problem.states), None)
        points = np.all([is_computed(each.status) for each in (solution, first, truth)], axis=0)
        right = truth.raw[rows, points]
        if not right.size:
            return 1
        floor = max(self._solver.atol_inputs().values()) / self._rtol
        sizes = floor + abs(right) + FLOOR_SHARE * np.fmax.reduce(abs(right), axis=1, keepdims=True)

        def error(run: Solution) -> float:
            errors = np.nan_to_num(abs(run.raw[rows, points] - right) / sizes).max(axis=0)
            return float(max(np.median(errors), _NEGLIGIBLE * self._rtol))

        return error(solution) / error(first)


def _candidates(first: Solution) -> list[str]:
    stiff = np.average(first.stiff, weights=first.raw[STEPS] + 1)  # as a share of the steps
    explicit = ["vern9"] + ["taylor"] * (cost(first.problem.rates) <= _LARGEST_SERIES)
    # vern9 has no interpolant, so each sample of a trajectory would cost it a step.
    explicit = explicit[1:] if first.problem.arrays else explicit
    return explicit * bool(stiff < 0.5) + ["rodas5p"] * bool(stiff)


@lru_cache(maxsize=REMEMBERED)
def with_method(sweep: Sweep) -> Sweep:
    """The sweep with the method that takes least work for the same error.

    One that settles keeps the first method, so that a point has the same bits in any grid.
    """
    evaluator = evaluator_for(sweep)
    is_open = evaluator.solver.by_rule and sweep.method == DEFAULT_METHOD and not sweep.settles
    if not is_open or sweep.size < _FEWEST_POINTS:
        return sweep
    with np.errstate(all="ignore"):
        trials = _Trials(evaluator)
        first = trials.run(DEFAULT_METHOD)
        progress = trials.progress(first.solution)
        is_large = first.work / progress.sum() * sweep.size > _MUCH_WORK
        if not first.work or not (is_large or sweep.size >= _MANY_POINTS):
            return sweep
        truth = trials.run(DEFAULT_METHOD, _TIGHTER).solution
        best, least = DEFAULT_METHOD, first.work
        for name in _candidates(first.solution):
            solution, work = trials.run(name)
            if (is_computed(first.solution.status) & ~is_computed(solution.status)).mean() > 0.5:
                continue
            # Where runs were cut short, it must do better on the one where it did worst.
            work /= np.min(trials.progress(solution) / progress)
            excess = trials.excess(solution, first.solution, truth)
            work *= excess ** (1 / solution.problem.method.order)
            if work < least:
                best, least = name, work
    return sweep if best == DEFAULT_METHOD else replace(sweep, method=best)
