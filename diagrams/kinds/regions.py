"""The finish of a phase map. `labels` has the dimensions (y, x)."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import xarray as xr
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from numpy.lib.stride_tricks import sliding_window_view

from ..figure import style
from ..results import fields, slices

SEARCH = 60  # the room for a name is looked for on a raster of this many cells a side


def has_thin_parts(labels: xr.DataArray) -> bool:
    """Whether most of some phase is narrower than three cells, or than a 50th of the map."""
    up, across = (max(1, size // 100) for size in labels.shape)
    if max(labels.shape) < 12:  # the cells are wide enough
        return False
    for code in set(np.unique(labels.values)) - set(fields.flag_codes(labels, fields.HOLES)):
        inside = labels.values == code
        core = _shrunk(np.pad(inside, [(up, up), (across, across)], "edge"), up, across)
        if (inside & ~_shrunk(~core, up, across)[up:-up, across:-across]).sum() < inside.sum() / 2:
            return True
    return False


def fill_to_boundaries(ax: Axes, labels: xr.DataArray, colours: dict[int, Any]) -> None:
    """Boundaries cut the corners of cells, where a coarse grid would show the wrong colour."""
    if max(labels.shape) > 300:
        return
    y, x = (labels[dim] for dim in labels.dims)
    holes = np.isin(labels.values, fields.flag_codes(labels, fields.HOLES))
    for code, colour in colours.items():
        inside: Any = np.ma.array(labels.values == code, mask=holes, dtype=float)
        tracer = contour_generator(z=inside, corner_mask=False, fill_type="ChunkCombinedCode")
        (points,), (steps,) = cast(Any, tracer.filled(0.5, 2))
        if points is not None:
            corners = np.column_stack(list(map(slices.coordinates_at, (x, y), points.T)))
            ax.add_artist(PathPatch(Path(corners, steps), facecolor=colour, linewidth=0))


def write_names(ax: Axes, labels: xr.DataArray, colours: dict[int, Any]) -> list[str]:
    """Name each phase where it has most room, and return the names that found some."""
    y, x = (labels[dim] for dim in labels.dims)
    (rows, heights), (columns, widths) = _raster(y), _raster(x)
    raster = labels.values[np.ix_(rows, columns)]
    # The layout is not final yet, and the panel may shrink by a quarter.
    inches = 0.75 * np.array(ax.bbox.size) / ax.figure.dpi
    written = []
    for code, colour in colours.items():
        name = style.label_texts(labels)[code]
        size = np.array([len(name) + 1, 2.5]) / style.letters_in(1)
        across, up = np.ceil(size / inches * SEARCH / 2).astype(int)
        room = np.zeros(raster.shape, bool) if name in fields.HOLES else raster == code
        room = _shrunk(room, up, across)
        while (smaller := _shrunk(room, 1, 1)).any():
            room = smaller
        if room.any():
            places = np.argwhere(room)
            row, column = places[len(places) // 2]
            ink = "white" if np.dot(to_rgb(colour), (0.3, 0.59, 0.11)) < 0.45 else "black"
            look: Any = {"ha": "center", "va": "center", "in_layout": False}
            ax.text(widths[column], heights[row], name, color=ink, **look)
            written.append(name)
    return written


def _raster(axis: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Return evenly spaced places along an axis: the nearest grid index, and the coordinate."""
    grid = slices.to_scale(axis.values, slices.is_log(axis))
    grid = grid if grid[0] < grid[-1] else -grid
    places = np.interp(np.linspace(grid[0], grid[-1], SEARCH), grid, np.arange(len(grid)))
    return places.round().astype(int), slices.coordinates_at(axis, places)


def _shrunk(room: np.ndarray, up: int, across: int) -> np.ndarray:
    for axis, reach in enumerate((up, across)):
        padded = np.pad(room, [(reach, reach) if a == axis else (0, 0) for a in (0, 1)])
        room = np.asarray(sliding_window_view(padded, 2 * reach + 1, axis).all(axis=-1))
    return room
