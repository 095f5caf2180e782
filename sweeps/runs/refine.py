"""Adaptive refinement on a scheduler and into a store.

The refinement itself is deterministic and knows nothing of stores. Every result that it asks for
goes into the store's journal, so a resumed run replays it and computes only what is new.
"""

import numpy as np

from ...storage.journal import Journal
from ...storage.store import Store
from ..description.sweep import Sweep
from ..evaluation.computation import Computation, Values, select
from ..scheduling.progress import Progress
from ..scheduling.threads import Scheduler
from . import lattice as refinement
from .point_lists import evaluate_rows


def check_refinable(sweep: Sweep) -> None:
    refinement.check(sweep)


def refine_in_memory(computation: Computation, scheduler: Scheduler, progress: Progress) -> Values:
    check_refinable(computation.sweep)
    evaluate = _Evaluate(computation, scheduler, progress, None)
    fill = refinement.refine(computation.sweep, computation.variables, evaluate)
    return fill(computation.rows.everything)


def refine_into_store(
    computation: Computation,
    store: Store,
    tiles: np.ndarray,
    scheduler: Scheduler,
    progress: Progress,
) -> int:
    """Write these tiles. Returns the number of points that had to be computed."""
    evaluate = _Evaluate(computation, scheduler, progress, Journal(store))
    fill = refinement.refine(computation.sweep, computation.variables, evaluate)
    for tile in tiles.tolist():
        if not store.is_committed(tile):
            store.write_tile(tile, fill(store.tiling.box(tile)))
        progress.refresh()
    return progress.done


class _Evaluate:
    """Results by a point's index in C order: from the journal if they are there."""

    def __init__(
        self,
        computation: Computation,
        scheduler: Scheduler,
        progress: Progress,
        journal: Journal | None,
    ) -> None:
        self._computation, self._scheduler = computation, scheduler
        self._progress, self._journal = progress, journal
        progress.total, progress.open_ended = 0, True
        entries = [(np.empty(0, np.int64), computation.allocate((0,)))]
        entries += journal.entries() if journal else []
        indices = np.concatenate([indices for indices, _ in entries])
        self._known, first = np.unique(indices, return_index=True)
        self._values = {
            name: np.concatenate([values[name] for _, values in entries])[first]
            for name in computation.variables
        }

    def __call__(self, indices: np.ndarray) -> Values:
        place = np.searchsorted(self._known, indices)
        known = place < len(self._known)
        known[known] = self._known[place[known]] == indices[known]
        new = self._compute(indices[~known])
        if not known.any():
            return new
        results = self._computation.allocate(indices.shape)
        for name, old in select(self._values, place[known]).items():
            results[name][known], results[name][~known] = old, new[name]
        return results

    def _compute(self, indices: np.ndarray) -> Values:
        def keep(rows: np.ndarray, values: Values) -> None:
            if self._journal is not None:
                self._journal.append(indices[rows], values)

        self._progress.total += len(indices)
        self._progress.refresh()
        return evaluate_rows(
            self._computation,
            indices.shape,
            lambda rows: self._computation.rows.points_at(indices[rows]),
            self._scheduler,
            self._progress,
            keep,
        )
