"""Whether the equations repeat with the period that the user gave."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...kernels.observers import Final
from ...kernels.settings import T_END, T_START, Scale
from ...kernels.solving.solving import Inputs, ProblemSolver
from ...models.graph.calculus import comparisons
from ...models.graph.expression import TIME, Expr, apply, dependents, substitute
from ...models.graph.hidden import Hidden
from ...models.graph.lookup import FAR
from ...models.graph.operators import JUMPS, KINKS
from ...models.structure.forcing import time_terms
from ...models.structure.narrow import narrow_arguments
from ...models.structure.reads import Reads
from ...models.transforms.resets import COUNT, SINCE, Resets, Schedule
from .batch import Batch, evaluate_at
from .shooting import Shooting

_SAMPLES = (np.arange(8) * 0.618034 + 0.1) % 1
_HELD = Hidden("held")  # the fixed value of a state
_FAR_BEYOND = 7  # periods
_SAME = 1e-7  # of an integral of the rate's size


class Repetition:
    """A comparison of the rates at a fixed state, in one period and in the next.

    Samples do for gentle forcing. Pulses could fall between them, so those are integrated, with a
    weight that tells when in the period they come.
    """

    def __init__(self, shooting: Shooting) -> None:
        self._shooting, problem = shooting, shooting.problem
        terms = time_terms(problem.rates, problem.states)
        kinks = [node for node in terms if node.op in JUMPS | KINKS]
        sharp = narrow_arguments(terms, [], [TIME])
        self._integrals = None
        if kinks or sharp:
            held = {x: _HELD(i) for i, x in enumerate(problem.states)}
            forced = [rate for rate in problem.rates if rate in dependents([rate], [TIME])]
            part = (TIME - T_START) / (T_END - T_START)
            rates = substitute(forced, held)
            rates = [
                *(f * (1 + part * (2 + part)) for f in rates),
                *(apply("abs", f) for f in rates),
            ]
            sums = tuple(map(Hidden("sum"), range(len(rates))))
            self._integrals = ProblemSolver(
                replace(
                    problem,
                    states=sums,
                    rates=tuple(rates),
                    scales=(Scale.PLAIN,) * len(sums),
                    atols=(None,) * len(sums),
                    observers=(Final(sums),),
                    resets=Resets(),
                    reads=Reads(in_bulk=sums),
                )
            )

    def compile(self) -> None:
        _ = self._integrals and self._integrals.kernel

    def holds(self, batch: Batch, y: np.ndarray, period: np.ndarray) -> np.ndarray:
        shooting, end = self._shooting, batch.column(T_END)
        y = y + 0.01 * shooting.units(batch.values)  # at y itself the forcing might have no effect
        sampled = partial(shooting.evaluate, self._sampled, batch.values, y)
        now, later = (
            np.array([sampled(end + (laps + x) * period) for x in _SAMPLES]) for laps in (0, 1)
        )
        differs = (abs(later - now) > 1e-4 * np.ptp(now, axis=0) + 1e-9 * abs(now)).any(axis=(0, 2))
        if self._integrals:
            values = {**batch.values, **_HELD.given(range(shooting.n), y.T)}
            zeros, laps = [0] * len(self._integrals.problem.states), []
            for start in (end, end + period):
                settings = shooting.settings(values | {T_END.name: start}, period)
                solution = self._integrals(batch.count, settings, zeros, batch.cancel)
                laps.append(np.split(solution[solution.problem.observers[0]], 2))
            (first, size), (second, _) = laps
            differs |= (abs(second - first) > _SAME * size).any(axis=0)
        for reset in shooting.problem.resets.each:
            if isinstance(reset.cause, Schedule):
                differs |= ~_repeats(reset.cause, batch.values, end, period)
        return ~differs

    @cached_property
    def _sampled(self) -> list[Expr]:
        """The rates, and all that the events compute."""
        problem = self._shooting.problem
        resets, conditions = problem.resets.each, problem.resets.conditions
        values = [v for reset in resets for v in reset.assignment.values]
        tests = [node for condition in conditions for node in comparisons(condition)]
        of_states = dependents(tests, problem.states)
        gaps = [x.args[0] - x.args[-1] if x.args and x in of_states else x for x in tests]
        return [*problem.rates, *values, *gaps]


def _repeats(schedule: Schedule, values: Inputs, end: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Whether the schedule has the same phase in later periods, or has ended."""
    waits = []
    for laps in (0, 1, _FAR_BEYOND):
        since = end + (laps + 1e-6 * _SAMPLES[1]) * period
        count = evaluate_at(schedule.earlier, {**values, SINCE.name: since})
        waits.append(evaluate_at(schedule.time, {**values, COUNT.name: count}) - since)
    same = (abs(np.array(waits) - waits[0]) <= 1e-7 * period).all(axis=0)
    return (waits[0] > 0.5 * FAR) | same
