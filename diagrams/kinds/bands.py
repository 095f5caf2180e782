"""Many trajectories as their median, with bands between quantiles."""

from __future__ import annotations

import warnings

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ..figure import palette, style
from ..figure.layout import FigureLayout
from ..figure.legends import Legend
from ..results import fields
from . import lines

_BANDS = ((25, 75, 0.3), (5, 95, 0.15))  # two percentiles, and the opacity between them


def draw(ax: Axes, ds: xr.Dataset, variables: list[str], layout: FigureLayout) -> Legend:
    assert layout.along
    time, legend = ds[layout.along], Legend()
    arrays = [fields.field(ds, text) for text in variables]
    for number, array in enumerate(arrays):
        runs = array.transpose(..., layout.along).values.reshape(-1, time.size)
        colour = palette.line_colour(number, layout.options)
        colour = lines.own_colour(str(array.name), layout) or colour
        with warnings.catch_warnings(action="ignore"):  # of a time at which no run has a value
            median = np.nanmedian(runs, axis=0)
            edges = [np.nanpercentile(runs, band[:2], axis=0) for band in _BANDS]
        fewest = np.isfinite(runs).sum(axis=0).min()
        count = f"{fewest:,} or more of " * bool(fewest < len(runs)) + f"{len(runs):,}"
        name = style.name_of(array) if len(arrays) > 1 else "median"
        (legend[f"{name}, {count} runs"],) = ax.plot(time, median, color=colour)
        shade = 1.0
        for (low, high, alpha), ends in reversed(list(zip(_BANDS, edges, strict=True))):
            ax.fill_between(time, *ends, color=colour, alpha=alpha, linewidth=0)
            shade *= 1 - alpha
            key = Patch(color=colour if len(arrays) == 1 else "0.2", alpha=1 - shade, linewidth=0)
            legend.pop(f"{low} to {high}%", None)
            legend[f"{low} to {high}%"] = key
    style.name_axis(ax, "x", time)
    ax.set_xlim(float(time.min()), float(time.max()))
    ax.set_ylabel(lines.shared_label(arrays))
    if layout.options.log:
        ax.set_yscale("log", nonpositive="mask")
    if layout.options.limits:
        ax.set_ylim(*layout.options.limits)
    return legend
