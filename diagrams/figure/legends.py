"""Where a legend goes. Unless the user says so, it never covers a map."""

from __future__ import annotations

import re
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from . import style

Legend = dict[str, Any]  # text -> the artist that stands beside it
_MOST_INSIDE = 6  # entries; more would cover the lines
_MOST_TAKEN = 0.25  # of a figure, which grows for a longer legend


def _longest(legend: Legend) -> int:
    return max(len(re.sub(r"\\\w+|[${}_^]", "", name)) for name in legend)


def place_for(wanted: bool | str, legend: Legend, is_wide: bool) -> str | None:
    """`is_wide` is for figures whose right side is taken."""
    if not (legend and wanted):
        return None
    if wanted in (True, "regions"):
        return "below" if is_wide or _longest(legend) > 16 else "right"
    return str(wanted)


def _columns(legend: Legend, place: str, width: float, height: float) -> int:
    if place == "below":
        return max(1, int(style.letters_in(width)) // (_longest(legend) + 8))
    return -(-len(legend) // max(1, int(0.38 * style.letters_in(height))))


def inside_if_short(legend: Legend) -> str:
    return "best" if len(legend) <= _MOST_INSIDE else "right"


def on_figure(
    figure: Figure, first: Axes, legend: Legend, place: str | None, may_grow: bool
) -> None:
    if place in ("right", "below"):
        loc: Any = "outside lower center" if place == "below" else "outside right center"
        columns = _columns(legend, place, *figure.get_size_inches())
        drawn = figure.legend(legend.values(), legend.keys(), loc=loc, ncols=columns)
        if may_grow and len(legend) > 2 * _MOST_INSIDE:
            size, side = figure.get_size_inches(), int(place == "below")
            taken = drawn.get_window_extent().size[side] / figure.dpi
            size[side] += max(taken - _MOST_TAKEN * size[side], 0)
            figure.set_size_inches(*size)
    else:
        on_axes(first, legend, place)


def on_axes(ax: Any, legend: Legend, place: str | None) -> None:
    if place not in ("right", "below"):
        if place:
            ax.legend(legend.values(), legend.keys(), loc=place, frameon=True)
        return
    figure = ax.figure
    columns = _columns(legend, place, *ax.bbox.size / figure.dpi)
    where: Any = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    if place == "below":  # the padding, in letters, clears the ticks and the label
        where = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 3.8}
    if len(legend) > 2 * _MOST_INSIDE:  # the user's figure cannot grow
        where |= {"fontsize": "x-small", "handlelength": 1.2, "columnspacing": 1}
    drawn = ax.legend(legend.values(), legend.keys(), ncols=columns, frameon=False, **where)
    if figure.figure.get_layout_engine() is None:  # make room, as a colour bar does
        size = drawn.get_window_extent().size / figure.bbox.size
        left, bottom, width, height = ax.get_position().bounds
        if place == "right":
            ax.set_position((left, bottom, max(width - size[0], width / 2), height))
        else:
            taken = min(size[1] + 0.02, height / 2)
            ax.set_position((left, bottom + taken, width, height - taken))
