"""The colours of phases and lines."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from colorsys import hsv_to_rgb
from typing import Any

import numpy as np
import xarray as xr

from ...models.errors import InputError, suggestion
from ...storage.flags import flag_meanings
from .options import Options, colour_map
from .style import users

# Okabe and Ito's palette for colour-blind readers, then Paul Tol's "muted" and "light" schemes.
_MORE = ["#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#DDCC77", "#FFAABB"]
AREAS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#F0E442", "#D55E00", *_MORE]
LINES = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", *_MORE]
NEUTRAL = {"pending": "#FFFFFF", "failed": "#000000", "other": "#C8C8C8", "unresolved": "#C8C8C8"}
NEUTRAL |= {"unsettled": "#808080"}
# These are the same in every map, and chaos is far from the colours of whole numbers.
# On a map of numbers, whose own colours are bright. Black is for the points that failed.
WITHOUT_A_VALUE = {
    "steady": "#F4F4F4",
    "quasiperiodic": "#7F7F7F",
    "chaotic": "#333333",
    "unbounded": "#D9C7A3",
    "unsettled": "#B0B0B0",
}
REGIME_COLOURS = {
    "steady": "#0072B2",
    "periodic": "#E69F00",
    "quasiperiodic": "#009E73",
    "chaotic": "#B2182B",
    "unbounded": "#CC79A7",
    "stopped": "#56B4E9",
}

_BESIDE_ORDERED = ["#D55E00", "#FFAABB", "#882255", "#8C6D31", "#CC79A7"]  # none is in viridis
_MOST_IN_VIRIDIS = 8  # further shades of it look alike
_VIOLET = 0.74  # the hue from which more colours run down the rainbow
_DEEP_AND_PALE = (0.85, 0.75), (0.5, 0.97)  # their saturation and value, in turns


def ordered(count: int, cmap: str | None = None) -> list[Any]:
    """Colours in an order that the eye sees, of which neighbours still differ."""
    if cmap or count <= _MOST_IN_VIRIDIS:
        return list(map(tuple, colour_map(cmap or "viridis")(np.linspace(0, 1, count)).tolist()))
    # The hue changes fastest at first, as small numbers mostly cover most of a map.
    way = np.log1p(np.arange(count) / 3)
    hues = (_VIOLET * (1 - way / way[-1])).tolist()
    return [hsv_to_rgb(hue, *_DEEP_AND_PALE[i % 2]) for i, hue in enumerate(hues)]


def _numbered(names: Sequence[str]) -> list[str]:
    """The largest family of three or more names that differ in one number, in its order."""
    families: dict[tuple[str, str], dict[str, int]] = {}
    for name in names:
        is_mere_label = re.fullmatch(r"[A-Z]\d+", name)  # as of the equilibria E1, E2 and E12
        if not is_mere_label and (match := re.fullmatch(r"(\D*)(\d+)(\D*)", name)):
            families.setdefault((match[1], match[3]), {})[name] = int(match[2])
    family = max(families.values(), key=len, default={})
    return sorted(family, key=family.__getitem__) if len(family) > 2 else []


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
    series = own if options.cmap else _numbered(own)
    rest = [name for name in own if name not in series]
    colours = dict(zip(series, ordered(len(series), options.cmap) if series else (), strict=True))
    usual = _BESIDE_ORDERED if series else AREAS
    colours |= dict(zip(rest, _distinct(usual, len(rest)), strict=False))
    if not options.cmap and set(own) <= REGIME_COLOURS.keys() and "unsettled" in names.values():
        colours = REGIME_COLOURS
    colours = {name: colours[name] for name in own}
    colours |= {name: NEUTRAL[name] for name in names.values() if name in NEUTRAL}
    colours |= chosen(options, list(names.values()))
    codes = {name: code for code, name in names.items()}
    return {codes[name]: colour for name, colour in colours.items()}


def line_colour(number: int, options: Options) -> Any:
    cycle = users("axes.prop_cycle")
    usual = cycle.by_key().get("color", LINES) if cycle else LINES
    colours = usual if isinstance(options.colors, Mapping) else options.colors or usual
    return colours[number % len(colours)]
