"""Adaptive refinement on a scheduler and into a store.

The refinement itself is deterministic and knows nothing of stores. Every result that it asks for
goes into the store's journal, so a resumed run replays it and computes only what is new.
"""

import numpy as np

from ...storage.journal import Journal
from ...storage.store import Store
from ..evaluation.evaluator import Evaluator
from ..evaluation.rows import Results, select
from ..reuse.reuse import Reuse
from ..scheduling.job import Scheduler
from ..scheduling.progress import Progress
from . import lattice
from .point_lists import evaluate_numbered


def refine_in_memory(
    evaluator: Evaluator, scheduler: Scheduler, progress: Progress, reuse: Reuse | None
) -> Results:
    lattice.check_refinable(evaluator.sweep)
    evaluate = _Evaluate(evaluator, scheduler, progress, None, reuse)
    fill = lattice.refine(evaluator.sweep, evaluator.variables, evaluate)
    return fill(evaluator.rows.everything)


def refine_into_store(
    evaluator: Evaluator,
    store: Store,
    tiles: np.ndarray,
    scheduler: Scheduler,
    progress: Progress,
    reuse: Reuse | None,
) -> int:
    """Write these tiles. Returns the number of points that had to be computed."""
    evaluate = _Evaluate(evaluator, scheduler, progress, Journal(store), reuse)
    fill = lattice.refine(evaluator.sweep, evaluator.variables, evaluate)
    for tile in tiles.tolist():
        if not store.is_committed(tile):
            store.write_tile(tile, fill(store.tiling.box(tile)))
        progress.refresh()
    return progress.done - progress.reused


class _Evaluate:
    """Results by a point's index in C order: from the journal if they are there."""

    def __init__(
        self,
        evaluator: Evaluator,
        scheduler: Scheduler,
        progress: Progress,
        journal: Journal | None,
        reuse: Reuse | None,
    ) -> None:
        self._evaluator, self._scheduler = evaluator, scheduler
        self._progress, self._journal, self._reuse = progress, journal, reuse
        progress.total, progress.open_ended = 0, True
        entries = [(np.empty(0, np.int64), evaluator.allocate((0,)))]
        entries += journal.entries() if journal else []
        indices = np.concatenate([indices for indices, _ in entries])
        self._known, first = np.unique(indices, return_index=True)
        self._values = {
            name: np.concatenate([values[name] for _, values in entries])[first]
            for name in evaluator.variables
        }

    def __call__(self, indices: np.ndarray) -> Results:
        place = np.searchsorted(self._known, indices)
        known = place < len(self._known)
        known[known] = self._known[place[known]] == indices[known]
        new = self._compute(indices[~known])
        if not known.any():
            return new
        results = self._evaluator.allocate(indices.shape)
        for name, old in select(self._values, place[known]).items():
            results[name][known], results[name][~known] = old, new[name]
        return results

    def _compute(self, indices: np.ndarray) -> Results:
        self._progress.total += len(indices)
        self._progress.refresh()
        keep = self._journal.append if self._journal else None
        return evaluate_numbered(
            self._evaluator, indices, self._reuse, self._scheduler, self._progress, keep
        )
