"""Colours, text and axes, the same in every figure."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ..storage.flags import flag_meanings
from . import slices

# Okabe and Ito's palette for colour-blind readers, then Paul Tol's "muted" and "light" schemes.
_MORE = ["#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#DDCC77", "#FFAABB"]
AREAS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#F0E442", "#D55E00", *_MORE]
LINES = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", *_MORE]
DASHES: list[Any] = ["-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 3))]
NEUTRAL = {"pending": "#FFFFFF", "failed": "#000000", "other": "#C8C8C8", "unresolved": "#C8C8C8"}

_SUBSCRIPT = re.compile(r"(?<!\w)([Α-ω]|[A-Za-z](?=_\d))_([A-Za-z0-9]{1,3})(?!\w)")

RC: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.labelsize": 10,
    "figure.titlesize": 10.5,
    "axes.linewidth": 0.7,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "agg.path.chunksize": 20_000,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "text.usetex": False,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
}


def plain(text: object) -> str:
    """Keep a user's text from being read as mathematics, or from breaking an SVG file."""
    printable = "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))
    return printable.replace("$", r"\$")


def typeset(text: str) -> str:
    """Like `plain`, but set α_ii and R_1 with subscripts."""
    if "$" in text or "\\" in text:
        return plain(text)
    return _SUBSCRIPT.sub(r"\1$_{\\mathrm{\2}}$", plain(text))


def name_of(array: xr.DataArray) -> str:
    """Give the long name if there is one."""
    if "long_name" not in array.attrs:
        return plain(array.name)
    return typeset(str(array.attrs["long_name"]))


def label(array: xr.DataArray) -> str:
    units = array.attrs.get("units")
    return name_of(array) + (f" ({plain(units)})" if units else "")


def setting(coordinate: xr.DataArray) -> str:
    """Write one value of an axis, like "a = 0.5"."""
    value = coordinate.item()
    if coordinate.name == "point":  # a row's values say more than its number
        columns = [coordinate[name] for name in coordinate.attrs.get("columns", ())]
        if 0 < len(columns) <= 3:
            return ", ".join(map(setting, columns))
    if isinstance(value, str):
        return plain(value)
    return f"{name_of(coordinate)} = {value:.6g} {plain(coordinate.attrs.get('units', ''))}".strip()


def heading(ds: xr.Dataset, title: str | None, inches: float, *notes: str) -> str:
    """Give the title and the values at which axes were cut, lest a slice pass for the whole."""
    title = str(ds.attrs.get("title", "") if title is None else title)
    columns = int(11.5 * inches)
    rows = max(1, -(-len(title) // columns))
    even = columns if rows == 1 else min(columns, len(title) // rows + 8)
    lines = textwrap.wrap(title, even, max_lines=4)
    halves = title.replace(": ", ":\n", 1).split("\n")
    if rows == 2 and max(map(len, halves)) <= columns:
        lines = halves
    lines = list(map(typeset, lines))
    cut = [ds[name].drop_attrs() if name == "point" else ds[name] for name in ds.coords]
    fixed = [*(setting(value) for value in cut if value.ndim == 0), *map(plain, notes)]
    for place, text in enumerate(fixed):
        if place and len(lines[-1]) + len(text) < columns + 8:
            lines[-1] += f", {text}"
        else:
            lines.append(text)
    return "\n".join(lines)


def sized(figure: Figure | None, size: Sequence[float]) -> Figure:
    """Set the size in inches; without a figure, of a new one that pyplot will show."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
    figure.set_size_inches(size[0], size[1])
    return figure


def label_texts(array: xr.DataArray) -> dict[int, str]:
    """CF names cannot have spaces, but a figure's can."""
    space = "_" if array.name == "status" else " "
    names = flag_meanings(array.attrs)
    return {code: plain(re.sub(r"(?<=[^_])_(?=[^_])", space, name)) for code, name in names.items()}


def label_colours(array: xr.DataArray) -> dict[int, str]:
    """Colour the codes by their order, so that a phase keeps its colour in every slice."""
    names = flag_meanings(array.attrs)
    own = [code for code, name in names.items() if name not in NEUTRAL]
    colours = {code: AREAS[i % len(AREAS)] for i, code in enumerate(own)}
    return colours | {code: NEUTRAL[name] for code, name in names.items() if name in NEUTRAL}


class _RoomyTicks(MaxNLocator):
    """Fewer ticks where their numbers are long."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        axis: Any = self.axis
        room = 4.7 * axis.get_tick_space()  # in digits
        for bins in range(9, 1, -1):
            self.set_params(nbins=bins)
            ticks = super().tick_values(vmin, vmax)
            # Outside the limits in RC, a common power of ten is written beside the axis.
            power = np.floor(np.log10(np.abs(ticks).max() or 1))
            written = np.divide(ticks, 1 if -4 < power < 6 else 10.0**power)
            digits = max(len(f"{tick:.10g}") for tick in written.round(12))
            if (digits + 2) * abs(vmax - vmin) <= room * (ticks[1] - ticks[0]):
                break
        return ticks


def name_axis(ax: Axes, which: str, array: xr.DataArray) -> None:
    ax.set(**{f"{which}label": label(array)})
    if which == "x" and ax.get_xscale() == "linear":  # the usual ticks collide in a narrow panel
        ax.xaxis.set_major_locator(_RoomyTicks(steps=[1, 2, 5, 10]))
    if slices.is_log(array):
        if (array.values > 0).all():
            ax.set(**{f"{which}scale": "log"})
            span = np.log10(array.values.max() / array.values.min())
            if 1 <= span < 2.3:  # too few powers of ten to read values from
                axis = getattr(ax, f"{which}axis")
                axis.set_major_locator(LogLocator(subs=(1, 2, 5) if which == "y" else (1, 3)))
                axis.set_major_formatter(
                    _log_tick if array.values.max() > 1e4 or array.values.min() < 1e-3 else "{x:g}"
                )
                axis.set_minor_formatter(NullFormatter())
        else:
            getattr(ax, f"set_{which}scale")("symlog", linthresh=np.abs(array.values).min())


def _log_tick(value: float, _: object) -> str:
    digit, power = f"{value:.0e}".split("e")
    factor = "" if digit == "1" else f"{digit}×"
    return f"{factor}10$^{{{int(power)}}}$"


def edges(axis: xr.DataArray) -> np.ndarray:
    """Return the limits of the cells around the grid values, half way in the axis's scale."""
    if axis.size == 1:
        value = float(axis.values.item())
        return value + np.array([-0.05, 0.05]) * (abs(value) or 1)
    return slices.coordinates_at(axis, np.arange(axis.size + 1) - 0.5)
