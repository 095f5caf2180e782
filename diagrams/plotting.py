"""Draw a result: into given axes, into a new pyplot figure, or straight into a file."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..models.errors import InputError
from .options import FORMATS, Options, check_plot

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

__all__ = ["check_plot", "plot", "save_plot"]

# These suit any figure of the sweep; the rest of [plot] describes one particular figure.
_GENERAL = ("title", "dpi", "compact")


def plot(
    ds: xr.Dataset, variable: str | Sequence[str] | None = None, *, ax: Any = None, **options: Any
) -> Any:
    """Draw and return the Axes, or a 2-D array of them if there are several panels."""
    from .panels import draw

    return draw(ds, _options(ds, {**options, "variable": variable}), ax=ax)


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
    save_figure(figure, path, chosen.dpi, chosen.compact)


def _options(ds: xr.Dataset, given: Mapping[str, Any]) -> Options:
    """Lay the caller's options over the sweep's [plot], unless they ask for another figure."""
    from .fields import description

    given = {key: value for key, value in given.items() if value is not None}
    table = dict(description(ds).get("plot", {}))
    if "variable" in given or "kind" in given:
        table = {key: value for key, value in table.items() if key in _GENERAL}
    check_plot(table), check_plot(given)
    # The caller may have cut an axis away, or given it another role.
    roles = ("x", "y", "hue", "row", "col")
    taken = {given.get(key) for key in roles} | {n for n in ds.coords if ds[n].ndim == 0}
    chosen = given.get("select", {})
    select = {n: v for n, v in table.get("select", {}).items() if n not in taken} | dict(chosen)
    taken |= {name for name, value in chosen.items() if not isinstance(value, list | tuple)}
    table = {key: value for key, value in table.items() if key not in roles or value not in taken}
    return check_plot(table | given | {"select": select})


def check_format(path: str | os.PathLike[str]) -> None:
    if os.path.splitext(path)[1].lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in {', '.join(FORMATS)}")


def save_figure(
    figure: Figure, path: str | os.PathLike[str], dpi: float = 200, compact: bool = False
) -> None:
    import io

    import matplotlib

    from .style import RC

    suffix = os.path.splitext(path)[1].lower()
    drawn = io.BytesIO()  # a figure that cannot be drawn must not destroy the old file
    with matplotlib.rc_context(RC):
        figure.savefig(drawn, format=suffix[1:], dpi=dpi)
    if compact and suffix == ".png":
        from PIL import Image

        image = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
        drawn = io.BytesIO()
        image.save(drawn, "png", optimize=True, dpi=(dpi, dpi))
    with open(path, "wb") as file:
        file.write(drawn.getvalue())
