"""`period` and `lag`.

The main run finds the range of the expression in the later half of the window. The window is then
run again, to time every rise through the middle of that range and the highest peak after it.
Ringing and noise stay on one side of that level, and so do not count as cycles.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...kernels.observers import Cycles, Initial, Range
from ...kernels.observers.base import History
from ...kernels.settings import MAX_STEPS, RTOL, T_END, T_OPEN, T_START
from ...kernels.solving.solving import Inputs, ProblemSolver, take
from ...kernels.status import reached_end
from ...models.graph.calculus import derivative, is_affine, jumps
from ...models.graph.expression import ONE, TIME, Expr, apply, symbol, walk
from ...models.graph.hidden import Hidden
from .batch import Batch, Quantity
from .plan import Plan
from .problems import problem_of

MOST_RISES = 32  # in one period
STEADY_BELOW = 100  # a range of fewer times the solver's noise is a steady state
# From one period to the next: intervals by period, and heights by range. A loose rtol widens them.
INTERVAL_TOLERANCE, HEIGHT_TOLERANCE, LOOSEST = 1e-6, 1e-5, 5e-4
# A shorter repeat must miss this many times worse. Else a cycle that is approached from
# alternate sides would pass for a doubled one.
DISTINCT = 1000

_FINER, _FINEST = 1e-3, 1e-11  # the second run's share of rtol where rates jump, and its least
_LEVEL, _TURN = Hidden("level"), Hidden("turn")  # of each expression that is timed
_KEPT = 3 * MOST_RISES + 1
HALFWAY = 0.5 * (T_OPEN + T_END)


class Cycle(NamedTuple):
    period: np.ndarray
    peak_time: np.ndarray  # of the highest peak in the last period


class CycleSearch:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._ranges: dict[Expr, Range] = {}
        self._initial = plan.needs.shared(Initial, lambda: Initial(0))

    def add(self, e: Expr) -> Expr:
        e = e.args[0] if e.op == "exp" else e  # a logarithm keeps its detail at any depth
        self._ranges[e] = self._plan.needs.observer(Range(e, HALFWAY, T_END))
        return e

    def _angles_in(self, e: Expr) -> list[Expr]:
        """The angles that e is a sum of, if it is one."""
        integrated = set(
            map(self._plan.equations.system.integrated, self._plan.equations.system.states)
        )
        states = [x for x in walk([e]) if x in integrated]
        angles = all(x in self._plan.equations.angles for x in states) and TIME not in walk([e])
        return states if angles and is_affine(e, states) else []

    def _timed(self, i: int, e: Expr) -> Expr:
        """An angle that keeps turning is timed by a wave that rises through 0 once in a turn."""
        if not self._angles_in(e):
            return e
        turn = _TURN(i)
        return apply("where", apply("lt", 0, turn), apply("sin", e * (2 * np.pi / turn)), e)

    def _turn(self, batch: Batch, e: Expr) -> np.ndarray:
        """How much e gains when its angles turn; infinite if it has none."""
        turn, angles = np.full(batch.count, np.inf), self._angles_in(e)
        for x in angles:
            own = batch.turns[:, self._plan.equations.core.states.index(x.name)]
            turn = np.fmin(turn, abs(batch.column(derivative([e], {x: ONE})[0])) * own)
        return turn

    @cached_property
    def _second_run(self) -> ProblemSolver:
        observers = [
            Cycles(self._timed(i, e), _LEVEL(i), _KEPT) for i, e in enumerate(self._ranges)
        ]
        return ProblemSolver(problem_of(self._plan.solver, self._plan.equations.system, observers))

    def _finer_settings(self, values: Inputs) -> dict[str, Any]:
        """Each jump at a value of a state leaves an error far above the tolerance."""
        solver, system = self._plan.solver, self._plan.equations.system
        moving = (symbol(x) for x in system.states if x not in system.discrete)
        if not (solver.adaptive and jumps(list(system.rates.values()), moving)):
            return {}
        share = min(max(_FINER, _FINEST / solver.rtol), 1)
        finer = {name: values[name] * share for name in (RTOL.name, *solver.atol_inputs())}
        return finer | {MAX_STEPS.name: values[MAX_STEPS.name] / share ** (1 / solver.method.order)}

    def compile(self) -> None:
        _ = self._second_run.kernel

    def __call__(self, batch: Batch) -> dict[Expr, Cycle]:
        ranges = np.array([batch.main[observer] for observer in self._ranges.values()])
        low, high, noise = ranges.transpose(1, 0, 2)
        moving = (high - low > STEADY_BELOW * noise) & (reached_end(batch.main.status))
        cycles = self._time(batch, moving, low, high, noise, np.zeros_like(low))
        turns = np.array([self._turn(batch, e) for e in self._ranges])
        turning = moving & (high - low > turns) & np.isnan([c.period for c in cycles.values()])
        if turning.any():
            turns, ones = np.where(turning, turns, 0), np.ones_like(low)
            again = self._time(batch, turning, -ones, ones, 2 * np.pi * noise / turns, turns)
            for (e, cycle), chosen in zip(again.items(), turning, strict=True):
                cycles[e] = Cycle(*np.where(chosen, cycle, cycles[e]))
        return cycles

    def _time(
        self,
        batch: Batch,
        moving: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        noise: np.ndarray,
        turns: np.ndarray,
    ) -> dict[Expr, Cycle]:
        """Run the window again. Each array is (expression, point)."""
        points = np.flatnonzero(moving.any(axis=0))
        values = take(batch.values, points)
        values[T_START.name] = values[T_OPEN.name]
        values |= self._finer_settings(values)
        for i, (level, turn) in enumerate(zip(0.5 * (low + high), turns, strict=True)):
            values |= {_LEVEL.name(i): level[points], _TURN.name(i): turn[points]}
        starts = batch.main[self._initial][:, points]
        solution = self._second_run(points.size, values, starts, batch.cancel)

        cycles = {}
        for i, (e, observer) in enumerate(
            zip(self._ranges, solution.problem.observers, strict=True)
        ):
            found = settled_cycle(
                History.read(solution[observer], _KEPT),
                (high - low)[i, points],
                noise[i, points],
                batch.column(T_END)[points],
                self._plan.solver.rtol,
            )
            cycles[e] = Cycle(*np.full((2, batch.count), np.nan))
            for full, part in zip(cycles[e], found, strict=True):
                full[points] = np.where(
                    moving[i, points] & (reached_end(solution.status)), part, np.nan
                )
        return cycles


def settled_cycle(
    rises: np.ndarray,
    extent: np.ndarray,
    noise: np.ndarray,
    t_end: np.ndarray,
    rtol: float,
) -> Cycle:
    """Find the fewest rises after which intervals and heights repeat."""
    times, heights, peak_times = rises  # each (point, rise)
    interval_tolerance = np.clip(100 * rtol, INTERVAL_TOLERANCE, LOOSEST)
    height_tolerance = np.clip(30 * rtol, HEIGHT_TOLERANCE, LOOSEST) * extent
    height_tolerance += np.minimum(10 * noise, LOOSEST * extent)
    intervals = np.diff(times, axis=1, prepend=np.nan)
    cycle = Cycle(*np.full((2, len(times)), np.nan))
    closest = np.full(len(times), np.inf)  # the least mismatch of any shorter repeat
    points = np.arange(len(times))
    for m in range(1, MOST_RISES + 1):
        points = points[~np.isnan(times[points, -2 * m - 1])]
        period = abs(times[points, -1] - times[points, -m - 1])
        in_time, in_height = (
            abs(series[points, -2 * m :] - series[points, -3 * m : -m]) / tolerance[:, None]
            for series, tolerance in [
                (intervals, interval_tolerance * period),
                (heights, height_tolerance[points]),
            ]
        )
        misses = np.maximum(in_time, in_height)
        last, earlier = misses[:, m:].max(axis=1), misses[:, :m].max(axis=1)
        # Chaos may repeat once by chance, so one more period counts too if there is one.
        repeats = (last <= 1) & ~(earlier > DISTINCT)
        lasting = abs(t_end[points] - times[points, -1]) <= 1.01 * period
        good = repeats & lasting & (closest[points] > np.maximum(DISTINCT * last, 10))
        highest = heights[points, -m:].argmax(axis=1) - m
        cycle.period[points[good]] = period[good]
        cycle.peak_time[points[good]] = peak_times[points, highest][good]
        closest[points] = np.fmin(closest[points], last)
        points = points[~repeats]
    return cycle


def period(plan: Plan, e: Expr) -> Quantity:
    search = plan.needs.analysis("cycles", lambda: CycleSearch(plan))
    e = search.add(e)
    return Quantity(lambda batch: batch.result(search)[e].period)


def lag(plan: Plan, leader: Expr, follower: Expr) -> Quantity:
    search = plan.needs.analysis("cycles", lambda: CycleSearch(plan))
    keys = search.add(leader), search.add(follower)

    def read(batch: Batch) -> np.ndarray:
        first, second = (batch.result(search)[key] for key in keys)
        delay = (second.peak_time - first.peak_time) / first.period % 1
        delay[delay > 1 - 1e-6] = 0  # in phase, and not a rounding error short of a whole period
        return np.where(abs(second.period / first.period - 1) < 1e-3, delay, np.nan)

    return Quantity(read)
