"""The check that ends a run: how large a sample it can afford, and running that.

After a quick run the sample follows from counts alone, so that the findings repeat. After a longer
one the check goes on until its share of the run's time is spent.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ..evaluation.evaluator import Evaluator
from ..evaluation.rows import Points, select
from ..scheduling.job import Job, Scheduler
from ..scheduling.progress import Progress
from ..scheduling.task_sizes import TaskSizer
from .findings import Findings
from .reading import Finished, sample_of, stored_at, usual_steps
from .rerun import rerun_for
from .sampling import Sample
from .settings import LATER, TIGHTER, tests_of, why_not_longer
from .trials import Outcome, Trial, Trials

SHARE = 0.022  # of a run's time; stopping and reporting take a little more
QUICK = 0.9  # seconds of computing
_MOST_POINTS = 1024
_QUICK_POINTS = {TIGHTER: 64, LATER: 256}
_QUICK_AIM = 0.01  # seconds for each test, by the count of instructions
_QUICK_MOST = 0.25  # the same, for a single vector of points
_QUICK_LIMIT = 1.0  # seconds by the clock
_SECONDS_PER_CALL = 2e-4  # of an evaluator, in Python
_SHORTEST_TRIAL = 2e-3  # seconds
_LATER_PER_TIGHTER = 3  # trials: a small share of labels takes the larger sample
_COUNT_MAY_MISS = 4  # times


class Effort(NamedTuple):
    """What the run took."""

    seconds: float
    computing: float  # of these, the seconds that were not compiling or waiting
    points: int  # that it computed


def check_sample(
    evaluator: Evaluator, result: Finished, scheduler: Scheduler, effort: Effort
) -> Findings:
    """Whatever goes wrong here, but for an interrupt, is a finding: the results are safe."""
    if "t_end" not in evaluator.sweep.solver and not evaluator.sweep.settles:
        return Findings(summary=["nothing was integrated, so no tolerance was tested"])
    try:
        return _Check(evaluator, result, scheduler, effort).run()
    except Exception as error:
        text = f"the check of a sample could not be made: {str(error) or repr(error)}"
        return Findings(summary=[text], warnings=[text])


class _Check:
    def __init__(
        self, evaluator: Evaluator, result: Finished, scheduler: Scheduler, effort: Effort
    ) -> None:
        self._began = time.perf_counter()
        self._evaluator, self._result, self._scheduler = evaluator, result, scheduler
        self._sweep = sweep = evaluator.sweep
        self._tests, self._is_quick = tests_of(sweep), effort.computing < QUICK
        self._seconds = _QUICK_LIMIT if self._is_quick else SHARE * effort.seconds
        self._threads = 1 if self._is_quick else max(scheduler.threads(), 1)

        own = rerun_for(sweep, None)
        self._lanes = min(own.lanes, evaluator.rows_per_call)
        # A vector takes as long with one point in it as with all.
        self._vector = usual_steps(result) * own.seconds_per_step * own.lanes
        self._vector_at_most = self._vector
        if not self._is_quick:  # the clock also counts writing, and the count misses events
            vectors = effort.points / (own.lanes * self._threads)
            self._vector_at_most = effort.computing / max(vectors, 1)
            self._vector = min(_COUNT_MAY_MISS * self._vector, self._vector_at_most)
        # With hysteresis a point needs its whole line, unless it is the first.
        calls = evaluator.rows.points_per_row
        line = calls * (self._vector + _SECONDS_PER_CALL)
        self._in_lines = calls > 1 and self._affords(
            line * sum(t.effort for t in self._tests.values())
        )
        if self._in_lines:
            self._vector = self._vector_at_most = line

    def _affords(self, seconds: float) -> bool:
        return seconds <= (_QUICK_MOST if self._is_quick else self._seconds)

    def run(self) -> Findings:
        counts = {name: self._count(name) for name in self._tests}
        findings, outcomes = Findings(), list[Outcome]()
        if most := max(counts.values()):
            sample = sample_of(self._evaluator, self._result, most, self._allowed())
            if not sample.population:
                return Findings(summary=["no point with results was found to test"])
            outcomes = self._perform(sample, counts)
        for name, test in self._tests.items():
            own = [outcome for outcome in outcomes if outcome.test == name]
            if any(outcome.tested.any() for outcome in own):
                self._add(findings, name, sample, own)
            else:
                why = "the points failed with it" if own else "that would have taken too long"
                findings.summary.append(f"not tested with {test.words}: {why}")
        if self._sweep.hysteresis and not self._in_lines and not findings.is_empty:
            findings.summary.append("only the first points of the lines were tested")
        if LATER not in self._tests and self._sweep.solver.get("transient") and self._sweep.phases:
            findings.summary.append(f"the transient was not tested: {why_not_longer(self._sweep)}")
        return findings

    def _count(self, name: str) -> int:
        """The number of points to plan for."""
        vector = max(self._vector * self._tests[name].effort, 1e-9)
        if not self._affords(vector):
            return 0
        aim = _QUICK_AIM if self._is_quick else self._seconds * self._threads
        most = _QUICK_POINTS[name] if self._is_quick else _MOST_POINTS
        if self._in_lines and self._evaluator.rows.count <= self._lanes:
            return most
        return min(most, self._lanes * max(1, int(aim / vector)))

    def _allowed(self) -> tuple[slice, ...] | None:
        """The points of a tile that can be computed on their own, if not all can."""
        rows = self._evaluator.rows
        if not rows.whole or self._in_lines:
            return None
        first = int(self._sweep.axes[rows.whole[0]].values.argmin())
        sides = dict(zip(rows.whole, [slice(first, first + 1), slice(0, 1)], strict=True))
        return tuple(sides.get(axis, slice(None)) for axis in range(len(rows.shape)))

    def _perform(self, sample: Sample, counts: dict[str, int]) -> list[Outcome]:
        each = [self._trials(name, sample, count) for name, count in counts.items()]
        each += each[1:] * (_LATER_PER_TIGHTER - 1)
        trials = [trial for turn in zip_longest(*each) for trial in turn if trial]
        tasks, outcomes = min(self._threads, len(trials)), list[Outcome]()

        def payload(batch: np.ndarray) -> tuple[list[Trial], float]:
            left = self._seconds - (time.perf_counter() - self._began)
            # In turns that go back and forth, so that a task does not get one test alone.
            turns = [(i % tasks, tasks - 1 - i % tasks)[i // tasks % 2] for i in range(len(trials))]
            return [x for x, turn in zip(trials, turns, strict=True) if turn in batch], max(left, 0)

        def receive(batch: np.ndarray, finished: list[Outcome]) -> int:
            outcomes.extend(finished)
            return 0

        task = Trials(self._sweep)
        sizer = TaskSizer(np.arange(tasks), 1, most=1)
        self._scheduler.run(Job(task, sizer, payload, receive), Progress(shown=False))
        return outcomes

    def _trials(self, name: str, sample: Sample, count: int) -> Iterator[Trial]:
        places, sweep = sample.places[:count], self._sweep
        names = [*(sweep.observe if name == TIGHTER else ()), *["phase"] * bool(sweep.phases)]
        # Where points are cheap, computing them again is quicker than finding them in a store.
        reading = self._lanes * sum(map(self._result.seconds_to_read, names))
        # Inferred points have no values, and those from elsewhere may differ for other reasons.
        is_read = reading <= self._vector and self._result.is_all_own and not sweep.refine
        stored = stored_at(self._result, names, places) if is_read and count else None
        vectors = max(1, int(_SHORTEST_TRIAL / max(self._vector_at_most, 1e-9)))
        size = min(self._lanes * vectors, self._evaluator.rows_per_call)
        if self._in_lines and self._evaluator.rows.count <= self._lanes:
            size = _MOST_POINTS
        for start in range(0, len(places), size):
            part = slice(start, min(start + size, len(places)))
            yield Trial(name, part, *self._points(places[part]), stored and select(stored, part))

    def _points(self, places: np.ndarray) -> tuple[Points, tuple[np.ndarray, ...]]:
        rows = self._evaluator.rows
        if not self._in_lines:
            axes = zip(self._sweep.axes, places.T, strict=False)
            points = {name: v[index] for axis, index in axes for name, v in axis.columns.items()}
            return points, (np.arange(len(places)),)
        across = (np.zeros(len(places), int), *places.T[rows.across])
        numbers = np.ravel_multi_index(across, (1, *(rows.shape[axis] for axis in rows.across)))
        lines, which = np.unique(numbers, return_inverse=True)
        return rows.points_at(lines), (which, *places.T[list(rows.whole)])

    def _add(self, findings: Findings, name: str, sample: Sample, own: list[Outcome]) -> None:
        size, words = len(sample.places), self._tests[name].words
        tested, relabelled = np.zeros((2, size), bool)
        changes = {observable: np.zeros(size) for observable in own[0].changes}
        for outcome in own:
            tested[outcome.part], relabelled[outcome.part] = outcome.tested, outcome.relabelled
            for observable, values in outcome.changes.items():
                changes[observable][outcome.part] = values
        if name == LATER:
            findings.add_longer(words, sample, tested, relabelled)
        else:
            labels = relabelled if self._sweep.phases else None
            findings.add_tighter(self._sweep, words, sample, tested, changes, labels)
