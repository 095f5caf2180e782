"""Draw a result: into given axes, into a new pyplot figure, or straight into a file."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..models.errors import InputError
from ..models.language.entries import at
from .figure.options import FORMATS, GENERAL, Options, check_plot, colour_map

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

__all__ = ["check_figure", "check_plot", "plot", "save_plot"]


def plot(
    ds: xr.Dataset, variable: str | Sequence[str] | None = None, *, ax: Any = None, **options: Any
) -> Any:
    """Draw and return the Axes, or a 2-D array of them if there are several panels."""
    from .panels import draw

    chosen = _options(ds, {**options, "variable": variable})
    if ax is not None:
        return draw(ds, chosen, ax=ax)
    from matplotlib import pyplot

    # Made before our settings apply: a notebook sets its own with its first figure, and those
    # would be undone with ours.
    figure = pyplot.figure(layout="constrained")
    try:
        return draw(ds, chosen, figure=figure)
    except BaseException:
        pyplot.close(figure)
        raise


def save_plot(
    ds: xr.Dataset,
    path: str | os.PathLike[str],
    variable: str | Sequence[str] | None = None,
    **options: Any,
) -> None:
    """Write a figure without pyplot, which is slow to import and may look for a display."""
    from matplotlib.figure import Figure

    from .panels import draw

    check_format(path)
    chosen = _options(ds, {**options, "variable": variable})
    figure = Figure(layout="constrained")
    draw(ds, chosen, figure=figure)
    save_figure(figure, path, chosen)


def _options(ds: xr.Dataset, given: Mapping[str, Any]) -> Options:
    """Lay the caller's options over the sweep's [plot], unless they ask for another figure."""
    from .results.fields import description

    given = {key: value for key, value in given.items() if value is not None}
    table = dict(description(ds).get("plot", {}))
    if "variable" in given or "kind" in given:
        shows_phases = given.get("kind") == "phase" or given.get("variable") in ("phase", ["phase"])
        is_for_phases = isinstance(table.get("colors"), Mapping) and "variable" not in table
        kept = (*GENERAL, "colors") if shows_phases and is_for_phases else GENERAL
        table = {key: value for key, value in table.items() if key in kept}
    check_plot(table), check_plot(given)
    # The caller may have cut an axis away, or given it another role.
    roles = ("x", "y", "hue", "row", "col")
    taken = {given.get(key) for key in roles} | {n for n in ds.coords if ds[n].ndim == 0}
    chosen = given.get("select", {})
    select = {n: v for n, v in table.get("select", {}).items() if n not in taken} | dict(chosen)
    taken |= {name for name, value in chosen.items() if not isinstance(value, list | tuple)}
    table = {key: value for key, value in table.items() if key not in roles or value not in taken}
    return check_plot(table | given | {"select": select})


def check_figure(table: Mapping[str, Any], blank: Callable[[], xr.Dataset]) -> None:
    """Check a [plot] table, and the names in it against the result that is yet to be computed."""
    options = check_plot(table)
    if not table.keys() - {*GENERAL, "size", "log", "legend"}:
        return
    from .results import fields

    ds = blank()
    sides = {key: [getattr(options, key)] for key in ("x", "y", "hue", "row", "col")}
    texts = {"variable": options.variable, "overlay": options.overlay.values(), **sides}
    for key, names in (texts | {"select": options.select}).items():
        for text in filter(None, names):
            with at(f"[plot] {key}"):
                if text not in ds.dims and text not in ("direction", "point", "attractor"):
                    fields.expression(ds, text)
    if options.cmap:
        colour_map(options.cmap)


def check_format(path: str | os.PathLike[str]) -> None:
    if os.path.splitext(path)[1].lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in {', '.join(FORMATS)}")


def save_figure(figure: Figure, path: str | os.PathLike[str], options: Options) -> None:
    import io

    from .figure import style

    suffix = os.path.splitext(path)[1].lower()
    dpi = options.dpi or style.users("savefig.dpi") or 200
    drawn = io.BytesIO()  # a figure that cannot be drawn must not destroy the old file
    with style.applied(options):
        figure.savefig(drawn, format=suffix[1:], dpi=dpi)
    if options.compact and suffix == ".png":
        from PIL import Image

        image = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
        drawn = io.BytesIO()
        image.save(drawn, "png", optimize=True, dpi=(dpi, dpi))
    with open(path, "wb") as file:
        file.write(drawn.getvalue())
