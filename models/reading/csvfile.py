"""Read columns of numbers from a CSV file. What could be read in two ways is refused."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..input_limits import MAX_CSV_BYTES, MAX_TABLE_ROWS
from ..language.entries import Labels, checked_label
from ..language.names import shorten, why_not_a_name
from ..language.pasted import plain
from .csvaligned import with_gaps_in_place
from .csvdialect import (
    MOST_UNIT_ROWS,
    Dialect,
    Row,
    columns_called,
    find_dialect,
    is_comment,
    name_and_units,
    rows,
)
from .csvnumbers import decimal_marks, is_gap, is_number, may_be_unit, read_number
from .dates import are_compact_dates, is_time
from .text import read_text


def read_columns(
    path: Path,
    expected: Collection[str],
    labels: Labels,
    ignore: Any = (),
    decimal: Any = None,
    encoding: Any = None,
) -> dict[str, np.ndarray]:
    """Return name -> values, and add the units that the header gives to `labels`.

    A column without any number is taken for remarks, unless its name is one of `expected`.
    """
    ignore = [ignore] if isinstance(ignore, str) else ignore
    if isinstance(ignore, list | tuple):
        ignore = list(map(_heading, ignore))
    if not isinstance(ignore, list | tuple) or not all(isinstance(name, str) for name in ignore):
        raise InputError('ignore must be a list of column names, as in ["id", "notes"]')
    with _opened(path, "[points]", decimal, encoding) as lines:
        dialect = find_dialect(lines, {*expected} - {"t"}, ignore)
        data = _data_rows(lines, dialect)
        ignored = [*map(plain, ignore), *_remarks(dialect, data, expected)]
        places = _column_places(dialect, data, ignored, labels)
        for name, units in _take_units(data, places).items():
            labels[name] = checked_label({"units": units}) | labels.get(name, {})
        return _numbers(data, places, dialect.delimiter, decimal, "[points]")


def read_series(
    path: Path, table: str, x: Any, y: Any, decimal: Any, encoding: Any
) -> tuple[np.ndarray | list[str], np.ndarray, list[int]]:
    """Return the two columns of these names, and the line of each row. The others are not read.

    Dates in x stay text, and a gap in y is NaN.
    """
    x, y = map(_heading, (x, y))
    if not all(isinstance(name, str | None) for name in (x, y)):
        raise InputError('with a file, x and y are the names of columns, as in x = "day"')
    with _opened(path, table, decimal, encoding) as lines:
        dialect = find_dialect(lines, [name for name in (x, y) if name], (), least_columns=2)
        data, header = _data_rows(lines, dialect), dialect.header[1]
        if None not in (x, y):
            places = {name: _place_of(name, header) for name in (x, y)}
        elif len(header) == 2 and x is y:
            x, y, places = "x", "y", {"x": 0, "y": 1}
        else:
            raise InputError(f"name the columns x and y, from {shorten(', '.join(header), 200)}")
        _take_units(data, places)
        data = [(n, c) for n, c in data if not (is_gap(c[places[x]]) and is_gap(c[places[y]]))]
        _refuse_shifted(data, header, places[y])
        times = [cells[places[x]] for _, cells in data]
        is_dated = any(is_time(cell) and not is_number(cell) for cell in times[:1])
        is_dated = is_dated or are_compact_dates(times)
        read = {name: place for name, place in places.items() if name == y or not is_dated}
        gaps = [row for row, (_, cells) in enumerate(data) if is_gap(cells[places[y]])]
        for row in gaps:
            data[row][1][places[y]] = "0"
        columns = _numbers(data, read, dialect.delimiter, decimal, table)
        columns[y][gaps] = np.nan
    return times if is_dated else columns[x], columns[y], [line for line, _ in data]


def _heading(name: Any) -> Any:
    """A year needs no quotes. A small number is more likely meant as the place of a column."""
    return str(name) if isinstance(name, int) and name >= 1000 else name


def _take_units(data: list[Row], places: dict[str, int]) -> dict[str, str]:
    """Remove the rows of units under the header, and return those of the first."""
    found: list[dict[str, str]] = []
    while len(found) < MOST_UNIT_ROWS and len(data) > 1:
        cells = {name: data[0][1][place] for name, place in places.items()}
        is_labelled_gap = all(map(is_gap, cells.values())) and not all(map(is_gap, data[0][1]))
        if is_labelled_gap or not all(may_be_unit(c) and not is_time(c) for c in cells.values()):
            break
        bare = {name: re.sub(r"^\[(.*)\]$|^\(([^()]*)\)$", r"\1\2", c) for name, c in cells.items()}
        found.append({name: units for name, units in bare.items() if not is_gap(units)})
        del data[0]
    return found[0] if found else {}


def _refuse_shifted(data: list[Row], header: list[str], place: int) -> None:
    """Where tabs pad a table to look aligned, a value can slip from under its heading."""
    unnamed = [i for i in (place - 1, place + 1) if 0 < i < len(header) and not header[i]]
    for line, cells in data if unnamed else ():
        if not cells[place] and any(cells[i] for i in unnamed):
            raise InputError(
                f"line {line}: {header[place]} has no value, but a column without a name has; "
                "separate the cells by one tab or comma each"
            )


def _place_of(name: str, header: list[str]) -> int:
    places = columns_called(name, header)
    if len(places) > 1:
        raise InputError(f"there are {len(places)} columns called {name}")
    if not places:
        advice = suggestion(name, header) or f"; there are {shorten(', '.join(header), 200)}"
        raise InputError(f"there is no column {name}{advice}")
    return places[0]


@contextmanager
def _opened(path: Path, table: str, decimal: Any, encoding: Any) -> Iterator[list[str]]:
    """Give the lines, and put the path in front of any complaint."""
    if decimal not in (None, ".", ","):
        raise InputError('decimal must be "." or ","')
    remedy = f'give its encoding in {table}, as in encoding = "cp1253"'
    lines = read_text(path, MAX_CSV_BYTES, remedy, encoding and str(encoding)).split("\n")
    try:
        yield lines
    except InputError as error:
        raise InputError(f"{path}{',' if str(error).startswith('line') else ':'} {error}") from None


def _data_rows(lines: list[str], dialect: Dialect) -> list[Row]:
    header_line, header = dialect.header
    data = []
    for line, cells in rows(lines, dialect.delimiter):
        if line < header_line and len(cells) == len(header) and all(map(is_number, cells)):
            raise InputError(f"line {line}: there are numbers above the header")
        if line <= header_line or is_comment(cells):
            continue
        if len(cells) > len(header):
            advice = "; with decimal commas, separate by semicolons" * (dialect.delimiter == ",")
            raise InputError(f"line {line}: {len(cells)} cells under {len(header)} names{advice}")
        data.append((line, cells))
        if len(data) > MAX_TABLE_ROWS:
            raise InputError(f"more rows than the limit of {MAX_TABLE_ROWS:,}")
    if dialect.delimiter == " ":
        data = with_gaps_in_place(lines, dialect.header, data)
    return [(line, cells + [""] * (len(header) - len(cells))) for line, cells in data]


def _remarks(dialect: Dialect, data: list[Row], expected: Collection[str]) -> list[str]:
    folded = {name.casefold() for name in expected}
    return [
        plain(heading)
        for place, heading in enumerate(dialect.header[1])
        if heading
        and name_and_units(heading)[0].casefold() not in folded
        and not any(is_number(cells[place]) for _, cells in data)
    ]


def _column_places(
    dialect: Dialect, data: list[Row], ignored: list[str], labels: Labels
) -> dict[str, int]:
    line, header = dialect.header
    if len(dialect.above) == len(header) > 1 and all(
        plain(c).isidentifier() for c in dialect.above
    ):
        raise InputError(f"line {line}: there are two header rows; write units as in k [1/s]")
    headings = [name_and_units(cell) for cell in header]
    known = [*(name for name, _ in headings), *map(plain, header)]
    for name in ignored:
        if name not in known:
            raise InputError(f"there is no column {name} to ignore{suggestion(name, known)}")
    places: dict[str, int] = {}
    for place, (name, units) in enumerate(headings):
        if name in ignored or plain(header[place]) in ignored:
            continue
        if not name:
            column = [cells[place] for _, cells in data]
            # pandas and R write their row labels, which are whole numbers, without a heading.
            if not any(column) or (place == 0 and all(cell.isdigit() for cell in column)):
                continue
            raise InputError(f"line {line}: column {place + 1} has no name")
        if not name.isidentifier():
            raise InputError(
                f"line {line}: {shorten(header[place])}: {why_not_a_name(name)}. Rename the column "
                f'after its parameter, or skip it with ignore = ["{shorten(header[place])}"]'
            )
        if name in places:
            raise InputError(f"line {line}: there are two columns called {name}")
        places[name] = place
        if units:
            labels[name] = labels.get(name, {}) | checked_label({"units": units})
    return places


def _numbers(
    data: list[Row], places: dict[str, int], delimiter: str, decimal: str | None, table: str
) -> dict[str, np.ndarray]:
    columns = {name: [cells[place] for _, cells in data] for name, place in places.items()}
    commas = decimal == "," or (delimiter == ";" and decimal is None)
    if not (commas and any("." in "".join(column) for column in columns.values())):
        if commas:
            columns = {k: [cell.replace(",", ".") for cell in v] for k, v in columns.items()}
        with suppress(ValueError):  # a clean file needs no look at each cell
            arrays = {name: np.array(column, dtype=float) for name, column in columns.items()}
            if all(np.isfinite(array).all() for array in arrays.values()):
                return arrays
    every_cell = ((line, cells[place]) for line, cells in data for place in places.values())
    marks = decimal or decimal_marks(every_cell, delimiter)
    if not isinstance(marks, str):
        line, cell = marks
        raise InputError(
            f"line {line}: {cell} is ambiguous, since its mark may be a decimal or a thousands "
            f'separator; add decimal = "." or decimal = "," to {table}'
        )
    arrays = {name: np.empty(len(data)) for name in places}
    for row, (line, cells) in enumerate(data):
        for name, place in places.items():
            readings = (read_number(cells[place], mark) for mark in marks)
            value = next((reading for reading in readings if reading is not None), None)
            if value is None:
                can_skip = row == 0 and table == "[points]"
                complaint = _complaint(name, cells[place], can_skip, marks)
                others = {cells[i] for i in places.values()} - {cells[place]}
                if row == 0 and "1" in others and cells[place] and may_be_unit(cells[place]):
                    complaint += "; in a row of units, write - in place of 1"
                raise InputError(f"line {line}: {complaint}")
            arrays[name][row] = value
    return arrays


def _complaint(name: str, cell: str, can_skip: bool, mark: str) -> str:
    if not cell:
        return f"{name} has no value"
    if is_number(cell):
        return f'{name} is {cell}, but the decimal mark of this file is "{mark}"'
    if is_time(cell):
        return f"{name} is {shorten(cell)}, a date or a clock time, where a number is needed"
    advice = f'; if it is no parameter, skip the column with ignore = ["{name}"]' * can_skip
    return f"{name} is {shorten(repr(cell))}, which is not a finite number{advice}"
