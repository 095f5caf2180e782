"""Decide what a figure shows: the kind, the role of each axis, and the panels."""

from __future__ import annotations

from dataclasses import dataclass, replace

import xarray as xr

from ...models.errors import InputError
from ...storage.flags import flag_meanings
from ..results import fields, slices
from .options import SIDES, Options, refuse_unused

MAPS = ("phase", "heat")
# A figure has no more pixels than this, so no more is read.
MOST_CELLS, MOST_SAMPLES = 1200, 20_000
# An axis with no more values than this is shown value by value, as lines or panels.
FEW = 6
MOST_PANELS, MOST_LINES = 36, 64
MOST_IN_BANDS = 2 * 10**7  # numbers
_OWN_OPTIONS = {
    "phase": ("x", "y", "overlay", "colors", "cmap"),
    "bands": ("stack", "groups", "log", "limits", "colors"),
    "heat": ("x", "y", "overlay", "log", "limits", "center", "cmap"),
    "portrait": ("hue", "log", "limits", "colors"),
    "values": (),
}


@dataclass(frozen=True)
class FigureLayout:
    """What a figure shows, and which dimension goes where."""

    ds: xr.Dataset
    options: Options
    kind: str
    groups: list[list[str]]  # the variables of each panel
    x: str | None
    y: str | None
    along: str | None  # the dimension that a line follows
    hue: str | None
    row: str | None
    col: str | None
    notes: list[str]  # on what is left out


def arrange(ds: xr.Dataset, options: Options, one_panel: bool) -> FigureLayout:
    ds = slices.select(ds, options.select)
    for name in (options.hue, options.row, options.col):
        if name is not None:
            slices.check_dim(ds, name)
    named = (options.x, options.y, options.hue, options.row, options.col)
    given = [name for name in named if name]
    if len(set(given)) < len(given):
        raise InputError("x, y, hue, row and col must all differ")
    if "point" in ds.dims:
        columns = [name for name in _columns(ds, ["point"]) if name != "point"]
        ds = ds.assign_coords(point=ds["point"].assign_attrs(columns=columns))
    ds = ds.squeeze([d for d in fields.grid_dims(ds) if ds.sizes[d] == 1 and d not in named])
    ds = slices.ascending(ds, fields.grid_dims(ds))
    free = [dim for dim in fields.grid_dims(ds) if dim not in (*named[2:], "direction")]
    variables = list(options.variable) or _default_variables(ds, options, free, one_panel)
    vectors = {fields.result_dim(ds, fields.expression(ds, text)) for text in variables}
    kind = options.kind or _default_kind(ds, options, variables, free)
    _check_kind(ds, options, kind, variables, vectors)

    x, y, along = options.x, options.y, None
    series = next((dim for dim in vectors if is_time(dim)), None)
    if kind == "portrait":
        x, variables = variables[0], variables[1:]
        along = series or next(iter(vectors)) or _longest(ds, free, 1, kind)[0]
    elif kind in MAPS:
        x, y = _map_axes(ds, x, y, free, series, kind)
    elif kind != "values":
        x, along = _line_axis(ds, x, free, series if kind in ("line", "bands") else None, kind)

    shown = {along} if along else {d for name in (x, y) if name for d in ds[name].dims}
    pooled = [] if kind != "bands" else ["point"] if "point" in free else free
    rest = [dim for dim in fields.grid_dims(ds) if dim not in (*shown, *pooled, *named[2:])]
    hue, row, col = named[2:]
    may_stack = not one_panel if options.stack is None else options.stack
    if kind not in (*MAPS, "values", "bands") and hue is None:
        if "direction" in rest and not series:
            hue = "direction"
        elif rest and kind != "bifurcation" and (len(variables) == 1 or may_stack):
            hue = rest[0] if vectors <= {None, along} else None
    stack = options.stack
    if stack is None:
        stack = not one_panel and (not series or hue is not None or kind == "bands")
    groups = [[v] for v in variables] if stack or kind in MAPS else [variables]
    if kind == "values":
        groups = [variables]
    groups = [list(group) for group in options.groups] or groups
    if len(options.ylabel) not in (0, 1, len(groups)):
        raise InputError(f"ylabel has {len(options.ylabel)} texts for {len(groups)} stacked panels")

    rest = sorted((dim for dim in rest if dim != hue), key=lambda dim: dim != "direction")
    if not one_panel:
        col = col or (rest.pop(0) if rest else None)
        row = row or (rest.pop(0) if rest and len(groups) == 1 else None)
    ds = ds.isel({dim: ds.sizes[dim] // 2 for dim in rest})
    most = dict.fromkeys(map(str, shown), MOST_CELLS if len(shown) > 1 else MOST_SAMPLES)
    for dim, usual in ((hue, FEW), (row, 4), (col, 4 if row or len(groups) > 1 else FEW)):
        if dim:
            most[dim] = ds.sizes[dim] if dim in options.select else usual
            most[dim] = MOST_LINES if dim == options.hue else most[dim]
    for dim in pooled:
        most[dim] = max(2, int((MOST_IN_BANDS / ds.sizes[series]) ** (1 / len(pooled))))
    notes = [
        f"{most[dim]} of {ds.sizes[dim]:,} " + ("points" if dim == "point" else f"values of {dim}")
        for dim in (hue, row, col, *pooled)
        if dim and ds.sizes[dim] > most[dim]
    ]
    # Samples in time are never skipped: that would alias an oscillation.
    ds = slices.thin(ds, {d: n for d, n in most.items() if d != series or kind in MAPS})
    if ds.sizes.get(row, 1) * ds.sizes.get(col, 1) * len(groups) > MOST_PANELS:
        raise InputError(f"a figure holds at most {MOST_PANELS} panels: select fewer values")
    options = replace(options, kind=kind)
    return FigureLayout(ds, options, kind, groups, x, y, along, hue, row, col, notes)


def is_time(dim: str | None) -> bool:
    return dim is not None and dim.startswith(("time", "window_fraction"))


def is_label(ds: xr.Dataset, text: str) -> bool:
    return text in ds and bool(flag_meanings(ds[text].attrs))


def _is_section(ds: xr.Dataset, text: str) -> bool:
    vector = fields.result_dim(ds, fields.expression(ds, text))
    return bool(vector) and fields.traits_of(ds, text).is_section


def _columns(ds: xr.Dataset, free: list[str]) -> list[str]:
    """List what can go along the sides of a figure: grid axes, and the columns of [points]."""
    columns = [str(name) for name, coord in ds.coords.items() if coord.dims == ("point",)]
    columns = [name for name in columns if name != "point"] or ["point"]
    return [name for dim in free for name in (columns if dim == "point" else [dim])]


def _default_variables(
    ds: xr.Dataset, options: Options, free: list[str], one_panel: bool
) -> list[str]:
    dims = fields.drawable(ds)
    names = [name for name in dims if name != options.x]
    scalars = [name for name in names if dims[name] is None and not is_label(ds, name)]
    series = [name for name in names if is_time(dims[name])]
    series = [name for name in series if dims[name] == dims[series[0]]]
    sections = [name for name in names if _is_section(ds, name)]
    phase = ["phase"] if "phase" in ds else []
    vectors = [name for name in names if dims[name] and name not in series]
    scalars = scalars[: 1 if one_panel else FEW]
    kind, few = options.kind, all(ds.sizes[dim] <= FEW for dim in free)
    if kind == "phase":
        choices = [phase]
    elif kind == "heat":
        choices = [scalars[:1], series[:1]]
    elif kind == "bands":
        choices = [series[: 1 if one_panel else FEW]]
    elif kind == "bifurcation":
        choices = [sections[:1]]
    elif kind == "portrait":
        choices = [series[:2], sections[:2]]
    elif kind == "values" or not (free or series):
        choices = [[*phase, *(name for name in names if name not in series)], ["status"]]
    elif series and few and len(free) < 2:
        choices = [series[:FEW]]
    elif kind is None and len(_columns(ds, free)) > 1:
        choices = [phase, scalars[:1], sections[:1], [f"{v}[0]" for v in vectors[:1]], series[:1]]
    else:
        choices = [sections[:1] if kind is None else [], scalars, vectors[:1], series[:1], phase]
    for choice in choices:
        if choice:
            return choice
    if kind is None and "status" in ds:
        return ["status"]
    raise InputError(f"the result has no variable for a {kind or 'default'} plot")


def _default_kind(ds: xr.Dataset, options: Options, variables: list[str], free: list[str]) -> str:
    vector = fields.result_dim(ds, fields.expression(ds, variables[0]))
    if is_time(vector):
        is_sample = "point" in free and ds.sizes["point"] > FEW
        if is_sample and not (options.x or options.y or options.hue):
            return "bands"
        many = len(free) == 1 and ds.sizes[free[0]] > 2 * FEW and not options.hue
        return "heat" if options.y or (many and options.x in (None, vector, *free)) else "line"
    if not free:
        return "values"
    if is_label(ds, variables[0]):
        return "phase"
    if _is_section(ds, variables[0]):
        return "bifurcation"
    long = _columns(ds, [dim for dim in free if ds.sizes[dim] > FEW or dim == "point"])
    plane = len(long) > 1 or (not long and len(free) > 1)
    return "heat" if options.y or (plane and not vector and not options.hue) else "line"


def _check_kind(
    ds: xr.Dataset, options: Options, kind: str, variables: list[str], vectors: set[str | None]
) -> None:
    for text in variables:
        if kind != "values" and is_label(ds, text) != (kind == "phase"):
            what = "is not a label" if kind == "phase" else "is a label"
            raise InputError(f"{text} {what}, so a {kind} plot cannot show it")
    if kind == "heat" and (len(vectors) > 1 or not all(d is None or is_time(d) for d in vectors)):
        raise InputError("a heat map shows one number a point: index a vector, as in v[0]")
    if kind == "portrait" and (len(variables) != 2 or len(vectors) > 1):
        raise InputError("a portrait needs two variables of one shape, such as two trajectories")
    if kind == "bands" and not (len(vectors) == 1 and is_time(next(iter(vectors)))):
        raise InputError("bands need trajectories, all with the same number of samples")
    if kind == "line" and len(vectors - {None}) > 1 and any(map(is_time, vectors)):
        raise InputError("trajectories in one figure need the same number of samples")
    if kind == "values" and (free := set(fields.grid_dims(ds)) - {"direction"}):
        raise InputError(f"values are listed for one point: select {', '.join(sorted(free))}")
    if kind == "hysteresis" and "direction" not in ds.dims:
        raise InputError("a hysteresis plot needs both directions of a sweep with [hysteresis]")
    own = _OWN_OPTIONS.get(kind, ("x", "hue", "stack", "groups", "log", "limits", "colors"))
    own += () if kind == "values" else SIDES
    refuse_unused(options, kind, ("variable", "kind", "select", "row", "col", *own))


def _longest(ds: xr.Dataset, free: list[str], count: int, kind: str) -> list[str]:
    """Choose the `count` longest axes, in the order of the grid."""
    if not free:
        raise InputError(f"a {kind} plot needs an axis with more than one value")
    chosen = sorted(free, key=lambda name: -ds[name].size)[:count]
    return [name for name in free if name in chosen]


def _map_axes(
    ds: xr.Dataset, x: str | None, y: str | None, free: list[str], series: str | None, kind: str
) -> tuple[str, str | None]:
    sides = _columns(ds, free)
    for name in (x, y):
        if name is not None and name not in (*sides, series):
            slices.check_dim(ds, name)
            raise InputError(f"{name} cannot be a side of this map")
    if series and series not in (x, y):
        if x and y:
            raise InputError(f"a map of a trajectory has {series} as x or y")
        x, y = (x, series) if x else (series, y)
    spare = [name for name in sides if name not in (x, y)]
    if x is None or (y is None and spare):
        chosen = _longest(ds, spare, (x is None) + (y is None), kind)
        x = x or chosen.pop(0)
        y = y or (chosen[0] if chosen else None)
    if y is None and kind == "heat":
        raise InputError("a heat map needs two axes with more than one value")
    return x, y


def _line_axis(
    ds: xr.Dataset, x: str | None, free: list[str], series: str | None, kind: str
) -> tuple[str, str]:
    """Return what goes along the bottom, which may be an observable, and the line's dimension."""
    if series:
        if x in free:
            raise InputError(f"a trajectory runs along {series}: use hue or col for {x}")
        return x or series, series
    if x is None:
        carried = fields.description(ds).get("hysteresis", {}).get("along")
        x = carried if carried in free else _longest(ds, _columns(ds, free), 1, kind)[0]
    if fields.result_dim(ds, fields.expression(ds, x)):
        raise InputError(f"x = {x} is a vector, and the plotted variable is not a trajectory")
    if x in ds.coords and ds[x].ndim == 1:
        return x, str(ds[x].dims[0])
    return x, _longest(ds, free, 1, kind)[0]
