"""What part of a result is in view, and reading no more than that."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..diagrams.results import fields, slices

MOST_CELLS = 512  # along a side of the map, which has about as many pixels
MOST_DOTS = 20_000
_FIRST_CHUNKS = 400  # that the first picture of a view may take from a store
_MORE_CHUNKS = 9  # times as many for each later one
_CHUNKS_PER_READ = 256  # between two looks at whether the view is still wanted

Range = tuple[float, float]


class Superseded(Exception):
    """The user has asked for something else since."""


@dataclass(frozen=True)
class View:
    variable: str
    sides: tuple[str, ...]  # across and up; with one, the variable goes up
    at: Mapping[str, int]  # the index along each of the other dimensions
    ranges: tuple[Range, ...]  # of the sides


class Picture(NamedTuple):
    """A view's cells as (row, column), or its dots."""

    ds: xr.Dataset
    view: View
    coordinates: list[np.ndarray]  # for each side: of the columns and rows, or of the dots
    indices: dict[str, np.ndarray]  # the same, along each dimension that varies
    extents: list[Range] | None  # the outer edges of the cells; None for dots
    values: np.ndarray
    status: np.ndarray
    is_final: bool  # else a finer one follows
    is_thinned: bool

    def point_at(self, x: float, y: float) -> dict[str, int] | None:
        """The indices of the cell at these coordinates, or of the nearest dot."""
        view, found = self.view, dict(self.view.at)
        if not self.values.size:
            return None
        if self.extents:
            for side, value, extent in zip(view.sides, (x, y), self.extents, strict=True):
                if not 0 <= (part := _part(self.ds[side], value, extent)) < 1:
                    return None
                found[side] = int(self.indices[side][int(part * len(self.indices[side]))])
            return found
        sides = zip(view.sides, self.coordinates, (x, y), view.ranges, strict=False)
        apart = sum(
            (_part(self.ds[side], dots, ends) - _part(self.ds[side], value, ends)) ** 2
            for side, dots, value, ends in sides
        )
        return found | {dim: int(index[np.argmin(apart)]) for dim, index in self.indices.items()}


def is_log(axis: xr.DataArray) -> bool:
    return slices.is_log(axis) and bool(axis.values[0] > 0)


def _part(axis: xr.DataArray, value: float | np.ndarray, ends: Range) -> np.ndarray:
    """How far along the screen a value lies between the ends."""
    low, high = slices.to_scale(ends, is_log(axis))
    return (slices.to_scale(value, is_log(axis)) - low) / (high - low)


def sides_of(ds: xr.Dataset) -> list[str]:
    """What can go along a side: the axes and the columns of [points] that have several values."""
    dims = [dim for dim in fields.grid_dims(ds) if ds.sizes[dim] > 1 and dim != "direction"]
    columns = [str(x) for x, c in ds.coords.items() if c.dims == ("point",) and x != "point"]
    columns = [name for name in columns if np.ptp(ds[name].values) > 0] or ["point"]
    return [name for dim in dims for name in (columns if dim == "point" else [dim])]


def variables_of(ds: xr.Dataset) -> list[str]:
    names = ["phase", *fields.observables(ds), *fields.BOOKKEEPING]
    usable = (name for name in names if name in ds and ds[name].dtype.kind in "fiub")
    return [x for x in dict.fromkeys(usable) if {*ds[x].dims} >= {*fields.grid_dims(ds)}]


def _edges(axis: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The order of an axis's values, and the edges of their cells in its own scale."""
    order = np.argsort(axis.values, kind="stable")
    grid = slices.to_scale(axis.values[order], is_log(axis))
    middles = (grid[1:] + grid[:-1]) / 2
    return order, np.r_[2 * grid[0] - middles[0], middles, 2 * grid[-1] - middles[-1]]


def _unscaled(axis: xr.DataArray, low: float, high: float) -> Range:
    return (math.exp(low), math.exp(high)) if is_log(axis) else (float(low), float(high))


def whole_range(axis: xr.DataArray) -> Range:
    if axis.dims != ("point",):
        return _unscaled(axis, *_edges(axis)[1][[0, -1]])
    low, high = slices.to_scale([axis.values.min(), axis.values.max()], is_log(axis))
    return _unscaled(axis, low - 0.03 * (high - low), high + 0.03 * (high - low))


def _cells(axis: xr.DataArray, ends: Range, most: int) -> tuple[np.ndarray, Range, bool]:
    """Indices for equal cells that cover the range, their outer edges, and whether any is left
    out. The points of an uneven axis take several cells each."""
    order, edges = _edges(axis)
    low, high = slices.to_scale(ends, is_log(axis))
    first = int(np.clip(np.searchsorted(edges, low, "right") - 1, 0, len(order) - 1))
    last = int(np.clip(np.searchsorted(edges, high), first + 1, len(order)))
    widths = np.diff(edges[first : last + 1])
    start, stop, count = edges[first], edges[last], last - first
    if count > most or np.ptp(widths) > 1e-3 * widths[0]:
        count = most if last - first > most else MOST_CELLS
        if max(start, low) < min(stop, high):
            start, stop = max(start, low), min(stop, high)
    middles = start + (np.arange(count) + 0.5) * (stop - start) / count
    chosen = np.clip(np.searchsorted(edges, middles) - 1, first, last - 1)
    return order[chosen], _unscaled(axis, start, stop), len(np.unique(chosen)) < last - first


def _chunks(ds: xr.Dataset, dim: str, index: np.ndarray) -> int:
    """How many chunks of a store these indices reach along one dimension."""
    size = ds["status"].encoding.get("preferred_chunks", {}).get(dim, ds.sizes[dim])
    return len(np.unique(index // size))


def _read(
    ds: xr.Dataset, view: View, indices: dict[str, np.ndarray], is_stale: Callable[[], bool]
) -> list[np.ndarray]:
    """The variable and the status at all combinations of the indices, in bands of few chunks."""
    distinct = {dim: np.unique_inverse(index) for dim, index in indices.items()}
    wanted = {dim: each.values for dim, each in distinct.items()}
    first, chunks = next(iter(wanted)), [_chunks(ds, *each) for each in wanted.items()]
    bands = min(chunks[0], -(-math.prod(chunks) // _CHUNKS_PER_READ))
    # The status goes first: a tile that it calls finished has its values by then.
    read: dict[str, list[np.ndarray]] = {"status": [], view.variable: []}
    for band in np.array_split(wanted[first], bands):
        for name, parts in read.items():
            if is_stale():
                raise Superseded
            part = ds[name].variable.isel({**view.at, **wanted, first: band}, missing_dims="ignore")
            parts.append(part.compute().transpose(*wanted).values)
    spread = np.ix_(*(each.inverse_indices for each in distinct.values()))
    return [np.concatenate(read[name])[spread] for name in (view.variable, "status")]


def pictures(ds: xr.Dataset, view: View, is_stale: Callable[[], bool]) -> Iterator[Picture]:
    """Ever finer ones. A vast store has a chunk for each few pixels, so the first is coarse."""
    if len(view.sides) < 2 or any(ds[side].dims == ("point",) for side in view.sides):
        yield _dots(ds, view, is_stale)
        return

    def cells(most: list[int]) -> list[tuple[np.ndarray, Range, bool]]:
        return list(map(_cells, (ds[side] for side in view.sides), view.ranges, most))

    finest, budget = cells([MOST_CELLS] * 2), _FIRST_CHUNKS
    chunks = [_chunks(ds, side, each[0]) for side, each in zip(view.sides, finest, strict=True)]
    while True:
        is_final = math.prod(chunks) <= 2 * budget
        along = max(math.isqrt(budget), budget // min(chunks))
        chosen = finest if is_final else cells([along if n > along else MOST_CELLS for n in chunks])
        indices = {side: each[0] for side, each in zip(view.sides, chosen, strict=True)}
        values, status = (array.T for array in _read(ds, view, indices, is_stale))
        coordinates = [ds[side].values[index] for side, index in indices.items()]
        extents, is_thinned = [each[1] for each in chosen], any(each[2] for each in chosen)
        yield Picture(ds, view, coordinates, indices, extents, values, status, is_final, is_thinned)
        if is_final:
            return
        budget *= _MORE_CHUNKS


def _dots(ds: xr.Dataset, view: View, is_stale: Callable[[], bool]) -> Picture:
    inside: dict[str, np.ndarray] = {}
    for side, (low, high) in zip(view.sides, view.ranges, strict=True):
        dim, values = str(ds[side].dims[0]), ds[side].values
        inside[dim] = inside.get(dim, True) & (low <= values) & (values <= high)
    indices, most = {dim: np.flatnonzero(marks) for dim, marks in inside.items()}, MOST_DOTS
    count = math.prod(map(len, indices.values()))
    for left, dim in zip(
        range(len(indices), 0, -1), sorted(indices, key=ds.sizes.__getitem__), strict=True
    ):
        indices[dim] = indices[dim][slices.spread(len(indices[dim]), int(most ** (1 / left)))]
        most //= max(len(indices[dim]), 1)
    values, status = _read(ds, view, indices, is_stale) if count else np.empty((2, 0))
    grids = np.meshgrid(*indices.values(), indexing="ij")
    indices = {dim: grid.ravel() for dim, grid in zip(indices, grids, strict=True)}
    coordinates = [ds[side].values[indices[str(ds[side].dims[0])]] for side in view.sides]
    return Picture(
        ds,
        view,
        coordinates,
        indices,
        None,
        values.ravel(),
        status.ravel(),
        True,
        values.size < count,
    )
