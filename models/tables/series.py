"""The rows of one entry of [data], as people have them: with dates, gaps, or in reverse."""

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date, datetime, time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..graph.lookup import FAR
from ..input_limits import MAX_TABLE_ROWS
from ..language.entries import at, names_a_file, number_array
from ..reading import dates

FILE_KEYS = ("file", "decimal", "encoding")
DATE_KEYS = ("origin", "unit")
_MARKS_OF_GAPS = (-99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -999999)

RowName = Callable[[int], str]  # what to call a row in a message


class Series(NamedTuple):
    x: np.ndarray  # rising
    y: np.ndarray
    own_origin: datetime | None  # the time of x = 0, if that is only where the rows begin


def read_rows(entry: Mapping[str, Any], place: str) -> Series:
    given, y, row_name = _from_file(entry, place) if names_a_file(entry) else _listed(entry, place)
    own_origin = None
    if isinstance(given, list):
        x, own_origin = _since_origin(given, entry, place, row_name)
    else:
        x = given
        for key in (key for key in DATE_KEYS if entry.get(key) is not None):
            raise InputError(f"{place} {key}: this goes with dates, and x has numbers")
    kept = np.flatnonzero(~np.isnan(y))
    if not len(kept):
        raise InputError(f"{place} y: it has no values")
    with at(f"{place} x"):
        order = _rising(x[kept], lambda i: row_name(kept[i]), lambda i: given[kept[i]])
    _warn_of_gaps(y, place, row_name)
    return Series(x[kept[order]], y[kept[order]], own_origin)


def _from_file(
    entry: Mapping[str, Any], place: str
) -> tuple[np.ndarray | list[str], np.ndarray, RowName]:
    from ..reading.csvfile import read_series

    path = Path(os.path.expanduser(entry["file"]))
    options = {key: entry.get(key) for key in ("x", "y", "decimal", "encoding")}
    with at(f"{place} file"):
        x, y, lines = read_series(path, place, **options)
    return x, y, lambda i: f"row {i + 1} ({path}, line {lines[i]})"


def _listed(
    entry: Mapping[str, Any], place: str
) -> tuple[np.ndarray | list[str], np.ndarray, RowName]:
    for key in (key for key in FILE_KEYS if key in entry):
        raise InputError(f'{place} {key}: expected the name of a file, as in file = "data.csv"')
    for key in (key for key in "xy" if isinstance(entry.get(key, ""), str)):
        raise InputError(
            f"{place} {key}: expected a list of numbers, or a file and the name of a column"
        )
    with at(f"{place} x"):
        x = _dates_in(entry["x"]) or number_array(entry["x"], MAX_TABLE_ROWS, "row")
    with at(f"{place} y"):
        y = _with_gaps(entry["y"])
    if len(x) != len(y):
        raise InputError(f"{place} y: it has {len(y):,} values, and x has {len(x):,}")
    return x, y, lambda i: f"row {i + 1}"


def _flat_array(values: Any, kinds: str) -> np.ndarray | None:
    """None if it is of another kind, or anything that `number_array` should explain."""
    with suppress(ValueError, TypeError):
        if not isinstance(values, range) and 0 < len(values) <= MAX_TABLE_ROWS:
            array = np.asarray(values)
            if array.ndim == 1 and array.dtype.kind in kinds and not np.ma.is_masked(values):
                return array
    return None


def _dates_in(values: Any) -> list[str]:
    """As text. "2024-10-11" would also pass as a constant expression."""
    if (array := _flat_array(values, "MOU")) is None:
        return []
    is_dated = array.dtype.kind == "M" or isinstance(array[0], date | time)
    cells = [str(value) for value in array]
    return cells if is_dated or all(map(dates.is_time, cells)) else []


def _with_gaps(values: Any) -> np.ndarray:
    if (array := _flat_array(values, "fO")) is None:
        return number_array(values, MAX_TABLE_ROWS, "row")
    if array.dtype.kind == "f":
        gaps = np.isnan(array)
    else:
        gaps = np.array([v is None or (isinstance(v, float) and v != v) for v in array])
    return np.where(gaps, np.nan, number_array(np.where(gaps, 0, array), MAX_TABLE_ROWS, "row"))


def _since_origin(
    cells: list[str], entry: Mapping[str, Any], place: str, row_name: RowName
) -> tuple[np.ndarray, datetime | None]:
    with at(f"{place} x"):
        times = dates.read_times(cells, row_name)
        unit = dates.seconds_in(entry.get("unit"), cells[0])
    if entry.get("origin") is not None:
        with at(f"{place} origin"):
            [origin] = dates.read_times([str(entry["origin"])], lambda _: "it")
            return dates.elapsed(times, origin) / unit, None
    if cells[0].isdigit() and entry.get("unit") is None:
        warnings.warn(
            f"{place} x: {cells[0]} is read as the date {times[0].date()}, and x as the days since "
            f"{min(times).date()}. To confirm that, give an origin; for numbers, write "
            f"{cells[0]}.0",
            stacklevel=1,
        )
    return dates.elapsed(times, min(times)) / unit, min(times)


def _rising(x: np.ndarray, row_name: RowName, given: Callable[[int], Any]) -> slice:
    def shown(i: int) -> str:
        return value if isinstance(value := given(i), str) else f"{value:.15g}"

    for i in np.flatnonzero(abs(x) >= FAR)[:1]:
        raise InputError(f"{row_name(i)} is {x[i]:g}, which is too large")
    steps = np.diff(x)
    direction = -1 if np.sign(steps).sum() < 0 else 1
    for i in np.flatnonzero(direction * steps <= 0)[:1] + 1:
        if x[i] == x[i - 1]:
            raise InputError(
                f"{row_name(i)} repeats {shown(i)}; each x can have one value, and steps need "
                'interpolation = "previous"'
            )
        raise InputError(f"{row_name(i)} has {shown(i)} after {shown(i - 1)}; sort the rows by x")
    return slice(None, None, direction)


def _warn_of_gaps(y: np.ndarray, place: str, row_name: RowName) -> None:
    gaps, marks = np.isnan(y), np.isin(y, _MARKS_OF_GAPS)
    if count := int(gaps.sum()):
        more = f", and so {'is 1 more' if count == 2 else f'are {count - 1:,} more'}"
        warnings.warn(
            f"{place} y: {row_name(int(gaps.argmax()))} has no value and is skipped"
            + more * (count > 1),
            stacklevel=1,
        )
    rest = y[~gaps & ~marks]
    if marks.any() and len(rest) and rest.min() > y[marks].max() / 2:
        warnings.warn(
            f"{place} y: {row_name(first := int(marks.argmax()))} is {y[first]:g}, which is taken "
            "as a value; if it marks a gap, replace it by NA",
            stacklevel=1,
        )
