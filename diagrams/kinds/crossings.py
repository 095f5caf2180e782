"""Draw sharpened boundaries: where each crossing lies, against another axis."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ...models.errors import InputError
from ..figure import legends, palette, style
from ..figure.options import SIDES, Options, refuse_unused


def is_crossings(ds: xr.Dataset) -> bool:
    return "along" in ds.attrs and "tol" in ds.attrs and "status" not in ds


def draw(ds: xr.Dataset, options: Options, ax: Any, figure: Any) -> Any:
    refuse_unused(options, "boundary", ("x", "limits", "colors", *SIDES))
    y = ds[ds.attrs["along"]]
    counts = {str(name): len(np.unique(ds[name])) for name in ds.coords if name != y.name}
    x = options.x if options.x != y.name else None
    x = x or max(counts, key=counts.__getitem__, default=None)
    if x not in counts:
        raise InputError(f"a boundary is drawn against another axis: {', '.join(counts) or 'none'}")
    order = list(ds.coords)  # on the map, the earlier axis goes across
    is_across = options.x == y.name or (not options.x and order.index(y.name) < order.index(x))
    others = [name for name, count in counts.items() if name != x and 1 < count <= 12]
    below, above = list(ds.data_vars.values())[:2]
    names = np.array(
        [
            ", ".join(
                [
                    style.plain(f"{below.values[i]} | {above.values[i]}"),
                    *(style.setting(ds[n][i]) for n in others),
                ]
            )
            for i in range(y.size)
        ]
    )
    if ax is None:
        style.resize(figure, options, (5.6, 3.9))
        figure.suptitle(style.heading(ds, options.title, figure.get_figwidth()))
        ax = figure.add_subplot()
    elif options.title:
        ax.set_title(style.plain(options.title))
    legend = {}
    for number, name in enumerate(dict.fromkeys(names.tolist())):
        across, up = ds[x].values[names == name], y.values[names == name]
        rising = np.argsort(across)
        # Dots alone where a line could jump between branches, or across a gap.
        places = np.searchsorted(np.unique(ds[x]), across[rising])
        look = {"linestyle": "-" if (np.diff(places) == 1).all() else "none", "linewidth": 1}
        look |= {"color": palette.line_colour(number, options), "marker": "os^Dv"[number % 5]}
        line = (up[rising], across[rising]) if is_across else (across[rising], up[rising])
        (legend[name],) = ax.plot(*line, markersize=2.5, **look)
    style.name_axis(ax, "y" if is_across else "x", ds[x])
    style.name_axis(ax, "x" if is_across else "y", y)
    if options.limits:
        (ax.set_xlim if is_across else ax.set_ylim)(*options.limits)
    style.finish_sides(ax, options)
    if legend and options.legend:
        place = legends.inside_if_short(legend) if options.legend is True else str(options.legend)
        legends.on_axes(ax, legend, place)
        ax.get_legend().set_title("below | above")
    return ax
