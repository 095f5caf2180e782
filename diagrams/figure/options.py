"""The options of a figure, as given in [plot], on the command line or in Python."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from ...models.errors import InputError, suggestion

FORMATS = (".png", ".svg", ".pdf")
KINDS = (
    "phase",
    "heat",
    "line",
    "bifurcation",
    "hysteresis",
    "portrait",
    "bands",
    "orbit",
    "basins",
    "values",
)

LEGENDS: tuple[str, ...] = ("right", "below", "regions", "best", "center")
LEGENDS += tuple(f"{a} {b}" for a in ("upper", "lower") for b in ("left", "center", "right"))
# These suit any figure of the sweep; the rest of [plot] describes one particular figure.
GENERAL = ("title", "dpi", "compact", "math")


@dataclass(frozen=True)
class Options:
    variable: Sequence[str] = ()
    groups: Sequence[Sequence[str]] = ()  # the panels, where `variable` was a list with lists in it
    kind: str | None = None
    x: str | None = None
    y: str | None = None
    hue: str | None = None
    row: str | None = None
    col: str | None = None
    select: Mapping[str, Any] = field(default_factory=dict)
    stack: bool | None = None
    log: bool = False
    limits: Sequence[float] | None = None
    center: float | None = None
    cmap: str | None = None
    overlay: Mapping[str, str] = field(default_factory=dict)  # legend text -> expression
    ylabel: Sequence[str] = ()
    title: str | None = None
    size: Sequence[float] | None = None
    dpi: float | None = None
    compact: bool = False
    xlabel: str | None = None
    xlim: Sequence[float] | None = None
    ylim: Sequence[float] | None = None
    colors: Mapping[str, str] | Sequence[str] = ()
    legend: bool | str = True
    math: bool = False


def _text(value: Any) -> bool:
    return isinstance(value, str)


def _texts(value: Any) -> bool:
    return _text(value) or (isinstance(value, list | tuple) and all(map(_text, value)))


def _colours(value: Any) -> bool:
    values = list(value.values()) if isinstance(value, Mapping) else value
    if not isinstance(values, list | tuple):
        return False
    from matplotlib.colors import is_color_like

    return all(map(is_color_like, values))


def _grouped(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(item and _texts(item) for item in value)


def _number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _pair(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) == 2 and all(map(_number, value))


_EXPECTED: dict[str, tuple[Callable[[Any], bool], str]] = {
    "variable": (
        lambda v: _texts(v) or _grouped(v),
        "a name or expression, a list of them, or a list with one such list for each panel",
    ),
    "ylabel": (_texts, "text, or a list with one for each stacked panel"),
    "kind": (lambda v: v in KINDS, f"one of {', '.join(KINDS)}"),
    **dict.fromkeys(["x", "y", "hue", "row", "col", "cmap"], (_text, "a name")),
    "select": (lambda v: isinstance(v, Mapping), "a table of axis = value"),
    **dict.fromkeys(
        ["stack", "log", "compact", "math"], (lambda v: isinstance(v, bool), "true or false")
    ),
    "limits": (lambda v: _pair(v) and v[0] < v[1], "two numbers, the lower first"),
    "center": (_number, "a number"),
    "overlay": (
        lambda v: _texts(list(v.values()) if isinstance(v, Mapping) else v),
        "an expression, a list of them, or a table of legend text = expression",
    ),
    **dict.fromkeys(["title", "xlabel"], (_text, "text")),
    **dict.fromkeys(["xlim", "ylim"], (lambda v: _pair(v) and v[0] != v[1], "two numbers")),
    "colors": (_colours, "a list of matplotlib colours, or a table of name = colour"),
    "legend": (
        lambda v: isinstance(v, bool) or v in LEGENDS,
        f"true, false or one of {', '.join(LEGENDS)}",
    ),
    "size": (lambda v: _pair(v) and 1 <= min(v) <= max(v) <= 30, "[width, height], 1 to 30 inches"),
    "dpi": (lambda v: _number(v) and 30 <= v <= 1200, "a number from 30 to 1200"),
}


def check_plot(table: Mapping[str, Any]) -> Options:
    """Check the keys and the types of their values. Names are checked against the result later."""
    given = {key: value for key, value in table.items() if value is not None}
    for key, value in given.items():
        if key not in _EXPECTED:
            raise InputError(f"[plot] {key}: unknown key{suggestion(key, _EXPECTED)}")
        accepts, expected = _EXPECTED[key]
        if not accepts(value):
            raise InputError(f"[plot] {key}: expected {expected}, not {value!r}")
    for key in ("variable", "overlay", "ylabel"):
        if isinstance(given.get(key), str):
            given[key] = [given[key]]
    if not _texts(given.get("variable", [])):
        if given.get("stack") is False:
            raise InputError("[plot] stack: the lists in variable are stacked panels")
        given["groups"] = [[item] if _text(item) else list(item) for item in given["variable"]]
        given["variable"] = [text for group in given["groups"] for text in group]
    if isinstance(given.get("overlay"), list | tuple):
        given["overlay"] = {f"{text} = 0": text for text in given["overlay"]}
    options = Options(**given)
    if options.log and options.limits and options.limits[0] <= 0:
        raise InputError("[plot] limits: a log scale needs positive limits")
    if options.log and options.center is not None:
        raise InputError("[plot] center: a log scale cannot have a centre")
    return options


SIDES = ("xlabel", "ylabel", "xlim", "ylim")


def refuse_unused(options: Options, kind: str, used: Sequence[str]) -> None:
    """An option that would be ignored is a mistake."""
    usual = vars(Options())
    for key, value in vars(options).items():
        if key not in (*used, *GENERAL, "size", "legend") and value != usual[key]:
            key = "a list inside variable" if key == "groups" else key
            raise InputError(f"{key} has no effect on this kind of plot ({kind})")


def colour_map(name: str) -> Any:
    from matplotlib import colormaps

    if name not in colormaps:
        raise InputError(f"[plot] cmap: unknown colour map {name}{suggestion(name, colormaps)}")
    return colormaps[name]
