"""The colours of phases and lines."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from colorsys import hsv_to_rgb
from typing import Any

import xarray as xr

from ...models.errors import InputError, suggestion
from ...storage.flags import flag_meanings
from .options import Options
from .style import users

# Okabe and Ito's palette for colour-blind readers, then Paul Tol's "muted" and "light" schemes.
_MORE = ["#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#DDCC77", "#FFAABB"]
AREAS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#F0E442", "#D55E00", *_MORE]
LINES = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", *_MORE]
NEUTRAL = {"pending": "#FFFFFF", "failed": "#000000", "other": "#C8C8C8", "unresolved": "#C8C8C8"}


def _distinct(usual: Sequence[Any], count: int) -> list[Any]:
    """Beyond a palette, hues go on by the golden angle, in three shades."""
    more = range(count - len(usual))
    return [
        *usual,
        *(hsv_to_rgb((0.7 + 0.382 * i) % 1, 0.3 + i % 3 / 4, 0.95 - i % 2 / 3) for i in more),
    ]


def chosen(options: Options, names: Sequence[str]) -> dict[str, Any]:
    """The user's colours for these names. A list goes to those that mean something, in order."""
    if not isinstance(options.colors, Mapping):
        own = [name for name in names if name not in NEUTRAL]
        return dict(zip(own, options.colors, strict=False))
    spelled = {name.replace("_", " "): name for name in names}
    for name in (name for name in options.colors if name.replace("_", " ") not in spelled):
        advice = suggestion(name, names) or f"; there are {', '.join(names)}"
        raise InputError(f"[plot] colors: {name} is not in this figure{advice}")
    return {spelled[name.replace("_", " ")]: colour for name, colour in options.colors.items()}


def label_colours(array: xr.DataArray, options: Options) -> dict[int, Any]:
    """Colour the codes by their order, so that a phase keeps its colour in every slice."""
    names = flag_meanings(array.attrs)
    own = [name for name in names.values() if name not in NEUTRAL]
    colours = dict(zip(own, _distinct(AREAS, len(own)), strict=False))
    colours |= {name: NEUTRAL[name] for name in names.values() if name in NEUTRAL}
    colours |= chosen(options, list(names.values()))
    codes = {name: code for code, name in names.items()}
    return {codes[name]: colour for name, colour in colours.items()}


def line_colour(number: int, options: Options) -> Any:
    cycle = users("axes.prop_cycle")
    usual = cycle.by_key().get("color", LINES) if cycle else LINES
    colours = usual if isinstance(options.colors, Mapping) else options.colors or usual
    return colours[number % len(colours)]
