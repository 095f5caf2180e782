"""One stretch of a run, which can end where it comes back to a given state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from ....kernels.observers import Course, Observer, Return
from ....kernels.programs.problem import Problem
from ....kernels.runtime.cancel import Cancel
from ....kernels.settings import (
    MAX_STEP,
    MAX_STEPS,
    RTOL,
    STEPS,
    T_END,
    T_FINAL,
    T_OPEN,
    T_START,
    TOO_DEEP,
    Scale,
)
from ....kernels.solving.solving import Inputs, ProblemSolver, Solution
from ....kernels.status import Status
from ....models.graph.algebra import total
from ....models.graph.calculus import derivative
from ....models.graph.expression import ONE, TIME, apply, symbol, symbols, walk
from ....models.graph.hidden import Hidden
from ....models.structure.drive import Drive
from ....models.structure.reads import Reads
from ..plan import Plan
from ..problems import problem_of
from ..shooting import TURN
from .runs import PerPoint, Runs

_ANCHOR, _NORMAL, WEIGHT = Hidden("anchor"), Hidden("normal"), Hidden("per_scale")
_OF_A_SPAN = Hidden("span")
BUDGET, _AFTER, _GATE = map(_OF_A_SPAN, ["budget", "after", "gate"])
_LIFT, _STROBE = map(_OF_A_SPAN, ["lift", "strobe"])  # the first takes the section out of reach
LOOSEST = 1e-8  # rtol of any span: a verdict must not rest on a rough run
_LEAST_SCALE = 0.01  # of a state's value


@dataclass
class Span(PerPoint):
    """How it ended, and its states as (point, state)."""

    status: np.ndarray  # `STOPPED` only where the user's condition has stopped it
    steps: np.ndarray
    stiff: np.ndarray
    is_too_deep: np.ndarray
    duration: np.ndarray
    y: np.ndarray
    rates: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass
class Returns(PerPoint):
    """The crossings of the section, and the nearest of them. Times count from the span's start."""

    count: np.ndarray
    distance: np.ndarray
    number: np.ndarray
    time: np.ndarray
    time_before: np.ndarray  # of the crossing before it
    y: np.ndarray


@dataclass
class Section(PerPoint):
    """A plane through the anchor or, for a forced point, the phase at which the span starts."""

    anchor: np.ndarray
    normal: np.ndarray  # all zero, and no forcing, for no section
    weights: np.ndarray  # of the states in a distance
    gate: np.ndarray
    after: np.ndarray  # crossings count from this time on


class Spans:
    """The kernel that makes every span but those with a tangent vector, and what the states are."""

    def __init__(self, plan: Plan) -> None:
        self.plan, core = plan, plan.equations.core
        self.problem = problem_of(plan.solver, core, [])
        self.states, self.n = self.problem.states, len(core.states)
        self.is_logarithm = np.array([scale is Scale.LOGARITHM for scale in self.problem.scales])
        self.rtol = min(plan.solver.rtol, LOOSEST)
        stop = [plan.solver.stop] if plan.solver.stop else []
        self.drive = Drive(
            [*core.rates.values(), *stop], core.events, list(map(symbol, core.states))
        )
        self.is_tally, self.is_label = self._roles()
        self.has_events = bool(core.events)

    def _roles(self) -> tuple[np.ndarray, np.ndarray]:
        """A tally only adds up what other states do. A label is tested for equality."""
        core = self.plan.equations.core
        roots = [*core.rates.values(), *(event.when for event in core.events if event.when)]
        read = symbols(roots)
        for name, value in (item for event in core.events for item in event.set.items()):
            is_increment = derivative([value], {symbol(name): ONE})[0] is ONE
            read |= symbols([value]) - {name} if is_increment else symbols([value]) | {name}
            roots.append(value)
        labels = symbols([node for node in walk(roots) if node.op in ("eq", "ne")])
        is_tally = np.array([x not in read for x in core.states])
        return is_tally & ~self.is_logarithm, np.array([x in labels for x in core.states])

    @cached_property
    def keeps_its_sign(self) -> np.ndarray:
        """The populations that no event sets."""
        core = self.plan.equations.core
        return np.isin(core.states, list(set(core.populations) - core.assigned))

    def _observers(self) -> tuple[Course, Return]:
        heights, distances = [_LIFT], []
        for i, x in enumerate(self.states):
            offset = apart = x - _ANCHOR(i)
            if x in self.plan.equations.angles:
                turn, is_angle = TURN(i), apply("lt", TURN(i), np.inf)
                circular = apply("sin", offset * (2 * np.pi / turn)) * (turn / (2 * np.pi))
                wrapped = offset - turn * apply("floor", offset / turn + 0.5)
                offset, apart = (apply("where", is_angle, e, offset) for e in (circular, wrapped))
            heights.append(_NORMAL(i) * offset)
            distances.append(WEIGHT(i) * apply("abs", apart))
        if not self.drive.is_timeless:
            heights.append(apply("sin", _STROBE * (TIME - T_START)))
        distance = reduce(partial(apply, "max"), distances)
        section = apply("le", 0, total(heights))
        return Course(self.n, BUDGET), Return(self.n, section, distance, _AFTER, _GATE)

    def solver_of(self, problem: Problem, observers: Sequence[Observer]) -> ProblemSolver:
        """The next span goes on from the end of this one, however little is left of a state."""
        reads, stop = Reads(at_instants=self.states), self.plan.equations.stop
        problem = replace(problem, observers=tuple(observers), reads=reads, stop=stop)
        return ProblemSolver(problem)

    @cached_property
    def solver(self) -> ProblemSolver:
        return self.solver_of(self.problem, self._observers())

    def clock(self, runs: Runs) -> np.ndarray:
        """The kernel's time. Where it does not matter it stays small, to keep its digits, but is
        not t_start, at which events may fire."""
        if not self.drive.is_timeless:
            return runs.t
        t_start = runs.values[T_START.name]
        return np.where(runs.steps > 0, np.where(t_start == 0, 1e-200, 0), t_start)

    def settings(self, runs: Runs, duration: Any, rtol: Any) -> dict[str, Any]:
        solver, start = self.plan.solver, self.clock(runs)
        changed = {
            T_START: start,
            T_OPEN: start,
            T_END: start + duration,
            RTOL: rtol,
            MAX_STEP: np.minimum(
                runs.values[MAX_STEP.name], np.minimum(runs.longest_step, runs.step_limit)
            ),
            MAX_STEPS: solver.max_steps,
            BUDGET: np.maximum(solver.max_steps - runs.steps, 0),
        }
        atols = {name: atol * rtol / solver.rtol for name, atol in solver.atol_inputs().items()}
        turns = TURN.given(range(self.n), runs.turns.T)
        return {**runs.values, **{x.name: v for x, v in changed.items()}, **atols, **turns}

    def read(self, solution: Solution, values: Inputs) -> Span:
        course = solution[solution.problem.observers[0]]
        y, rates, low, high = (part.T.copy() for part in np.split(course[:-1], 4))
        status, raw = np.where(course[-1] > 0, Status.OK, solution.status), solution.raw
        duration = raw[T_FINAL] - values[T_START.name]
        facts = status, raw[STEPS], solution.stiff, raw[TOO_DEEP] > 0, duration
        return Span(*facts, y, rates, low, high)

    def __call__(
        self, runs: Runs, y: np.ndarray, values: Inputs, section: Section, cancel: Cancel | None
    ) -> tuple[Span, Returns]:
        """Run from y, with values from `settings`."""
        start, places = values[T_START.name], range(self.n)
        is_strobed = (runs.forcing > 0) & (runs.forcing < np.inf) & (section.gate >= 0)
        values = {
            **values,
            **_ANCHOR.given(places, section.anchor.T),
            **_NORMAL.given(places, section.normal.T),
            **WEIGHT.given(places, section.weights.T),
            _STROBE.name: np.where(is_strobed, 2 * np.pi / runs.forcing, 0),
            _LIFT.name: ~is_strobed & ~section.normal.any(axis=1),
            _GATE.name: section.gate,
            _AFTER.name: start + section.after,
        }
        solution = self.solver(len(y), values, y.T, cancel)
        span, raw = self.read(solution, values), solution[solution.problem.observers[1]]
        returns = Returns(raw[0], raw[1], raw[2], raw[3] - start, raw[4] - start, raw[5:].T.copy())
        # The run went on to the end of that step, and may have met an event there.
        closed = (returns.count > 0) & (returns.distance <= section.gate)
        span.status[closed], span.y[closed] = Status.OK, returns.y[closed]
        span.duration[closed] = returns.time[closed]
        return span, returns

    def wait(self, runs: Runs, duration: np.ndarray, cancel: Cancel | None) -> Span:
        none = self.section(runs, np.full(len(runs), -1.0))
        return self(runs, runs.y, self.settings(runs, duration, runs.rtol), none, cancel)[0]

    def plain(self, y: np.ndarray) -> np.ndarray:
        """In the user's variables."""
        return np.where(self.is_logarithm, np.exp(y), y) if self.is_logarithm.any() else y

    def scales(self, runs: Runs, y: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """For each state, the change that is neither small nor large where the run is at y.

        It is the state's swing; but one that comes near zero counts by its own value there.
        """
        swing, value = high - low, np.where(self.is_logarithm, 1, abs(y))
        value = np.where(np.isfinite(runs.turns), runs.turns / (2 * np.pi), value)
        is_capped = self.is_logarithm | (low > 0) | (high < 0) | np.isfinite(runs.turns)
        scales = np.maximum(
            np.where(is_capped, np.minimum(swing, value), swing), _LEAST_SCALE * value
        )
        # Far down a forced chain, a swing can be lost in the errors of the larger ones.
        is_driven = ~is_capped & (runs.forcing > 0)[:, None]
        scales = np.where(is_driven, np.maximum(scales, _LEAST_SCALE * runs.sizes), scales)
        return np.where(runs.is_absent | self.is_tally | ~(scales > 0), np.inf, scales)

    def section(self, runs: Runs, gate: np.ndarray) -> Section:
        """Through where the runs are, across their motion. A gate below zero asks for none."""
        weights = 1 / self.scales(runs, runs.y, runs.low, runs.high)
        speeds = runs.rates * weights
        normal = speeds / np.max(abs(speeds), axis=1, keepdims=True) * weights
        is_wanted = ((gate >= 0) & (runs.forcing == 0) & np.isfinite(normal).all(axis=1))[:, None]
        return Section(runs.y, np.where(is_wanted, normal, 0), weights, gate, np.zeros(len(runs)))
