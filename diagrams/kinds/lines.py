"""Lines, hysteresis loops, portraits and bifurcation diagrams, each in one panel."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...storage.flags import flag_meanings
from ..figure import palette, style
from ..figure.layout import FigureLayout, is_time
from ..figure.legends import Legend
from ..results import fields, slices
from .maps import paint_labels

MOST_IN_LEGEND = 12


def lines(ax: Axes, ds: xr.Dataset, variables: list[str], layout: FigureLayout) -> Legend:
    assert layout.x and layout.along
    x = fields.field(ds, layout.x)
    arrays = [fields.field(ds, text) for text in variables]
    curves = list(_curves(ds, x, arrays, layout))
    legend = {}
    for place, (name, across, up, look) in enumerate(curves):
        if not layout.hue and any(_hides(up, earlier) for _, _, earlier, _ in curves[:place]):
            look["linestyle"] = (0, (4, 4))
        legend[name] = _draw(ax, across, up, layout, look)
        if "direction" in up.coords and layout.along in fields.grid_dims(ds):
            _arrows(ax, across.values, up.values, up["direction"].item() == "up", look["color"])
    if len(legend) == 1:
        legend = {}
    elif len(legend) > MOST_IN_LEGEND and layout.hue and len(variables) == 1:
        names = list(legend)
        legend = {names[i]: legend[names[i]] for i in slices.spread(len(names), 6)}

    style.name_axis(ax, "x", x)
    ax.set_ylabel(shared_label(arrays))
    if layout.options.log and any((up > 0).any() for _, _, up, _ in curves):
        ax.set_yscale("log", nonpositive="mask")
        if layout.kind == "portrait" and (x > 0).any():
            ax.set_xscale("log", nonpositive="mask")
    elif any(fields.is_rate(ds, text) for text in variables):
        low, high = ax.get_ylim()
        if low < 0 < high:
            ax.axhline(0, color="0.4", linewidth=0.6, zorder=1)
    if layout.options.limits:
        ax.set_ylim(*layout.options.limits)
    if layout.x == layout.along and x.size > 16:
        ax.set_xlim(float(x.min()), float(x.max()))
    return legend | _background(ax, ds, x, layout)


def _curves(
    ds: xr.Dataset, x: xr.DataArray, arrays: list[xr.DataArray], layout: FigureLayout
) -> Iterator[tuple[str, xr.DataArray, xr.DataArray, dict[str, Any]]]:
    """Yield name, x, y and look. Colour tells the values of `hue` apart, else the variables."""
    entries = []
    for array in arrays:
        dim = fields.vector_dim(ds, array)
        if dim in (None, layout.along, layout.hue) or layout.kind == "bifurcation":
            entries.append((style.name_of(array), array))
        else:
            name = style.name_of(array)
            entries += [(f"{name}[{i}]", array.isel({dim: i})) for i in range(ds.sizes[dim])]
    options, count = layout.options, ds.sizes[layout.hue] if layout.hue else 1
    for number, (name, array) in enumerate(entries):
        for place in range(count):
            look: dict[str, Any] = {"color": palette.line_colour(number, options)}
            text, where = name, {}
            if layout.hue:
                where = {layout.hue: place}
                text = style.setting(ds[layout.hue][place])
                text = f"{name}, {text}" if len(entries) > 1 else text
                ramp = colormaps["viridis"](0.9 * place / count)
                is_listed = count <= 6 or (options.colors and isinstance(options.colors, list))
                look["color"] = palette.line_colour(place, options) if is_listed else ramp
                look["linestyle"] = style.DASHES[number % len(style.DASHES)]
                if layout.hue == "direction":  # the two coincide outside the loop
                    look["linestyle"] = style.DASHES[place]
                    look["color"] = palette.line_colour(2 * number + place, options)
            elif layout.kind == "bifurcation" and len(entries) == 1 and not options.colors:
                look["color"] = "black"
            look["color"] = own_colour(str(array.name), layout) or look["color"]
            pair = xr.broadcast(*(a.isel(where, missing_dims="ignore") for a in (x, array)))
            yield text, pair[0], pair[1], look


def own_colour(name: str, layout: FigureLayout) -> Any:
    colours = layout.options.colors
    return colours.get(name) if isinstance(colours, Mapping) else None


def _unwrapped(ds: xr.Dataset, arrays: list[xr.DataArray]) -> list[np.ndarray]:
    """The values of a line, with a gap wherever an angle wraps around."""
    data = [array.values.ravel().astype(float) for array in arrays]
    wraps = np.zeros(max(len(data[0]) - 1, 0), bool)
    for array, values in zip(arrays, data, strict=True):
        if fields.is_wrapped(ds, str(array.name)) and np.isfinite(values).any():
            wraps |= abs(np.diff(values)) > (np.nanmax(values) - np.nanmin(values)) / 2
    return [np.insert(values, np.flatnonzero(wraps) + 1, np.nan) for values in data]


def _hides(upper: xr.DataArray, lower: xr.DataArray) -> bool:
    """Would a solid line cover the other along its whole length?"""
    if upper.shape != lower.shape:
        return False
    both = np.isfinite(upper.values) & np.isfinite(lower.values)
    a, b = upper.values[both].astype(float), lower.values[both].astype(float)
    return a.size > 1 and bool(abs(a - b).max() <= 0.01 * np.ptp(b))


def _draw(
    ax: Axes, x: xr.DataArray, y: xr.DataArray, layout: FigureLayout, look: dict[str, Any]
) -> Any:
    across, up = x.values.ravel(), y.values.ravel().astype(float)
    ordered = is_time(layout.along) or layout.along in fields.grid_dims(layout.ds)
    if layout.kind == "bifurcation" or layout.along == "point" or not ordered:
        size = float(np.clip(150 / np.sqrt(up.size), 0.6, 4))
        dots: Any = look | {"linestyle": "none", "marker": "o", "markeredgewidth": 0}
        ax.plot(across, up, markersize=size, rasterized=up.size > 2000, **dots)
        return Line2D([], [], markersize=4, **dots)
    across, up = _unwrapped(layout.ds, [x, y])
    # A value between two gaps would be invisible as a line.
    known = np.r_[False, np.isfinite(up), False]
    marked = known[1:-1] & ~known[:-2] & ~known[2:]
    if up.size <= 25 and not is_time(layout.along):
        marked = known[1:-1]
    if marked.any():
        look = look | {"marker": "o", "markersize": 3, "markevery": marked.tolist()}
    width = style.line_width() * (1 if not is_time(layout.along) or up.size <= 1000 else 0.7)
    look = look | {"rasterized": up.size > 50_000}
    ax.plot(across, up, linewidth=width, **look)
    return Line2D([], [], color=look["color"], linestyle=look.get("linestyle", "-"))


def _arrows(ax: Axes, x: np.ndarray, y: np.ndarray, rising: bool, colour: Any) -> None:
    """Point along the largest jump, in the direction of travel."""
    jumps = np.nan_to_num(np.abs(np.diff(y.ravel())), posinf=0)
    if y.ndim == 1 and jumps.any():
        first = int(jumps.argmax())
        start, end = (first, first + 1) if rising else (first + 1, first)
        tail, head = np.array([x[start], y[start]]), np.array([x[end], y[end]])
        arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 0, "mutation_scale": 14}
        arrow |= {"shrinkA": 0, "shrinkB": 0}
        ax.annotate("", tuple(tail + 0.6 * (head - tail)), tuple(tail), arrowprops=arrow)


def shared_label(arrays: list[xr.DataArray]) -> str:
    if "quantity" in arrays[0].attrs:
        return style.plain(arrays[0].attrs["quantity"])
    if len(arrays) == 1:
        return style.label(arrays[0])
    units = {array.attrs.get("units") for array in arrays}
    if len(units) > 1:
        names = ", ".join(map(style.label, arrays))
        return names if len(names) <= 36 else "value"
    names, unit = ", ".join(map(style.name_of, arrays)), units.pop()
    return (names if len(names) <= 30 else "value") + (f" ({style.plain(unit)})" if unit else "")


def _background(ax: Axes, ds: xr.Dataset, x: xr.DataArray, layout: FigureLayout) -> Legend:
    """Shade the phases behind a single line of the grid, and cross the points that failed."""
    legend: Legend = {}
    if layout.along not in fields.grid_dims(ds) or x.dims != (layout.along,):
        return legend
    if "phase" in ds and ds["phase"].dims == (layout.x,):
        legend = paint_labels(ax, ds, ds["phase"].compute(), _of_phases(layout), alpha=0.2)
    failed = fields.failed(ds)
    if failed.any():
        here = x.values[failed.any([d for d in failed.dims if d != layout.along]).values]
        look: Any = {"linestyle": "none", "marker": "x", "color": "black", "markersize": 4}
        floor = np.full(len(here), 0.03)
        ax.plot(here, floor, transform=ax.get_xaxis_transform(), scaley=False, **look)
        legend["failed"] = Line2D([], [], **look)
    return legend


def _of_phases(layout: FigureLayout) -> FigureLayout:
    """The user's colours are those of the lines, but for the ones that name a phase."""
    colours = layout.options.colors if isinstance(layout.options.colors, Mapping) else {}
    drawn = {text for group in layout.groups for text in group}
    own = {name: colour for name, colour in colours.items() if name not in drawn}
    return replace(layout, y=None, options=replace(layout.options, colors=own))


def values(ax: Axes, ds: xr.Dataset, variables: list[str]) -> Legend:
    """A single point has nothing to be drawn against, so list its results."""
    ax.set_axis_off()
    for number, text in enumerate(variables):
        array = fields.field(ds, text)
        names, data = flag_meanings(array.attrs), array.values.ravel().tolist()
        shown = [names.get(v, f"{v:.7g}") for v in data[:4]] + ["…"] * (len(data) > 4)
        height = 1 - (number + 0.5) / len(variables)
        ax.text(0.3, height, style.label(array), ha="right", va="center", color="0.3")
        ax.text(0.34, height, style.plain(", ".join(shown)), va="center")
    return {}
