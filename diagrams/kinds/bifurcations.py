"""Draw a table of bifurcations: on the branches of one axis, or as curves on the map of two."""

from __future__ import annotations

import json
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...models.errors import InputError, suggestion
from ..figure import legends, palette, style
from ..figure.options import SIDES, Options, refuse_unused

_KEY = "odesweep_bifurcations"
# Each kind's name in a legend, its colour, and its marker.
_KINDS = {
    "fold": ("fold", "#0072B2", "o"),
    "branch": ("branch point", "#009E73", "s"),
    "hopf": ("Hopf", "#D55E00", "D"),
    "cusp": ("cusp", "#000000", "^"),
    "bogdanov_takens": ("Bogdanov-Takens", "#000000", "s"),
    "bautin": ("Bautin", "#000000", "o"),
}
_CURVES = ("fold", "branch", "hopf")
_SHADES = ["#FFFFFF", "#E9E9E9", "#F7E3B0", "#C5DFF0", "#E5C8DC", "#C4E5D8"]  # by stable states
_DASHED = (0, (4, 2.5))
_BRANCHES: dict[str, tuple[str, float, dict[str, Any]]] = {
    "s": ("stable", 1.15, {"color": "black", "zorder": 3}),
    "u": ("unstable", 0.8, {"color": "#555555", "linestyle": _DASHED}),
}
_MOST_PANELS = 3  # unless the states are named


def is_bifurcations(ds: xr.Dataset) -> bool:
    return _KEY in ds.attrs


class _Table:
    def __init__(self, ds: xr.Dataset, options: Options) -> None:
        self.ds, self.about = ds, json.loads(ds.attrs[_KEY])
        self.kinds = np.atleast_1d(self.column("kind"))
        self._colours = palette.chosen(options, list(_KINDS))

    def column(self, name: str) -> np.ndarray:
        return self.ds[self.about["names"][name]].values

    def colour(self, kind: str) -> Any:
        return self._colours.get(kind, _KINDS[kind][1])

    def labels(self) -> np.ndarray:
        """Of each row, for the legend."""
        sign = np.nan_to_num(np.sign(np.atleast_1d(self.column("first_lyapunov")))).astype(int)
        suffixes = np.where(self.kinds == "hopf", np.array(["", ", sub", ", super"])[sign], "")
        names = zip(self.kinds, suffixes, strict=True)
        return np.array([_KINDS[k][0] + (s and f"{s}critical") for k, s in names], dtype=object)

    def mark(self, ax: Any, x: str, y: str, chosen: np.ndarray) -> legends.Legend:
        legend, labels = {}, self.labels()
        for kind in _KINDS:
            for label in sorted(set(labels[chosen & (self.kinds == kind)]), reverse=True):
                is_open = kind not in _CURVES or label.endswith("subcritical")
                (legend[label],) = ax.plot(
                    *(np.atleast_1d(self.ds[name].values)[labels == label] for name in (x, y)),
                    linestyle="none",
                    marker=_KINDS[kind][2],
                    markersize=5,
                    color=self.colour(kind),
                    markerfacecolor="white" if is_open else self.colour(kind),
                    zorder=4,
                )
        return legend

    def name_axis(self, ax: Any, which: str, name: str) -> None:
        axis = next((axis for axis in self.about["axes"] if axis["name"] == name), None)
        if not axis:
            ax.set(**{f"{which}label": style.label(self.ds[name])})
            return
        attrs = self.ds[name].attrs | {"scale": "log" if axis["is_log"] else "linear"}
        style.name_axis(
            ax, which, xr.DataArray([axis["low"], axis["high"]], name=name, attrs=attrs)
        )
        ax.set(**{f"{which}lim": (axis["low"], axis["high"])})


def _runs(keys: Any) -> list[tuple[Any, slice]]:
    """Stretches of equal keys, each of which belongs to the piece between two places."""
    runs, start = [], 0
    for key, group in groupby(keys):
        stop = start + len(list(group))
        runs.append((key, slice(start, stop + 1)))
        start = stop
    return runs


def _leave_out_asymptotes(ax: Any, table: _Table, state: str, cycles: list[np.ndarray]) -> None:
    """A branch that runs off to infinity would flatten all the others."""
    usual = np.array(table.about["usual"], dtype=float)[:, table.about["states"].index(state)]
    shown = np.concatenate([usual, np.atleast_1d(table.ds[state].values), *cycles])
    if (shown := shown[np.isfinite(shown)]).size and 0 < 5 * np.ptp(shown) < np.ptp(ax.get_ylim()):
        wide = shown.min() - np.ptp(shown), shown.max() + np.ptp(shown)
        ax.set_ylim(np.clip(ax.dataLim.intervaly, *wide) + np.ptp(shown) * np.array([-0.05, 0.05]))


def _branches(ax: Any, table: _Table, state: str, options: Options) -> legends.Legend:
    legend, axis = {}, table.about["axes"][0]["name"]
    row = 1 + table.about["states"].index(state)
    drawn = set[tuple[str, str]]()
    for branch in table.about["branches"]:
        places = np.array(branch["places"], dtype=float)[[0, row]]
        for key, run in _runs(branch["stability"]):
            x, y = places[:, run][:, :: 1 if places[0, run][0] <= places[0, run][-1] else -1]
            # Dashes that lie on one another would look solid.
            shape = key, f"{x[0]:.6g} {x[-1]:.6g} {y[0]:.6g} {y[-1]:.6g} {np.trapezoid(y, x):.2g}"
            if key != "-" and shape not in drawn:
                drawn.add(shape)
                name, width, look = _BRANCHES[key]
                (legend[name],) = ax.plot(x, y, linewidth=width * style.line_width(), **look)
    legend = dict(sorted(legend.items()))
    x, *ends = np.array(table.about["cycles"].get(state, [[], []]), dtype=float)
    if np.isfinite(ends).any():
        ax.fill_between(x, ends[0], ends[-1], color=table.colour("hopf"), alpha=0.15, linewidth=0)
        ax.plot(x, np.transpose(ends), color=table.colour("hopf"), linewidth=0.9)
        legend["range of the cycle"] = Patch(facecolor=(table.colour("hopf"), 0.3))
    legend |= table.mark(ax, axis, state, np.ones(table.kinds.size, dtype=bool))
    table.name_axis(ax, "x", axis)
    table.name_axis(ax, "y", state)
    if options.log:
        ax.set_yscale("log", nonpositive="mask")
    if options.limits:
        ax.set_ylim(*options.limits)
    elif not options.log:
        _leave_out_asymptotes(ax, table, state, ends)
    return legend


def _stable_states(ax: Any, table: _Table, is_swapped: bool) -> legends.Legend:
    picture, edges = table.about["map"], []
    for side, axis in zip("xy", table.about["axes"], strict=True):
        attrs = {"scale": "log" if axis["is_log"] else "linear"}
        edges.append(style.edges(xr.DataArray(picture[side], attrs=attrs)))
    counts = np.array(picture["stable"], dtype=float)
    shown = np.minimum(counts, len(_SHADES) - 1)
    colours = ListedColormap(_SHADES).with_extremes(bad=palette.NEUTRAL["other"])
    sides = (*edges[::-1], shown.T) if is_swapped else (*edges, shown)
    ax.pcolormesh(*sides, cmap=colours, vmin=-0.5, vmax=len(_SHADES) - 0.5, rasterized=True)
    legend = {}
    for count in map(int, np.unique(shown[np.isfinite(shown)])):
        text = f"{count}{' or more' * (count == len(_SHADES) - 1)} stable"
        legend[text] = Patch(facecolor=_SHADES[count], edgecolor="black", linewidth=0.5)
    if np.isnan(counts).any():
        legend["no count"] = Patch(facecolor=palette.NEUTRAL["other"])
    return legend


def _curves(ax: Any, table: _Table, options: Options) -> legends.Legend:
    names = [axis["name"] for axis in table.about["axes"]]
    if {options.x, options.y} - {None, *names} or (options.x and options.x == options.y):
        raise InputError(f"x and y are the two axes of these curves: {' and '.join(names)}")
    is_swapped = options.x == names[1] or options.y == names[0]
    x, y = names[:: -1 if is_swapped else 1]
    legend, lines = _stable_states(ax, table, is_swapped), {}
    numbers, labels, is_plain = table.column("curve"), table.labels(), np.isin(table.kinds, _CURVES)
    for number in np.unique(numbers):
        rows = np.flatnonzero(numbers == number)
        # Where rounding leaves a point's criticality open, it is drawn as its neighbour.
        if (signed := rows[np.char.endswith(labels[rows].astype(str), "critical")]).size:
            for row in rows[labels[rows] == _KINDS["hopf"][0]]:
                labels[row] = labels[signed[abs(signed - row).argmin()]]
        pieces = np.where(is_plain[rows[:-1]], rows[:-1], rows[1:])  # which row styles each
        for (kind, label), run in _runs(zip(table.kinds[pieces], labels[pieces], strict=True)):
            look = {"color": table.colour(kind), "linestyle": _DASHED if "subc" in label else "-"}
            ax.plot(table.ds[x].values[rows[run]], table.ds[y].values[rows[run]], **look)
            lines[_CURVES.index(kind) if kind in _CURVES else 0, label] = Line2D([], [], **look)
    legend |= {label: lines[i, label] for i, label in sorted(lines)}
    legend |= table.mark(ax, x, y, ~is_plain)
    table.name_axis(ax, "x", x)
    table.name_axis(ax, "y", y)
    return legend


def _dots(ax: Any, table: _Table, options: Options) -> legends.Legend:
    """The points of many lines."""
    along = table.about["axes"][0]["name"]
    counts = {
        str(name): np.unique(table.ds[name]).size for name in table.ds.coords if name != along
    }
    y = options.y or max(counts, key=counts.__getitem__)
    if y not in counts:
        raise InputError(f"these points are drawn against another axis: {', '.join(counts)}")
    legend = table.mark(ax, along, y, np.ones(table.kinds.size, dtype=bool))
    table.name_axis(ax, "x", along)
    table.name_axis(ax, "y", y)
    return legend


def _states(table: _Table, options: Options, most: int) -> list[str]:
    known = table.about["states"]
    for name in (name for name in options.variable if name not in known):
        raise InputError(f"{name} is not a state{suggestion(name, known)}")
    varying = [x for x, low, high in zip(known, *table.about["usual"], strict=True) if low != high]
    telling = list(table.about["cycles"]) or varying or known
    return list(options.variable) or telling[: most if len(telling) <= most else 1]


def draw(ds: xr.Dataset, options: Options, ax: Any, figure: Any) -> Any:
    table = _Table(ds, options)
    is_line, is_plane = "branches" in table.about, "map" in table.about
    own = ("variable", "log", "limits") if is_line else ("x", "y") if is_plane else ("y",)
    refuse_unused(options, "bifurcations", (*own, "colors", *SIDES))
    states = (
        _states(table, options, _MOST_PANELS if ax is None else np.size(ax)) if is_line else [""]
    )
    if ax is None:
        style.resize(figure, options, (6.2, max(3.8, 1.7 * len(states) + 0.6)), len(states))
        panels = figure.subplots(len(states), sharex=True, squeeze=False)
    elif np.size(ax) != len(states):
        raise InputError(f"this figure has {len(states)} panels, but {np.size(ax)} axes were given")
    else:
        panels = np.reshape(ax, (-1, 1))
    legend: legends.Legend = {}
    for i, (panel, state) in enumerate(zip(panels.flat, states, strict=True)):
        if is_line:
            legend |= _branches(panel, table, state, options)
        else:
            legend = (_curves if is_plane else _dots)(panel, table, options)
        style.finish_sides(panel, options, i)
    place = legends.place_for(options.legend, legend, False)
    place = "right" if place and options.legend is True else place
    if ax is None:
        for panel in panels.flat[:-1]:
            panel.set_xlabel("")
        figure.align_ylabels()
        if heading := style.heading(ds, options.title, figure.get_figwidth()):
            figure.suptitle(heading)
        legends.on_figure(figure, panels[0, 0], legend, place, may_grow=not options.size)
    else:
        legends.on_axes(panels[-1, 0], legend, place)
        if options.title:
            panels[0, 0].set_title(style.plain(options.title))
    return panels[0, 0] if len(states) == 1 else panels
