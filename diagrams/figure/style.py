"""Settings, text and axes, the same in every figure."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ...models.errors import InputError
from ...storage.flags import flag_meanings
from ..results import slices
from .options import Options

DASHES: list[Any] = ["-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 3))]
_SUBSCRIPT = re.compile(r"(?<!\w)([Α-ω]|[A-Za-z](?=_\d))_([A-Za-z0-9]{1,3})(?!\w)")

# Each gives way to a user's own setting.
_DEFAULTS: Any = {
    "font.size": 9,
    "axes.titlesize": "medium",
    "axes.linewidth": 0.7,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "agg.path.chunksize": 20_000,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
}
_FONT_SIZES = {"axes.labelsize": 10 / 9, "figure.titlesize": 10.5 / 9}
_math: ContextVar[bool] = ContextVar("math", default=False)


def users(key: Any) -> Any:
    """A setting of matplotlib if the user has changed it, else None."""
    value = matplotlib.rcParams[key]
    return None if value in (matplotlib.rcParamsDefault[key], _DEFAULTS.get(key)) else value


@contextmanager
def applied(options: Options, own_figure: bool = True) -> Iterator[None]:
    """Draw with our settings. Axes that the user made keep the look of the user's other ones."""
    settings = dict(_DEFAULTS) if own_figure else {}
    font = users("font.size") or _DEFAULTS["font.size"]
    settings |= {key: share * font for key, share in _FONT_SIZES.items() if own_figure}
    settings = {key: value for key, value in settings.items() if users(key) is None}
    if not options.math:  # TeX would take plain text for its commands
        settings["text.usetex"] = False
    token = _math.set(options.math)
    try:
        with matplotlib.rc_context(settings):
            yield
    finally:
        _math.reset(token)


def letters_in(inches: float) -> float:
    return 104 * inches / matplotlib.rcParams["font.size"]


def plain(text: object) -> str:
    """Keep a user's text from breaking an SVG file and, unless asked, from being mathematics."""
    printable = "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))
    if not (_math.get() and is_math_text(printable)):
        return printable.replace("$", r"\$")
    try:
        for line in printable.split("\n") if not matplotlib.rcParams["text.usetex"] else ():
            MathTextParser("path").parse(line)
    except ValueError as error:
        reason = str(error).strip().splitlines()[-1].partition(", found")[0]
        raise InputError(f"[plot] math: {printable} cannot be typeset: {reason}") from None
    return printable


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
    columns = 1000 if _math.get() and "$" in title else int(letters_in(inches))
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


def resize(figure: Figure, options: Options, usual: Sequence[float], panels: int = 1) -> None:
    figure.set_size_inches(*(options.size or (panels == 1 and users("figure.figsize")) or usual))


def label_texts(array: xr.DataArray) -> dict[int, str]:
    """CF names cannot have spaces, but a figure's can."""
    space = "_" if array.name == "status" else " "
    notes = array.attrs.get("odesweep_notes", {})
    return {
        code: plain(re.sub(r"(?<=[^_])_(?=[^_])", space, name)) + notes.get(name, "")
        for code, name in flag_meanings(array.attrs).items()
    }


def line_width() -> float:
    return float(matplotlib.rcParams["lines.linewidth"])


def finish_sides(ax: Axes, options: Options, panel: int = 0) -> None:
    """Apply the user's own labels and ranges."""
    if options.xlabel is not None:
        ax.set_xlabel(typeset(options.xlabel))
    if options.ylabel:
        ax.set_ylabel(typeset(options.ylabel[panel % len(options.ylabel)]))
    for side, ends in (("x", options.xlim), ("y", options.ylim)):
        if ends and min(ends) <= 0 and getattr(ax, f"get_{side}scale")() == "log":
            raise InputError(f"[plot] {side}lim: a log scale needs positive limits")
        if ends:
            ax.set(**{f"{side}lim": tuple(ends)})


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
