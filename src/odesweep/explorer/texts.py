"""Names and titles on the page. They come from a store, and are never read as markup."""

from __future__ import annotations

from typing import Any

import xarray as xr

from ..storage.flags import flag_meanings
from .widgets import models

_MOST_ENTRIES = 6


def text_box(name: str, text: str = "", **styles: str) -> Any:
    look: Any = {"white-space": "pre-wrap", "overflow-wrap": "anywhere", **styles}
    return models.Div(text=text, name=name, render_as_text=True, disable_math=True, styles=look)


def label(array: xr.DataArray) -> Any:
    units = f" ({array.attrs['units']})" if array.attrs.get("units") else ""
    return models.PlainText(f"{array.attrs.get('long_name') or array.name}{units}")


def value_text(array: xr.DataArray) -> str:
    """A value, or the first entries of a vector."""
    names, entries = flag_meanings(array.attrs), array.values.ravel()
    shown = [
        names.get(x) or (f"{x:.7g}" if isinstance(x, float) else str(x))
        for x in entries[:_MOST_ENTRIES].tolist()
    ]
    return ", ".join(shown + [f"… ({entries.size:,} entries)"] * (entries.size > _MOST_ENTRIES))
