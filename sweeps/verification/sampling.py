"""Drawing points of a result: half of them at random, and half beside another phase.

Few random points lie near a boundary, yet that is where labels change.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...models.graph import rules
from ...storage.tiling import Box


@dataclass(frozen=True)
class Sample:
    """Any first part of it is a fair sample too."""

    places: np.ndarray  # (point, dimension)
    beside: np.ndarray  # whether each touches another phase
    share_beside: float  # of all the points that could have been drawn
    population: int  # their number

    def share(self, hit: np.ndarray, tested: np.ndarray) -> float:
        """Estimate the share of all points that would be hit, from those that were tested."""
        strata = [(self.beside, self.share_beside), (~self.beside, 1 - self.share_beside)]
        return sum(
            weight * float(hit[own & tested].mean())
            for own, weight in strata
            if (own & tested).any()
        )


def touches_another(phases: np.ndarray, dims: Sequence[object]) -> np.ndarray:
    touches = np.zeros(phases.shape, bool)
    for axis, dim in enumerate(dims):
        if dim not in ("point", "direction"):
            phase, mark = np.moveaxis(phases, axis, 0), np.moveaxis(touches, axis, 0)
            unlike = (phase[1:] != phase[:-1]) & (np.minimum(phase[1:], phase[:-1]) >= rules.OTHER)
            mark[1:] |= unlike
            mark[:-1] |= unlike
    return touches


def draw(
    boxes: Iterable[Box],
    candidates: Callable[[Box], tuple[np.ndarray, np.ndarray]],
    count: int,
    seed: int = 0,
) -> Sample:
    """`candidates` marks the points of a box that may be drawn, and those beside another phase."""
    random = np.random.default_rng(seed)
    # Each point draws a number, and the smallest win. Only those of a box that could are made.
    keys: list[list[np.ndarray]] = [[], []]
    places: list[list[np.ndarray]] = [[], []]
    totals = [0, 0]
    for box in boxes:
        allowed, beside = map(np.atleast_1d, candidates(box))
        for kind, marks in enumerate([allowed & ~beside, allowed & beside]):
            flat = np.flatnonzero(marks)
            chosen = flat[random.choice(len(flat), min(count, len(flat)), replace=False)]
            gaps = random.exponential(size=len(chosen)) / (len(flat) - np.arange(len(chosen)))
            indices = np.column_stack(np.unravel_index(chosen, marks.shape))[:, : len(box)]
            keys[kind].append(np.cumsum(gaps))
            places[kind].append(indices + np.array([side.start for side in box], int))
            totals[kind] += len(flat)
    inner, outer = (
        np.concatenate(found)[np.argsort(np.concatenate(key))[:count]]
        for key, found in zip(keys, places, strict=True)
    )
    turns = np.concatenate([np.arange(len(inner)), np.arange(len(outer))])
    order = np.argsort(turns, kind="stable")[:count]
    return Sample(
        np.concatenate([inner, outer])[order],
        order >= len(inner),
        totals[1] / max(sum(totals), 1),
        sum(totals),
    )
