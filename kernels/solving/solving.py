"""One integration over a batch of points, with other methods for those that the first cannot do."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...models.graph.expression import TIME, Expr, symbols, walk
from ...models.structure.periodic import turn_of
from ...models.structure.reads import critical_terms, sources_of_late_tallies, thresholds
from ...models.transforms.resets import OWN
from ..methods import METHODS, RODAS5P, Taylor
from ..observers import Observer
from ..programs.problem import MEASURED, START, Problem
from ..runtime.cancel import Cancel
from ..runtime.kernel import Kernel, NotCompiled, kernel_for
from ..settings import (
    HEADER,
    HORIZON,
    IS_DEEP,
    MAX_STEPS,
    OVERESTIMATED,
    PATIENCE,
    SETTINGS,
    STATUS,
    STEPS,
    TOO_DEEP,
)
from ..status import AT_A_ROOT, NO_SERIES, SLIDES, STIFF, Status, is_computed

Inputs = Mapping[str, Any]  # per name, a number or an array with one entry per point

# An input. Such a run is cut short by max_steps, and no other method takes up what is left of it.
IS_A_TRIAL = "#is_a_trial"
_MOST_REMEASURED = 4  # runs
_HORIZON_CUT = 1e-3  # for each of them after the first
# A very stiff point can also fail before there is evidence enough.
_GAVE_UP = (NO_SERIES, Status.MAX_STEPS, Status.STEP_TOO_SMALL, Status.DIVERGED)
_ABILITIES = {SLIDES: "slides", AT_A_ROOT: "runs_out"}  # the fields of `Problem` that they call for
_SHARE, _LEAST_TRIED = 0.4, 400  # steps


def take(values: Inputs, points: np.ndarray) -> dict[str, Any]:
    return {name: value[points] if np.ndim(value) else value for name, value in values.items()}


def addresses_in(roots: Iterable[Expr]) -> dict[str, float]:
    """The inputs that say where the tables are."""
    return {node.name: node.table.numbers.ctypes.data for node in walk(roots) if node.table}


def parameters_in(roots: Sequence[Expr], states: Sequence[Expr]) -> tuple[str, ...]:
    names = symbols(roots) - {node.name for node in (TIME, *states, *SETTINGS)}
    return tuple(sorted(x for x in (*names, *addresses_in(roots)) if not x.startswith(OWN)))


def expressions_of(item: object) -> list[Expr]:
    """Those in a dataclass, at any depth."""
    if dataclasses.is_dataclass(item):
        item = tuple(getattr(item, field.name) for field in dataclasses.fields(item))
    if isinstance(item, tuple):
        return [root for part in item for root in expressions_of(part)]
    return [item] if isinstance(item, Expr) else []


@dataclasses.dataclass
class Solution:
    """The outputs of an integration kernel. An observer indexes its own rows."""

    problem: Problem
    raw: np.ndarray  # (outputs, points)
    stiff: np.ndarray
    arrays: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # (points, length)

    @property
    def status(self) -> np.ndarray:
        return self.raw[STATUS]

    @property
    def peaks(self) -> np.ndarray:
        """The largest |y| of each state at the ends of the steps, or a logarithm's last value."""
        return self.raw[HEADER : HEADER + len(self.problem.states)]

    def put(self, points: np.ndarray, other: Solution) -> None:
        self.raw[:, points], self.stiff[points] = other.raw, other.stiff

    def __getitem__(self, observer: Observer) -> np.ndarray:
        before = self.problem.observers[: self.problem.observers.index(observer)]
        start = HEADER + len(self.problem.states) + sum(other.size for other in before)
        return self.raw[start : start + observer.size]


def _is_cut_short(solution: Solution, values: Inputs) -> np.ndarray:
    return (solution.status == Status.MAX_STEPS) & (IS_A_TRIAL in values)


class ProblemSolver:
    """A problem with its kernels, callable on points. It completes the problem from its terms."""

    def __init__(self, problem: Problem) -> None:
        roots = expressions_of(problem)
        self._addresses = addresses_in(roots)
        reads, states = problem.reads, problem.states
        conditions = [*filter(None, [problem.stop]), *problem.resets.conditions]
        critical = [*critical_terms(conditions, states), *thresholds(problem.rates, states)]
        emptied = [x for reset in problem.resets.each for x in reset.assignment.targets]
        sources = sources_of_late_tallies(
            reads, dict(zip(states, problem.rates, strict=True)), emptied
        )
        self.problem = dataclasses.replace(
            problem,
            parameters=parameters_in(roots, states),
            reads=dataclasses.replace(
                reads,
                at_instants=(*reads.at_instants, *sources),
                critical=tuple(dict.fromkeys([*reads.critical, *critical])),
            ),
            turns=tuple(map(turn_of(roots, states).get, states)),
        )
        self._variants: dict[str, ProblemSolver] = {}

    @cached_property
    def kernel(self) -> Kernel:
        return kernel_for(dataclasses.replace(self.problem, detect_stiffness=self._may_hand_on))

    @property
    def _may_hand_on(self) -> bool:
        return self.problem.detect_stiffness and not self.problem.method.is_implicit

    @cached_property
    def _stiff(self) -> ProblemSolver:
        problem = dataclasses.replace(self.problem, method=RODAS5P, detect_stiffness=False)
        return ProblemSolver(problem)

    @cached_property
    def _fallback(self) -> ProblemSolver | None:
        """What takes the points, other than stiff ones, that this problem's method cannot do."""
        problem, changes = self.problem, dict[str, Any]()
        if isinstance(problem.method, Taylor):
            changes = {"method": METHODS["dop853"]}
        elif problem.detect_stiffness and not self._may_hand_on:  # it was chosen, and not named
            changes = {"method": METHODS["dop853"], "detect_stiffness": False}
        elif problem.method == RODAS5P and not problem.adaptive:
            changes = {"method": dataclasses.replace(RODAS5P, exchanges_rows=True)}
        return ProblemSolver(dataclasses.replace(problem, **changes)) if changes else None

    def _variant(self, ability: str) -> ProblemSolver:
        if ability not in self._variants:
            changes: dict[str, Any] = {ability: True}
            if isinstance(self.problem.method, Taylor):  # it has no series at such a place
                changes["method"] = METHODS["dop853"]
            self._variants[ability] = ProblemSolver(dataclasses.replace(self.problem, **changes))
        return self._variants[ability]

    def __call__(
        self, count: int, values: Inputs, starts: Iterable[Any], cancel: Cancel | None
    ) -> Solution:
        values = {
            **values,
            **self._addresses,
            **START.given(self.problem.states, starts),
            **dict.fromkeys(map(MEASURED.name, self.problem.states), np.inf),
            IS_DEEP.name: 0,
            HORIZON.name: 1,
        }
        arrays = {name: np.empty((count, length)) for name, length in self.problem.arrays.items()}
        for name, array in arrays.items():
            values[name] = array.ctypes.data + array.strides[0] * np.arange(count, dtype=float)
        solution = self._solve_with_sound_sizes(count, values, cancel)
        solution.arrays = arrays
        points = np.flatnonzero(solution.raw[TOO_DEEP])
        if points.size:
            deep = take(values, points) | {IS_DEEP.name: 1}
            solution.put(points, self._solve_with_sound_sizes(points.size, deep, cancel))
        return solution

    def _solve_with_sound_sizes(
        self, count: int, values: Inputs, cancel: Cancel | None
    ) -> Solution:
        """Where a size was guessed too large, run again with what was measured. Errors may have
        inflated even that, so from then on the guesses also look less far ahead."""
        solution, points = self._solve(count, values, cancel), np.arange(count)
        for attempt in range(_MOST_REMEASURED):
            again = np.flatnonzero(solution.raw[OVERESTIMATED, points])
            if not again.size:
                break
            points, values = points[again], take(values, again)
            peaks = np.where(solution.peaks[:, points] > 0, solution.peaks[:, points], np.inf)
            values |= MEASURED.given(self.problem.states, peaks) | {
                HORIZON.name: _HORIZON_CUT**attempt
            }
            solution.put(points, self._solve(points.size, values, cancel))
        return solution

    def _solve(self, count: int, values: Inputs, cancel: Cancel | None) -> Solution:
        try:
            raw = self.kernel(count, values, cancel)
        except NotCompiled:  # these points stay pending, and the others of the batch are not lost
            raw = np.zeros((self.problem.outputs, count))
        is_stiff = self.problem.detect_stiffness and not self._may_hand_on
        solution = Solution(self.problem, raw, is_computed(raw[STATUS]) & is_stiff)
        if is_computed(solution.status).all():
            return solution
        gave_up = np.isin(solution.status, _GAVE_UP) & ~_is_cut_short(solution, values)
        stiff = solution.status == STIFF
        stiff |= gave_up & (self._may_hand_on and not isinstance(self.problem.method, Taylor))
        for status, ability in _ABILITIES.items():
            if (points := np.flatnonzero(solution.status == status)).size:
                solution.put(
                    points, self._variant(ability)._solve(points.size, take(values, points), cancel)
                )
        if (points := np.flatnonzero(stiff)).size:
            self._try_the_stiff_method(solution, points, take(values, points), cancel)
        if (points := np.flatnonzero(gave_up & ~stiff)).size and self._fallback:
            solution.put(points, self._fallback._solve(points.size, take(values, points), cancel))
        return solution

    def _try_the_stiff_method(
        self, solution: Solution, points: np.ndarray, values: Inputs, cancel: Cancel | None
    ) -> None:
        """It gets a share of the steps that the explicit method would take. A point that fails in
        those may have been stiff only for a while, and goes back with more patience."""
        status, expected = solution.raw[[STATUS, STEPS]][:, points]
        share = np.where(status == STIFF, np.maximum(expected * _SHARE, _LEAST_TRIED), np.inf)
        limits = {MAX_STEPS.name: np.minimum(share, values[MAX_STEPS.name])}
        again = self._stiff._solve(points.size, {**values, **limits}, cancel)
        again.stiff[:] = is_computed(again.status) | _is_cut_short(again, values)
        # A true blow-up ends both methods, and is no sign of stiffness.
        kept = (status == Status.DIVERGED) & (~is_computed(again.status))
        again.raw[:, kept] = solution.raw[:, points[kept]]
        back = np.flatnonzero((share < values[MAX_STEPS.name]) & (~is_computed(again.status)))
        if back.size:
            patience = np.maximum(expected, values[PATIENCE.name])[back] / _SHARE
            more_patient = take(values, back) | {PATIENCE.name: patience}
            again.put(back, self._solve(back.size, more_patient, cancel))
        solution.put(points, again)
