"""The task that computes some points of a sample again, and compares them where it runs."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...kernels.runtime.cancel import Cancel, Cancelled
from ...kernels.runtime.kernel import NotCompiled, without_compiling
from ...kernels.status import is_computed
from ..description.sweep import Sweep
from ..evaluation.rows import Points, Results
from .movement import relative_changes
from .rerun import SIZE, rerun_for
from .settings import TIGHTER


class Trial(NamedTuple):
    test: str  # a key of `tests_of`
    part: slice  # of the sample
    points: Points
    within: tuple[np.ndarray, ...]  # where each point is among the results of `points`
    stored: Results | None  # if None, the points are first computed as the sweep has them


class Outcome(NamedTuple):
    test: str
    part: slice
    tested: np.ndarray  # whether both runs have results
    relabelled: np.ndarray
    changes: dict[str, np.ndarray]


@dataclass(frozen=True)
class Trials:
    """It works through its trials for so many seconds, and returns those that it has finished."""

    sweep: Sweep

    def prepare(self) -> None:
        """Nothing may be compiled for a check."""

    def __call__(self, payload: tuple[Sequence[Trial], float], cancel: Cancel) -> list[Outcome]:
        trials, seconds = payload
        outcomes, stop, finished = list[Outcome](), Cancel(), threading.Event()
        threading.Thread(target=_stop_after, args=(seconds, stop, cancel, finished)).start()
        try:
            with suppress(Cancelled):
                for trial in trials:
                    if stop.is_set():
                        break
                    with suppress(NotCompiled):
                        outcomes.append(self._run(trial, stop))
        finally:
            finished.set()
        return outcomes

    def _run(self, trial: Trial, stop: Cancel) -> Outcome:
        def computed(test: str | None) -> Results:
            results = rerun_for(self.sweep, test)(trial.points, stop)
            return {name: values[trial.within] for name, values in results.items()}

        with without_compiling() as refused:
            old = trial.stored or computed(None)
            new = computed(trial.test)
        tested = is_computed(new["status"]) & is_computed(old.get("status", new["status"]))
        relabelled = old["phase"] != new["phase"] if "phase" in new else np.zeros_like(tested)
        sizes = {name: new[SIZE + name] for name in self.sweep.observe}
        changes = relative_changes(self.sweep, old, new, sizes) if trial.test == TIGHTER else {}
        if refused:  # by an analysis after the main run, whose NaN then says nothing
            has_moved = relabelled | np.any([change == 1 for change in changes.values()], axis=0)
            for name in self.sweep.observe:
                tested &= ~(has_moved & np.isnan(new[name]).reshape(len(tested), -1).any(axis=1))
        return Outcome(trial.test, trial.part, tested, relabelled, changes)


def _stop_after(seconds: float, stop: Cancel, cancel: Cancel, finished: threading.Event) -> None:
    """A kernel watches one flag, which both the time and an interrupt must set."""
    glances = int(seconds // 0.1) + 1
    for _ in range(glances):
        if finished.wait(seconds / glances) or cancel.is_set():
            break
    stop.set()
