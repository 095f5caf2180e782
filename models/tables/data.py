"""The [data] table: measured series that a model looks up."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..graph.lookup import FAR, INTERPOLATIONS, Lookup, interpolant
from ..input_limits import MAX_TABLE_ROWS
from ..language.entries import as_table, at, check_keys, constant, named, names_a_file, number_array
from ..language.names import shorten
from ..language.parser import is_function

_FILE_KEYS = ("file", "decimal", "encoding")


def read_data(table: object) -> tuple[dict[str, Mapping[str, Any]], dict[str, Lookup]]:
    """Return each entry with its numbers in place of any file, and its interpolant."""
    kept, lookups = dict[str, Mapping[str, Any]](), {}
    for name, entry in named(table, "[data]").items():
        place = f"[data.{name}]"
        if is_function(name):
            raise InputError(f"{place}: {name} is a function; choose another name")
        entry = as_table(entry, place)
        check_keys(entry, ("x", "y", "interpolation", "period", *_FILE_KEYS), place)
        x, y, row_name = _columns(entry, place)
        options: dict[str, Any] = {"interpolation": entry.get("interpolation", "linear")}
        if not isinstance(how := options["interpolation"], str) or how not in INTERPOLATIONS:
            advice = suggestion(str(how), INTERPOLATIONS) or f"; choose {', '.join(INTERPOLATIONS)}"
            raise InputError(f"{place} interpolation: {shorten(repr(how))} is unknown{advice}")
        with at(f"{place} x"):
            _check_order(x, row_name)
        if entry.get("period") is not None:
            with at(f"{place} period"):
                options["period"] = _period(constant(entry["period"], "; it cannot be swept"), x)
        x.flags.writeable = y.flags.writeable = False
        kept[name] = MappingProxyType({"x": x, "y": y, **options})
        lookups[name] = interpolant(name, x, y, how, options.get("period"))
    return kept, lookups


def _columns(
    entry: Mapping[str, Any], place: str
) -> tuple[np.ndarray, np.ndarray, Callable[[int], str]]:
    """Also return what to call a row in a message."""
    if names_a_file(entry):
        from ..reading.csvfile import read_series

        path = Path(os.path.expanduser(entry["file"]))
        options = {key: entry.get(key) for key in ("x", "y", "decimal", "encoding")}
        with at(f"{place} file"):
            x, y, lines = read_series(path, place, **options)
        return x, y, lambda i: f"row {i + 1} ({path}, line {lines[i]})"
    columns = []
    for key in _FILE_KEYS:
        if key in entry:
            raise InputError(f'{place} {key}: expected the name of a file, as in file = "data.csv"')
    for key in "xy":
        with at(f"{place} {key}"):
            if isinstance(entry.get(key, ""), str):
                raise InputError("expected a list of numbers, or a file and the name of a column")
            columns.append(number_array(entry[key], MAX_TABLE_ROWS, "row"))
    x, y = columns
    if len(x) != len(y):
        raise InputError(f"{place} y: it has {len(y):,} values, and x has {len(x):,}")
    return x, y, lambda i: f"row {i + 1}"


def _check_order(x: np.ndarray, row_name: Callable[[int], str]) -> None:
    for i in np.flatnonzero(abs(x) >= FAR)[:1]:
        raise InputError(f"{row_name(i)} is {x[i]:g}, which is too large")
    for i in np.flatnonzero(np.diff(x) <= 0)[:1] + 1:
        if x[i] == x[i - 1]:
            raise InputError(
                f"{row_name(i)} repeats {x[i]:.15g}; each x can have one value, and steps need "
                'interpolation = "previous"'
            )
        raise InputError(
            f"{row_name(i)} has {x[i]:.15g} after {x[i - 1]:.15g}; sort the rows by rising x"
        )


def _period(period: float, x: np.ndarray) -> float:
    if period <= 0:
        raise InputError(f"must be above zero, not {period:g}")
    if x[-1] - x[0] > period * (1 + 1e-14):
        raise InputError(f"x runs from {x[0]:g} to {x[-1]:g}, which is more than one period")
    return period
