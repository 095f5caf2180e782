"""Put a figure together: panels, titles, colour bars and one legend."""

from __future__ import annotations

from dataclasses import replace
from itertools import chain, product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..models.errors import InputError
from ..storage.flags import flag_meanings
from .figure import legends, palette, style
from .figure.layout import MAPS, FigureLayout, arrange
from .figure.options import Options
from .kinds import bands, bifurcations, crossings, lines, maps, orbits, shares
from .results import fields

_MOST_TICKS = 17  # on a bar of whole numbers


def draw(ds: xr.Dataset, options: Options, *, ax: Any = None, figure: Figure | None = None) -> Any:
    """Into `ax`, or else into the empty `figure`."""
    with style.applied(options, own_figure=ax is None):
        return _draw(ds, options, ax, figure)


def _draw(ds: xr.Dataset, options: Options, ax: Any, figure: Any) -> Any:
    if bifurcations.is_bifurcations(ds):
        return bifurcations.draw(ds, options, ax, figure)
    ds = fields.without_averaged_flags(ds)
    if crossings.is_crossings(ds):
        return crossings.draw(ds, options, ax, figure)
    if options.kind == "basins" or shares.is_grouped(ds):
        ds, options = shares.basin_figure(ds, options)
    if options.kind == "orbit" or (ax is None and orbits.is_default(ds, options)):
        return orbits.draw(ds, options, ax, figure)
    layout = arrange(ds, options, one_panel=ax is not None and np.size(ax) == 1)
    layout = _loaded(layout)
    if layout.kind != "phase":  # a table of colours names lines, or the phases behind them
        phases = flag_meanings(ds["phase"].attrs).values() if "phase" in ds else ()
        palette.chosen(options, [*chain(*layout.groups), *phases])
    cuts = [
        (group, {dim: i for dim, i in ((layout.row, row), (layout.col, col)) if dim})
        for group, row, col in product(
            layout.groups,
            range(layout.ds.sizes.get(layout.row, 1)),
            range(layout.ds.sizes.get(layout.col, 1)),
        )
    ]
    if ax is not None and np.size(ax) != len(cuts):
        raise InputError(f"this figure has {len(cuts)} panels, but {np.size(ax)} axes were given")
    scales = {g[0]: maps.colour_scale(g[0], layout) for g in layout.groups if layout.kind == "heat"}

    grid = _new_axes(figure, layout, len(cuts)) if ax is None else np.atleast_2d(ax)
    panels = list(grid.flat)[: len(cuts)]
    legend: legends.Legend = {}
    for panel, (group, where) in zip(panels, cuts, strict=True):
        part = layout.ds.isel(where)
        entries = _draw_panel(panel, part, group, layout, scales)
        style.finish_sides(panel, options, layout.groups.index(group))
        # Colours start again in each group, so each names its own lines, in its last column.
        if options.groups and options.legend:
            own = {name: key for name, key in entries.items() if isinstance(key, Line2D)}
            entries = {name: key for name, key in entries.items() if name not in own}
            if own and (not layout.col or where[layout.col] == layout.ds.sizes[layout.col] - 1):
                panel.legend(own.values(), own, loc="center left", bbox_to_anchor=(1, 0.5))
        legend |= entries
        # Stacked lines share the heading of their column.
        if where and (layout.kind in MAPS or layout.row or group is layout.groups[0]):
            settings = [_setting(part, dim) for dim in where]
            panel.set_title(("\n" if len("".join(settings)) > 24 else ", ").join(settings))
    for variable, scale in scales.items():
        shown = [p for p, (group, _) in zip(panels, cuts, strict=True) if group[0] == variable]
        _colour_bar(shown, scale)
    if layout.kind in MAPS:  # a phase that only a later panel has still goes before the overlays
        legend = dict(sorted(legend.items(), key=lambda entry: isinstance(entry[1], Line2D)))
    place = legends.place_for(options.legend, legend, layout.kind == "heat" or bool(options.groups))
    if ax is None:
        _finish(grid, len(cuts), layout)
        legends.on_figure(figure, panels[0], legend, place, may_grow=not options.size)
    else:
        is_inside = place and options.legend is True and layout.kind not in MAPS
        legends.on_axes(panels[-1], legend, legends.inside_if_short(legend) if is_inside else place)
        heading = style.heading(layout.ds, options.title or "", 5, *layout.notes)
        if heading and len(cuts) == 1:
            panels[0].set_title(heading)
    return panels[0] if len(cuts) == 1 else grid


def _loaded(layout: FigureLayout) -> FigureLayout:
    """Read what the figure needs once, and not again for every panel."""
    ds = layout.ds.copy()
    texts = [*(text for group in layout.groups for text in group), *layout.options.overlay.values()]
    roots = [fields.expression(ds, text) for text in (*texts, layout.x) if text]
    for name in {*fields.inputs(ds, roots), "status", "phase"} & set(ds.data_vars):
        ds[name] = ds[name].variable.compute()
    return replace(layout, ds=ds)


def _draw_panel(
    ax: Any, ds: xr.Dataset, group: list[str], layout: FigureLayout, scales: dict[str, Any]
) -> legends.Legend:
    if layout.kind == "phase":
        if layout.y is None:
            ax.set_yticks([])
        return maps.phase_map(ax, ds, group[0], layout)
    if layout.kind == "heat":
        return maps.heat_map(ax, ds, group[0], layout, scales[group[0]])
    if layout.kind == "values":
        return lines.values(ax, ds, group)
    if layout.kind == "bands":
        return bands.draw(ax, ds, group, layout)
    return lines.lines(ax, ds, group, layout)


def _new_axes(figure: Figure, layout: FigureLayout, count: int) -> np.ndarray:
    columns = layout.ds.sizes.get(layout.col, 1)
    is_map = layout.kind in (*MAPS, "portrait")
    if (len(layout.groups) == 1 and not layout.row) or (is_map and not (layout.row or layout.col)):
        columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    rows = -(-count // columns)
    if count == 1:
        width, height = (5.2, 3.9) if is_map else (5.6, 3.5)
    else:
        width = 5.8 if columns == 1 else max(7.2, 2.0 * columns)
        height = 0.8 + rows * (min(2.6, 0.72 * width / columns) if is_map else 1.6 + 0.9 / rows**2)
    if layout.kind == "phase" and layout.y is None:
        height = 0.9 + 0.7 * rows
    if layout.kind == "values":
        height = 0.6 + 0.25 * rows * len(layout.groups[0])
    style.resize(figure, layout.options, (width, height), count)
    same = len(layout.groups) == 1 or layout.kind in MAPS
    sharey: Any = not layout.options.groups and (same or "row")
    return figure.subplots(rows, columns, sharex=True, sharey=sharey, squeeze=False)


def _colour_bar(panels: list[Any], scale: dict[str, Any]) -> None:
    colours = ScalarMappable(scale["norm"], scale["cmap"])
    bar = panels[0].figure.colorbar(colours, ax=panels, extend=scale["extend"], pad=0.03, aspect=25)
    if isinstance(norm := scale["norm"], TwoSlopeNorm):  # each side has its own scale
        sides: Any = [(norm.vmin, norm.vcenter), (norm.vcenter, norm.vmax)]
        ticks = {x for a, b in sides for x in MaxNLocator(3).tick_values(a, b) if a <= x <= b}
        bar.set_ticks(sorted(ticks))
        bar.formatter = FuncFormatter(lambda x, _: f"{x:.3g}".replace("-", "−"))
    if "levels" in scale:
        levels, edges = scale["levels"], scale["norm"].boundaries
        every = -(-len(levels) // _MOST_TICKS)
        names = [f"{level:.0f}".replace("-", "−") for level in levels + 0.0]
        bar.set_ticks((edges[1:] + edges[:-1])[::every] / 2, labels=names[::every])
        bar.minorticks_off()
    bar.set_label(style.label(scale["array"]))


def _finish(grid: np.ndarray, count: int, layout: FigureLayout) -> None:
    columns, figure = grid.shape[1], grid.flat[0].figure
    for place, ax in enumerate(grid.flat):
        if place >= count:
            ax.set_visible(False)
        if place % columns:
            ax.set_ylabel("")
        if place + columns < count:
            ax.set_xlabel("")
        else:
            ax.tick_params(labelbottom=True)
    figure.align_ylabels(grid[:, 0])
    if heading := style.heading(
        layout.ds, layout.options.title, figure.get_figwidth(), *layout.notes
    ):
        figure.suptitle(heading)


def _setting(ds: xr.Dataset, dim: str) -> str:
    return style.setting(ds[dim]) if dim in ds.coords else dim
