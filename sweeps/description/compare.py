"""Whether two descriptions ask for the same numbers, and if not, where they differ."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...models.errors import InputError
from ...models.language.parser import parse
from ...models.language.printing import to_text
from .closeness import ULPS, is_close, slack_of
from .solver import SOLVER_KEYS, solver_settings
from .sweep import SWEEP_TABLES, Sweep

PRESENTATION = [name for name, table in SWEEP_TABLES.items() if not table.changes_results]
ORDERED = ["equations", "events", *(name for name, table in SWEEP_TABLES.items() if table.ordered)]
SHOWN = 12
WIDTH = 70


def presentation(sweep: Sweep) -> list[Any]:
    """The parts of a description that change no result."""
    tables = sweep.to_dict()
    return [*map(tables.get, PRESENTATION), [axis.scale for axis in sweep.axes]]


def with_presentation(stored: Sweep, wanted: Sweep) -> Sweep:
    """The stored sweep, to its last bits, as the wanted one would show it."""
    new, grid = wanted.to_dict(), {}
    for own, axis in zip(stored.grid, wanted.grid, strict=True):
        same = own.scale == axis.scale
        grid[own.name] = own.to_dict() if same else {"values": own.values, "scale": axis.scale}
    return stored.replace(grid=grid, **{key: new.get(key) for key in PRESENTATION})


def differences(stored: Sweep, wanted: Sweep) -> list[str]:
    """One line for each difference that could change a result. Spelling does not count."""
    lines = list(_axes(stored, wanted))
    old, new = _tables(stored), _tables(wanted)
    before, now = _solver(stored), _solver(wanted)
    for key in SOLVER_KEYS:
        if before.get(key) != now.get(key) and stored.solver.get(key) != wanted.solver.get(key):
            lines.append(_line(f"[solver] {key}", stored.solver.get(key), wanted.solver.get(key)))
    for table in {**old, **new}:
        lines += _entries(table, old.get(table, {}), new.get(table, {}))
    return lines if len(lines) <= SHOWN else [*lines[:SHOWN], f"and {len(lines) - SHOWN} more"]


def _tables(sweep: Sweep) -> dict[str, Mapping[str, Any]]:
    tables = sweep.to_dict()
    for name in (*PRESENTATION, "grid", "points", "solver"):
        tables.pop(name, None)
    for name in sweep.swept:  # its default is never used
        tables.get("parameters", {}).pop(name, None)
    tables["positive"] = dict.fromkeys(tables.get("positive", ()), True)
    return tables


def _solver(sweep: Sweep) -> dict[str, Any]:
    """The settings in force, so that a default that is written out is no difference."""
    solver = solver_settings(sweep)
    return {**vars(solver), **solver.times, "method": (solver.method, solver.auto, solver.by_rule)}


def _axes(stored: Sweep, wanted: Sweep) -> Iterator[str]:
    if stored.swept != wanted.swept or stored.grid_names != wanted.grid_names:
        yield _line("[grid] axes", list(stored.swept), list(wanted.swept))
        return
    for old, new in zip(stored.axes, wanted.axes, strict=True):
        table = "grid" if old.name in stored.grid_names else "points"
        for name, before in old.columns.items():
            now = new.columns[name]
            if len(before) != len(now) or not is_close(before[[0, -1]], now[[0, -1]]).all():
                yield f"[{table}] {name}: the store has {_span(before)}, this sweep {_span(now)}"
                continue
            for index in np.flatnonzero(~is_close(before, now, slack_of(before)))[:1]:
                yield _line(f"[{table}] {name}, value {index + 1}", before[index], now[index])


def _entries(table: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for key in {**old, **new}:
        if not _is_same(old.get(key), new.get(key)):
            yield _line(f"[{table}] {key}", old.get(key), new.get(key))
    if table in ORDERED and old.keys() == new.keys() and list(old) != list(new):
        yield _line(f"[{table}] order", list(old), list(new))


def _is_same(a: Any, b: Any) -> bool:
    """The last bits of a number may depend on the CPU that computed it."""
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_is_same(a[key], b[key]) for key in a)
    if isinstance(a, list) and isinstance(b, list):
        return a == b or (len(a) == len(b) and all(map(_is_same, a, b)))
    if isinstance(a, float) and isinstance(b, float):
        return abs(a - b) <= ULPS * abs(a)
    return bool(_meaning(a) == _meaning(b))


def _meaning(value: Any) -> Any:
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        try:
            return to_text(parse(value))
        except InputError:
            pass
    return value


def _span(values: np.ndarray) -> str:
    return f"{len(values):,} values from {float(values[0])!r} to {float(values[-1])!r}"


def _line(place: str, old: Any, new: Any) -> str:
    def shown(value: Any) -> str:
        text = "nothing" if value is None else json.dumps(value, ensure_ascii=False)
        return text if len(text) <= WIDTH else text[: WIDTH - 3] + "..."

    return f"{place}: the store has {shown(old)}, this sweep {shown(new)}"
