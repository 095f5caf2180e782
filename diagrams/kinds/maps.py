"""Phase maps and heat maps, each in one panel. They return their entries for the legend."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm, Normalize, TwoSlopeNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...models.errors import InputError
from ...models.graph.rules import REGIMES
from ...storage.flags import flag_meanings
from ..extraction.contours import Curve, contours, plane
from ..figure import palette, style
from ..figure.layout import FigureLayout, is_label
from ..figure.legends import Legend
from ..figure.options import colour_map
from ..results import fields, slices
from . import regions

NO_VALUE = "#C8C8C8"
# Growth and decay each get the whole depth of their colour, unless one is this much weaker.
_WEAKEST = 0.02
_MOST_LEVELS = 48  # whole numbers that get a colour each
_FINE = 512  # values a side


def phase_map(ax: Axes, ds: xr.Dataset, variable: str, layout: FigureLayout) -> Legend:
    labels = fields.field(ds, variable)
    legend = paint_labels(ax, ds, labels, layout)
    if _is_grid(ds, layout):
        grid, colours = (
            labels.transpose(layout.y, layout.x),
            palette.label_colours(labels, layout.options),
        )
        if not regions.has_thin_parts(grid):  # lines would hide them
            regions.fill_to_boundaries(ax, grid, colours)
            _trace(ax, contours(ds, variable, x=layout.x), color="black", linewidth=0.6)
        if layout.options.legend == "regions":
            written = regions.write_names(ax, grid, colours)
            legend = {name: key for name, key in legend.items() if name not in written}
    _tell_the_cursor(ax, labels, layout)
    if "failed" in legend:
        legend |= _mark_failed(ax, ds, labels.isin(fields.flag_codes(labels, ("failed",))), layout)
    return legend | _overlay(ax, ds, layout)


def paint_labels(
    ax: Axes, ds: xr.Dataset, labels: xr.DataArray, layout: FigureLayout, alpha: float = 1.0
) -> Legend:
    names, colours = style.label_texts(labels), palette.label_colours(labels, layout.options)
    places = np.full(labels.shape, np.nan)
    legend = {}
    for place, (code, colour) in enumerate(colours.items()):
        here = labels.values == code
        places[here] = place
        if here.any():
            patch = Patch(facecolor=(colour, alpha), edgecolor="black", linewidth=0.5)
            legend[names[code]] = patch
    cmap, norm = ListedColormap(list(colours.values())), Normalize(-0.5, len(colours) - 0.5)
    _paint(ax, ds, labels.copy(data=places), layout.x, layout.y, cmap=cmap, norm=norm, alpha=alpha)
    return legend


def colour_scale(variable: str, layout: FigureLayout) -> dict[str, Any]:
    """Choose the colours for all panels of a variable at once."""
    options, array = layout.options, fields.field(layout.ds, variable)
    data = array.values[np.isfinite(array.values)]
    data = data[data > 0] if options.log else data
    low, high = options.limits or ((data.min(), data.max()) if data.size else (1, 1))
    center = options.center
    if center is None and not options.log and fields.is_rate(layout.ds, variable):
        center = 0.0
    is_plain = center is None and not (options.log or options.limits)
    if (
        is_plain
        and (data == np.rint(data)).all()
        and 1 < len(levels := np.unique(data)) <= _MOST_LEVELS
    ):
        return _stepped_scale(levels, options.cmap or style.users("image.cmap")) | {"array": array}
    usual = "RdBu_r" if center is not None else style.users("image.cmap") or "viridis"
    cmap, norm = colour_map(options.cmap or usual), Normalize(low, high)
    if options.log:
        norm = LogNorm(low, high)
    elif center is not None and options.center is None and not options.limits and low < 0 < high:
        least = max(_WEAKEST * max(-low, high), _noise(layout.ds, variable))
        norm = TwoSlopeNorm(0, min(low, -least), max(high, least))
    elif center is not None:
        reach = max(abs(low - center), abs(high - center)) or 1.0
        norm = Normalize(center - reach, center + reach)
        if options.limits:  # keep the neutral colour at the centre by using part of the map
            cmap = ListedColormap(cmap(norm(np.linspace(low, high, 256))))
            norm = Normalize(low, high)
    cut = (bool((data < low).any()), bool((data > high).any()))
    extend = {(True, True): "both", (True, False): "min", (False, True): "max"}.get(cut, "neither")
    cmap = cmap.with_extremes(bad=NO_VALUE)
    return {"cmap": cmap, "norm": norm, "center": center, "extend": extend, "array": array}


def _stepped_scale(levels: np.ndarray, name: str | None) -> dict[str, Any]:
    """One colour for each whole number that occurs."""
    cmap = ListedColormap(palette.ordered(len(levels), name)).with_extremes(bad=NO_VALUE)
    edges = np.r_[levels[0] - 0.5, (levels[1:] + levels[:-1]) / 2, levels[-1] + 0.5]
    norm = BoundaryNorm(edges, len(levels))
    return {"cmap": cmap, "norm": norm, "center": None, "extend": "neither", "levels": levels}


def _noise(ds: xr.Dataset, variable: str) -> float:
    """A Lyapunov exponent that is zero comes out as about one over the length of the window."""
    solver = fields.description(ds).get("solver", {})
    times = [solver.get(key, 0) for key in ("t_end", "t_start", "transient")]
    if not fields.traits_of(ds, variable).is_estimate or any(isinstance(t, str) for t in times):
        return 0
    return float(10 / ((abs(times[0] - times[1]) - abs(times[2])) or np.inf))


def heat_map(
    ax: Axes, ds: xr.Dataset, variable: str, layout: FigureLayout, scale: dict[str, Any]
) -> Legend:
    array = fields.field(ds, variable)
    _paint(ax, ds, array, layout.x, layout.y, cmap=scale["cmap"], norm=scale["norm"])
    _tell_the_cursor(ax, array, layout)
    # On every cycle a Lyapunov exponent is zero plus noise, whose sign changes are no boundary.
    noisy = scale["center"] == 0 and fields.traits_of(ds, variable).is_estimate
    if scale["center"] is not None and _is_grid(ds, layout) and not noisy:
        _trace(ax, contours(ds, variable, scale["center"], x=layout.x), color="k", linewidth=0.8)
    failed = fields.failed(ds)
    blank = ~np.isfinite(array) | ((array <= 0) if layout.options.log else False)
    legend: Legend = {}
    if fields.is_settled(ds):  # the regime tells why there is no value
        for name, colour in palette.WITHOUT_A_VALUE.items():
            if (here := (ds["regime"] == REGIMES.index(name)) & blank).any():
                _paint(ax, ds, here.where(here), layout.x, layout.y, cmap=ListedColormap([colour]))
                legend[name] = Patch(facecolor=colour, edgecolor="black", linewidth=0.5)
                blank = blank & ~here
    if (blank & ~failed).any():
        text = "no positive value" if layout.options.log else "no value"
        legend[text] = Patch(facecolor=NO_VALUE, edgecolor="black", linewidth=0.5)
    if failed.any():
        _paint(ax, ds, failed.where(failed), layout.x, layout.y, cmap=ListedColormap(["black"]))
        legend |= _mark_failed(ax, ds, failed, layout)
    return legend | _overlay(ax, ds, layout)


def _tell_the_cursor(ax: Axes, z: xr.DataArray, layout: FigureLayout) -> None:
    """Add the phase or the value of the nearest point to the text that a window shows."""
    sides = [name for name in (layout.x, layout.y) if name]
    if set(sides) <= set(z.dims):
        ax.format_coord = partial(_cursor_text, ax, z, sides)  # type: ignore[method-assign]


def _cursor_text(ax: Axes, z: xr.DataArray, sides: list[str], x: float, y: float) -> str:
    place = Axes.format_coord(ax, x, y)
    try:
        at = {side: slices.nearest(z[side], v) for side, v in zip(sides, (x, y), strict=False)}
    except InputError:  # outside the map
        return place
    value = z.isel(at).item()
    return f"{place}  {z.name} = {flag_meanings(z.attrs).get(value) or format(value, '.6g')}"


def _is_grid(ds: xr.Dataset, layout: FigureLayout) -> bool:
    dims = fields.grid_dims(ds)
    return all(
        name in dims and name != "point" and ds.sizes[name] > 1 for name in (layout.x, layout.y)
    )


def _paint(
    ax: Axes, ds: xr.Dataset, z: xr.DataArray, x: Any, y: str | None, **colours: Any
) -> None:
    """Fill a cell around each grid point; draw dots for [points], and bands for a single axis."""
    style.name_axis(ax, "x", ds[x])
    if y is not None:
        style.name_axis(ax, "y", ds[y])
    if any(name is not None and name not in ds.dims for name in (x, y)):
        arrays = xr.broadcast(ds[x], ds[y] if y else xr.DataArray(0.5), z)
        across, up, data = (array.values.ravel() for array in arrays)
        area = float(np.clip(20_000 / data.size, 1, 40))
        ax.scatter(across, up, area, data, lw=0, plotnonfinite=True, rasterized=True, **colours)
        return
    if y is None:
        limits, shape = ax.get_ylim(), ax.get_xaxis_transform()
        ax.pcolormesh(
            style.edges(ds[x]), [0, 1], z.values[None], transform=shape, zorder=0,
            rasterized=True, **colours,
        )  # fmt: skip
        ax.set_ylim(limits)
    else:
        data = xr.broadcast(z, ds[x], ds[y])[0].transpose(y, x).values
        # Vector formats would hold one path a cell, and viewers show the seams between them.
        ax.pcolormesh(style.edges(ds[x]), style.edges(ds[y]), data, rasterized=True, **colours)
    for limit, name in ((ax.set_xlim, x), (ax.set_ylim, y)):
        if name is not None:
            ends = ds[name].values if ds[name].size > 16 else style.edges(ds[name])
            limit(ends[0], ends[-1])


def _mark_failed(ax: Axes, ds: xr.Dataset, failed: xr.DataArray, layout: FigureLayout) -> Legend:
    """A lone black cell is too small to see on a fine grid, so cross it as well."""
    if layout.y is not None and failed.sum() <= 200 and failed.size > 10_000:
        x, y, here = xr.broadcast(ds[layout.x], ds[layout.y], failed)
        ax.plot(x.values[here.values], y.values[here.values], "kx", markersize=4, mew=0.8)
    return {"failed": Patch(facecolor="black")}


def _trace(ax: Axes, curves: list[Curve], **look: Any) -> None:
    lines = [np.column_stack([curve.x, curve.y]) for curve in curves]
    ax.add_collection(LineCollection(lines, **look), autolim=False)


def _fine_if_exact(ds: xr.Dataset, text: str) -> xr.Dataset:
    """A curve of the parameters alone is known between the grid's points too."""
    coords: dict[Any, Any] = {name: c.variable for name, c in ds.coords.items() if c.size == 1}
    used = fields.inputs(ds, [fields.expression(ds, text)]).keys()
    if used & {*ds.variables, "stopped"} - {*coords, *plane(ds)}:
        return ds
    for dim in plane(ds):
        places = np.linspace(0, ds.sizes[dim] - 1, max(_FINE, ds.sizes[dim]))
        coords[dim] = (dim, slices.coordinates_at(ds[dim], places), ds[dim].attrs)
    return xr.Dataset(coords=coords, attrs=ds.attrs)


def _overlay(ax: Axes, ds: xr.Dataset, layout: FigureLayout) -> Legend:
    legend = {}
    for number, (name, text) in enumerate(layout.options.overlay.items()):
        # The solid line is taken by the boundaries; a white edge keeps these visible on any colour.
        look: Any = {"color": "black", "linewidth": 1.2}
        look["linestyle"] = style.DASHES[1:][number % (len(style.DASHES) - 1)]
        if name == f"{text} = 0" and is_label(ds, text):
            name = f"{text} boundaries"
        curves = contours(_fine_if_exact(ds, text), text, x=layout.x)
        _trace(ax, curves, color="white", linewidth=2.2)
        _trace(ax, curves, **look)
        legend[style.typeset(name)] = Line2D([], [], **look)
    return legend
