"""One point's run: its time series, and its phase portrait beside them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ...models.errors import InputError
from ...storage.flags import flag_meanings
from ..figure import style
from ..figure.layout import arrange, is_time
from ..figure.options import Options, refuse_unused
from ..results import fields, slices
from . import lines

MOST_SERIES = 8


def is_default(ds: xr.Dataset, options: Options) -> bool:
    """A single point with several trajectories is drawn so, unless the options say how."""
    shaped = (
        options.variable,
        options.kind,
        options.x and not options.y,
        options.stack is not None,
    )
    return not any(shaped) and len(_series(ds)) > 1 and not _free(slices.select(ds, options.select))


def draw(ds: xr.Dataset, options: Options, ax: Any, figure: Any) -> np.ndarray:
    """Return the axes of the time series, then the portrait's."""
    refuse_unused(
        options,
        "orbit",
        ("variable", "kind", "select", "x", "y", "log", "limits", "colors", "xlim", "xlabel"),
    )
    ds = slices.one_point(ds, options.select)
    variables = list(options.variable) or _series(ds)[:MOST_SERIES]
    dims = {fields.result_dim(ds, fields.expression(ds, text)) for text in variables}
    if len(dims) != 1 or not is_time(dims.pop()):
        raise InputError("an orbit plot needs trajectories, all with the same number of samples")
    pair = [options.x or variables[0], options.y or variables[-1 if len(variables) < 2 else 1]]
    count = len(variables) + (pair[0] != pair[1])
    if ax is not None and np.size(ax) != count:
        raise InputError(f"this figure has {count} panels, but {np.size(ax)} axes were given")

    plain = replace(options, select={}, x=None, y=None)
    panels = _new_axes(figure, options, len(variables), count) if ax is None else np.ravel(ax)
    for panel, text in zip(panels, variables, strict=False):
        layout = arrange(ds, replace(plain, kind="line", variable=[text]), one_panel=True)
        lines.lines(panel, ds, [text], layout)
        _shade_transient(panel, ds)
        style.finish_sides(panel, options)
        if ax is None and text != variables[-1]:
            panel.set_xlabel("")
            panel.tick_params(labelbottom=False)
    if count > len(variables):
        layout = arrange(ds, replace(plain, kind="portrait", variable=pair), one_panel=True)
        lines.lines(panels[-1], ds, pair[1:], layout)
        start = [fields.field(ds, text).values[0] for text in pair]
        panels[-1].plot(*start, "o", color="black", markersize=4, label="start")
        if options.legend:
            panels[-1].legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    if ax is None:
        whole = panels[0].figure
        whole.suptitle(style.heading(ds, options.title, whole.get_figwidth(), *_outcome(ds)))
        whole.align_ylabels(panels[: len(variables)])
    return panels


def _series(ds: xr.Dataset) -> list[str]:
    dims = fields.drawable(ds)
    first = next((dim for dim in dims.values() if is_time(dim)), "")
    return [name for name, dim in dims.items() if dim == first]


def _free(ds: xr.Dataset) -> list[str]:
    return [dim for dim in fields.grid_dims(ds) if ds.sizes[dim] > 1]


def _new_axes(figure: Figure, options: Options, series: int, count: int) -> np.ndarray:
    style.resize(figure, options, (7.4, max(3.3, 1.2 + 0.8 * series)), count)
    grid = figure.add_gridspec(
        series, 1 + count - series, width_ratios=[3, 2][: 1 + count - series]
    )
    panels = [figure.add_subplot(grid[0, 0])]
    panels += [figure.add_subplot(grid[row, 0], sharex=panels[0]) for row in range(1, series)]
    if count > series:
        panels.append(figure.add_subplot(grid[:, 1], box_aspect=1))
    return np.array(panels, object)


def _shade_transient(ax: Any, ds: xr.Dataset) -> None:
    """Grey the part of an inspected run that the observables did not look at."""
    if "window_start" in ds.attrs:
        time = ds["time"].values
        start = np.clip(ds.attrs["window_start"], time.min(), time.max())
        ax.axvspan(time[0], start, color="0.92", linewidth=0, zorder=0)
        if start != time[0]:  # a dense oscillation hides the grey
            ax.axvline(start, color="0.2", linestyle=":", linewidth=1, zorder=5)


def _outcome(ds: xr.Dataset) -> list[str]:
    names = {n: flag_meanings(ds[n].attrs)[int(ds[n])] for n in ("phase", "status") if n in ds}
    notes = [f"phase {names['phase']}"] if names.get("phase", "failed") not in fields.HOLES else []
    if names.get("status", "ok") != "ok" and "t_final" in ds:
        notes.append(f"{names['status']} at t = {float(ds['t_final']):.6g}")
    return notes
