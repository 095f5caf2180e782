"""Adaptive refinement: compute a coarse lattice, then only what lies along the boundaries.

The lattice of level l holds every 2^l-th index of each axis, and the last. A point that was not
computed has the phase of its parent, the point at or below it on the next coarser lattice. So only
computed points take memory. When a level is done, no cell of its lattice has unlike corners unless
all of them were computed. Nothing here is random: a resumed run asks for the same points again.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ...kernels.status import Status
from ...models.errors import InputError
from ...models.graph.rules import FAILED

if TYPE_CHECKING:
    from ..description.sweep import Sweep
    from ..evaluation.evaluator import Variable
    from ..evaluation.rows import Results

# The computed points are held in memory until the tiles are written.
MOST_COARSE = 2**25
# An axis this short is a set of panels. Refining along it would compute in full every region that
# differs between two panels, and would guess one panel from its neighbours.
MOST_PANELS = 8


def check_refinable(sweep: Sweep) -> None:
    if not sweep.phases:
        raise InputError("[refine] follows the boundaries of phases, so it needs [classify] rules")
    if sweep.hysteresis:
        raise InputError("[refine] cannot skip points with [hysteresis]: each starts from the last")
    lattices = _Lattices(sweep)
    if not any(lattices.refined):
        raise InputError(
            "[refine] needs a [grid] axis with three or more values in rising or falling order"
        )
    if (coarse := math.prod(lattices.shape_at(lattices.top))) > MOST_COARSE:
        raise InputError(
            f"[refine] levels: the coarse grid would have {coarse:,} points, and at most "
            f"{MOST_COARSE:,} are allowed: raise levels"
        )


def refine(
    sweep: Sweep, variables: Mapping[str, Variable], evaluate: Callable[[np.ndarray], Results]
) -> Callable[[tuple[slice, ...]], Results]:
    """Compute what is needed, and return a function that gives all variables in a box of the grid.

    `evaluate` takes flat indices into the grid.
    """
    lattices = _Lattices(sweep)
    known = _Computed(lattices, evaluate)
    coarse = lattices.shape_at(lattices.top)
    known.add(lattices.flat(np.indices(coarse, sparse=True), lattices.top).ravel(), lattices.top)
    for level in reversed(range(lattices.top)):
        fresh = _inside_mixed_cells(known, level)
        while fresh.size:
            expected = known.phase_at(fresh, level)
            known.add(fresh, level)
            fresh = _unlike_neighbours(
                known, fresh[known.phase_at(fresh, level) != expected], level
            )
    results = {name: np.concatenate([batch[name] for batch in known.batches]) for name in variables}
    known.batches.clear()

    def fill(box: tuple[slice, ...]) -> Results:
        indices = [np.arange(*side.indices(n)) for side, n in zip(box, sweep.shape, strict=True)]
        place, found = known.find(lattices.flat(np.ix_(*indices), 0), 0)
        blank = {"status": Status.INFERRED, "phase": known.phase_in(indices, 0)}
        if sweep.settles and not sweep.classify:
            blank["regime"] = blank["phase"]
        filled = {}
        for name, variable in variables.items():
            shape = found.shape + results[name].shape[1:]
            filled[name] = np.full(shape, blank.get(name, variable.fill), variable.dtype)
            filled[name][found] = results[name][known.rows[place[found]]]
        return filled

    return fill


class _Lattices:
    """Index arithmetic. A position counts the points of one level's lattice along each axis."""

    def __init__(self, sweep: Sweep) -> None:
        self.shape = sweep.shape
        # Neighbours in a table of points, or in an unordered list, say nothing about each other.
        steps = [np.diff(axis.values) for axis in sweep.axes]
        lengths = [
            axis.size if axis.name != "point" and ((step > 0).all() or (step < 0).all()) else 0
            for axis, step in zip(sweep.axes, steps, strict=True)
        ]
        least = MOST_PANELS + 1 if max(lengths, default=0) > MOST_PANELS else 3
        self.refined = [length >= least for length in lengths]
        self.top = min(sweep.refine, max(self.shape, default=1).bit_length())

    def _axes(
        self, arrays: Sequence[np.ndarray], level: int
    ) -> Iterator[tuple[np.ndarray, int, int]]:
        for array, size, refined in zip(arrays, self.shape, self.refined, strict=True):
            yield array, size - 1, 2**level if refined else 1

    def shape_at(self, level: int) -> tuple[int, ...]:
        last = self.positions(np.array(math.prod(self.shape) - 1), level)
        return tuple(int(position) + 1 for position in last)

    def positions(self, flat: np.ndarray, level: int) -> list[np.ndarray]:
        indices = np.unravel_index(flat, self.shape)
        return [-(-index // stride) for index, _, stride in self._axes(indices, level)]

    def flat(self, positions: Sequence[np.ndarray], level: int) -> np.ndarray:
        """A position beyond an end of its axis counts as that end."""
        indices = tuple(p * stride for p, _, stride in self._axes(positions, level))
        return np.ravel_multi_index(indices, self.shape, mode="clip")

    def floor(self, indices: Sequence[np.ndarray], level: int) -> list[np.ndarray]:
        return [
            np.where(index == last, last, index // stride * stride)
            for index, last, stride in self._axes(indices, level)
        ]

    def around(self, flat: np.ndarray, level: int, steps: Sequence[int]) -> Iterator[np.ndarray]:
        """Yield the points moved by each combination of `steps` along the refined axes."""
        positions = self.positions(flat, level)
        for move in product(*(steps if refined else [0] for refined in self.refined)):
            yield self.flat([p + step for p, step in zip(positions, move, strict=True)], level)


class _Computed:
    """The computed points, sorted by flat index, each with the level that asked for it."""

    def __init__(self, lattices: _Lattices, evaluate: Callable[[np.ndarray], Results]) -> None:
        self.lattices, self._evaluate = lattices, evaluate
        self.batches: list[Results] = []
        self.flat, self.rows = np.empty(0, np.int64), np.empty(0, np.int64)
        self.phase, self.level = np.empty(0, np.int8), np.empty(0, np.int8)

    def add(self, flat: np.ndarray, level: int) -> None:
        """Compute these points, which are new and sorted."""
        self.batches.append(self._evaluate(flat))
        at = np.searchsorted(self.flat, flat)
        self.rows = np.insert(self.rows, at, len(self.rows) + np.arange(len(flat)))
        self.flat = np.insert(self.flat, at, flat)
        self.phase = np.insert(self.phase, at, self.batches[-1]["phase"])
        self.level = np.insert(self.level, at, level)

    def find(self, flat: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Finer levels are ignored: what they learn must not change what their parents implied."""
        place = np.minimum(np.searchsorted(self.flat, flat), len(self.flat) - 1)
        return place, (self.flat[place] == flat) & (self.level[place] >= level)

    def new_among(self, batches: list[np.ndarray]) -> np.ndarray:
        flat = np.unique(np.concatenate(batches))
        return flat[~self.find(flat, 0)[1]]

    def phase_at(self, flat: np.ndarray, level: int) -> np.ndarray:
        place, found = self.find(flat, level)
        phase = self.phase[place]
        if not found.all():
            shape = self.lattices.shape
            parents = self.lattices.floor(np.unravel_index(flat[~found], shape), level + 1)
            phase[~found] = self.phase_at(np.ravel_multi_index(parents, shape), level + 1)
        return phase

    def phase_in(self, indices: Sequence[np.ndarray], level: int) -> np.ndarray:
        """`phase_at` for a whole box, looking each parent up once."""
        place, found = self.find(self.lattices.flat(np.ix_(*indices), 0), level)
        if found.all():
            return self.phase[place]
        parents = [np.unique_inverse(index) for index in self.lattices.floor(indices, level + 1)]
        coarse = self.phase_in([parent.values for parent in parents], level + 1)
        implied = coarse[np.ix_(*(parent.inverse_indices for parent in parents))]
        return np.where(found, self.phase[place], implied)


def _inside_mixed_cells(known: _Computed, level: int) -> np.ndarray:
    """Subdivide the cells of the level above whose corners disagree, or failed."""
    lattices = known.lattices
    mixed = known.phase == FAILED  # a failure is never inferred
    for corner in lattices.around(known.flat, level + 1, (0, 1)):
        mixed |= known.phase_at(corner, level + 1) != known.phase
    return known.new_among(list(lattices.around(known.flat[mixed], level, (0, 1, 2))))


def _unlike_neighbours(known: _Computed, surprises: np.ndarray, level: int) -> np.ndarray:
    """Follow a boundary that has entered a cell whose corners agreed."""
    phase = known.phase_at(surprises, level)
    neighbours = known.lattices.around(surprises, level, (-1, 0, 1))
    return known.new_among([flat[known.phase_at(flat, level) != phase] for flat in neighbours])
