"""Boundaries and levels of a two-dimensional slice, as ordered curves.

The slice is read in overlapping blocks. Pieces are traced in index coordinates, where the ends that
meet at a block's edge coincide, then joined and mapped through the axes' scales.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import xarray as xr
from contourpy import contour_generator

from ...models.errors import InputError, suggestion
from ...storage.flags import flag_meanings
from ..results import fields, slices

BLOCK = 1024


@dataclass(frozen=True, eq=False)
class Curve:
    """An ordered line through the plane of two axes. A closed one repeats its first point."""

    axes: tuple[str, str]
    x: np.ndarray
    y: np.ndarray
    between: tuple[str, str] | None = None  # the two phases; None for a level

    @property
    def closed(self) -> bool:
        return bool(self.x[0] == self.x[-1] and self.y[0] == self.y[-1])


def contours(
    ds: xr.Dataset,
    variable: str = "phase",
    level: float | None = None,
    between: Sequence[str] = (),
    x: str | None = None,
) -> list[Curve]:
    """Trace the boundaries of a label, or the `level` (default 0) of anything else."""
    root = fields.expression(ds, variable)
    if fields.result_dim(ds, root):
        raise InputError(f"{variable} is a vector: choose one entry, as in {variable}[0]")
    x, y = plane(ds, x)
    ds = slices.ascending(ds.squeeze([d for d in fields.grid_dims(ds) if d not in (x, y)]), (x, y))
    names = flag_meanings(ds[variable].attrs) if variable in ds else {}
    if names and level is not None:
        raise InputError(f"{variable} is a label and has no levels")
    if level is not None and not np.isfinite(level):
        raise InputError(f"the level must be a finite number, not {level}")
    between = [between] if isinstance(between, str) else list(between)
    _check_between(between, variable, [n for n in names.values() if n not in fields.HOLES])

    pieces: dict[tuple[str, str] | None, list[np.ndarray]] = defaultdict(list)
    for i, j in product(range(0, ds.sizes[x] - 1, BLOCK), range(0, ds.sizes[y] - 1, BLOCK)):
        block = ds.isel({x: slice(i, i + BLOCK + 1), y: slice(j, j + BLOCK + 1)})
        z = fields.field(block, variable).broadcast_like(block[x] * block[y])
        data = z.transpose(y, x).values
        if names:
            holes = np.isin(data, fields.flag_codes(z, fields.HOLES)) | ~np.isin(data, list(names))
            for (a, b), line in _phase_pieces(data, holes):
                if set(between) <= {names[a], names[b]}:
                    pieces[names[a], names[b]].append(line + (i, j))
        else:
            lines = _lines(data.astype(float), ~np.isfinite(data), level or 0.0)
            pieces[None] += [line + (i, j) for line in lines]
    return [
        Curve(
            (x, y),
            slices.coordinates_at(ds[x], line[:, 0]),
            slices.coordinates_at(ds[y], line[:, 1]),
            pair,
        )
        for pair, lines in pieces.items()
        for line in _join(lines)
    ]


def plane(ds: xr.Dataset, x: str | None = None) -> tuple[str, str]:
    free = [dim for dim in fields.grid_dims(ds) if ds.sizes[dim] > 1]
    if len(free) != 2 or {"point", "direction"} & set(free):
        advice = ": select a value on the others" if len(free) > 2 else ""
        raise InputError(f"curves need a slice with two grid axes, not ({', '.join(free)}){advice}")
    if x not in (None, *free):
        raise InputError(f"x must be {' or '.join(free)}, not {x}")
    return (free[1], free[0]) if x == free[1] else (free[0], free[1])


def _check_between(between: list[str], variable: str, phases: list[str]) -> None:
    if between and not phases:
        raise InputError(f"{variable} is not a label, so nothing lies between its phases")
    if len(between) > 2 or len(set(between)) < len(between):
        raise InputError("a boundary lies between two different phases: name one or two")
    for name in between:
        if name not in phases:
            raise InputError(
                f"{name} is not a phase{suggestion(name, phases) or '.'} "
                f"The phases are {', '.join(phases)}"
            )


def _lines(z: np.ndarray, mask: np.ndarray, level: float) -> list[np.ndarray]:
    masked = np.ma.array(np.where(mask, 0.0, z), mask=mask)
    tracer = contour_generator(z=masked, corner_mask=False, line_type="Separate")
    return [np.asarray(line) for line in tracer.lines(level)]


def _phase_pieces(
    labels: np.ndarray, holes: np.ndarray
) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
    """Yield (pair of codes, line). A boundary crosses half way between two unlike points."""
    around = [np.s_[:-1, :-1], np.s_[:-1, 1:], np.s_[1:, 1:], np.s_[1:, :-1]]
    a, b, c, d = (labels[corner] for corner in around)
    whole = ~np.logical_or.reduce([holes[corner] for corner in around])
    rows, columns = np.nonzero(whole & ((a != b) | (b != c) | (c != d)))
    corners = np.stack([codes[rows, columns] for codes in (a, b, c, d)], axis=1).astype(int)
    ordered = np.sort(corners, axis=1)
    junction = (np.diff(ordered, axis=1) > 0).sum(axis=1) > 1

    for low, high in np.unique(ordered[~junction][:, [0, 3]], axis=0).tolist():
        for line in _lines(labels == high, (labels != low) & (labels != high), 0.5):
            yield (low, high), line

    # Where three or four phases share a cell, their boundaries meet at its centre.
    sides = [(0.5, 0.0), (1.0, 0.5), (0.5, 1.0), (0.0, 0.5)]
    for row, column, codes in zip(
        rows[junction], columns[junction], corners[junction].tolist(), strict=True
    ):
        for side, one, other in zip(sides, codes, codes[1:] + codes[:1], strict=True):
            if one != other:
                line = np.array([side, (0.5, 0.5)]) + (column, row)
                yield (min(one, other), max(one, other)), line


def _join(pieces: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Chain the pieces whose ends coincide."""

    def key(point: np.ndarray) -> tuple[int, int]:
        return round(point[0] * 1e7), round(point[1] * 1e7)

    ends = defaultdict(list)
    for number, piece in enumerate(pieces):
        ends[key(piece[0])].append(number)
        ends[key(piece[-1])].append(number)
    unused = set(range(len(pieces)))
    for number, line in enumerate(pieces):
        if number not in unused:
            continue
        unused.remove(number)
        for _ in range(2):  # grow the tail, turn round, and grow the other end
            chain = [line]
            while following := [n for n in ends[key(chain[-1][-1])] if n in unused]:
                unused.remove(following[0])
                piece = pieces[following[0]]
                chain.append(piece[1:] if key(piece[0]) == key(chain[-1][-1]) else piece[-2::-1])
            line = np.concatenate(chain)[::-1]
        if key(line[0]) == key(line[-1]):
            line[-1] = line[0]
        # A level that runs exactly through a grid point visits it twice.
        line = line[np.r_[True, np.diff(line, axis=0).any(axis=1)]]
        if len(line) > 1:
            yield line if tuple(line[0]) <= tuple(line[-1]) else line[::-1]
